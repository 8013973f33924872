//! Adds up what became of the requests.

use hdrhistogram::Histogram;

use crate::network::Link;
use crate::served::{OriginWork, Served};
use crate::workload::Block;
use crate::{Freshness, MissReason, Status, Workload};

/// Sums over some requests. Times leave out the client's link.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    pub(crate) requests: u64,
    pub(crate) bytes: u64,
    pub(crate) hits: u64,
    pub(crate) hit_bytes: u64,
    pub(crate) revalidated: u64,
    pub(crate) origin_requests: u64,
    pub(crate) origin_bytes: u64,
    pub(crate) stale: u64,
    pub(crate) uncertain: u64,
    pub(crate) misses: [u64; MissReason::ALL.len()],
    pub(crate) latency_us: f64,
    pub(crate) retrieval_us: f64,
    pub(crate) uncached_retrieval_us: f64,
}

impl Counts {
    #[inline]
    fn count(&mut self, served: &Served, size: u64, fetch_us: f32) {
        let is_hit = u64::from(served.status.is_hit());
        self.requests += 1;
        self.bytes += size;
        self.hits += is_hit;
        self.hit_bytes += is_hit * size;
        self.revalidated += u64::from(served.status == Status::Revalidated);
        self.origin_requests += u64::from(served.origin != OriginWork::Spared);
        self.origin_bytes += u64::from(served.origin == OriginWork::Fetch) * size;
        self.stale += u64::from(served.freshness == Freshness::Stale);
        self.uncertain += u64::from(served.freshness == Freshness::Uncertain);
        self.misses[served.reason.unwrap_or(MissReason::FirstRequest) as usize] += u64::from(served.reason.is_some());
        self.latency_us += f64::from(served.latency_us);
        self.retrieval_us += f64::from(served.retrieval_us);
        self.uncached_retrieval_us += f64::from(fetch_us);
    }

    fn add(&mut self, other: &Self) {
        let sums = [
            (&mut self.requests, other.requests),
            (&mut self.bytes, other.bytes),
            (&mut self.hits, other.hits),
            (&mut self.hit_bytes, other.hit_bytes),
            (&mut self.revalidated, other.revalidated),
            (&mut self.origin_requests, other.origin_requests),
            (&mut self.origin_bytes, other.origin_bytes),
            (&mut self.stale, other.stale),
            (&mut self.uncertain, other.uncertain),
        ];
        for (sum, more) in sums.into_iter().chain(self.misses.iter_mut().zip(other.misses)) {
            *sum = sum.saturating_add(more);
        }
        self.latency_us += other.latency_us;
        self.retrieval_us += other.retrieval_us;
        self.uncached_retrieval_us += other.uncached_retrieval_us;
    }
}

/// Takes a simulation's verdicts, a block at a time.
pub(crate) struct Recorder {
    pub(crate) counts: Counts,
    /// Retrieval times in microseconds, the client's link included; `None` if times are not known.
    pub(crate) retrievals_us: Option<Histogram<u64>>,
    client_link: Link,
    /// The verdicts on the last block.
    pub(crate) served: Vec<Served>,
}

impl Recorder {
    pub(crate) fn new(workload: &Workload) -> Self {
        let histogram = || Histogram::new_with_bounds(1, 1 << 50, 3).ok();
        Self {
            counts: Counts::default(),
            retrievals_us: workload.knows_times().then(histogram).flatten(),
            client_link: workload.options.client_link,
            served: Vec::new(),
        }
    }

    /// Takes the sums of a block from a loop that keeps its own.
    pub(crate) fn add(&mut self, block: &Block, counts: &Counts) {
        if block.is_counted {
            self.counts.add(counts);
        }
    }

    /// Asks `serve` about each row of `block`, in order.
    #[inline]
    pub(crate) fn record(&mut self, block: &Block, serve: impl FnMut(usize) -> Served) {
        self.served.clear();
        self.served.extend((0..block.len()).map(serve));
        if block.is_counted {
            self.count_served(block);
        }
    }

    fn count_served(&mut self, block: &Block) {
        let mut counts = Counts::default();
        for (row, (served, demand)) in self.served.iter().zip(&block.demands).enumerate() {
            counts.count(served, demand.size(), block.fetch_us(row));
            if let Some(retrievals_us) = &mut self.retrievals_us {
                let retrieval_us = f64::from(served.retrieval_us) + self.client_link.transfer_us(demand.size());
                retrievals_us.saturating_record((retrieval_us + 0.5) as i64 as u64);
            }
        }
        self.counts.add(&counts);
    }
}
