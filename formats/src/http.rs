//! The HTTP headers that bear on caching.

use chrono::NaiveDate;

/// The directives of a Cache-Control header that a shared cache acts on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CacheControl {
    /// `private`
    pub private: bool,
    /// `no-store`
    pub no_store: bool,
    /// `no-cache`
    pub no_cache: bool,
    /// `must-revalidate` or `proxy-revalidate`
    pub must_revalidate: bool,
    /// `max-age`; 0 if malformed, as RFC 9111 §4.2.1 advises.
    pub max_age_s: Option<u32>,
    /// `s-maxage`
    pub shared_max_age_s: Option<u32>,
    /// `stale-while-revalidate`
    pub stale_while_revalidate_s: Option<u32>,
}

impl CacheControl {
    /// Reads a header's value. What it does not know it passes over.
    pub fn parse(header: &str) -> Self {
        let mut control = Self::default();
        for directive in header.split([',', ';']) {
            let (name, value) = directive.split_once('=').unwrap_or((directive, ""));
            let is = |known: &str| name.trim().eq_ignore_ascii_case(known);
            let seconds = || {
                let seconds = value.trim().trim_matches('"').parse::<u128>();
                Some(seconds.map_or(0, |seconds| seconds.min(1 << 31) as u32))
            };
            control.private |= is("private");
            control.no_store |= is("no-store");
            control.no_cache |= is("no-cache");
            control.must_revalidate |= is("must-revalidate") || is("proxy-revalidate");
            if is("max-age") {
                control.max_age_s = control.max_age_s.or_else(seconds);
            } else if is("s-maxage") {
                control.shared_max_age_s = control.shared_max_age_s.or_else(seconds);
            } else if is("stale-while-revalidate") {
                control.stale_while_revalidate_s = seconds();
            }
        }
        control
    }

    /// Whether a shared cache must not keep the answer.
    pub fn forbids_storing(&self) -> bool {
        self.private || self.no_store
    }

    /// The lifetime that it gives a shared cache.
    pub fn lifetime_s(&self) -> Option<u32> {
        self.shared_max_age_s.or(self.max_age_s)
    }
}

/// The number, from 1, of the English month that `name` spells or abbreviates.
pub fn month_number(name: &str) -> Option<u32> {
    const MONTHS: [&str; 12] = [
        "january",
        "february",
        "march",
        "april",
        "may",
        "june",
        "july",
        "august",
        "september",
        "october",
        "november",
        "december",
    ];
    let matches = |month: &&str| month.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name));
    MONTHS.iter().position(matches).filter(|_| name.len() >= 3).map(|index| index as u32 + 1)
}

/// Seconds east of UTC for `+0100`, `-03:30`, `+01`, `Z`, `GMT` or `UTC`. Other zone names are ambiguous.
pub fn zone_offset_s(zone: &str) -> Option<i64> {
    let name = ["GMT", "UTC", "UT", "Z"]
        .iter()
        .find(|name| zone.get(..name.len()).is_some_and(|z| z.eq_ignore_ascii_case(name)));
    let offset = &zone[name.map_or(0, |name| name.len())..];
    let sign = match offset.bytes().next() {
        None => return name.map(|_| 0),
        Some(b'+') => 1,
        Some(b'-') => -1,
        Some(_) => return None,
    };
    let digits = &offset[1..];
    let (hours, minutes) = digits.split_once(':').or(digits.split_at_checked(2)).unwrap_or((digits, ""));
    let (hours, minutes): (u8, u8) = (hours.parse().ok()?, if minutes.is_empty() { 0 } else { minutes.parse().ok()? });
    (hours < 24 && minutes < 60).then(|| sign * (i64::from(hours) * 3600 + i64::from(minutes) * 60))
}

/// Reads an HTTP date into epoch seconds, forgiving sloppy spelling but never guessing a zone.
pub fn parse_date(text: &str) -> Option<i64> {
    match httpdate::parse_http_date(text) {
        Ok(time) => Some(time.duration_since(std::time::UNIX_EPOCH).ok()?.as_secs() as i64),
        Err(_) => parse_sloppy_date(text),
    }
}

fn parse_sloppy_date(text: &str) -> Option<i64> {
    let (mut month, mut clock, mut offset_s, mut numbers) = (None, None, None, Vec::new());
    // Old servers append "; length=1234".
    for word in text.split(';').next()?.split([' ', ',']).filter(|word| !word.is_empty()) {
        if let Some(offset) = zone_offset_s(word) {
            offset_s = Some(offset);
        } else if word.contains(':') {
            let mut parts = word.split(':').map(str::parse::<u32>);
            clock = Some((parts.next()?.ok()?, parts.next()?.ok()?, parts.next().unwrap_or(Ok(0)).ok()?));
        } else {
            for part in word.split('-') {
                match (part.parse::<u16>(), month_number(part)) {
                    (Ok(number), _) => numbers.push(number),
                    (_, Some(number)) => month = Some(number),
                    // Only a weekday may stand before the date.
                    _ if month.is_none() && numbers.is_empty() => {}
                    _ => return None,
                }
            }
        }
    }
    let &[day, year] = &numbers[..] else { return None };
    let year = year
        + if year < 70 {
            2000
        } else if year < 100 {
            1900
        } else {
            0
        };
    let (hour, minute, second) = clock?;
    let time = NaiveDate::from_ymd_opt(year.into(), month?, day.into())?.and_hms_opt(hour, minute, second.min(59))?;
    Some(time.and_utc().timestamp() - offset_s?).filter(|_| year <= 9999)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sloppy_dates_are_read_and_unknown_zones_are_not() {
        for text in [
            "Wed, 06 Mar 2024 10:00:00 GMT",
            "Wed, 6 Mar 2024 10:00:00 GMT",
            "Mon, 06 Mar 2024 10:00:00 GMT",
            "wed, 06 march 2024 10:00:00 UTC",
            "Wed, 06 Mar 2024 11:00:00 +0100",
            "Wednesday, 06-Mar-24 10:00:00 GMT; length=12",
            "Wed Mar  6 10:00:00 2024",
        ] {
            assert_eq!(parse_date(text), Some(1_709_719_200), "{text}");
        }
        for text in ["Wed, 06 Mar 2024 11:00:00 CET", "Wed, 06 Mar 2024 10:00:00", "0", "-1", "", "é:é +é"] {
            assert_eq!(parse_date(text), None, "{text}");
        }
    }

    #[test]
    fn the_shared_lifetime_wins() {
        assert_eq!(CacheControl::parse("public, Max-Age=5, s-maxage=\"9\"").lifetime_s(), Some(9));
        assert_eq!(CacheControl::parse("max-age=soon").lifetime_s(), Some(0));
        assert!(CacheControl::parse("max-age=5,private").forbids_storing());
    }
}
