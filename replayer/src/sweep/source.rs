//! Where a sweep's threads get their experiments, and leave the results.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::ReplayResult;

/// Experiments are named by their place in the sweep.
pub(crate) trait Source: Sync {
    fn draw(&self) -> Option<usize>;
    fn deliver(&self, place: usize, result: ReplayResult);
    /// How many have yet to be drawn, if this process is to run them all.
    fn waiting(&self) -> Option<usize>;
    /// How many processes draw from it.
    fn ranks(&self) -> usize;
}

/// Every experiment, in order, for one process.
pub(super) struct InOrder {
    drawn: AtomicUsize,
    results: Vec<OnceLock<ReplayResult>>,
}

impl InOrder {
    pub(super) fn new(experiments: usize) -> Self {
        Self { drawn: AtomicUsize::new(0), results: vec![OnceLock::new(); experiments] }
    }

    pub(super) fn into_results(self) -> Vec<ReplayResult> {
        self.results.into_iter().filter_map(OnceLock::into_inner).collect()
    }
}

impl Source for InOrder {
    fn draw(&self) -> Option<usize> {
        Some(self.drawn.fetch_add(1, Ordering::Relaxed)).filter(|&place| place < self.results.len())
    }

    fn deliver(&self, place: usize, result: ReplayResult) {
        self.results[place].get_or_init(|| result);
    }

    fn waiting(&self) -> Option<usize> {
        Some(self.results.len().saturating_sub(self.drawn.load(Ordering::Relaxed)))
    }

    fn ranks(&self) -> usize {
        1
    }
}
