//! A cache's room: what may come in, and evicting until it fits.

use super::admission::Doorkeeper;
use super::{CacheConfig, Capacity};
use crate::memory::zeroed;
use crate::policy::{Policy, Room, Use};
use crate::sweep::Stage;
use crate::workload::{CERTAIN, Event};
use crate::{Doc, MissReason};

pub(crate) struct Store<P> {
    pub(crate) policy: P,
    doorkeeper: Doorkeeper,
    /// In bytes or in items, like `used` and every weight.
    capacity: u64,
    used: u64,
    min_object_bytes: u64,
    max_object_bytes: u64,
    /// Each copy's size, where its weight is something else.
    sizes: Option<Vec<u64>>,
    /// How many documents a sampled one stands for.
    pub(crate) scale: Option<f64>,
    pub(crate) bytes: u64,
    pub(crate) peak_bytes: u64,
    pub(crate) copies: usize,
}

impl<P: Policy> Store<P> {
    pub(crate) fn new(config: &CacheConfig, stage: Stage, policy: impl FnOnce(Room) -> P) -> Self {
        let (documents, seed) = (stage.workload.documents(), stage.workload.options.seed);
        // Far more than any trace holds, and far enough from overflow for policies to compute with.
        const MOST: u64 = 1 << 60;
        let (capacity, sizes) = match config.capacity {
            Capacity::Bytes(bytes) => (bytes.min(MOST), None),
            Capacity::Items(items) => (items.min(MOST), Some(zeroed(documents))),
            Capacity::Unbounded => (MOST, None),
        };
        Self {
            policy: policy(Room { capacity, documents, seed }),
            doorkeeper: Doorkeeper::new(config.admission, documents),
            capacity,
            used: 0,
            min_object_bytes: config.min_object_bytes,
            max_object_bytes: config.max_object_bytes,
            sizes,
            scale: stage.sample.map(f64::recip),
            bytes: 0,
            peak_bytes: 0,
            copies: 0,
        }
    }

    pub(crate) fn admits_all(&self) -> bool {
        matches!(self.doorkeeper, Doorkeeper::Open)
    }

    /// Counts a request that a copy may answer, and describes it for the policy.
    #[inline(always)]
    pub(crate) fn saw_request(&mut self, request: &Event) -> Use {
        self.count_request(request.doc);
        self.describe(request)
    }

    #[inline(always)]
    pub(crate) fn count_request(&mut self, doc: Doc) {
        self.doorkeeper.saw_request(doc, self.copies);
    }

    #[inline(always)]
    pub(crate) fn describe(&self, request: &Event) -> Use {
        let Event { doc, demand, fetch_us, number, next_use, .. } = *request;
        let mut weight = if self.sizes.is_some() { 1 } else { demand.size() };
        if let Some(scale) = self.scale.filter(|_| demand.class() != CERTAIN) {
            weight = ((weight as f64 * scale).round() as u64).min(cachecast_formats::MAX_SIZE_BYTES);
        }
        Use { doc, size: demand.size(), weight, fetch_us, number, next_use }
    }

    /// Why the answer to the request just seen will not be stored, if that is known before it arrives.
    #[inline(always)]
    pub(crate) fn refusal(&self, newcomer: &Use) -> Option<MissReason> {
        if newcomer.weight > self.capacity.min(self.policy.most_weight()) || newcomer.size > self.max_object_bytes {
            Some(MissReason::TooLarge)
        } else if newcomer.size < self.min_object_bytes || !self.doorkeeper.admits(newcomer.doc) {
            Some(MissReason::NotAdmitted)
        } else {
            None
        }
    }

    /// Stores a document that is not held and met no `refusal`, telling `evicted` of each victim.
    /// If it is turned away after all, the reason is returned.
    #[inline(always)]
    pub(crate) fn store(&mut self, newcomer: &Use, mut evicted: impl FnMut(Doc)) -> Result<(), MissReason> {
        self.policy.expect(newcomer);
        let is_full = self.used + newcomer.weight > self.capacity;
        if is_full && !self.doorkeeper.prefers(newcomer.doc, || self.policy.victim()) {
            return Err(MissReason::NotAdmitted);
        }
        while self.used + newcomer.weight > self.capacity {
            let victim = self.policy.victim();
            if self.policy.gives_way(victim) {
                return Err(MissReason::NotAdmitted);
            }
            let weight = self.policy.evict(victim);
            self.release(victim, weight);
            evicted(victim);
        }
        self.policy.insert(newcomer);
        let mut bytes = newcomer.weight;
        if let Some(sizes) = &mut self.sizes {
            bytes = bytes.saturating_mul(newcomer.size);
            sizes[newcomer.doc as usize] = bytes;
        }
        self.used += newcomer.weight;
        self.bytes = self.bytes.wrapping_add(bytes);
        self.peak_bytes = self.peak_bytes.max(self.bytes);
        self.copies += 1;
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn remove(&mut self, doc: Doc) {
        let weight = self.policy.remove(doc);
        self.release(doc, weight);
    }

    #[inline(always)]
    fn release(&mut self, doc: Doc, weight: u64) {
        self.used -= weight;
        self.bytes = self.bytes.wrapping_sub(self.sizes.as_ref().map_or(weight, |sizes| sizes[doc as usize]));
        self.copies -= 1;
    }
}
