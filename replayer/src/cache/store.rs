//! A cache's room: what may come in, and evicting until it fits.

use super::admission::Doorkeeper;
use super::{CacheConfig, Capacity};
use crate::memory::zeroed;
use crate::policy::{Policy, Room, Use};
use crate::workload::Demand;
use crate::{Doc, MissReason, Workload};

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
    pub(crate) bytes: u64,
    pub(crate) peak_bytes: u64,
    pub(crate) copies: usize,
}

impl<P: Policy> Store<P> {
    pub(crate) fn new(config: &CacheConfig, workload: &Workload, policy: impl FnOnce(Room) -> P) -> Self {
        let documents = workload.documents();
        // Far more than any trace holds, and far enough from overflow for policies to compute with.
        const MOST: u64 = 1 << 60;
        let (capacity, sizes) = match config.capacity {
            Capacity::Bytes(bytes) => (bytes.min(MOST), None),
            Capacity::Items(items) => (items.min(MOST), Some(zeroed(documents))),
            Capacity::Unbounded => (MOST, None),
        };
        Self {
            policy: policy(Room { capacity, documents }),
            doorkeeper: Doorkeeper::new(config.admission, documents),
            capacity,
            used: 0,
            min_object_bytes: config.min_object_bytes,
            max_object_bytes: config.max_object_bytes,
            sizes,
            bytes: 0,
            peak_bytes: 0,
            copies: 0,
        }
    }

    /// Counts a request that a copy may answer, and describes it for the policy.
    #[inline]
    pub(crate) fn saw_request(&mut self, doc: Doc, demand: Demand) -> Use {
        self.doorkeeper.saw_request(doc);
        let size = demand.size();
        Use { doc, size, weight: if self.sizes.is_some() { 1 } else { size } }
    }

    /// Why the answer to the request just seen will not be stored, if that is known before it arrives.
    #[inline]
    pub(crate) fn refusal(&self, newcomer: &Use) -> Option<MissReason> {
        if newcomer.weight > self.capacity || newcomer.size > self.max_object_bytes {
            Some(MissReason::TooLarge)
        } else if newcomer.size < self.min_object_bytes || !self.doorkeeper.admits(newcomer.doc) {
            Some(MissReason::NotAdmitted)
        } else {
            None
        }
    }

    /// Stores a document that is not held and met no `refusal`, telling `evicted` of each victim.
    /// If it is turned away after all, nothing is evicted and the reason is returned.
    #[inline]
    pub(crate) fn store(&mut self, newcomer: &Use, mut evicted: impl FnMut(Doc)) -> Result<(), MissReason> {
        while self.used + newcomer.weight > self.capacity {
            let victim = self.policy.victim();
            self.remove(victim);
            evicted(victim);
        }
        self.policy.insert(newcomer);
        if let Some(sizes) = &mut self.sizes {
            sizes[newcomer.doc as usize] = newcomer.size;
        }
        self.used += newcomer.weight;
        self.bytes = self.bytes.wrapping_add(newcomer.size);
        self.peak_bytes = self.peak_bytes.max(self.bytes);
        self.copies += 1;
        Ok(())
    }

    #[inline]
    pub(crate) fn remove(&mut self, doc: Doc) {
        let weight = self.policy.remove(doc);
        self.used -= weight;
        self.bytes = self.bytes.wrapping_sub(self.sizes.as_ref().map_or(weight, |sizes| sizes[doc as usize]));
        self.copies -= 1;
    }
}
