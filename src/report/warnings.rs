//! What the reader of advice should be wary of.

use cachecast_formats::units::{show_bytes, show_duration, show_share};
use cachecast_replayer::{Advice, Goal, Verdict};

use super::advice::AdviceReport;

/// Below this the twin's figures for the real cache are too far off to be taken at their word.
const GOOD_AGREEMENT: f64 = 0.95;
/// A trace should hold a lifetime so many times over to show what it costs.
const LIFETIMES_A_TRACE: f64 = 3.0;

impl AdviceReport {
    pub(super) fn find_warnings(&self, asked: Goal) -> Vec<String> {
        [
            self.twin_warning(),
            self.length_warning(),
            self.size_warning(),
            self.changes_warning(),
            self.goal_warning(asked),
            self.privacy_warning(),
        ]
        .into_iter()
        .flatten()
        .collect()
    }

    fn twin_warning(&self) -> Option<String> {
        match &self.validation {
            Some(validation) if validation.overall.agreement < GOOD_AGREEMENT => Some(format!(
                "The twin's agreement with the real cache is poor ({}), so take this advice as a direction; `cachecast validate` shows where they part.",
                show_share(validation.overall.agreement)
            )),
            None if self.has_twin() => Some("The log has no cache status, so the twin's agreement with the real cache is not known; add $upstream_cache_status to log_format.".into()),
            _ => None,
        }
    }

    fn length_warning(&self) -> Option<String> {
        let span_us = self.basis.summary.last_us - self.basis.summary.first_us;
        let longest_us = (1e6 * self.advice.longest_lifetime_s?) as i64;
        (LIFETIMES_A_TRACE * longest_us as f64 > span_us as f64).then(|| format!(
            "The trace is too short to show all that a lifetime of {} brings and costs: it covers {}. Collect at least {} and ask again.",
            show_duration(longest_us), show_duration(span_us), show_duration((LIFETIMES_A_TRACE * longest_us as f64) as i64)
        ))
    }

    fn size_warning(&self) -> Option<String> {
        let (Advice { current, recommended, .. }, summary) = (&self.advice, &self.basis.summary);
        let bytes = recommended.size.filter(|&bytes| current.size.is_none_or(|today| bytes < today))?;
        let has_leeway = self.advice.max_size.is_none_or(|most| bytes < most / 2);
        has_leeway.then(|| format!(
            "{} is what these {} of traffic need. If the trace is too short to hold all that the site serves, take more.",
            show_bytes(bytes), show_duration(summary.last_us - summary.first_us)
        ))
    }

    fn changes_warning(&self) -> Option<String> {
        let remedy = "Run `cachecast enrich` on the trace, each night, or log Last-Modified.";
        match self.advice.max_stale {
            None => {
                Some(format!("Nothing is known of when documents change, so lifetimes were not searched. {remedy}"))
            }
            _ if !self.basis.summary.has_history => Some(format!(
                "Nothing is known of when documents change, so every hit counts as outdated, and only turning caching off keeps a low --max-stale. Do not act on that yet. {remedy}"
            )),
            _ if self.basis.certain_share < 0.5 => Some(format!(
                "Too little is known about changes: the version is certain for {} of the requests, and every other hit counts as outdated. Longer lifetimes may be safe. {remedy}",
                show_share(self.basis.certain_share)
            )),
            _ => None,
        }
    }

    fn goal_warning(&self, asked: Goal) -> Option<String> {
        (self.advice.goal != asked).then(|| match asked {
            Goal::RetrievalTime => "Times are not known, so this advice lowers the origins' load. Run `cachecast probe` on the trace, or give --network 50ms,8Mbit/s.".into(),
            _ => "Sizes are not known, so this advice lowers the requests to the origins.".into(),
        })
    }

    fn privacy_warning(&self) -> Option<String> {
        (self.advice.verdict == Verdict::Change && !self.basis.summary.has_cache_control).then(|| {
            "No Cache-Control was seen, so the gains count private answers that a real cache will not store. `cachecast enrich` sees them.".into()
        })
    }
}
