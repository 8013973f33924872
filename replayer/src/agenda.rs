//! Things that are to happen later in a simulation.
//!
//! Most are due within a fetch's time. They go on a wheel of short ticks, where adding and taking cost the same however
//! many are waiting. The rest, and those that would crowd one tick, go in a heap.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::Workload;
use crate::memory::prefetch;

/// The place of a slot that holds nothing and is later than everything.
const NONE: u32 = 0;
/// A tick's list is searched this far for a new item's place.
const MOST_STEPS: usize = 8;
const MOST_TICKS: usize = 1 << 16;

#[derive(Clone, Copy)]
struct Slot<T> {
    at_us: i64,
    order: u64,
    /// The next of its tick, or the next free place.
    next: u32,
    item: T,
}

/// Gives items back in order of time, and among equal times in the order they were added.
pub(crate) struct Agenda<T> {
    slots: Vec<Slot<T>>,
    free: u32,
    added: u64,
    /// A tick lasts two to the power of this many microseconds.
    tick_shift: u32,
    /// The ticks in use, less one.
    last_spoke: u16,
    /// The earliest item of each tick, and a bit for each tick that has one.
    heads: Box<[u32; MOST_TICKS]>,
    occupied: Box<[u64; MOST_TICKS / 64]>,
    on_wheel: usize,
    /// The wheel holds one turn from this tick on.
    first_tick: i64,
    /// The times of the earliest item on the wheel, and of the earliest of the others.
    wheel_us: i64,
    others_us: i64,
    others: BinaryHeap<Reverse<(i64, u64, u32)>>,
}

impl<T: Copy> Agenda<T> {
    /// With ticks that suit the pace of the workload's requests, which changes only its speed.
    pub(crate) fn new(workload: &Workload) -> Self {
        let summary = workload.summary();
        let gap_us = (summary.last_us - summary.first_us) as u64 / summary.replayed.max(1);
        let tick_shift = (gap_us / 8).clamp(1, 1 << 12).ilog2();
        Self::with_ticks(tick_shift, ((2 << 20) >> tick_shift).clamp(1 << 10, MOST_TICKS))
    }

    fn with_ticks(tick_shift: u32, ticks: usize) -> Self {
        Self {
            slots: Vec::new(),
            free: NONE,
            added: 0,
            tick_shift,
            last_spoke: (ticks - 1) as u16,
            heads: bytemuck::zeroed_box(),
            occupied: bytemuck::zeroed_box(),
            on_wheel: 0,
            first_tick: i64::MIN,
            wheel_us: i64::MAX,
            others_us: i64::MAX,
            others: BinaryHeap::new(),
        }
    }

    #[inline(always)]
    fn spoke(&self, time_us: i64) -> usize {
        usize::from((time_us >> self.tick_shift) as u16 & self.last_spoke)
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, at_us: i64, item: T) {
        if self.free == NONE {
            self.grow(item);
        }
        let (place, spoke) = (self.free, self.spoke(at_us));
        let (next, slot) = (self.heads[spoke], &mut self.slots[place as usize]);
        self.added += 1;
        self.free = slot.next;
        *slot = Slot { at_us, order: self.added, next, item };
        let is_in_turn = (at_us >> self.tick_shift).wrapping_sub(self.first_tick) as u64 <= self.last_spoke.into();
        if is_in_turn && at_us < self.slots[next as usize].at_us {
            self.heads[spoke] = place;
            self.occupied[spoke / 64] |= 1 << (spoke % 64);
            self.on_wheel += 1;
            self.wheel_us = self.wheel_us.min(at_us);
        } else {
            self.add_behind(place, if is_in_turn { next } else { NONE });
        }
    }

    #[cold]
    fn grow(&mut self, item: T) {
        self.free = self.slots.len().max(1) as u32;
        self.slots.resize(self.free as usize + 1, Slot { at_us: i64::MAX, order: 0, next: NONE, item });
    }

    /// Links a filled slot into the list that begins with an earlier one, or else leaves it with the others.
    #[inline(never)]
    fn add_behind(&mut self, place: u32, mut before: u32) {
        let at_us = self.slots[place as usize].at_us;
        for _ in 0..if before == NONE { 0 } else { MOST_STEPS } {
            let next = self.slots[before as usize].next;
            if at_us < self.slots[next as usize].at_us {
                (self.slots[before as usize].next, self.slots[place as usize].next) = (place, next);
                self.on_wheel += 1;
                return;
            }
            before = next;
        }
        self.others.push(Reverse((at_us, self.added, place)));
        self.others_us = self.others_us.min(at_us);
    }

