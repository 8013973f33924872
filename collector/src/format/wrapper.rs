//! What syslog, Docker and Kubernetes put around a log's lines.

use std::borrow::Cow;

use cachecast_formats::http::month_number;

use super::scan::Scan;
use super::{escape, json};

/// The inside of a wrapped line.
pub(crate) struct Unwrapped<'a> {
    pub(crate) text: Cow<'a, str>,
    /// The machine that wrote it, if the wrapper says.
    pub(crate) host: &'a str,
    /// Its stream, 0 or 1, and whether its end comes on a later line, if the wrapper splits long lines.
    pub(crate) piece: Option<(usize, bool)>,
}

fn is_rfc3339(word: &str) -> bool {
    matches!(word.as_bytes(), [b'0'..=b'9', _, _, _, b'-', _, _, b'-', _, _, b'T', _, _, b':', ..])
}

/// `None` for a line that shows no wrapper, which its first bytes mostly tell.
pub(crate) fn unwrap(line: &str) -> Option<Unwrapped<'_>> {
    match line.as_bytes() {
        [b'{', ..] => docker(line),
        [b'<', ..] => syslog(line[1..].trim_start_matches(|c: char| c.is_ascii_digit()).strip_prefix('>')?),
        [b'A'..=b'Z', _, _, b' ', ..] => syslog(line),
        _ if is_rfc3339(line) => cri(line).or_else(|| syslog(line)).or_else(|| stamped(line)),
        _ => None,
    }
}

fn docker(line: &str) -> Option<Unwrapped<'_>> {
    memchr::memmem::find(line.as_bytes(), b"\"log\"")?;
    let (mut log, mut stream) = (None, None);
    json::for_each_member(line, |key, value| match key {
        "log" => log = Some(value),
        "stream" => stream = Some(value),
        _ => {}
    })?;
    let text = escape::backslashes(log?);
    let piece = stream.map(|stream| (usize::from(stream == "stderr"), !text.ends_with('\n')));
    Some(Unwrapped { text, host: "", piece })
}

fn cri(line: &str) -> Option<Unwrapped<'_>> {
    let mut words = line.splitn(4, ' ').skip(1);
    let (stream, tag) = (words.next()?, words.next()?);
    let piece = ["stdout", "stderr"]
        .iter()
        .position(|known| *known == stream)
        .zip(["F", "P"].iter().position(|known| *known == tag))?;
    Some(Unwrapped { text: words.next().unwrap_or("").into(), host: "", piece: Some((piece.0, piece.1 == 1)) })
}

/// `docker logs -t` and `kubectl logs --timestamps`.
fn stamped(line: &str) -> Option<Unwrapped<'_>> {
    let (stamp, text) = line.split_once(' ')?;
    (stamp.ends_with('Z') && stamp.len() > 24).then(|| Unwrapped { text: text.into(), host: "", piece: None })
}

/// The line after any `<priority>`, as RFC 3164 or RFC 5424 has it.
fn syslog(line: &str) -> Option<Unwrapped<'_>> {
    let mut scan = Scan(line);
    let first = scan.word()?;
    let host = if first == "1" {
        let [_stamp, host, _program, _process, _kind] =
            [scan.word()?, scan.word()?, scan.word()?, scan.word()?, scan.word()?];
        scan.0 = scan.0.strip_prefix("- ").or_else(|| Some(scan.0.strip_prefix('[')?.split_once("] ")?.1))?;
        host
    } else {
        if !is_rfc3339(first) {
            let (_month, _day, _clock) = (month_number(first)?, scan.word()?, scan.word()?);
        }
        match scan.word()? {
            tag if tag.ends_with(':') => "",
            host => scan.word().filter(|tag| tag.ends_with(':')).map(|_| host)?,
        }
    };
    Some(Unwrapped {
        text: scan.0.trim_start_matches('\u{feff}').into(),
        host: super::scan::unless_dash(host),
        piece: None,
    })
}
