//! The goal and the limits, and what they make of a result.

use super::search::{Score, TOLERANCE};
use super::{Goal, Verdict};
use crate::{HeldOut, ReplayResult};

pub(super) struct Limits {
    pub(super) goal: Goal,
    pub(super) max_bytes: Option<u64>,
    pub(super) max_stale: f64,
}

/// The worse of the whole trace and its held-out part.
pub(super) fn worst_stale(result: &ReplayResult) -> f64 {
    result.worst_stale_share().max(result.held_out.as_ref().map_or(0.0, HeldOut::worst_stale_share))
}

impl Limits {
    pub(super) fn score(&self, result: &ReplayResult) -> Score {
        let fits = self.max_bytes.is_none_or(|most| result.size.is_some_and(|bytes| bytes <= most));
        Score {
            cost: self.goal.costs(result).0,
            stale: result.worst_stale_share(),
            origin_requests: result.origin_requests,
            fits,
        }
    }

    pub(super) fn allows(&self, result: &ReplayResult) -> bool {
        self.score(result).fits && worst_stale(result) <= self.max_stale
    }

    pub(super) fn verdict(&self, today: &ReplayResult, chosen: Option<&ReplayResult>) -> Verdict {
        let costs = |result| self.goal.costs(result);
        match (self.allows(today).then(|| costs(today)), chosen.map(costs)) {
            (None, None) => Verdict::OutOfReach,
            (Some(_), None) => Verdict::Keep,
            (Some((before, _)), Some((after, _))) if before <= after * (1.0 + TOLERANCE) => Verdict::Keep,
            (Some((_, Some(before))), Some((_, Some(after)))) if before < after => Verdict::NotConfirmed,
            _ => Verdict::Change,
        }
    }
}
