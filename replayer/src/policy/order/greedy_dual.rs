//! The GreedyDual family: a document's key is its worth plus the key of the last victim, so idle ones sink.

use super::Ranking;
use crate::Doc;
use crate::memory::{prefetch, zeroed};
use crate::policy::{Param, Params, Policy, Room, Use};

/// What tells the members of the family apart.
pub(crate) trait Worth: Send + 'static {
    const PARAMS: &[Param];
    /// Whether a newcomer competes with those that are there, and may itself be the one to go.
    const COMPETES: bool = false;
    fn new(params: &Params) -> Self;
    /// The worth, not below zero, of a copy that has been used `uses` times.
    fn of(&self, used: &Use, uses: u32) -> f64;
}

/// Whether a miss costs 1 or the time of its fetch.
pub(crate) const COST: Param = Param::words("cost", &["1", "time"], "what a miss costs: 1, or its fetch's time");

/// The cost of a miss for each byte of the document.
#[inline]
pub(crate) fn cost_per_byte(used: &Use, is_timed: bool) -> f64 {
    f64::from(if is_timed { used.fetch_us.max(1.0) } else { 1.0 }) / used.size.max(1) as i64 as f64
}

pub(crate) struct GreedyDual<W> {
    /// Keys are the bits of floats, which order as the floats do.
    keys: Ranking,
    uses: Vec<u32>,
    floor: f64,
    newcomer_key: u64,
    worth: W,
}

impl<W: Worth> GreedyDual<W> {
    #[inline]
    fn key(&mut self, used: &Use, uses: u32) -> u64 {
        self.uses[used.doc as usize] = uses;
        (self.floor + self.worth.of(used, uses)).to_bits()
    }
}

impl<W: Worth> Policy for GreedyDual<W> {
    const FORGETS: bool = true;
    const PARAMS: &[Param] = W::PARAMS;

    fn new(room: Room, params: &Params) -> Self {
        Self {
            keys: Ranking::new(room.documents),
            uses: zeroed(room.documents),
            floor: 0.0,
            newcomer_key: 0,
            worth: W::new(params),
        }
    }

    fn prefetch(&self, doc: Doc) {
        self.keys.prefetch(doc);
        prefetch(&self.uses, doc);
    }

    fn holds(&self, doc: Doc) -> bool {
        self.keys.holds(doc)
    }

    fn touch(&mut self, used: &Use) {
        let key = self.key(used, self.uses[used.doc as usize].saturating_add(1));
        self.keys.set_key(used.doc, key);
    }

    fn victim(&mut self) -> Doc {
        self.keys.lowest()
    }

    fn expect(&mut self, newcomer: &Use) {
        if W::COMPETES {
            self.newcomer_key = self.key(newcomer, 1);
        }
    }

    fn gives_way(&mut self, victim: Doc) -> bool {
        let gives_way = W::COMPETES && self.newcomer_key < self.keys.key(victim);
        if gives_way {
            self.floor = f64::from_bits(self.newcomer_key);
        }
        gives_way
    }

    fn evict(&mut self, victim: Doc) -> u64 {
        self.floor = f64::from_bits(self.keys.key(victim));
        self.keys.remove(victim)
    }

    fn remove(&mut self, doc: Doc) -> u64 {
        self.keys.remove(doc)
    }

    fn insert(&mut self, newcomer: &Use) {
        let key = if W::COMPETES { self.newcomer_key } else { self.key(newcomer, 1) };
        self.keys.insert(newcomer.doc, newcomer.weight, key);
    }
}
