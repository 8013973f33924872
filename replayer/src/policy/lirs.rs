//! LIRS (Jiang and Zhang, "LIRS: an efficient low inter-reference recency set replacement policy", 2002): a document
//! joins the protected set if it comes back sooner than the least recently used member has.
//!
//! That is what being in the paper's stack means, so the time of each last use stands in for the stack.

use super::order::{List, Lists};
use crate::memory::{prefetch, zeroed};
use super::{Param, Params, Policy, Room, Use};
use crate::Doc;

const PROTECTED: List = 1;
const ON_TRIAL: List = 2;

pub(super) struct Lirs {
    lists: Lists,
    last_uses: Vec<u64>,
    now: u64,
    protected_room: u64,
}

impl Lirs {
    fn place(&mut self, doc: Doc, weight: u64) {
        let bottom = self.lists.front(PROTECTED).map_or(u64::MAX, |oldest| self.last_uses[oldest as usize]);
        let is_in_stack = self.last_uses[doc as usize] > bottom && weight <= self.protected_room;
        let has_room = self.lists.weight(PROTECTED) + weight <= self.protected_room;
        self.lists.push(if is_in_stack || has_room { PROTECTED } else { ON_TRIAL }, doc, weight);
        self.lists.trim(PROTECTED, self.protected_room, Some(ON_TRIAL));
        self.now += 1;
        self.last_uses[doc as usize] = self.now;
    }
}

impl Policy for Lirs {
    const PARAMS: &[Param] = &[Param::number("trial", 0.01, 0.0..=1.0, "the share of the room for documents that are not protected")];

    fn new(room: Room, params: &Params) -> Self {
        let (lists, last_uses) = (Lists::new(room.documents, 2, 0), zeroed(room.documents));
        Self { lists, last_uses, now: 0, protected_room: room.share(1.0 - params[0]) }
    }

    fn prefetch(&self, doc: Doc) {
        self.lists.prefetch(doc);
        prefetch(&self.last_uses, doc);
    }

    fn holds(&self, doc: Doc) -> bool {
        self.lists.holds(doc)
    }

    fn touch(&mut self, used: &Use) {
        let weight = self.lists.remove(used.doc);
        self.place(used.doc, weight);
    }

    fn victim(&mut self) -> Doc {
        self.lists.first_front([ON_TRIAL, PROTECTED])
    }

    fn remove(&mut self, doc: Doc) -> u64 {
        self.lists.remove(doc)
    }

    fn insert(&mut self, newcomer: &Use) {
        self.place(newcomer.doc, newcomer.weight);
    }
}
