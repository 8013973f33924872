//! The two text forms of the DEC proxy traces of 1996. Both spell a document's URL alike.

use std::fmt::Write;

use cachecast_formats::{Flags, Request};

use super::rows::Site;
use super::scan::{self, Scan};
use super::{Kind, Layout, Rows, time};

const PORT_GIVEN: u32 = 2;
const QUERY_PRESENT: u32 = 8;
const EXTENSION_GIVEN: u32 = 16;
const CGI_BIN: u32 = 32;

pub(super) fn parse(line: &str, _: &mut Layout, rows: &mut Rows) -> Option<Kind> {
    let is_heading = || line.split_ascii_whitespace().take(5).eq(["time", "event", "server", "client", "size"]);
    columns(line, rows).or_else(|| squid_like(line, rows)).or_else(|| is_heading().then_some(Kind::Heading))
}

/// Whether these fields are of the Squid-like form, not of a real Squid's log.
pub(super) fn is_squid_like(stamp: &str, client: &str, result: &str) -> bool {
    result == "NONE" && unsigned(client).is_some() && stamp.split_once('.').is_some_and(|(_, us)| us.len() == 6)
}

/// A 32-bit field, which the text forms print signed.
fn unsigned(text: &str) -> Option<u32> {
    text.parse().ok().or_else(|| text.parse::<i32>().ok().map(i32::cast_unsigned))
}

/// A 32-bit field in which all ones stand for "not known".
fn measure(text: &str) -> Option<Option<u32>> {
    unsigned(text).map(|value| Some(value).filter(|&value| value != u32::MAX))
}

fn request<'a>(start_us: i64, client: &'a str, method: &'a str, status: &str, size: &str) -> Option<Request<'a>> {
    Some(Request {
        start_us,
        client: unsigned(client).map(|_| client)?,
        // One copy of Digital's reader prints `CONNECTBAD#`.
        method: if method.starts_with("CONNECT") { "CONNECT" } else { method },
        status: u16::try_from(unsigned(status)?).ok().filter(|status| (1..=999).contains(status)),
        size: measure(size)?.map(u64::from),
        flags: Flags::FROM_ORIGIN | Flags::OWN_DURATION,
        ..Request::default()
    })
}

/// A name from one of the trace's tables, without the `#` of `BAD#`, which would end a URL.
fn url_word(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|&c| c.is_ascii_alphanumeric() || c == '_').map(|c| c.to_ascii_lowercase())
}

/// The form of proxytrace2txt: 17 columns, or 16 for version 1.0.
fn columns(line: &str, rows: &mut Rows) -> Option<Kind> {
    let mut scan = Scan(line);
    let start_us = scan.word().filter(|time| time.len() > 6).and_then(scan::number)? as i64;
    let (duration_us, _server_us) = (measure(scan.word()?)?, measure(scan.word()?)?);
    let (client, size, last_modified, status) = (scan.word()?, scan.word()?, measure(scan.word()?)?, scan.word()?);
    let (method, protocol, server, port) = (scan.word()?, scan.word()?, scan.word()?, scan.word()?);
    let (extension, flags, path, query) = (scan.word()?, unsigned(scan.word()?)?, scan.word()?, scan.word()?);
    let has_only_ids = [server, port, path, query].into_iter().chain(scan.word()).all(|id| unsigned(id).is_some());
    (has_only_ids && scan.is_done()).then_some(())?;

    let mut url: String = url_word(protocol).collect();
    write!(url, "://{server}").ok()?;
    if flags & PORT_GIVEN != 0 {
        url.extend([":", port]);
    }
    url.extend([if flags & CGI_BIN != 0 { "/cgi-bin/" } else { "/" }, path]);
    if flags & EXTENSION_GIVEN != 0 {
        url.extend(std::iter::once('.').chain(url_word(extension)));
    }
    if flags & QUERY_PRESENT != 0 {
        url.extend(["?", query]);
    }
    let request = Request {
        url: &url,
        duration_us: duration_us.map(i64::from),
        last_modified: last_modified.filter(|&stamp| stamp != 0).map(i64::from),
        ..request(start_us, client, method, status, size)?
    };
    rows.push(request, Site::default())
}

/// The form of `proxytrace2any -o squid`.
fn squid_like(line: &str, rows: &mut Rows) -> Option<Kind> {
    let mut scan = Scan(line);
    let (stamp, duration_ms, client) = (scan.word()?, measure(scan.word()?)?, scan.word()?);
    let (result, status) = scan.word()?.split_once('/')?;
    let (size, method, url, _user, hierarchy) = (scan.word()?, scan.word()?, scan.word()?, scan.word()?, scan.word()?);
    (is_squid_like(stamp, client, result) && hierarchy.starts_with("DIRECT/") && scan.is_done()).then_some(())?;
    let request = Request {
        url: &url.replace("/cgi_bin/", "/cgi-bin/").replace('#', "").to_ascii_lowercase(),
        duration_us: duration_ms.map(|duration_ms| i64::from(duration_ms) * 1000),
        ..request(time::epoch(stamp)?.time_us, client, method, status, size)?
    };
    rows.push(request, Site::default())
}
