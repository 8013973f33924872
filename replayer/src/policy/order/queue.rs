//! A queue in which moving a document to the back is only a push.
//!
//! The entries that a move leaves behind are skipped when they reach the front. A hit so touches one
//! word where a linked list touches three, and the next victims are known early enough to be prefetched.

use std::collections::VecDeque;

use crate::Doc;
use crate::memory::{LOOKAHEAD, map_now, prefetch, zeroed};

/// A slot is a weight, this bit, and below it the number of the document's entries, of which the last counts.
const HELD: u64 = 1 << 23;
const ENTRIES: u64 = HELD - 1;
const WEIGHT_SHIFT: u32 = 24;

pub(crate) struct Queue {
    slots: Vec<u64>,
    entries: VecDeque<Doc>,
    held: usize,
}

impl Queue {
    pub(crate) fn new(documents: usize) -> Self {
        Self { slots: zeroed(documents), entries: VecDeque::new(), held: 0 }
    }

    pub(crate) fn map_now(&self) {
        map_now(&self.slots);
    }

    #[inline]
    pub(crate) fn prefetch(&self, doc: Doc) {
        prefetch(&self.slots, doc);
    }

    #[inline]
    pub(crate) fn holds(&self, doc: Doc) -> bool {
        self.slots[doc as usize] & HELD != 0
    }

    pub(crate) fn len(&self) -> usize {
        self.held
    }

    /// Gives a held document another weight where it stands, and returns the old one.
    #[inline]
    pub(crate) fn reweigh(&mut self, doc: Doc, weight: u64) -> u64 {
        let slot = &mut self.slots[doc as usize];
        std::mem::replace(slot, weight << WEIGHT_SHIFT | *slot & (HELD | ENTRIES)) >> WEIGHT_SHIFT
    }

    #[inline]
    pub(crate) fn push(&mut self, doc: Doc, weight: u64) {
        let slot = &mut self.slots[doc as usize];
        *slot = weight << WEIGHT_SHIFT | HELD | *slot & ENTRIES;
        self.held += 1;
        self.move_to_back(doc);
    }

    #[inline]
    pub(crate) fn move_to_back(&mut self, doc: Doc) {
        let slot = &mut self.slots[doc as usize];
        *slot += 1;
        self.entries.push_back(doc);
        if *slot & ENTRIES == ENTRIES || self.entries.len() > 3 * self.held + 64 {
            self.compact();
        }
    }

    /// The document at the front. Something is held.
    #[inline]
    pub(crate) fn front(&mut self) -> Doc {
        self.front_foreseeing(|_| {})
    }

    /// The same, telling `foresee` of documents that will soon be there.
    #[inline]
    pub(crate) fn front_foreseeing(&mut self, foresee: impl Fn(Doc)) -> Doc {
        loop {
            if let Some(&coming) = self.entries.get(LOOKAHEAD / 2) {
                foresee(if self.slots.get(coming as usize).is_some_and(|slot| slot & (HELD | ENTRIES) == HELD | 1) {
                    coming
                } else {
                    0
                });
            }
            let doc = self.entries[0];
            let slot = &mut self.slots[doc as usize];
            if *slot & (HELD | ENTRIES) == HELD | 1 {
                return doc;
            }
            *slot -= 1;
            self.pop();
        }
    }

    #[inline]
    fn pop(&mut self) {
        self.entries.pop_front();
        if let Some(&coming) = self.entries.get(LOOKAHEAD) {
            self.prefetch(coming);
        }
    }

    #[inline]
    pub(crate) fn remove(&mut self, doc: Doc) -> u64 {
        let is_front = self.entries.front() == Some(&doc);
        let slot = &mut self.slots[doc as usize];
        *slot -= HELD + u64::from(is_front);
        let weight = *slot >> WEIGHT_SHIFT;
        self.held -= 1;
        if is_front {
            self.pop();
        }
        weight
    }

    /// Drops the outdated entries, so that the queue grows with the documents and not with the requests.
    #[cold]
    fn compact(&mut self) {
        let (entries, mut kept) = (self.entries.make_contiguous(), 0);
        for place in 0..entries.len() {
            prefetch(&self.slots, entries.get(place + 2 * LOOKAHEAD).copied().unwrap_or(0));
            let slot = &mut self.slots[entries[place] as usize];
            let counts = *slot & (HELD | ENTRIES) == HELD | 1;
            *slot -= u64::from(!counts);
            entries[kept] = entries[place];
            kept += usize::from(counts);
        }
        self.entries.truncate(kept);
    }
}
