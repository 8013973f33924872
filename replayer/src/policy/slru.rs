//! Segmented LRU (Karedla, Love and Wherry, "Caching strategies to improve disk system performance", 1994):
//! each hit lifts a document one segment, a full segment drops its oldest one, and the lowest evicts.

use super::order::{List, Lists};
use super::{Param, Params, Policy, Room, Use};
use crate::Doc;

pub(super) struct Slru {
    lists: Lists,
    segments: List,
    share: u64,
}

impl Policy for Slru {
    const FORGETS: bool = true;
    const PARAMS: &[Param] = &[Param::whole("segments", 4, 1..=100, "how many segments share the room")];

    fn new(room: Room, params: &Params) -> Self {
        let segments = params[0] as List;
        Self { lists: Lists::new(room.documents, segments, 0), segments, share: room.capacity / u64::from(segments) }
    }

    kept_in!(lists);

    fn touch(&mut self, used: &Use) {
        let segment = self.lists.list_of(used.doc);
        // One that is too large for a segment would only flush it.
        let segment = segment + List::from(segment < self.segments && self.lists.weight_of(used.doc) <= self.share);
        self.lists.move_to(segment, used.doc);
        (2..=segment).rev().for_each(|list| self.lists.trim(list, self.share, Some(list - 1)));
    }

    fn victim(&mut self) -> Doc {
        self.lists.first_front(1..=self.segments)
    }

    fn insert(&mut self, newcomer: &Use) {
        self.lists.push(1, newcomer.doc, newcomer.weight);
    }
}
