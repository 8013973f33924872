//! Numbers 64-bit hashes densely, in the order they are first seen.
//!
//! This is the narrow point of a plain replay. A general hash map cannot prefetch, and takes twice as long.

use std::hash::BuildHasher;

use bytemuck::Zeroable;

use crate::memory::{LOOKAHEAD, prefetch, zeroed};
use crate::{Doc, ReplayError};

#[derive(Clone, Copy, Zeroable)]
#[repr(C, packed(4))]
struct Slot {
    key: u64,
    /// The number plus one; 0 in a free slot.
    id: u32,
}

pub(crate) struct Ids {
    slots: Vec<Slot>,
    len: usize,
    /// Differs from run to run, so that no log can be made to crowd the table. Numbers do not depend on it.
    multiplier: u64,
}

impl Default for Ids {
    fn default() -> Self {
        Self { slots: zeroed(16), len: 0, multiplier: foldhash::quality::RandomState::default().hash_one(0) | 1 }
    }
}

impl Ids {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    fn home(&self, key: u64) -> usize {
        (key.wrapping_mul(self.multiplier) >> (64 - self.slots.len().trailing_zeros())) as usize
    }

    /// The slot that holds `key`, or the free one where it belongs.
    #[inline]
    fn place(&self, key: u64) -> usize {
        let mut place = self.home(key);
        while self.slots[place].id != 0 && self.slots[place].key != key {
            place = (place + 1) & (self.slots.len() - 1);
        }
        place
    }

    #[inline]
    pub(crate) fn prefetch(&self, key: Option<&i64>) {
        if let Some(&key) = key {
            let home = self.home(key as u64);
            prefetch(&self.slots, home);
            prefetch(&self.slots, home + 2);
        }
    }

    pub(crate) fn get(&self, key: u64) -> Option<Doc> {
        self.slots[self.place(key)].id.checked_sub(1)
    }

    /// The numbers of keys that have all been seen.
    pub(crate) fn get_all(&self, keys: &[i64]) -> Option<Vec<Doc>> {
        let mut docs = Vec::with_capacity(keys.len());
        for (row, &key) in keys.iter().enumerate() {
            self.prefetch(keys.get(row + LOOKAHEAD));
            docs.push(self.get(key as u64)?);
        }
        Some(docs)
    }

    /// The numbers of `keys`, new ones included.
    pub(crate) fn number_all(&mut self, keys: &[i64]) -> Result<Vec<Doc>, ReplayError> {
        if self.len + keys.len() > 4_000_000_000 {
            return Err(ReplayError::TooManyDocuments);
        }
        while 3 * (self.len + keys.len()) > 2 * self.slots.len() {
            self.grow();
        }
        let number = |(row, &key): (usize, &i64)| {
            self.prefetch(keys.get(row + LOOKAHEAD));
            self.enter(key as u64)
        };
        Ok(keys.iter().enumerate().map(number).collect())
    }

    /// The number of one key, among no more keys than there are documents.
    #[inline]
    pub(crate) fn number(&mut self, key: u64) -> Doc {
        if 2 * self.len >= self.slots.len() {
            self.grow();
        }
        self.enter(key)
    }

    #[inline]
    fn enter(&mut self, key: u64) -> Doc {
        let place = self.place(key);
        let slot = &mut self.slots[place];
        self.len += usize::from(slot.id == 0);
        *slot = Slot { key, id: if slot.id == 0 { self.len as u32 } else { slot.id } };
        slot.id - 1
    }

    fn grow(&mut self) {
        // Small tables take big steps, to be copied less often.
        let larger = zeroed(self.slots.len() * if self.slots.len() < 1 << 22 { 4 } else { 2 });
        for slot in std::mem::replace(&mut self.slots, larger).into_iter().filter(|slot| slot.id != 0) {
            let place = self.place(slot.key);
            self.slots[place] = slot;
        }
    }
}