    /// The earliest item and its time, if that is not after `time_us`.
    #[inline(always)]
    pub(crate) fn take_due(&mut self, time_us: i64) -> Option<(i64, T)> {
        let at_us = self.wheel_us.min(self.others_us);
        if at_us > time_us {
            self.first_tick = self.first_tick.max(time_us >> self.tick_shift);
            return None;
        }
        let place = if self.wheel_us < self.others_us { self.take_from_wheel() } else { self.take_from_either()? };
        let slot = &mut self.slots[place as usize];
        slot.next = std::mem::replace(&mut self.free, place);
        Some((at_us, slot.item))
    }

    #[inline(never)]
    fn take_from_either(&mut self) -> Option<u32> {
        let &Reverse((at_us, order, place)) = self.others.peek()?;
        let first = &self.slots[self.heads[self.spoke(self.wheel_us)] as usize];
        if self.on_wheel > 0 && (first.at_us, first.order) < (at_us, order) {
            return Some(self.take_from_wheel());
        }
        self.others.pop();
        self.others_us = self.others.peek().map_or(i64::MAX, |next| next.0.0);
        self.first_tick = self.first_tick.max(at_us >> self.tick_shift);
        Some(place)
    }

    /// The wheel is not empty.
    #[inline(always)]
    fn take_from_wheel(&mut self) -> u32 {
        let spoke = self.spoke(self.wheel_us);
        let (place, mut word) = (self.heads[spoke], spoke / 64);
        let next = self.slots[place as usize].next;
        self.heads[spoke] = next;
        prefetch(&self.heads[..], spoke + 32);
        self.occupied[word] ^= u64::from(next == NONE) << (spoke % 64);
        self.on_wheel -= 1;
        if self.on_wheel == 0 {
            self.wheel_us = i64::MAX;
            return place;
        }
        let mut bits = self.occupied[word] & (u64::MAX << (spoke % 64));
        while bits == 0 {
            word = (word + 1) & usize::from(self.last_spoke / 64);
            bits = self.occupied[word];
        }
        self.wheel_us = self.slots[self.heads[64 * word + bits.trailing_zeros() as usize] as usize].at_us;
        place
    }
}

/// The moment `wait_us` after `time_us`, to the microsecond. No wait counts for more than 35 years.
#[inline(always)]
pub(crate) fn after(time_us: i64, wait_us: impl Into<f64>) -> i64 {
    // Floats of this size are whole numbers, so adding it rounds. A cast takes four times the instructions.
    const WHOLE: f64 = (3u64 << 51) as f64;
    const LONGEST_US: f64 = (1u64 << 50) as f64;
    // The little more makes a half go up.
    let wait_us = wait_us.into() + 1e-5;
    let rounded = if wait_us < LONGEST_US { wait_us } else { LONGEST_US } + WHOLE;
    time_us + (rounded.to_bits() as i64 - WHOLE.to_bits() as i64)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_wait_is_rounded_to_the_microsecond() {
        let waits_us = [0.0, 0.49, 0.5, 2.5, 1e12 + 0.25, -3.0, f64::INFINITY];
        assert_eq!(waits_us.map(|wait_us| after(7, wait_us) - 7), [0, 0, 1, 3, 1_000_000_000_000, -3, 1 << 50]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn equals_a_sorted_list(
            steps in prop::collection::vec((0..40i64, prop_oneof![-600..600i64, 0..4i64, Just(i64::MAX)]), 0..600),
            pace in 0..3i64,
        ) {
            let (mut agenda, mut list) = (Agenda::with_ticks(1, 128), std::collections::BTreeSet::new());
            let mut now_us = -100;
            for (item, (gap_us, wait_us)) in steps.into_iter().chain([(-1, 0)]).enumerate() {
                now_us = if gap_us < 0 { i64::MAX } else { now_us + gap_us * pace / 8 };
                let at_us = now_us.saturating_add(wait_us);
                agenda.add(at_us, item);
                list.insert((at_us, item));
                // Now and then something due is left waiting.
                for _ in 0..if gap_us < 0 { 1000 } else { gap_us % 3 } {
                    let due = list.first().copied().filter(|&(at_us, _)| at_us <= now_us);
                    list.retain(|entry| Some(*entry) != due);
                    prop_assert_eq!(agenda.take_due(now_us), due);
                }
            }
            prop_assert!(list.is_empty());
        }
    }
}
