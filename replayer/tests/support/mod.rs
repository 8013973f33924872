//! Small traces for the replayer's tests.

#![allow(dead_code, reason = "each test file uses its own share of these")]

use cachecast_formats::trace::Segment;
use cachecast_formats::{Batch, Flags, Outcome, Request, Requests};
use cachecast_replayer::{Experiment, ReplayResult, Sweep, Workload, WorkloadOptions};

pub(crate) const SECOND: i64 = 1_000_000;

/// A line of a log.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Line {
    pub(crate) time_us: i64,
    pub(crate) doc: usize,
    pub(crate) client: usize,
    pub(crate) size: u64,
    pub(crate) status: u16,
    pub(crate) stamp: Option<i64>,
    /// Whether the origin answered it, and not a cache.
    pub(crate) from_origin: bool,
}

impl Line {
    pub(crate) fn get(time_us: i64, doc: usize, size: u64) -> Self {
        Self { time_us, doc, client: 0, size, status: 200, stamp: None, from_origin: true }
    }

    pub(crate) fn url(&self) -> String {
        format!("http://site.test/{}", self.doc)
    }
}

pub(crate) fn requests(lines: &[Line]) -> Requests {
    let mut batch = Batch::default();
    for line in lines {
        batch.push(&Request {
            start_us: line.time_us,
            client: &line.client.to_string(),
            method: "GET",
            url: &line.url(),
            status: Some(line.status),
            size: Some(line.size),
            last_modified: line.stamp,
            flags: if line.from_origin { Flags::FROM_ORIGIN } else { Flags::default().with_outcome(Outcome::Hit) },
            ..Request::default()
        });
    }
    let mut requests = Requests::default();
    requests.add(Segment::encode(&[batch]).unwrap());
    requests
}

pub(crate) fn options(network: &str) -> WorkloadOptions {
    let mut options = WorkloadOptions::default();
    options.network = network.parse().unwrap();
    options
}

pub(crate) fn replay_all(lines: &[Line], options: WorkloadOptions, experiments: &[Experiment]) -> Vec<ReplayResult> {
    let workload = Workload::load(requests(lines), &[], options.suited_to(experiments)).unwrap();
    Sweep::new(&workload, experiments).run().unwrap()
}

pub(crate) fn replay(lines: &[Line], options: WorkloadOptions, experiment: impl Into<Experiment>) -> ReplayResult {
    replay_all(lines, options, &[experiment.into()]).remove(0)
}

/// The same cases on every run, and no files of failures.
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
