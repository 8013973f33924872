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

    /// Adds `other`, each of whose requests stands for `weight`.
    fn add(&mut self, other: &Self, weight: f64) {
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
            *sum = sum.saturating_add(if weight == 1.0 { more } else { (more as f64 * weight).round() as u64 });
        }
        self.latency_us += weight * other.latency_us;
        self.retrieval_us += weight * other.retrieval_us;
        self.uncached_retrieval_us += weight * other.uncached_retrieval_us;
    }
}

/// Takes a simulation's verdicts, a block at a time.
pub(crate) struct Recorder {
    /// The sums for each class of a sample; without one, just one.
    pub(crate) classes: Vec<Counts>,
    /// How many requests one of each class stands for.
    weights: Vec<f64>,
    whole_weights: Vec<u64>,
    /// Retrieval times in microseconds, the client's link included; `None` if times are not known.
    pub(crate) retrievals_us: Option<Histogram<u64>>,
    client_link: Link,
    /// The verdicts on the last block.
    served: Vec<Served>,
    /// The blocks recorded since a watcher last took them, if there is one.
    pub(crate) watched: Option<Vec<(Block, Vec<Served>)>>,
}

impl Recorder {
    pub(crate) fn new(workload: &Workload) -> Self {
        let histogram = || Histogram::new_with_bounds(1, 1 << 50, 3).ok();
        let weights = if workload.options.sample.is_some() { workload.strata().weights().into() } else { vec![1.0] };
        Self {
            classes: vec![Counts::default(); weights.len()],
            whole_weights: weights.iter().map(|weight: &f64| weight.round() as u64).collect(),
            weights,
            retrievals_us: workload.knows_times().then(histogram).flatten(),
            client_link: workload.options.client_link,
            served: Vec::new(),
            watched: None,
        }
    }

    /// Takes the sums of a block from a loop that keeps its own.
    pub(crate) fn add(&mut self, block: &Block, counts: &Counts) {
        if block.is_counted {
            self.classes[0].add(counts, 1.0);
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
        if let Some(watched) = &mut self.watched {
            watched.push((block.clone(), self.served.clone()));
        }
        let requests = || self.served.iter().zip(&block.demands).enumerate();
        if let [all] = &mut self.classes[..] {
            // Sums that stay in registers.
            let mut counts = Counts::default();
            requests().for_each(|(row, (served, demand))| counts.count(served, demand.size(), block.fetch_us(row)));
            all.add(&counts, 1.0);
        } else {
            requests().for_each(|(row, (served, demand))| {
                self.classes[demand.class()].count(served, demand.size(), block.fetch_us(row))
            });
        }
        if let Some(retrievals_us) = &mut self.retrievals_us {
            for (_, (served, demand)) in requests() {
                let retrieval_us = f64::from(served.retrieval_us) + self.client_link.transfer_us(demand.size());
                retrievals_us
                    .saturating_record_n((retrieval_us + 0.5) as i64 as u64, self.whole_weights[demand.class()]);
            }
        }
    }

    /// The sums over the whole trace, or their estimate from a sample.
    pub(crate) fn total(&self) -> Counts {
        let mut total = Counts::default();
        self.classes.iter().zip(&self.weights).for_each(|(counts, &weight)| total.add(counts, weight));
        total
    }
}
