//! Least frequently used (Aho, Denning and Ullman, "Principles of optimal page replacement", 1971).
//! A count lasts as long as its copy, and of equals the least recently used goes.

use super::order::Ranking;
use super::{Params, Policy, Room, Use};
use crate::Doc;

pub(super) struct Lfu(Ranking);

impl Policy for Lfu {
    const FORGETS: bool = true;

    fn new(room: Room, _: &Params) -> Self {
        Self(Ranking::new(room.documents))
    }

    kept_in!(0);

    fn touch(&mut self, used: &Use) {
        self.0.set_key(used.doc, self.0.key(used.doc) + 1);
    }

    fn victim(&mut self) -> Doc {
        self.0.lowest()
    }

    fn insert(&mut self, newcomer: &Use) {
        self.0.insert(newcomer.doc, newcomer.weight, 1);
    }
}
