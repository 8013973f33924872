//! What a simulation found.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::sweep::Ending;
use crate::tally::{Counts, Recorder};
use crate::{Capacity, Experiment, MeshResult, MissReason, NodeResult, Workload};

/// Two counts between which the truth lies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Interval {
    /// At least so many.
    pub min: u64,
    /// At most so many.
    pub max: u64,
}

/// Retrieval times that half, nine in ten and 99 in 100 requests stay within, to three digits.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each is named after its percentile")]
pub struct Percentiles {
    pub p50: f64,
    pub p90: f64,
    pub p95: f64,
    pub p99: f64,
}

/// The last quarter of a trace, which a search for advice does not see.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each is as in `ReplayResult`")]
pub struct HeldOut {
    pub requests: u64,
    pub hit_ratio: f64,
    pub origin_requests: u64,
    pub origin_bytes: Option<u64>,
    pub mean_retrieval_ms: Option<f64>,
    pub stale: Interval,
}

impl HeldOut {
    /// The share of its requests whose answer is outdated or not known to be current.
    pub fn worst_stale_share(&self) -> f64 {
        self.stale.max as f64 / self.requests.max(1) as f64
    }
}

/// One cache's share of a result.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CacheResult {
    /// Its name.
    pub name: String,
    /// The requests that came to it from clients and children.
    pub requests: u64,
    /// The requests that it answered from its own store, siblings' too.
    pub hits: u64,
    /// More, for a cache of a mesh.
    #[serde(flatten)]
    pub mesh: Option<NodeResult>,
}

/// The result of one experiment, the warm-up left out. `None` stands for a figure that is not known.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ReplayResult {
    /// The configuration, in a few words.
    pub name: String,
    /// Its room in bytes, unless that is unbounded or counted in items.
    pub size: Option<u64>,
    /// Its room in documents, if it is counted so.
    pub items: Option<u64>,
    /// Its replacement policy.
    pub policy: String,
    /// Its rule for lifetimes.
    pub consistency: String,
    /// Requests for documents.
    pub requests: u64,
    /// Those answered without a fetch or a revalidation of their own to wait for.
    pub hits: u64,
    /// Those answered from a copy that the origin first confirmed.
    pub revalidated: u64,
    /// Hits over requests.
    pub hit_ratio: f64,
    /// For a sample: how far, with 95% confidence, the whole trace's hit ratio lies from that.
    pub hit_ratio_error: Option<f64>,
    /// The bytes of the hits over those of all requests.
    pub byte_hit_ratio: Option<f64>,
    /// All that reached an origin, revalidations and background refreshes too.
    pub origin_requests: u64,
    /// The bytes of the documents that origins sent.
    pub origin_bytes: Option<u64>,
    /// The mean wait for the first byte.
    pub mean_latency_ms: Option<f64>,
    /// The mean wait for the last byte.
    pub mean_retrieval_ms: Option<f64>,
    /// The spread of that wait.
    pub retrieval_percentiles_ms: Option<Percentiles>,
    /// The mean wait for the last byte with no cache at all.
    pub no_cache_retrieval_ms: Option<f64>,
    /// 1 − (the mean wait with the cache / with none).
    pub retrieval_reduction: Option<f64>,
    /// How many answers were out of date.
    pub stale: Interval,
    /// How many requests were fetched, for each reason that occurred.
    pub misses: BTreeMap<String, u64>,
    /// The most that was ever stored.
    pub peak_bytes: Option<u64>,
    /// Queries, replies, notices and digests.
    pub messages: u64,
    /// Each cache, in the order they were defined.
    pub caches: Vec<CacheResult>,
    /// For advice: the same on the part of the trace that its search did not see.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub held_out: Option<HeldOut>,
    /// More, for a mesh.
    #[serde(flatten)]
    pub mesh: Option<MeshResult>,
    /// More, for a twin.
    #[serde(flatten)]
    pub twin: Option<crate::TwinResult>,
}

impl ReplayResult {
    /// The share of the requests that got an answer not known to be current.
    pub fn worst_stale_share(&self) -> f64 {
        self.stale.max as f64 / self.requests.max(1) as f64
    }

    pub(crate) fn new(experiment: &Experiment, workload: &Workload, recorder: &Recorder, ending: Ending) -> Self {
        let ([counts, held_out], link, label) = (recorder.totals(), workload.options.client_link, experiment.label());
        let (requests, has_sizes) = (counts.requests.max(1) as f64, workload.summary().has_sizes);
        let mean_ms = |counts: &Counts, sum_us: f64, bytes: u64| {
            let mean_us = (sum_us + bytes as f64 * link.us_per_byte) / counts.requests.max(1) as f64;
            workload.knows_times().then(|| (mean_us + link.latency_us) / 1e3)
        };
        let mean_retrieval_ms = mean_ms(&counts, counts.retrieval_us, counts.bytes);
        let no_cache_retrieval_ms = mean_ms(&counts, counts.uncached_retrieval_us, counts.bytes);
        let stale = |counts: &Counts| Interval { min: counts.stale, max: counts.stale + counts.uncertain };
        let percentiles = |waits: &crate::waits::Waits| {
            let [p50, p90, p95, p99] = waits.quantiles_ms([0.5, 0.9, 0.95, 0.99]);
            Percentiles { p50, p90, p95, p99 }
        };
        let misses = MissReason::ALL.iter().zip(counts.misses).filter(|(_, count)| *count > 0);
        let only_cache = || {
            vec![CacheResult {
                name: experiment.cache_names().concat(),
                requests: counts.requests,
                hits: counts.hits,
                mesh: None,
            }]
        };
        Self {
            name: label.name,
            size: if let Capacity::Bytes(bytes) = label.capacity { Some(bytes) } else { None },
            items: if let Capacity::Items(items) = label.capacity { Some(items) } else { None },
            policy: label.policy,
            consistency: label.consistency,
            requests: counts.requests,
            hits: counts.hits,
            revalidated: counts.revalidated,
            hit_ratio: counts.hits as f64 / requests,
            hit_ratio_error: None,
            byte_hit_ratio: (has_sizes && counts.bytes > 0).then(|| counts.hit_bytes as f64 / counts.bytes as f64),
            origin_requests: counts.origin_requests,
            origin_bytes: workload.known_bytes(counts.origin_bytes),
            mean_latency_ms: mean_ms(&counts, counts.latency_us, 0).filter(|_| workload.knows_latency()),
            mean_retrieval_ms,
            retrieval_percentiles_ms: recorder.retrievals.as_ref().map(percentiles),
            no_cache_retrieval_ms,
            retrieval_reduction: mean_retrieval_ms
                .zip(no_cache_retrieval_ms.filter(|&ms| ms > 0.0))
                .map(|(with, without)| 1.0 - with / without),
            stale: stale(&counts),
            held_out: (held_out.requests > 0).then(|| HeldOut {
                requests: held_out.requests,
                hit_ratio: held_out.hits as f64 / held_out.requests as f64,
                origin_requests: held_out.origin_requests,
                origin_bytes: workload.known_bytes(held_out.origin_bytes),
                mean_retrieval_ms: mean_ms(&held_out, held_out.retrieval_us, held_out.bytes),
                stale: stale(&held_out),
            }),
            misses: misses.map(|(reason, count)| (reason.name().into(), count)).collect(),
            peak_bytes: workload.known_bytes(ending.peak_bytes),
            messages: ending.messages,
            mesh: ending.mesh,
            twin: ending.twin,
            caches: if ending.caches.is_empty() { only_cache() } else { ending.caches },
        }
    }
}
