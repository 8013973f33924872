//! SIZE (Williams, Abrams, Standridge, Abdulla and Fox, "Removal policies in network caches for
//! World-Wide Web documents", 1996): the largest document goes first.

use super::order::Ranking;
use super::{Params, Policy, Room, Use};
use crate::Doc;

pub(super) struct Size(Ranking);

impl Policy for Size {
    const FORGETS: bool = true;

    fn new(room: Room, _: &Params) -> Self {
        Self(Ranking::new(room.documents))
    }

    kept_in!(0);

    fn touch(&mut self, _: &Use) {}

    fn victim(&mut self) -> Doc {
        self.0.lowest()
    }

    fn insert(&mut self, newcomer: &Use) {
        self.0.insert(newcomer.doc, newcomer.weight, !newcomer.size);
    }
}
