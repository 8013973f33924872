//! What advice answers.

use cachecast_formats::config::Edit;
use serde::Serialize;

use super::Amount;
use crate::{Experiment, ReplayResult, Workload};

/// What advice makes as low as it can.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Goal {
    /// The mean wait for the last byte.
    #[default]
    RetrievalTime,
    /// The bytes that the origins send.
    OriginBytes,
    /// The requests that reach them.
    OriginRequests,
}

impl std::str::FromStr for Goal {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "retrieval-time" | "retrieval" | "wait" => Ok(Self::RetrievalTime),
            "origin-bytes" => Ok(Self::OriginBytes),
            "origin-requests" => Ok(Self::OriginRequests),
            _ => Err("expected retrieval-time, origin-bytes or origin-requests".into()),
        }
    }
}

impl Goal {
    pub(super) fn or_what_is_known(self, workload: &Workload) -> Self {
        match self {
            Self::RetrievalTime if workload.knows_times() => self,
            Self::RetrievalTime | Self::OriginBytes if workload.summary().has_sizes => Self::OriginBytes,
            _ => Self::OriginRequests,
        }
    }

    /// Its figure for the whole of a result, and for the held-out part if there is one.
    pub fn costs(self, result: &ReplayResult) -> (f64, Option<f64>) {
        let cost = |ms: Option<f64>, bytes: Option<u64>, requests: u64| match self {
            Self::RetrievalTime => ms.unwrap_or(0.0),
            Self::OriginBytes => bytes.unwrap_or(0) as f64,
            Self::OriginRequests => requests as f64,
        };
        let held_out =
            result.held_out.as_ref().map(|part| cost(part.mean_retrieval_ms, part.origin_bytes, part.origin_requests));
        (cost(result.mean_retrieval_ms, result.origin_bytes, result.origin_requests), held_out)
    }
}

/// What to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verdict {
    /// Make the changes.
    Change,
    /// Nothing within the limits is more than 1% better than today.
    Keep,
    /// What the search found was worse than today on the held-out part, so today's stays.
    NotConfirmed,
    /// Nothing that was tried keeps the limits, not even today's.
    OutOfReach,
}

/// One setting to change. Gains are shares of the goal's figure.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Change {
    /// Its name, and where it stands.
    pub setting: String,
    /// Its value today, or for a textbook cache the plainest.
    pub from: String,
    /// The advised value.
    pub to: String,
    /// What it brings if nothing else is changed.
    pub gain_alone: f64,
    /// What it brings once all the others are made.
    pub gain_with_the_others: f64,
    /// What it alone adds to the worst-case share of outdated answers, if anything is known of changes.
    pub stale_alone: Option<f64>,
}

/// The advised configuration with one setting varied.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Curve {
    /// The setting.
    pub setting: String,
    /// Its values, and what each gives.
    pub points: Vec<(Amount, ReplayResult)>,
}

/// The answer to a [`Question`](super::Question).
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Advice {
    /// What to do.
    pub verdict: Verdict,
    /// What was made lowest.
    pub goal: Goal,
    /// The limit on the size.
    pub max_size: Option<u64>,
    /// The limit on the worst-case share of outdated answers; `None` if lifetimes were left alone.
    pub max_stale: Option<f64>,
    /// Today's configuration, or no cache, over the whole trace.
    pub current: ReplayResult,
    /// The advised one; today's, unless the verdict is to change.
    pub recommended: ReplayResult,
    /// What differs between them.
    pub changes: Vec<Change>,
    /// Configurations that none tried beats on both the goal and outdated answers, the least outdated first.
    pub front: Vec<ReplayResult>,
    /// The longest fixed lifetime, or cap on one, that the searched settings of the advised configuration have.
    pub longest_lifetime_s: Option<f64>,
    /// How many configurations the search replayed.
    pub tried: usize,
    /// How many of its choices broke the limit on outdated answers in the check.
    pub corrections: usize,
    /// The share of the documents behind the search, the front, the gains and the curves, if not all.
    pub sample: Option<f64>,
    /// Lines that were not searched, each with the reason.
    pub left_alone: Vec<String>,
    /// How the changes are made in the configuration's files.
    #[serde(skip)]
    pub edits: Vec<Edit>,
    /// The current and the recommended configuration.
    #[serde(skip)]
    pub experiments: [Experiment; 2],
    /// Empty unless asked for.
    #[serde(skip)]
    pub curves: Vec<Curve>,
}
