//! Adds up what became of the requests.

use crate::network::Link;
use crate::served::{OriginWork, Served};
use crate::waits::Waits;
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
    /// By reason; the last place takes the requests that have none.
    pub(crate) misses: [u64; MissReason::ALL.len() + 1],
    pub(crate) latency_us: f64,
    pub(crate) retrieval_us: f64,
    pub(crate) uncached_retrieval_us: f64,
}

impl Counts {
    #[inline(always)]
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
        self.misses[served.reason.map_or(MissReason::ALL.len(), |reason| reason as usize)] += 1;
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
    /// The part of those sums that is from `held_out_row` on.
    held_out: Vec<Counts>,
    held_out_row: u64,
    /// How many requests one of each class stands for.
    weights: Vec<f64>,
    whole_weights: Vec<u64>,
    /// Retrieval times, the client's link included; `None` if times are not known.
    pub(crate) retrievals: Option<Waits>,
    client_link: Link,
    /// The blocks recorded since a watcher last took them, if there is one.
    pub(crate) watched: Option<Vec<(Block, Vec<Served>)>>,
}

impl Recorder {
    pub(crate) fn new(workload: &Workload) -> Self {
        let weights = workload.weights();
        Self {
            classes: vec![Counts::default(); weights.len()],
            held_out: vec![Counts::default(); weights.len()],
            held_out_row: workload.held_out_row(),
            whole_weights: weights.iter().map(|weight: &f64| weight.round() as u64).collect(),
            weights,
            retrievals: workload.knows_times().then(Waits::new),
            client_link: workload.options.client_link,
            watched: None,
        }
    }

    /// Takes the sums of a block from a loop that keeps its own.
    pub(crate) fn add(&mut self, block: &Block, counts: &Counts) {
        self.add_classes(block, std::slice::from_ref(counts));
    }

    fn add_classes(&mut self, block: &Block, classes: &[Counts]) {
        let parts = [(&mut self.classes, true), (&mut self.held_out, block.first_row >= self.held_out_row)];
        for (sums, _) in parts.into_iter().filter(|&(_, is_in)| is_in && block.is_counted) {
            sums.iter_mut().zip(classes).for_each(|(sums, more)| sums.add(more, 1.0));
        }
    }

    /// Asks `serve` about each row of `block`, in order.
    #[inline(always)]
    pub(crate) fn record(&mut self, block: &Block, mut serve: impl FnMut(usize) -> Served) {
        let (mut counts, mut kept) = (Counts::default(), Vec::new());
        let is_plain = self.is_plain();
        // Counted afterwards, since a simulation keeps pushing the histogram out of the processor's cache.
        let mut waits_us = Vec::with_capacity(block.demands.len());
        for (row, demand) in block.demands.iter().enumerate() {
            let served = serve(row);
            if !is_plain {
                kept.push(served);
                continue;
            }
            counts.count(&served, demand.size(), block.fetch_us(row));
            waits_us.push(served.retrieval_us + self.client_link.transfer_us(demand.size()) as f32);
        }
        if let Some(retrievals) = self.retrievals.as_mut().filter(|_| block.is_counted) {
            waits_us.into_iter().for_each(|wait_us| retrievals.count(wait_us, 1));
        }
        if is_plain { self.add(block, &counts) } else { self.record_in_full(block, kept) }
    }

    /// Whether sums are all that is wanted, and each request stands for itself.
    fn is_plain(&self) -> bool {
        self.watched.is_none() && self.classes.len() == 1
    }

    fn record_in_full(&mut self, block: &Block, served: Vec<Served>) {
        if !block.is_counted {
            return;
        }
        let mut classes = vec![Counts::default(); self.classes.len()];
        for (row, (served, demand)) in served.iter().zip(&block.demands).enumerate() {
            classes[demand.class()].count(served, demand.size(), block.fetch_us(row));
            if let Some(retrievals) = &mut self.retrievals {
                let retrieval_us = served.retrieval_us + self.client_link.transfer_us(demand.size()) as f32;
                retrievals.count(retrieval_us, self.whole_weights[demand.class()]);
            }
        }
        self.add_classes(block, &classes);
        if let Some(watched) = &mut self.watched {
            watched.push((block.clone(), served));
        }
    }

    /// The sums over the whole trace and over its held-out part, or their estimates from a sample.
    pub(crate) fn totals(&self) -> [Counts; 2] {
        [&self.classes, &self.held_out].map(|classes| {
            let mut total = Counts::default();
            classes.iter().zip(&self.weights).for_each(|(counts, &weight)| total.add(counts, weight));
            total
        })
    }
}
