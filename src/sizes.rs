//! The `--size` list: `100M`, `10%`, `5000items`, `inf`, `1M..16G`.

use std::str::FromStr;

use cachecast_formats::units::{parse_bytes, three_digits};
use cachecast_replayer::Capacity;

/// A size that may depend on the trace.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Size {
    Fixed(Capacity),
    /// Of the trace's distinct bytes.
    Percent(f64),
}

impl Size {
    pub(crate) fn capacity(self, distinct_bytes: u64) -> Capacity {
        match self {
            Self::Fixed(capacity) => capacity,
            Self::Percent(percent) => Capacity::Bytes((distinct_bytes as f64 * percent / 100.0) as u64),
        }
    }

    fn doubled(self) -> Self {
        match self {
            Self::Fixed(Capacity::Bytes(bytes)) => Self::Fixed(Capacity::Bytes(bytes.saturating_mul(2))),
            Self::Fixed(Capacity::Items(items)) => Self::Fixed(Capacity::Items(items.saturating_mul(2))),
            Self::Percent(percent) => Self::Percent(2.0 * percent),
            unbounded => unbounded,
        }
    }

    /// Its amount, with a number that tells its unit.
    fn amount(self) -> Option<(f64, u8)> {
        match self {
            Self::Fixed(Capacity::Bytes(bytes)) => Some((bytes as f64, 0)),
            Self::Fixed(Capacity::Items(items)) => Some((items as f64, 1)),
            Self::Percent(percent) => Some((percent, 2)),
            Self::Fixed(_) => None,
        }
    }
}

impl std::fmt::Display for Size {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Fixed(capacity) => capacity.fmt(f),
            Self::Percent(percent) => write!(f, "{percent}%"),
        }
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().to_ascii_lowercase();
        let size = if text == "inf" {
            Some(Self::Fixed(Capacity::Unbounded))
        } else if let Some(percent) = text.strip_suffix('%') {
            percent.parse().ok().filter(|&percent| percent == 0.0 || (1e-9..=1e6).contains(&percent)).map(Self::Percent)
        } else if let Some(items) = text.strip_suffix("items").or(text.strip_suffix("item")) {
            items.trim().parse().ok().filter(|&items| items <= 1 << 60).map(|items| Self::Fixed(Capacity::Items(items)))
        } else {
            parse_bytes(&text).ok().map(|bytes| Self::Fixed(Capacity::Bytes(bytes)))
        };
        size.ok_or_else(|| "expected sizes such as 100M,1G or 10% or 5000items or inf, or 1M..16G to double".into())
    }
}

/// One entry of the list: a size, or a range that doubles.
#[derive(Clone, Debug)]
pub(crate) struct Sizes(pub(crate) Vec<Size>);

impl FromStr for Sizes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Some((from, to)) = text.split_once("..") else { return Ok(Self(vec![text.parse()?])) };
        let (from, to): (Size, Size) = (from.parse()?, to.parse()?);
        match from.amount().zip(to.amount()) {
            Some(((least, unit), (most, same_unit))) if unit == same_unit && least > 0.0 && least <= most => {
                let doubling = std::iter::successors(Some(from), |size| Some(size.doubled()));
                Ok(Self(doubling.take_while(|size| size.amount().is_some_and(|(amount, _)| amount <= most)).collect()))
            }
            _ => Err("expected a range that rises from above zero in one unit, such as 1M..16G".into()),
        }
    }
}

/// A capacity for reading.
pub(crate) fn show_capacity(bytes: Option<u64>, items: Option<u64>) -> String {
    match (bytes, items) {
        (Some(bytes), _) => cachecast_formats::units::show_bytes(bytes),
        (_, Some(items)) if items >= 1_000_000 => format!("{}M items", three_digits(items as f64 / 1e6)),
        (_, Some(items)) => format!("{items} items"),
        _ => "unbounded".into(),
    }
}
