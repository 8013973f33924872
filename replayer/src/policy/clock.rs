//! CLOCK (Corbató, "A paging experiment with the Multics system", 1968): FIFO, with another round for what was used.

use super::order::Lists;
use super::{Param, Params, Policy, Room, Use};
use crate::Doc;

pub(super) struct Clock {
    ring: Lists,
    most_rounds: u8,
}

impl Policy for Clock {
    const FORGETS: bool = true;
    const PARAMS: &[Param] = &[Param::whole("bits", 1, 1..=8, "the width of each document's count of uses")];

    fn new(room: Room, params: &Params) -> Self {
        Self { ring: Lists::new(room.documents, 1, 0), most_rounds: u8::MAX >> (8 - params[0] as u8) }
    }

    kept_in!(ring);

    fn touch(&mut self, used: &Use) {
        let rounds = self.ring.mark(used.doc);
        *rounds += u8::from(*rounds < self.most_rounds);
    }

    fn victim(&mut self) -> Doc {
        self.ring.first_unmarked(1)
    }

    fn insert(&mut self, newcomer: &Use) {
        self.ring.push(1, newcomer.doc, newcomer.weight);
    }
}
