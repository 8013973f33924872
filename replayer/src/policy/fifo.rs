//! First in, first out (Belady, "A study of replacement algorithms for a virtual-storage computer", 1966).

use super::order::Queue;
use super::{Params, Policy, Room, Use};
use crate::Doc;

pub(super) struct Fifo(Queue);

impl Policy for Fifo {
    const FORGETS: bool = true;

    fn new(room: Room, _: &Params) -> Self {
        Self(Queue::new(room.documents))
    }

    kept_in!(0);

    #[inline]
    fn touch(&mut self, _: &Use) {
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
