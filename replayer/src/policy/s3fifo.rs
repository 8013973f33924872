//! S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi, "FIFO queues are all you need for cache eviction", 2023): a small FIFO
//! weeds out one-timers, and what proves itself there, or returns as a ghost, goes round a main one.

use super::order::{List, Lists};
use super::{Param, Params, Policy, Room, Use};
use crate::Doc;

const SMALL: List = 1;
const MAIN: List = 2;
const GHOSTS: List = 3;

pub(super) struct S3Fifo {
    lists: Lists,
    small_room: u64,
    main_room: u64,
    ghost_room: u64,
    threshold: u8,
    is_returning: bool,
    has_evicted: bool,
}

impl Policy for S3Fifo {
    const PARAMS: &[Param] = &[
        Param::number("small", 0.1, 0.001..=0.999, "the small queue's share of the room; no larger document is stored"),
        Param::number("ghost", 0.9, 0.0..=10.0, "how much of what left it is remembered, as a share of the room"),
        Param::whole("threshold", 2, 1..=3, "the hits there that earn a place in the main queue"),
    ];

    fn new(room: Room, params: &Params) -> Self {
        Self {
            lists: Lists::new(room.documents, 2, 1),
            small_room: room.share(params[0]).max(1),
            main_room: room.capacity - room.share(params[0]),
            ghost_room: room.share(params[1]),
            threshold: params[2] as u8,
            is_returning: false,
            has_evicted: false,
        }
    }

    kept_in!(lists);

    fn most_weight(&self) -> u64 {
        self.small_room
    }

    fn touch(&mut self, used: &Use) {
        let hits = self.lists.mark(used.doc);
        *hits = (*hits + 1).min(3);
    }

    fn expect(&mut self, newcomer: &Use) {
        self.is_returning = self.lists.take_ghost(newcomer.doc) == GHOSTS;
    }

    fn victim(&mut self) -> Doc {
        self.has_evicted = true;
        if self.lists.weight(MAIN) <= self.main_room {
            while let Some(doc) = self.lists.front(SMALL) {
                if *self.lists.mark(doc) < self.threshold {
                    return doc;
                }
                self.lists.move_to(MAIN, doc);
            }
        }
        self.lists.first_unmarked(MAIN)
    }

    fn evict(&mut self, victim: Doc) -> u64 {
        let weight = if self.lists.list_of(victim) == SMALL { self.lists.move_to(GHOSTS, victim) } else { self.lists.remove(victim) };
        self.lists.trim(GHOSTS, self.ghost_room, None);
        weight
    }

    fn insert(&mut self, newcomer: &Use) {
        // While the cache first fills, the small queue keeps to its share.
        let overflows = !self.has_evicted && self.lists.weight(SMALL) >= self.small_room;
        self.lists.push(if self.is_returning || overflows { MAIN } else { SMALL }, newcomer.doc, newcomer.weight);
    }
}
