//! What a reply proves about a document, and what of it is not to be believed.

use cachecast_formats::MAX_SIZE_BYTES;
use cachecast_formats::http::parse_date;
use cachecast_formats::text::printable;
use cachecast_formats::trace::Observation;
use cachecast_formats::units::SECOND_US;
use reqwest::header::{self, HeaderName};

use crate::outcome::Answer;
use crate::transport::Reply;

/// Dates are in whole seconds, and servers cache them for a moment.
const CLOCK_TOLERANCE_S: i64 = 2;

/// Build tools zero their files' times, and a time zone may be added to that.
const EPOCH_S: i64 = 86_400;

/// A longer header is left out: cut short, two different ETags could become equal.
const LONGEST_HEADER_BYTES: usize = 1024;

fn text(reply: &Reply, name: HeaderName) -> String {
    let values: Vec<_> = reply.headers.get_all(name).iter().map(|value| printable(value.as_bytes())).collect();
    Some(values.join(", ")).filter(|text| text.len() <= LONGEST_HEADER_BYTES).unwrap_or_default()
}

/// Whether a ranged GET failed only because the document has no first byte.
pub(crate) fn is_empty_document(reply: &Reply) -> bool {
    reply.status == 416 && reply.header(header::CONTENT_RANGE) == Some("bytes */0")
}

/// The length of the whole document. Missing is unknown, not zero.
pub(crate) fn size(reply: &Reply) -> Option<u64> {
    let digits = match reply.status {
        // A server that sends another range than the one asked for is not believed about the total.
        206 => reply.header(header::CONTENT_RANGE)?.strip_prefix("bytes 0-0/")?,
        416 if is_empty_document(reply) => "0",
        _ if reply.headers.contains_key(header::TRANSFER_ENCODING) => return None,
        _ => reply.header(header::CONTENT_LENGTH)?,
    };
    digits.parse().ok().filter(|&size| size <= MAX_SIZE_BYTES)
}

/// Whether a reply describes the document itself.
pub(crate) fn has_document(reply: &Reply) -> bool {
    matches!(reply.status, 200 | 203 | 206) || is_empty_document(reply)
}

fn clock_ahead_s(reply: &Reply, date_s: i64, age_s: i64) -> i64 {
    let asked_s = reply.asked_us / SECOND_US;
    let answered_s = (reply.asked_us + reply.first_byte.as_micros() as i64) / SECOND_US;
    let skew_s = |their_s: i64| their_s - their_s.clamp(asked_s, answered_s);
    // Some caches pass Age on but write a new Date, which is then right as it stands.
    let agrees = [date_s, date_s + age_s].iter().any(|&their_s| skew_s(their_s).abs() <= CLOCK_TOLERANCE_S);
    if agrees { 0 } else { skew_s(date_s + age_s) }
}

/// Holds Last-Modified against the origin's own clock, so that skew cannot matter.
fn stamp(reply: &Reply, date_s: i64, has_etag: bool) -> Result<i64, Answer> {
    if !reply.headers.contains_key(header::LAST_MODIFIED) {
        return Err(if has_etag { Answer::EtagOnly } else { Answer::NoStamp });
    }
    match reply.header(header::LAST_MODIFIED).and_then(parse_date) {
        None => Err(Answer::StampUnreadable),
        Some(..=EPOCH_S) => Err(Answer::StampAtEpoch),
        Some(stamp_s) if stamp_s == date_s => Err(Answer::StampIsDate),
        Some(stamp_s) if stamp_s > date_s => Err(Answer::StampInFuture),
        Some(stamp_s) => Ok(stamp_s),
    }
}

/// Reads the last reply about a document.
pub(crate) fn observe(url_hash: u64, url: &str, reply: &Reply) -> (Answer, Observation) {
    let age = reply.header(header::AGE).and_then(|age| age.split(',').next()?.trim().parse::<u128>().ok());
    let age_s = age.map_or(0, |age_s| age_s.min(1 << 31) as i64);
    let date_s = reply.header(header::DATE).and_then(parse_date).unwrap_or(reply.asked_us / SECOND_US - age_s);
    let mut seen = Observation {
        url_hash,
        url: url.into(),
        asked_us: reply.asked_us,
        status: reply.status,
        clock_ahead_s: clock_ahead_s(reply, date_s, age_s),
        age_s,
        cache_control: text(reply, header::CACHE_CONTROL),
        // An Expires that is no date means "already" (RFC 9111 §5.3).
        expires_in_s: reply.header(header::EXPIRES).map(|expires| parse_date(expires).map_or(0, |s| s - date_s)),
        vary: text(reply, header::VARY),
        sets_cookie: reply.headers.contains_key(header::SET_COOKIE),
        ..Observation::default()
    };
    let answer = match reply.status {
        _ if has_document(reply) => {
            // The range was our own doing; the observation is of the whole document.
            seen.status = if reply.status == 203 { 203 } else { 200 };
            seen.size = size(reply);
            seen.content_encoding = text(reply, header::CONTENT_ENCODING);
            seen.etag = text(reply, header::ETAG);
            let stamp = stamp(reply, date_s, !seen.etag.is_empty());
            seen.last_modified = stamp.ok();
            stamp.err().unwrap_or(Answer::Stamped)
        }
        300..400 => Answer::Redirect,
        404 | 410 => Answer::Gone,
        _ => Answer::NoDocument,
    };
    seen.outcome = answer.name().into();
    (answer, seen)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Our clock reads 10:00:00 on the day of [`at`].
    const NOW_S: i64 = 1_709_719_200;

    fn at(clock: &str) -> String {
        format!("Wed, 06 Mar 2024 {clock} GMT")
    }

    fn read(status: u16, headers: &[(&'static str, &str)]) -> Observation {
        let headers = headers.iter().map(|(name, value)| (HeaderName::from_static(name), value.parse().unwrap()));
        let reply = Reply { status, headers: headers.collect(), asked_us: NOW_S * SECOND_US, ..Reply::default() };
        observe(1, "", &reply).1
    }

    #[test]
    fn a_stamp_counts_from_one_second_before_date() {
        let stamp = |clock| read(200, &[("date", &at("10:00:00")), ("last-modified", &at(clock))]).last_modified;
        assert_eq!([stamp("09:59:59"), stamp("10:00:00"), stamp("10:00:01")], [Some(NOW_S - 1), None, None]);
    }

    #[test]
    fn skew_is_measured_with_age_and_beyond_two_seconds() {
        let skew = |clock, age| read(200, &[("date", &at(clock)), ("age", age)]).clock_ahead_s;
        assert_eq!([skew("10:00:02", "0"), skew("09:59:58", "x"), skew("10:00:03", "0")], [0, 0, 3]);
        assert_eq!([skew("09:50:00", "600"), skew("10:00:00", "600"), skew("09:00:00", "600")], [0, 0, -3000]);
    }

    #[test]
    fn absurd_headers_are_bounded() {
        let huge = "9".repeat(30);
        let seen = read(200, &[("age", &huge), ("content-length", "18446744073709551615"), ("etag", &huge.repeat(99))]);
        assert_eq!((seen.age_s, seen.size, seen.etag.as_str()), (1 << 31, None, ""));
    }

    #[test]
    fn only_the_range_asked_for_gives_a_size() {
        let size = |status, range| read(status, &[("content-range", range), ("content-length", "1")]).size;
        assert_eq!([size(206, "bytes 0-0/77"), size(416, "bytes */0")], [Some(77), Some(0)]);
        assert_eq!([size(206, "bytes 0-0/*"), size(206, "bytes 5-9/77")], [None, None]);
    }
}
