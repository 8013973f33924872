//! The settings that advice may change, and the values that it tries for them.

use cachecast_formats::config::Edit;
use cachecast_formats::units::ROUND_S;
use serde::Serialize;

use crate::Summary;

/// What a setting governs, which decides how it is searched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Room, of which more is never slower. Its values rise.
    Size,
    /// A limit that only has to be out of the way. Its values rise.
    Slack,
    /// Which copy goes when the room is full.
    Policy,
    /// How long copies are served without asking.
    Lifetime,
    /// A switch that lets expired copies be used again.
    Staleness,
    Other,
}

/// A value as a point on an axis.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Amount {
    /// A size.
    Bytes(f64),
    /// A lifetime.
    Seconds(f64),
    /// A share of a document's age.
    Share(f64),
}

impl Amount {
    /// The number, in its own unit.
    pub fn value(self) -> f64 {
        let (Self::Bytes(value) | Self::Seconds(value) | Self::Share(value)) = self;
        value
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Value {
    pub(crate) spelled: String,
    pub(crate) amount: Option<Amount>,
    /// The longest that it lets a copy be served.
    pub(crate) lifetime_s: Option<f64>,
    /// How a configuration file gets it.
    pub(crate) edits: Vec<Edit>,
}

impl Value {
    pub(crate) fn new(spelled: impl Into<String>, edits: Vec<Edit>) -> Self {
        Self { spelled: spelled.into(), amount: None, lifetime_s: None, edits }
    }

    pub(crate) fn at(self, amount: Amount) -> Self {
        let lifetime_s = if let Amount::Seconds(seconds) = amount { Some(seconds) } else { self.lifetime_s };
        Self { amount: Some(amount), lifetime_s, ..self }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Knob {
    pub(crate) name: String,
    pub(crate) role: Role,
    /// The first is today's, or the plainest.
    pub(crate) values: Vec<Value>,
}

impl Knob {
    pub(crate) fn new(
        name: impl Into<String>,
        role: Role,
        today: Value,
        others: impl IntoIterator<Item = Value>,
    ) -> Self {
        let mut values = vec![today.clone()];
        values.extend(others.into_iter().filter(|value| value.spelled != today.spelled));
        Self { name: name.into(), role, values }
    }
}

/// What a configuration lets be changed, and what it has that advice keeps its hands off.
#[derive(Default)]
pub(crate) struct Knobs {
    pub(crate) knobs: Vec<Knob>,
    pub(crate) left_alone: Vec<String>,
}

/// The round values that suit a trace.
pub(crate) struct Ladders {
    /// More room than this holds nothing more.
    ample_bytes: u64,
    pub(crate) max_bytes: u64,
    pub(crate) span_s: i64,
    pub(crate) documents: u64,
}

impl Ladders {
    pub(crate) fn new(summary: &Summary, max_bytes: Option<u64>) -> Self {
        Self {
            // Each file wastes part of a block, and Squid fills nine tenths of its room.
            ample_bytes: (summary.distinct_bytes + 5000 * summary.documents).saturating_mul(5) / 4 + (1 << 20),
            max_bytes: max_bytes.unwrap_or(u64::MAX),
            span_s: (summary.last_us - summary.first_us) / 1_000_000 + 1,
            documents: summary.documents,
        }
    }

    /// Rising multiples of `unit_bytes`, up to `most_bytes` or to what holds everything.
    pub(crate) fn sizes(&self, most_bytes: u64, unit_bytes: u64) -> Vec<u64> {
        let most = most_bytes.min(self.ample_bytes.next_power_of_two()) / unit_bytes * unit_bytes;
        let round = (0..60).flat_map(|power| [2 << power, 3 << power]).chain([1]);
        let mut sizes: Vec<u64> =
            round.filter(|&bytes| bytes < most && bytes % unit_bytes == 0).chain([most]).collect();
        sizes.sort_unstable();
        sizes.split_off(sizes.len().saturating_sub(24))
    }

    /// Lifetimes no longer than the trace, which could not tell a longer one's cost.
    pub(crate) fn lifetimes_s(&self) -> impl Iterator<Item = i64> {
        ROUND_S.iter().copied().filter(|&seconds| seconds <= self.span_s.max(1))
    }

    /// The round times above `today_s`, up to the first that outlasts the trace.
    pub(crate) fn longer_s(&self, today_s: i64) -> impl Iterator<Item = i64> {
        let ample_s = ROUND_S.iter().copied().find(|&seconds| seconds >= self.span_s).unwrap_or(i64::MAX);
        ROUND_S.iter().copied().filter(move |&seconds| seconds > today_s && seconds <= ample_s)
    }
}

/// Shares of a document's age, as Alex and Squid's patterns take them.
pub(crate) const AGE_PERCENTS: [u32; 8] = [0, 1, 2, 5, 10, 20, 50, 100];
