//! Generations (from UFCG's simulator of a shop's NGINX cluster): a new or requested document enters the first,
//! a full one hands its oldest to the next, and the last evicts. It evicts as LRU does, and tells how near a hit was
//! to being lost.

use super::order::{List, Lists};
use super::{Param, Params, Policy, Room, Use};
use crate::Doc;

pub(super) struct Generations {
    lists: Lists,
    count: List,
    share: u64,
}

impl Generations {
    fn hand_down(&mut self) {
        (1..self.count).for_each(|list| self.lists.trim(list, self.share, Some(list + 1)));
    }
}

impl Policy for Generations {
    const FORGETS: bool = true;
    const PARAMS: &[Param] = &[Param::whole("count", 4, 1..=100, "how many generations share the room")];

    fn new(room: Room, params: &Params) -> Self {
        let count = params[0] as List;
        Self { lists: Lists::new(room.documents, count, 0), count, share: room.capacity.div_ceil(count.into()) }
    }

    kept_in!(lists);

    fn generation(&self, doc: Doc) -> Option<u8> {
        self.lists.list_of(doc).checked_sub(1)
    }

    fn touch(&mut self, used: &Use) {
        self.lists.move_to(1, used.doc);
        self.hand_down();
    }

    fn victim(&mut self) -> Doc {
        self.lists.first_front((1..=self.count).rev())
    }

    fn insert(&mut self, newcomer: &Use) {
        self.lists.push(1, newcomer.doc, newcomer.weight);
        self.hand_down();
    }
}
