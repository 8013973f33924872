//! 2Q (Johnson and Shasha, "2Q: a low overhead high performance buffer management replacement algorithm", 1994):
//! newcomers pass through a FIFO, and only those that return soon after leaving it join the LRU.

use super::order::{List, Lists};
use super::{Param, Params, Policy, Room, Use};
use crate::Doc;

const TRIAL: List = 1;
const MAIN: List = 2;
const GHOSTS: List = 3;

pub(super) struct TwoQ {
    lists: Lists,
    trial_room: u64,
    ghost_room: u64,
    is_returning: bool,
}

impl Policy for TwoQ {
    const PARAMS: &[Param] = &[
        Param::number("in", 0.25, 0.0..=1.0, "the FIFO's share of the room"),
        Param::number("out", 0.5, 0.0..=10.0, "how much of what left it is remembered, as a share of the room"),
    ];

    fn new(room: Room, params: &Params) -> Self {
        let lists = Lists::new(room.documents, 2, 1);
        Self { lists, trial_room: room.share(params[0]), ghost_room: room.share(params[1]), is_returning: false }
    }

    kept_in!(lists);

    fn touch(&mut self, used: &Use) {
        if self.lists.list_of(used.doc) == MAIN {
            self.lists.move_to(MAIN, used.doc);
        }
    }

    fn expect(&mut self, newcomer: &Use) {
        self.is_returning = self.lists.take_ghost(newcomer.doc) == GHOSTS;
    }

    fn victim(&mut self) -> Doc {
        self.lists.first_front(if self.lists.weight(TRIAL) > self.trial_room { [TRIAL, MAIN] } else { [MAIN, TRIAL] })
    }

    fn evict(&mut self, victim: Doc) -> u64 {
        let weight = if self.lists.list_of(victim) == TRIAL { self.lists.move_to(GHOSTS, victim) } else { self.lists.remove(victim) };
        self.lists.trim(GHOSTS, self.ghost_room, None);
        weight
    }

    fn insert(&mut self, newcomer: &Use) {
        self.lists.push(if self.is_returning { MAIN } else { TRIAL }, newcomer.doc, newcomer.weight);
    }
}
