//! Random replacement (Belady, "A study of replacement algorithms for a virtual-storage computer", 1966).

use super::order::Pool;
use super::{Params, Policy, Room, Use};
use crate::Doc;

pub(super) struct Random(Pool<()>);

impl Policy for Random {
    fn new(room: Room, _: &Params) -> Self {
        Self(Pool::new(room.documents, room.seed))
    }

    kept_in!(0);

    fn touch(&mut self, _: &Use) {}

    fn victim(&mut self) -> Doc {
        self.0.any()
    }

    fn insert(&mut self, newcomer: &Use) {
        self.0.insert(newcomer.doc, newcomer.weight, ());
    }
}
