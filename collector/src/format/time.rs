//! The spellings of a moment.

use std::cell::Cell;

use cachecast_formats::http::{month_number, parse_date, zone_offset_s};
use cachecast_formats::units::SECOND_US;
use chrono::NaiveDate;

use super::scan::{fixed_point, number};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stamp {
    pub(crate) time_us: i64,
    pub(super) has_fraction: bool,
}

/// Epoch seconds, with or without a fraction.
pub(super) fn epoch(text: &str) -> Option<Stamp> {
    Some(Stamp { time_us: fixed_point(text, 6)?, has_fraction: text.contains('.') })
}

/// `06/Mar/2024:10:00:00 +0100`
pub(super) fn common(text: &str) -> Option<Stamp> {
    thread_local! {
        /// A busy server writes the same stamp on line after line.
        static LAST: Cell<Option<([u8; 26], Stamp)>> = const { Cell::new(None) };
    }
    let Ok(bytes) = <[u8; 26]>::try_from(text.as_bytes()) else { return parse_common(text, 0) };
    match LAST.get() {
        Some((last, stamp)) if last == bytes => Some(stamp),
        _ => parse_common(text, 0).inspect(|&stamp| LAST.set(Some((bytes, stamp)))),
    }
}

fn parse_common(text: &str, zone_s: i64) -> Option<Stamp> {
    let (day, rest) = text.split_at_checked(if text.as_bytes().get(1) == Some(&b'/') { 1 } else { 2 })?;
    let &[b'/', _, _, _, b'/', _, _, _, _, b':' | b' ', ..] = rest.as_bytes() else { return None };
    at_clock(date(rest.get(5..9)?, month_number(rest.get(1..4)?)?, day)?, rest.get(10..)?, zone_s)
}

/// `2024-03-06T10:00:00.25+01:00`, also with a blank for the `T` or slashes for the dashes, or the date alone.
fn iso(text: &str, zone_s: i64) -> Option<Stamp> {
    let &[_, _, _, _, b'-' | b'/', _, _, b'-' | b'/', _, _, ..] = text.as_bytes() else { return None };
    let date = date(text.get(..4)?, number(text.get(5..7)?)? as u32, text.get(8..10)?)?;
    let rest = text.get(10..)?;
    at_clock(date, if rest.is_empty() { "00:00:00" } else { rest.strip_prefix(['T', 't', ' '])? }, zone_s)
}

/// Epoch seconds, or the milli-, micro- or nanoseconds that so large a number must be.
fn epoch_in_any_unit(text: &str) -> Option<Stamp> {
    let places = match text.bytes().take_while(u8::is_ascii_digit).count() {
        ..=11 => return epoch(text),
        12..=14 => 3,
        15..=17 => 0,
        _ => return Some(Stamp { time_us: text.parse::<i64>().ok()? / 1000, has_fraction: true }),
    };
    fixed_point(text, places).map(|time_us| Stamp { time_us, has_fraction: time_us % SECOND_US != 0 })
}

/// Any spelling that cannot be misread. `zone_s` is for one that names no zone.
pub(super) fn any(text: &str, zone_s: i64) -> Option<Stamp> {
    let http = || Some(Stamp { time_us: parse_date(text)?.checked_mul(SECOND_US)?, has_fraction: false });
    let common = || parse_common(text.trim_matches(['[', ']']), zone_s);
    epoch_in_any_unit(text).or_else(|| iso(text, zone_s)).or_else(common).or_else(http)
}

fn date(year: &str, month: u32, day: &str) -> Option<NaiveDate> {
    NaiveDate::from_ymd_opt(number(year)? as i32, month, number(day)? as u32)
}

/// `hh:mm[:ss[.fraction]] [zone]` on `date`.
fn at_clock(date: NaiveDate, text: &str, zone_s: i64) -> Option<Stamp> {
    let clock_bytes = text.bytes().take_while(|byte| matches!(byte, b'0'..=b':' | b'.')).count();
    let (clock, zone) = text.split_at(clock_bytes);
    let (hour, minute, second_us) = match clock.as_bytes() {
        [_, _, b':', _, _] => (&clock[..2], &clock[3..], 0),
        [_, _, b':', _, _, b':', _, _] => (&clock[..2], &clock[3..5], number(&clock[6..])? as i64 * SECOND_US),
        [_, _, b':', _, _, b':', _, _, b'.', ..] => (&clock[..2], &clock[3..5], fixed_point(&clock[6..], 6)?),
        _ => return None,
    };
    let offset_s = match zone.trim_ascii_start() {
        "" => zone_s,
        "+0000" => 0,
        zone => zone_offset_s(zone)?,
    };
    let minute_s = date.and_hms_opt(number(hour)? as u32, number(minute)? as u32, 0)?.and_utc().timestamp();
    (second_us < 61 * SECOND_US)
        .then(|| Stamp { time_us: (minute_s - offset_s) * SECOND_US + second_us, has_fraction: clock.len() > 8 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_moment() {
        for text in [
            "1709719200",
            "1.7097192e9",
            "2024-03-06T10:00:00Z",
            "2024-03-06 11:00:00.000+01:00",
            "2024/03/06 10:00",
            "[6/Mar/2024:06:30:00 -0330]",
            "Wed, 06 Mar 2024 10:00:00 GMT",
        ] {
            assert_eq!(any(text, 0).map(|stamp| stamp.time_us), Some(1_709_719_200_000_000), "{text}");
        }
        for text in ["", "-5", "nan", "inf", "03/06/2024 10:00", "2024-02-30", "2024-03-06 10:00:61", "2024-03-0é"] {
            assert_eq!(any(text, 0), None, "{text}");
        }
    }
}
