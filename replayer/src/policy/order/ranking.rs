//! Documents by a key, the lowest first, and among equals the one whose key was set earliest.
//!
//! A key that rises is only noted. The heap learns of it if the document ever reaches the top.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use bytemuck::Zeroable;

use crate::Doc;
use crate::memory::{map_now, prefetch, zeroed};

#[derive(Clone, Copy, Zeroable)]
struct Slot {
    key: u64,
    weight: u64,
    /// When the key was set. It wraps after four billion uses, which only changes how ties are broken.
    tick: u32,
    /// The tick in the document's live heap entry; 0 if it is not held.
    entry_tick: u32,
}

/// Key, tick and document, so that one comparison orders them.
type Entry = Reverse<u128>;

fn entry(slot: &Slot, doc: Doc) -> Entry {
    Reverse(u128::from(slot.key) << 64 | u128::from(slot.tick) << 32 | u128::from(doc))
}

pub(crate) struct Ranking {
    slots: Vec<Slot>,
    heap: BinaryHeap<Entry>,
    held: usize,
    tick: u32,
}

impl Ranking {
    pub(crate) fn new(documents: usize) -> Self {
        Self { slots: zeroed(documents), heap: BinaryHeap::new(), held: 0, tick: 0 }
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
        self.slots[doc as usize].entry_tick != 0
    }

    pub(crate) fn len(&self) -> usize {
        self.held
    }

    #[inline]
    pub(crate) fn key(&self, doc: Doc) -> u64 {
        self.slots[doc as usize].key
    }

    /// Gives every held document the key that `change` makes of its old one.
    pub(crate) fn rekey(&mut self, mut change: impl FnMut(u64) -> u64) {
        let mut entries = std::mem::take(&mut self.heap).into_vec();
        entries.retain(|&Reverse(entry)| self.slots[entry as Doc as usize].entry_tick == (entry >> 32) as u32);
        for live in &mut entries {
            let slot = &mut self.slots[live.0 as Doc as usize];
            (slot.key, slot.entry_tick) = (change(slot.key), slot.tick);
            *live = entry(slot, live.0 as Doc);
        }
        self.heap = entries.into();
    }

    #[inline]
    pub(crate) fn insert(&mut self, doc: Doc, weight: u64, key: u64) {
        self.slots[doc as usize].weight = weight;
        self.held += 1;
        self.set_key(doc, key);
    }

    #[inline]
    pub(crate) fn set_key(&mut self, doc: Doc, key: u64) {
        self.tick = self.tick.wrapping_add(1).max(1);
        let slot = &mut self.slots[doc as usize];
        let needs_entry = slot.entry_tick == 0 || key < slot.key;
        (slot.key, slot.tick) = (key, self.tick);
        if needs_entry {
            slot.entry_tick = slot.tick;
            self.heap.push(entry(slot, doc));
            if self.heap.len() > 2 * self.held + 64 {
                let slots = &self.slots;
                self.heap.retain(|&Reverse(entry)| slots[entry as Doc as usize].entry_tick == (entry >> 32) as u32);
            }
        }
    }

    /// The document with the lowest key. Something is held.
    #[inline]
    pub(crate) fn lowest(&mut self) -> Doc {
        while let Some(mut top) = self.heap.peek_mut() {
            let (doc, tick) = (top.0 as Doc, (top.0 >> 32) as u32);
            let slot = &mut self.slots[doc as usize];
            if slot.entry_tick != tick {
                PeekMut::pop(top);
            } else if slot.tick != tick {
                slot.entry_tick = slot.tick;
                *top = entry(slot, doc);
            } else {
                return doc;
            }
        }
        unreachable!("every held document has a live entry")
    }

    #[inline]
    pub(crate) fn remove(&mut self, doc: Doc) -> u64 {
        if self.heap.peek().is_some_and(|top| top.0 as Doc == doc) {
            self.heap.pop();
            self.heap.iter().take(3).for_each(|coming| self.prefetch(coming.0 as Doc));
        }
        self.held -= 1;
        self.slots[doc as usize].entry_tick = 0;
        self.slots[doc as usize].weight
    }
}
