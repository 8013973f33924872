//! Reads times that depend on what the user or the rest of the log says: dates with no zone, and `03/06/2024`.

use std::str::FromStr;
use std::sync::LazyLock;

use cachecast_formats::http::{month_number, zone_offset_s};
use cachecast_formats::units::SECOND_US;
use chrono::format::{Parsed, StrftimeItems};
use regex::Regex;

use super::time::{self, Stamp};

/// What comes first in a date such as `03/06/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    /// `dmy`
    DayFirst,
    /// `mdy`
    MonthFirst,
}

impl FromStr for DateOrder {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "dmy" => Ok(Self::DayFirst),
            "mdy" => Ok(Self::MonthFirst),
            _ => Err("expected dmy or mdy"),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Clock {
    /// Seconds east of UTC of a time that names no zone.
    pub(crate) zone_s: i64,
    /// As given, or as shown by a date that can be read in one way only.
    pub(crate) date_order: Option<DateOrder>,
    /// A date was left unread for want of an order.
    pub(crate) met_ambiguous_date: bool,
}

impl Clock {
    /// Any usual spelling.
    pub(crate) fn read(&mut self, text: &str) -> Option<Stamp> {
        time::any(text, self.zone_s).or_else(|| time::any(&self.as_iso(text)?, self.zone_s))
    }

    /// A time in a strftime layout, which is written `Z|layout` if it is in UTC and else `|layout`.
    pub(super) fn read_as(&self, text: &str, layout: &str) -> Option<Stamp> {
        let (zone, layout) = layout.split_once('|')?;
        let mut parsed = Parsed::new();
        chrono::format::parse(&mut parsed, text, StrftimeItems::new(layout)).ok()?;
        let zone_s = parsed.offset().map_or(if zone.is_empty() { self.zone_s } else { 0 }, i64::from);
        let local_s = || Some(parsed.to_naive_datetime_with_offset(0).ok()?.and_utc().timestamp() - zone_s);
        Some(Stamp { time_us: parsed.timestamp().or_else(local_s)?.checked_mul(SECOND_US)?, has_fraction: false })
    }

    /// Spells the dates of people and spreadsheets as ISO 8601 does.
    fn as_iso(&mut self, text: &str) -> Option<String> {
        static SPELLING: LazyLock<Regex> = LazyLock::new(|| {
            let part = "[0-9]{1,4}|[a-z]{3,9}";
            let date = format!(
                r"(?:(?<a>{part})(?:st|nd|rd|th)?(?<mark>[-/. ])\s*(?<b>{part})(?:st|nd|rd|th)?[-/., ]\s*(?<c>[0-9]{{1,4}})|(?<compact>[0-9]{{8}}))"
            );
            let clock = r"(?<hour>[0-9]{1,2}):?(?<minute>[0-9]{2})(?::?(?<second>[0-9]{2}(?:[.,][0-9]+)?))?\s*(?:(?<half>[ap])\.?m\.?)?";
            Regex::new(&format!(r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?{date}(?:(?:,?\s+(?:at\s+)?|[t_]){clock})?\s*(?<zone>[a-z+-]\S*)?$"))
                .expect("the pattern is fixed")
        });
        let found = SPELLING.captures(text)?;
        let part = |name| found.name(name).map_or("", |part| part.as_str());
        let (year, month, day) = match part("compact") {
            "" => self.year_month_day([part("a"), part("b"), part("c")], part("mark") == ".")?,
            date => (date[..4].parse().ok()?, date[4..6].parse().ok()?, date[6..].parse().ok()?),
        };
        let hour: u32 = part("hour").parse().unwrap_or(0);
        let hour = match part("half") {
            "" => hour,
            half => hour % 12 + if half.eq_ignore_ascii_case("p") { 12 } else { 0 },
        };
        (part("zone").is_empty() || zone_offset_s(part("zone")).is_some()).then_some(())?;
        let (minute, second) = (part("minute"), part("second").replace(',', "."));
        Some(format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:0>2}:{second:0>2}{}", part("zone")))
    }

    fn year_month_day(&mut self, parts: [&str; 3], has_dots: bool) -> Option<(u32, u32, u32)> {
        let [a, b, c] = parts.map(|part| part.parse::<u32>().ok());
        if parts[0].len() == 4 && a.is_some() {
            return Some((a?, b.or(month_number(parts[1]))?, c?));
        }
        let year = c.map(|year| {
            year + if year < 70 {
                2000
            } else if year < 100 {
                1900
            } else {
                0
            }
        })?;
        let order = match (a, b) {
            (None, day) => return Some((year, month_number(parts[0])?, day?)),
            (day, None) => return Some((year, month_number(parts[1])?, day?)),
            (Some(13..=31), Some(1..=12)) => *self.date_order.get_or_insert(DateOrder::DayFirst),
            (Some(1..=12), Some(13..=31)) => *self.date_order.get_or_insert(DateOrder::MonthFirst),
            // Nobody who writes dots puts the month first.
            _ if has_dots || a == b => self.date_order.unwrap_or(DateOrder::DayFirst),
            _ => {
                self.met_ambiguous_date |= self.date_order.is_none();
                self.date_order?
            }
        };
        Some(if order == DateOrder::DayFirst { (year, b?, a?) } else { (year, a?, b?) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn local_spellings_give_the_same_moment() {
        let mut clock = Clock { zone_s: 3600, ..Clock::default() };
        for text in [
            "16.03.2024 15:00",
            "16/3/24 15:00:00,000",
            "March 16, 2024 3:00 PM",
            "Sat, 16 Mar 2024 15:00:00",
            "16-Mar-24 14:00 UTC",
            "2024-3-16 15:00",
            "20240316T140000Z",
            "2024-03-16 15:00:00",
            "1710597600000",
        ] {
            assert_eq!(clock.read(text).map(|stamp| stamp.time_us), Some(1_710_597_600_000_000), "{text}");
        }
    }

    #[test]
    fn an_ambiguous_date_is_not_guessed() {
        let mut clock = Clock::default();
        assert_eq!((clock.read("03/06/2024"), clock.met_ambiguous_date), (None, true));
        clock.read("03/16/2024").unwrap();
        assert_eq!(clock.read("03/06/2024"), clock.read("2024-03-06"));
        assert_eq!(clock.read("16/03/2024"), None);
    }
}
