//! Least recently used (Mattson, Gecsei, Slutz and Traiger, "Evaluation techniques for storage hierarchies", 1970).

use super::order::Queue;
use super::{Params, Policy, Room, Use};
use crate::Doc;

pub(super) struct Lru(Queue);

impl Policy for Lru {
    const FORGETS: bool = true;

    fn new(room: Room, _: &Params) -> Self {
        Self(Queue::new(room.documents))
    }

    kept_in!(0);

    #[inline]
    fn touch(&mut self, used: &Use) {
        self.0.move_to_back(used.doc);
    }

    #[inline]
    fn victim(&mut self) -> Doc {
        self.0.front()
    }

    #[inline]
    fn insert(&mut self, newcomer: &Use) {
        self.0.push(newcomer.doc, newcomer.weight);
    }
}
