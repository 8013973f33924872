//! Dynamic (from Brandão and Anido's study of the RNP2 cache mesh): LRU, LFU and SIZE orders at once.
//!
//! The paper does not say how one is picked for an eviction, so the rule is ours: the order whose recent victims
//! were missed least for the room they freed. A miss counts once as a request and once by its size, against the mean.

use super::lfu::Lfu;
use super::lru::Lru;
use super::size::Size;
use crate::memory::{prefetch, zeroed};
use super::{Params, Policy, Room, Use};
use crate::Doc;

#[derive(Clone, Copy, Default)]
struct Record {
    freed: f64,
    regret: f64,
}

pub(super) struct Dynamic {
    orders: (Lru, Lfu, Size),
    records: [Record; 3],
    chosen: usize,
    /// For each victim, four times the era of its eviction plus its order's number from 1.
    evictions: Vec<u32>,
    /// An era ends, and the records are halved, when a cache's worth has been evicted.
    era: u32,
    era_freed: u64,
    capacity: u64,
    mean_weight: f64,
}

impl Policy for Dynamic {
    fn new(room: Room, params: &Params) -> Self {
        Self {
            orders: (Lru::new(room, params), Lfu::new(room, params), Size::new(room, params)),
            records: Default::default(),
            chosen: 0,
            evictions: zeroed(room.documents),
            era: 0,
            era_freed: 0,
            capacity: room.capacity,
            mean_weight: 0.0,
        }
    }

    fn prefetch(&self, doc: Doc) {
        self.orders.0.prefetch(doc);
        self.orders.1.prefetch(doc);
        self.orders.2.prefetch(doc);
        prefetch(&self.evictions, doc);
    }

    fn holds(&self, doc: Doc) -> bool {
        self.orders.0.holds(doc)
    }

    fn touch(&mut self, used: &Use) {
        self.orders.0.touch(used);
        self.orders.1.touch(used);
    }

    fn expect(&mut self, newcomer: &Use) {
        let weight = newcomer.weight.max(1) as f64;
        self.mean_weight += (weight - self.mean_weight) * if self.mean_weight == 0.0 { 1.0 } else { 0.001 };
        let eviction = std::mem::take(&mut self.evictions[newcomer.doc as usize]);
        if eviction != 0 && self.era.wrapping_sub(eviction / 4) <= 1 {
            self.records[eviction as usize % 4 - 1].regret += 1.0 + weight / self.mean_weight;
        }
    }

    fn victim(&mut self) -> Doc {
        // An order that has lain idle comes to look harmless, and so is tried again.
        let harm = |order: &usize| self.records[*order].regret / (self.records[*order].freed + 0.01 * self.capacity as f64);
        self.chosen = (0..3).min_by(|a, b| harm(a).total_cmp(&harm(b))).unwrap_or(0);
        match self.chosen {
            0 => self.orders.0.victim(),
            1 => self.orders.1.victim(),
            _ => self.orders.2.victim(),
        }
    }

    fn evict(&mut self, victim: Doc) -> u64 {
        let weight = self.remove(victim);
        self.evictions[victim as usize] = 4 * self.era + self.chosen as u32 + 1;
        self.records[self.chosen].freed += weight as f64;
        self.era_freed += weight;
        if self.era_freed >= self.capacity {
            (self.era, self.era_freed) = ((self.era + 1) % (1 << 30), 0);
            self.records = self.records.map(|Record { freed, regret }| Record { freed: freed / 2.0, regret: regret / 2.0 });
        }
        weight
    }

    fn remove(&mut self, doc: Doc) -> u64 {
        self.orders.0.remove(doc);
        self.orders.1.remove(doc);
        self.orders.2.remove(doc)
    }

    fn insert(&mut self, newcomer: &Use) {
        self.orders.0.insert(newcomer);
        self.orders.1.insert(newcomer);
        self.orders.2.insert(newcomer);
    }
}
