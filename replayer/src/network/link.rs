//! Links, and the choice of where fetch times come from, as people write them.

use std::str::FromStr;

use cachecast_formats::units::{parse_bytes_per_s, parse_duration_us, show_bandwidth, show_duration};

/// A latency and a bandwidth, written `50ms,8Mbit/s`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    pub(crate) latency_us: f64,
    pub(crate) us_per_byte: f64,
}

impl Link {
    /// 1 ms and 1 Gbit/s.
    pub const LAN: Self = Self { latency_us: 1000.0, us_per_byte: 0.008 };

    pub(crate) const INSTANT: Self = Self { latency_us: 0.0, us_per_byte: 0.0 };

    #[inline]
    pub(crate) fn transfer_us(&self, bytes: u64) -> f64 {
        self.latency_us + bytes as i64 as f64 * self.us_per_byte
    }
}

impl FromStr for Link {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (latency, bandwidth) = text.split_once(',').ok_or("expected LATENCY,BANDWIDTH such as 50ms,8Mbit/s")?;
        let example = |why| format!("{why}, as in 50ms,8Mbit/s");
        let latency_us = parse_duration_us(latency).map_err(example)? as f64;
        Ok(Self { latency_us, us_per_byte: 1e6 / parse_bytes_per_s(bandwidth).map_err(example)? })
    }
}

impl std::fmt::Display for Link {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} and {}", show_duration(self.latency_us as i64), show_bandwidth(1e6 / self.us_per_byte))
    }
}

/// Where fetch times come from.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Network {
    /// The best evidence there is for each request.
    #[default]
    Auto,
    /// The probe alone.
    Probe,
    /// The log alone.
    Log,
    /// Nothing takes time.
    None,
    /// The same link to every origin.
    Fixed(Link),
}

impl Network {
    pub(crate) fn reads_log(self) -> bool {
        matches!(self, Self::Auto | Self::Log)
    }

    pub(crate) fn reads_probe(self) -> bool {
        matches!(self, Self::Auto | Self::Probe)
    }
}

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "auto" => Ok(Self::Auto),
            "probe" => Ok(Self::Probe),
            "log" => Ok(Self::Log),
            "none" => Ok(Self::None),
            _ if text.contains(',') => text.parse().map(Self::Fixed),
            _ => Err("expected auto, probe, log, none, or LATENCY,BANDWIDTH such as 50ms,8Mbit/s".into()),
        }
    }
}
