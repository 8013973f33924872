//! Things that are to happen later in a simulation.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Gives items back in order of time, and among equal times in the order they were added.
pub(crate) struct Agenda<T> {
    /// Time, order and place in `items`, packed so that the heap moves and compares little.
    due: BinaryHeap<Reverse<u128>>,
    items: Vec<T>,
    free: Vec<u32>,
    added: u32,
}

impl<T> Default for Agenda<T> {
    fn default() -> Self {
        Self { due: BinaryHeap::new(), items: Vec::new(), free: Vec::new(), added: 0 }
    }
}

/// Flipping the sign bit makes signed times order as unsigned ones.
const SIGN: u64 = 1 << 63;

impl<T: Copy> Agenda<T> {
    #[inline]
    pub(crate) fn add(&mut self, at_us: i64, item: T) {
        let place = self.free.pop().unwrap_or(self.items.len() as u32);
        match self.items.get_mut(place as usize) {
            Some(free) => *free = item,
            None => self.items.push(item),
        }
        self.added = self.added.wrapping_add(1);
        self.due
            .push(Reverse(u128::from(at_us as u64 ^ SIGN) << 64 | u128::from(self.added) << 32 | u128::from(place)));
    }

    /// The earliest item and its time, if that is not after `time_us`.
    #[inline]
    pub(crate) fn take_due(&mut self, time_us: i64) -> Option<(i64, T)> {
        let Reverse(next) = *self.due.peek()?;
        let at_us = ((next >> 64) as u64 ^ SIGN) as i64;
        if at_us > time_us {
            return None;
        }
        self.due.pop();
        self.free.push(next as u32);
        Some((at_us, self.items[next as u32 as usize]))
    }
}

/// The moment `wait_us` after `time_us`, to the microsecond.
#[inline]
pub(crate) fn after(time_us: i64, wait_us: f32) -> i64 {
    time_us.saturating_add((f64::from(wait_us) + 0.5) as i64)
}
