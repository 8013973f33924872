//! The Common Log Format, with which NGINX's combined format and Squid's imitations of both begin.

use std::borrow::Cow;

use cachecast_formats::{Flags, Outcome, Request};

use super::rows::Site;
use super::scan::{self, Scan, unless_dash};
use super::{Kind, Layout, Rows, cache_status, escape, time};

pub(super) fn parse(line: &str, _: &mut Layout, rows: &mut Rows) -> Option<Kind> {
    let mut scan = Scan(line);
    let mut request = begin(&mut scan)?;
    if !scan.is_done() {
        let word = scan.quoted().or_else(|| scan.word())?;
        (scan.is_done() && take_cache_status(&mut request, word)).then_some(())?;
    }
    push(request, rows)
}

/// Reads `client ident user [time] "request" status size`.
pub(super) fn begin<'a>(scan: &mut Scan<'a>) -> Option<Request<'a>> {
    let (client, _ident) = (scan.word()?, scan.word()?);
    // A user name may hold blanks, but the address before it is never a wrapper's or another format's field.
    let user_bytes = memchr::memchr(b'[', scan.0.as_bytes())?;
    let user = scan.0[..user_bytes].strip_suffix(' ')?;
    if user != "-" && (user.split(' ').any(|word| word == "-") || client.contains(['[', '"'])) {
        return None;
    }
    scan.0 = &scan.0[user_bytes..];
    let stamp = scan.bracketed().and_then(|stamp| time::common(stamp).or_else(|| time::any(stamp, 0)))?;
    let (request_line, status) = (scan.quoted()?, scan::status(scan.word()?)?);
    let size = match scan.word()? {
        "-" => 0,
        size => scan::number(size)?,
    };
    let (start_us, client) = (stamp.time_us, unless_dash(client));
    let mut request = Request { start_us, client, status, size: Some(size), ..Request::default() };
    match split_request_line(request_line) {
        Some(parts) => (request.method, request.url) = parts,
        None => request.flags = request.flags.with_outcome(Outcome::Denied),
    }
    request.flags.set_if(Flags::WHOLE_SECOND, !stamp.has_fraction);
    request.flags.set_if(Flags::CREDENTIALS, user != "-");
    Some(request)
}

/// The method and target of `GET /path HTTP/1.1`; `None` for what scanners and confused clients send.
pub(super) fn split_request_line(line: &str) -> Option<(&str, &str)> {
    let method_bytes = line.bytes().position(|byte| !matches!(byte, b'A'..=b'Z' | b'-' | b'_'))?;
    let (method, rest) = (&line[..method_bytes], line[method_bytes..].strip_prefix(' ')?);
    let target = match rest.bytes().rposition(|byte| byte == b' ') {
        Some(blank) if rest[blank + 1..].starts_with("HTTP/") => rest[..blank].trim_ascii(),
        // HTTP/0.9 and old servers give no version.
        _ if rest.starts_with('/') || rest.contains("://") => rest,
        _ => return None,
    };
    (!method.is_empty() && !target.is_empty()).then_some((method, target))
}

/// Takes `word` as NGINX's cache status, `-` included, or as Squid's `result:hierarchy`, if it is either.
pub(super) fn take_cache_status<'a>(request: &mut Request<'a>, word: &'a str) -> bool {
    let is_junk = request.flags.outcome() == Outcome::Denied;
    let flags = if word == "-" {
        Flags::FROM_ORIGIN
    } else if let Some(flags) = cache_status::nginx(word) {
        request.cache_status = word;
        flags | Flags::REVERSE_PROXY
    } else if let Some((result, hierarchy)) = word.split_once(':')
        && cache_status::is_squid_code(result)
        && cache_status::is_squid_code(hierarchy)
    {
        request.cache_status = result;
        request.flags.set_if(Flags::QUERY_CUT, request.url.ends_with('?'));
        cache_status::squid(request, Some(hierarchy)) | Flags::SIZE_WITH_HEADERS
    } else {
        return false;
    };
    if !is_junk {
        request.flags |= flags;
    }
    true
}

/// Adds the request, with the escapes in its URL undone.
pub(super) fn push(request: Request, rows: &mut Rows) -> Option<Kind> {
    let url = escape::backslashes(request.url);
    rows.is_plain &= matches!(url, Cow::Borrowed(_));
    rows.push(Request { url: &url, ..request }, Site::default())
}
