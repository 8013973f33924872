//! Things that are to happen later in a simulation.
//!
//! Most are due within a fetch's time. They go on a wheel of short ticks, where adding and taking cost the same however
//! many are waiting. The rest, and those that would crowd one tick, go in a heap.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::Workload;

const NONE: u32 = u32::MAX;
/// A tick's list is searched this far for a new item's place.
const MOST_STEPS: usize = 8;

#[derive(Clone, Copy)]
struct Link {
    at_us: i64,
    order: u64,
    /// The next of its tick, or the next free place.
    next: u32,
}

/// Gives items back in order of time, and among equal times in the order they were added.
pub(crate) struct Agenda<T> {
    links: Vec<Link>,
    items: Vec<T>,
    free: u32,
    added: u64,
    /// A tick lasts two to the power of this many microseconds.
    tick_shift: u32,
    /// The earliest item of each tick, and a bit for each tick that has one.
    heads: Vec<u32>,
    occupied: Vec<u64>,
    on_wheel: usize,
    /// The wheel holds one turn from this tick on.
    first_tick: i64,
    /// The time of the earliest item on the wheel, and of the earliest of all.
    wheel_us: i64,
    next_us: i64,
    others: BinaryHeap<Reverse<(i64, u64, u32)>>,
}

impl<T: Copy> Agenda<T> {
    /// With ticks that suit the pace of the workload's requests, which changes only its speed.
    pub(crate) fn new(workload: &Workload) -> Self {
        let summary = workload.summary();
        let gap_us = (summary.last_us - summary.first_us) as u64 / summary.replayed.max(1);
        let tick_shift = (gap_us / 8).clamp(1, 1 << 12).ilog2();
        Self::with_ticks(tick_shift, ((2 << 20) >> tick_shift).clamp(1 << 10, 1 << 16))
    }

    fn with_ticks(tick_shift: u32, ticks: usize) -> Self {
        Self {
            links: Vec::new(),
            items: Vec::new(),
            free: NONE,
            added: 0,
            tick_shift,
            heads: vec![NONE; ticks],
            occupied: vec![0; ticks / 64],
            on_wheel: 0,
            first_tick: i64::MIN,
            wheel_us: i64::MAX,
            next_us: i64::MAX,
            others: BinaryHeap::new(),
        }
    }

    #[inline]
    fn spoke(&self, time_us: i64) -> usize {
        (time_us >> self.tick_shift) as usize & (self.heads.len() - 1)
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, at_us: i64, item: T) {
        if self.free == NONE {
            self.grow(item);
        }
        let place = self.free;
        self.items[place as usize] = item;
        self.enter(at_us, place);
    }

    #[cold]
    fn grow(&mut self, filler: T) {
        self.free = self.links.len() as u32;
        self.links.push(Link { at_us: 0, order: 0, next: NONE });
        self.items.push(filler);
    }

    #[inline]
    fn enter(&mut self, at_us: i64, place: u32) {
        self.added += 1;
        self.free = self.links[place as usize].next;
        self.next_us = self.next_us.min(at_us);
        let spoke = self.spoke(at_us);
        let is_in_turn = ((at_us >> self.tick_shift).wrapping_sub(self.first_tick) as u64) < self.heads.len() as u64;
        let (mut before, mut next) = (NONE, self.heads[spoke]);
        for _ in 0..if is_in_turn { MOST_STEPS } else { 0 } {
            if let Some(earlier) = self.links.get(next as usize).filter(|link| link.at_us <= at_us) {
                (before, next) = (next, earlier.next);
                continue;
            }
            self.links[place as usize] = Link { at_us, order: self.added, next };
            *self.links.get_mut(before as usize).map_or(&mut self.heads[spoke], |link| &mut link.next) = place;
            self.occupied[spoke / 64] |= 1 << (spoke % 64);
            self.on_wheel += 1;
            self.wheel_us = self.wheel_us.min(at_us);
            return;
        }
        self.others.push(Reverse((at_us, self.added, place)));
    }

    /// The earliest item and its time, if that is not after `time_us`.
    #[inline(always)]
    pub(crate) fn take_due(&mut self, time_us: i64) -> Option<(i64, T)> {
        let at_us = self.next_us;
        self.first_tick = self.first_tick.max(at_us.min(time_us) >> self.tick_shift);
        if at_us > time_us {
            return None;
        }
        self.take_next().map(|place| (at_us, self.items[place as usize]))
    }

    #[inline]
    fn take_next(&mut self) -> Option<u32> {
        let spoke = self.spoke(self.wheel_us);
        let head = self.heads[spoke];
        let goes_first = |link: &&Link| self.others.peek().is_none_or(|other| (link.at_us, link.order, head) < other.0);
        let place = match self.links.get(head as usize).filter(goes_first) {
            Some(&Link { next, .. }) => {
                self.heads[spoke] = next;
                self.occupied[spoke / 64] ^= u64::from(next == NONE) << (spoke % 64);
                self.on_wheel -= 1;
                self.wheel_us = if self.on_wheel == 0 { i64::MAX } else { self.earliest_from(spoke) };
                head
            }
            None => self.others.pop()?.0.2,
        };
        self.next_us = self.others.peek().map_or(self.wheel_us, |other| other.0.0.min(self.wheel_us));
        self.links[place as usize].next = std::mem::replace(&mut self.free, place);
        Some(place)
    }

    /// The time of the first item from `spoke` on. The wheel is not empty.
    #[inline]
    fn earliest_from(&self, spoke: usize) -> i64 {
        let mut word = spoke / 64;
        let mut bits = self.occupied[word] & (u64::MAX << (spoke % 64));
        while bits == 0 {
            word = (word + 1) & (self.occupied.len() - 1);
            bits = self.occupied[word];
        }
        self.links[self.heads[64 * word + bits.trailing_zeros() as usize] as usize].at_us
    }
}

/// The moment `wait_us` after `time_us`, to the microsecond.
#[inline]
pub(crate) fn after(time_us: i64, wait_us: f32) -> i64 {
    time_us.saturating_add((f64::from(wait_us) + 0.5) as i64)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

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
