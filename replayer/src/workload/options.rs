//! What a run assumes, and what it needs decoded.

use super::Filter;
use crate::Experiment;
use crate::network::{Link, Network};

/// What a simulation needs of each request, beyond its document and size.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Needs {
    pub(crate) times: bool,
    pub(crate) header_lifetimes: bool,
    /// The last known change of its document.
    pub(crate) changes: bool,
    pub(crate) next_uses: bool,
    pub(crate) urls: bool,
    /// What the real cache logged.
    pub(crate) statuses: bool,
    /// Statuses and headers of the answers.
    pub(crate) replies: bool,
    /// Clients and sources.
    pub(crate) askers: bool,
    pub(crate) url_lengths: bool,
}

impl Needs {
    pub(crate) fn and(self, other: Self) -> Self {
        Self {
            times: self.times | other.times,
            header_lifetimes: self.header_lifetimes | other.header_lifetimes,
            changes: self.changes | other.changes,
            next_uses: self.next_uses | other.next_uses,
            urls: self.urls | other.urls,
            statuses: self.statuses | other.statuses,
            replies: self.replies | other.replies,
            askers: self.askers | other.askers,
            url_lengths: self.url_lengths | other.url_lengths,
        }
    }
}

/// The assumptions that all the simulations of one run share.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WorkloadOptions {
    /// Which requests may be cached.
    pub filter: Filter,
    /// How long after the first request the counting begins.
    pub warmup_us: i64,
    /// Where fetch times come from.
    pub network: Network,
    /// The link between a client and its cache.
    pub client_link: Link,
    /// Draws each fetch time from the measured spread.
    pub spread: bool,
    /// Replays only this share of the documents, in caches scaled to match.
    pub sample: Option<f64>,
    /// Fixes the spread, the sample and the policies that draw lots.
    pub seed: u64,
    /// The most memory that decoded requests may take; past it they are streamed.
    pub memory_bytes: u64,
    pub(crate) needs: Needs,
    /// Requests before this time only fill the caches.
    pub(crate) preloaded_until_us: i64,
    /// Nothing will be simulated, so neither the robot's sizes and headers nor the spreading of seconds need room.
    pub(crate) is_history_only: bool,
    /// Results also tell the last quarter of the counted requests apart.
    pub(crate) holds_out: bool,
    /// Its sample only ranks configurations, twins too, so it may be rougher and needs no estimate of its error.
    pub(crate) is_for_search: bool,
    pub(crate) has_fingerprint: bool,
}

impl Default for WorkloadOptions {
    fn default() -> Self {
        Self {
            filter: Filter::Http,
            warmup_us: 0,
            network: Network::Auto,
            client_link: Link::LAN,
            spread: false,
            sample: None,
            seed: 0,
            memory_bytes: 2 << 30,
            needs: Needs::default(),
            preloaded_until_us: i64::MIN,
            is_history_only: false,
            holds_out: false,
            is_for_search: false,
            has_fingerprint: false,
        }
    }
}

impl WorkloadOptions {
    /// Also decodes what these experiments need. Their sizes do not matter.
    #[must_use]
    pub fn suited_to(mut self, experiments: &[Experiment]) -> Self {
        self.needs = experiments.iter().map(Experiment::needs).fold(self.needs, Needs::and);
        self
    }

    /// Also hashes all that is read, which sharing a sweep among ranks and keeping its results need.
    #[must_use]
    pub fn with_fingerprint(self) -> Self {
        Self { has_fingerprint: true, ..self }
    }

    /// Also decodes the time of each request.
    #[must_use]
    pub fn with_times(mut self) -> Self {
        self.needs.times = true;
        self
    }

    /// Also decodes what a list of the replayed requests shows.
    #[must_use]
    pub fn with_names(mut self) -> Self {
        self.needs = self.needs.and(Needs { times: true, urls: true, statuses: true, ..Needs::default() });
        self
    }
}
