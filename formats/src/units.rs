//! Sizes, durations, shares and bandwidths as people write and read them.
//!
//! Each parser's error gives a right example.

/// Microseconds in a second.
pub const SECOND_US: i64 = 1_000_000;

/// The longest duration accepted: 1,000 years, so that adding it to any time cannot overflow.
pub const MAX_DURATION_US: i64 = 1000 * 365 * 86_400 * SECOND_US;

/// The spans of time that people choose, in seconds.
pub const ROUND_S: &[i64] = {
    const M: i64 = 60;
    const H: i64 = 3600;
    const D: i64 = 86_400;
    &[
        1,
        2,
        3,
        5,
        10,
        20,
        30,
        M,
        2 * M,
        5 * M,
        10 * M,
        30 * M,
        H,
        2 * H,
        6 * H,
        12 * H,
        D,
        3 * D,
        7 * D,
        30 * D,
        365 * D,
    ]
};

/// Splits `1.5GiB` into 1.5 and `GiB`.
fn number_and_rest(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let (number, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    Some((number.parse().ok().filter(|number: &f64| number.is_finite())?, rest.trim_start()))
}

/// Reads a size. K, M, G, T and P are powers of 1024, in any case, with or without `B` or `iB`.
pub fn parse_bytes(text: &str) -> Result<u64, String> {
    let bytes = || {
        let (number, unit) = number_and_rest(text)?;
        let unit = unit.to_ascii_lowercase();
        let letter = unit.strip_suffix("ib").filter(|letter| !letter.is_empty());
        let letter = letter.or(unit.strip_suffix('b')).unwrap_or(&unit);
        let power = ["", "k", "m", "g", "t", "p"].iter().position(|known| *known == letter)?;
        let bytes = number * 1024f64.powi(power as i32);
        (bytes <= 2f64.powi(60)).then_some(bytes as u64)
    };
    bytes().ok_or_else(|| "expected a size such as 4096, 512K, 100M or 1.5G, up to 1024P".into())
}

/// Reads a duration such as `50ms`, `1h30m` or `2d` into microseconds. A bare number is seconds.
pub fn parse_duration_us(text: &str) -> Result<i64, String> {
    let total_us = || {
        let (mut rest, mut total_us) = (text, 0.0);
        loop {
            let (number, after) = number_and_rest(rest)?;
            let (unit, after) = after.split_at(after.find(|c: char| !c.is_alphabetic()).unwrap_or(after.len()));
            let unit_us = match unit {
                "us" | "µs" => 1.0,
                "ms" => 1e3,
                "s" => 1e6,
                "" if rest == text && after.is_empty() => 1e6,
                "m" | "min" => 60e6,
                "h" => 3600e6,
                "d" => 86_400e6,
                "w" => 7.0 * 86_400e6,
                "y" => 365.0 * 86_400e6,
                _ => return None,
            };
            total_us += number * unit_us;
            rest = after;
            if rest.is_empty() {
                return (total_us <= MAX_DURATION_US as f64).then_some(total_us.round() as i64);
            }
        }
    };
    total_us().ok_or_else(|| "expected a duration such as 50ms, 25m, 1h30m or 2d, up to 1000y".into())
}

/// Reads a bandwidth such as `8Mbit/s` or `1MB/s` into bytes a second. Prefixes are decimal, but for `KiB` and its kin.
pub fn parse_bytes_per_s(text: &str) -> Result<f64, String> {
    let rate = || {
        let (number, unit) = number_and_rest(text)?;
        let unit = unit.strip_suffix("/s").or(unit.strip_suffix("ps")).unwrap_or(unit);
        let bits = ["bit", "Bit", "b"].iter().find_map(|suffix| unit.strip_suffix(suffix));
        let (prefix, bytes) = bits.map(|prefix| (prefix, 0.125)).or(unit.strip_suffix('B').map(|p| (p, 1.0)))?;
        let (prefix, base) = prefix.strip_suffix('i').map_or((prefix, 1000f64), |prefix| (prefix, 1024.0));
        let power = ["", "k", "m", "g", "t"].iter().position(|known| known.eq_ignore_ascii_case(prefix))?;
        Some(number * bytes * base.powi(power as i32)).filter(|rate| (1.0..1e18).contains(rate))
    };
    rate().ok_or_else(|| "expected a bandwidth such as 8Mbit/s, 1Gbit/s or 500kB/s".into())
}

/// Reads `2.5%` or `2.5` as the share 0.025.
pub fn parse_percent(text: &str) -> Result<f64, String> {
    match number_and_rest(text) {
        Some((percent, "" | "%")) if percent <= 100.0 => Ok(percent / 100.0),
        _ => Err("expected a percentage from 0% to 100%, such as 1% or 0.5%".into()),
    }
}

/// A number with three significant digits and no trailing zeros.
pub fn three_digits(number: f64) -> String {
    let decimals = [100.0, 10.0].iter().position(|&bound| number.abs() >= bound).unwrap_or(2);
    let text = format!("{number:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').to_owned() }
}

/// A size for reading, such as `1.5 MiB`.
pub fn show_bytes(bytes: u64) -> String {
    let power = (bytes.max(1).ilog2() / 10).min(5);
    let unit = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"][power as usize];
    format!("{} {unit}", three_digits(bytes as f64 / 1024f64.powi(power as i32)))
}

/// A size as a flag takes it, exactly: `512K`, or `1500`.
pub fn spell_bytes(bytes: u64) -> String {
    let power = if bytes == 0 { 0 } else { (bytes.trailing_zeros() / 10).min(4) };
    format!("{}{}", bytes >> (10 * power), ["", "K", "M", "G", "T"][power as usize])
}

/// A duration as a flag takes it, exactly: `1h30m`.
pub fn spell_duration(mut duration_us: i64) -> String {
    let units = [("d", 86_400 * SECOND_US), ("h", 3600 * SECOND_US), ("m", 60 * SECOND_US), ("s", SECOND_US)];
    let mut text = String::new();
    for (name, unit_us) in units.into_iter().chain([("ms", 1000), ("us", 1)]) {
        if duration_us >= unit_us {
            text += &format!("{}{name}", duration_us / unit_us);
            duration_us %= unit_us;
        }
    }
    if text.is_empty() { "0s".into() } else { text }
}

/// A duration for reading, such as `2.5 h`.
pub fn show_duration(duration_us: i64) -> String {
    let seconds = duration_us as f64 / 1e6;
    let units = [("days", 86_400.0, 2.0), ("h", 3600.0, 2.0), ("min", 60.0, 2.0), ("s", 1.0, 1.0)];
    let (name, unit_s, _) =
        units.into_iter().find(|(_, unit_s, from)| seconds >= unit_s * from).unwrap_or(("ms", 1e-3, 0.0));
    format!("{} {name}", three_digits(seconds / unit_s))
}

/// A bandwidth for reading, such as `8 Mbit/s`.
pub fn show_bandwidth(bytes_per_s: f64) -> String {
    let bits = bytes_per_s * 8.0;
    let power = ((bits.max(1.0).log10() / 3.0 + 1e-9) as usize).min(4);
    format!("{} {}bit/s", three_digits(bits / 1000f64.powi(power as i32)), ["", "k", "M", "G", "T"][power])
}

/// A count with its thousands marked: `12,345`.
pub fn show_count(count: u64) -> String {
    if count < 1000 { count.to_string() } else { format!("{},{:03}", show_count(count / 1000), count % 1000) }
}

/// A count with its noun: `1 request`, `2 requests`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", show_count(count), if count == 1 { "" } else { "s" })
}

/// A share as a percentage. What is not quite 0 or 1 is never rounded to it.
pub fn show_share(share: f64) -> String {
    match share * 100.0 {
        percent if percent > 0.0 && percent < 0.005 => "<0.01%".into(),
        percent if percent > 99.95 && percent < 100.0 => ">99.9%".into(),
        percent if percent != 0.0 && percent.abs() < 0.995 => format!("{percent:.2}%"),
        percent => format!("{percent:.1}%"),
    }
}

/// A moment for reading, in UTC.
pub fn show_time(time_us: i64) -> String {
    let time = chrono::DateTime::from_timestamp_micros(time_us);
    time.map_or_else(|| "?".into(), |time| time.format("%Y-%m-%d %H:%M:%S").to_string())
}

/// Epoch seconds with as many decimals as they need.
pub fn spell_epoch(time_us: i64) -> String {
    let (sign, seconds, micros) =
        (if time_us < 0 { "-" } else { "" }, time_us.abs() / SECOND_US, time_us.abs() % SECOND_US);
    match micros % 1000 {
        0 => format!("{sign}{seconds}.{:03}", micros / 1000),
        _ => format!("{sign}{seconds}.{micros:06}"),
    }
}

/// The clock, in microseconds since the epoch.
pub fn now_us() -> i64 {
    std::time::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as i64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_powers_of_1024_however_spelled() {
        for text in ["2m", "2M", "2MB", "2mib", "2 MiB", "2048k", "2097152", "2097152B"] {
            assert_eq!(parse_bytes(text), Ok(2 << 20), "{text}");
        }
        for text in ["", "M", "-1", "1X", "1e9", "9999999999P", "1iB"] {
            assert!(parse_bytes(text).is_err(), "{text}");
        }
    }

    #[test]
    fn durations_add_up_and_spell_back() {
        assert_eq!(parse_duration_us("1h30m"), Ok(5400 * SECOND_US));
        assert_eq!(parse_duration_us("50ms"), Ok(50_000));
        assert_eq!(parse_duration_us("0"), Ok(0));
        assert_eq!(spell_duration(5400 * SECOND_US), "1h30m");
        for text in ["", "h", "1h30", "-5s", "1x", "99999999y"] {
            assert!(parse_duration_us(text).is_err(), "{text}");
        }
    }

    #[test]
    fn bandwidth_is_decimal_and_never_zero() {
        assert_eq!(parse_bytes_per_s("8Mbit/s"), Ok(1e6));
        assert_eq!(parse_bytes_per_s("1MB/s"), Ok(1e6));
        assert_eq!(parse_bytes_per_s("1MiB/s"), Ok(1_048_576.0));
        assert!(parse_bytes_per_s("0bit/s").is_err());
        assert!(parse_bytes_per_s("8").is_err());
    }

    #[test]
    fn a_small_share_is_not_shown_as_zero() {
        assert_eq!(show_share(1e-7), "<0.01%");
        assert_eq!(show_share(0.99999), ">99.9%");
        assert_eq!(show_share(0.0), "0.0%");
    }
}
