//! Held documents in no order, to be drawn by lot.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Doc;
use crate::memory::{map_now, prefetch, zeroed};

/// Neighbours share the processor's cache lines, and their order is all but random.
const NEIGHBOURS: usize = 8;

pub(crate) struct Member<T> {
    pub(crate) doc: Doc,
    pub(crate) weight: u64,
    pub(crate) state: T,
}

pub(crate) struct Pool<T> {
    /// Each document's place among the members, from 1.
    places: Vec<u32>,
    members: Vec<Member<T>>,
    lots: Xoshiro256PlusPlus,
}

impl<T> Pool<T> {
    pub(crate) fn new(documents: usize, seed: u64) -> Self {
        Self { places: zeroed(documents), members: Vec::new(), lots: Xoshiro256PlusPlus::seed_from_u64(seed) }
    }

    pub(crate) fn len(&self) -> usize {
        self.members.len()
    }

    pub(crate) fn map_now(&self) {
        map_now(&self.places);
    }

    #[inline]
    pub(crate) fn prefetch(&self, doc: Doc) {
        prefetch(&self.places, doc);
    }

    #[inline]
    pub(crate) fn holds(&self, doc: Doc) -> bool {
        self.places[doc as usize] != 0
    }

    #[inline]
    pub(crate) fn state(&mut self, doc: Doc) -> &mut T {
        &mut self.members[self.places[doc as usize] as usize - 1].state
    }

    #[inline]
    pub(crate) fn insert(&mut self, doc: Doc, weight: u64, state: T) {
        self.members.push(Member { doc, weight, state });
        self.places[doc as usize] = self.members.len() as u32;
    }

    #[inline]
    pub(crate) fn remove(&mut self, doc: Doc) -> u64 {
        let place = std::mem::take(&mut self.places[doc as usize]);
        let removed = self.members.swap_remove(place as usize - 1);
        if let Some(moved) = self.members.get(place as usize - 1) {
            self.places[moved.doc as usize] = place;
        }
        removed.weight
    }

    #[inline]
    pub(crate) fn any(&mut self) -> Doc {
        self.members[self.lots.random_range(0..self.members.len() as u32) as usize].doc
    }

    /// The document with the lowest `rank` among about `samples`; among all, if there are no more than that.
    #[inline]
    pub(crate) fn lowest_of(&mut self, samples: usize, rank: impl Fn(&Member<T>) -> f32) -> Doc {
        let mut lowest = (f32::INFINITY, self.members[0].doc);
        let mut consider = |members: &[Member<T>]| {
            for member in members {
                let rank = rank(member);
                lowest = if rank < lowest.0 { (rank, member.doc) } else { lowest };
            }
        };
        if self.members.len() <= samples.max(NEIGHBOURS) {
            consider(&self.members);
            return lowest.1;
        }
        let mut starts = [0; 128];
        let starts = &mut starts[..samples.div_ceil(NEIGHBOURS).min(128)];
        for start in starts.iter_mut() {
            *start = self.lots.random_range(0..self.members.len() as u32) as usize / NEIGHBOURS * NEIGHBOURS;
            (0..NEIGHBOURS).step_by(2).for_each(|step| prefetch(&self.members, *start + step));
        }
        starts.iter().for_each(|&start| consider(&self.members[start..self.members.len().min(start + NEIGHBOURS)]));
        lowest.1
    }
}
