//! W-TinyLFU (Einziger, Friedman and Manes, "TinyLFU: a highly efficient cache admission policy", 2017): what leaves
//! a small LRU window enters a segmented LRU only if it has been asked for more often than what it would push out.

use super::order::{List, Lists, Popularity};
use super::{Param, Params, Policy, Room, Use};
use crate::Doc;

const WINDOW: List = 1;
const PROBATION: List = 2;
const PROTECTED: List = 3;

pub(super) struct WTinyLfu {
    lists: Lists,
    popularity: Popularity,
    held: usize,
    window_room: u64,
    main_room: u64,
    newcomer_weight: u64,
}

impl WTinyLfu {
    /// The document that must leave the window for the newcomer and finds no free room behind it.
    fn candidate(&mut self) -> Option<Doc> {
        while self.lists.weight(WINDOW) + self.newcomer_weight > self.window_room {
            let doc = self.lists.front(WINDOW)?;
            if self.lists.weight(PROBATION) + self.lists.weight(PROTECTED) + self.lists.weight_of(doc) > self.main_room {
                return Some(doc);
            }
            self.lists.move_to(PROBATION, doc);
        }
        None
    }
}

impl Policy for WTinyLfu {
    const PARAMS: &[Param] = &[Param::number("window", 0.01, 0.0..=1.0, "the window's share of the room")];

    fn new(room: Room, params: &Params) -> Self {
        Self {
            lists: Lists::new(room.documents, 3, 0),
            popularity: Popularity::new(room.documents),
            held: 0,
            window_room: room.share(params[0]),
            main_room: room.capacity - room.share(params[0]),
            newcomer_weight: 0,
        }
    }

    fn prefetch(&self, doc: Doc) {
        self.lists.prefetch(doc);
        self.popularity.prefetch(doc);
    }

    fn holds(&self, doc: Doc) -> bool {
        self.lists.holds(doc)
    }

    fn touch(&mut self, used: &Use) {
        self.popularity.count(used.doc, self.held);
        self.lists.move_to(if self.lists.list_of(used.doc) == WINDOW { WINDOW } else { PROTECTED }, used.doc);
        self.lists.trim(PROTECTED, self.main_room / 5 * 4, Some(PROBATION));
    }

    fn expect(&mut self, newcomer: &Use) {
        self.popularity.count(newcomer.doc, self.held);
        self.newcomer_weight = newcomer.weight;
    }

    fn victim(&mut self) -> Doc {
        let candidate = self.candidate();
        let incumbent = self.lists.first_front([PROBATION, PROTECTED, WINDOW]);
        candidate.filter(|&doc| self.popularity.of(doc) <= self.popularity.of(incumbent)).unwrap_or(incumbent)
    }

    fn remove(&mut self, doc: Doc) -> u64 {
        self.held -= 1;
        self.lists.remove(doc)
    }

    fn insert(&mut self, newcomer: &Use) {
        self.candidate();
        self.held += 1;
        self.lists.push(WINDOW, newcomer.doc, newcomer.weight);
    }
}
