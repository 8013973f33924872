//! TinyLFU's recent request counts (Einziger, Friedman and Manes, "TinyLFU: a highly efficient cache admission
//! policy", 2017): at most 15, and all halved once ten requests for each held document have come.
//!
//! Each document has its own counter, so the collisions of a real sketch are not modelled.

use crate::Doc;
use crate::memory::{prefetch, zeroed};

const COUNT_BITS: u32 = 4;
const MOST: u32 = (1 << COUNT_BITS) - 1;

pub(crate) struct Popularity {
    /// A count, under the number of halvings there had been when it was last brought up to date.
    counters: Vec<u32>,
    halvings: u32,
    requests: usize,
}

impl Popularity {
    pub(crate) fn new(documents: usize) -> Self {
        Self { counters: zeroed(documents), halvings: 0, requests: 0 }
    }

    #[inline]
    pub(crate) fn prefetch(&self, doc: Doc) {
        prefetch(&self.counters, doc);
    }

    #[inline]
    pub(crate) fn of(&self, doc: Doc) -> u32 {
        let counter = self.counters[doc as usize];
        (counter & MOST) >> self.halvings.wrapping_sub(counter >> COUNT_BITS).min(COUNT_BITS)
    }

    #[inline]
    pub(crate) fn count(&mut self, doc: Doc, held: usize) {
        self.counters[doc as usize] = self.halvings << COUNT_BITS | (self.of(doc) + 1).min(MOST);
        self.requests += 1;
        if self.requests >= 10 * held.max(16) {
            (self.halvings, self.requests) = ((self.halvings + 1) & (u32::MAX >> COUNT_BITS), 0);
        }
    }
}
