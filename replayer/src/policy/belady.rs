//! MIN (Belady, "A study of replacement algorithms for a virtual-storage computer", 1966): the document goes whose
//! next request is furthest away. No cache can know that; it is the best possible only where sizes are equal.

use super::order::Ranking;
use super::{Params, Policy, Room, Use};
use crate::Doc;

pub(super) struct Belady(Ranking);

impl Policy for Belady {
    const IS_CLAIRVOYANT: bool = true;

    fn new(room: Room, _: &Params) -> Self {
        Self(Ranking::new(room.documents))
    }

    kept_in!(0);

    fn touch(&mut self, used: &Use) {
        self.0.set_key(used.doc, !used.next_use);
    }

    fn victim(&mut self) -> Doc {
        self.0.lowest()
    }

    fn insert(&mut self, newcomer: &Use) {
        self.0.insert(newcomer.doc, newcomer.weight, !newcomer.next_use);
    }
}
