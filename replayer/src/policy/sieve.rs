//! SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, "SIEVE is simpler than LRU", 2024): a hand moves from old to new,
//! clearing the marks of what was used and evicting the first that was not. Survivors keep their place.

use super::order::Lists;
use super::{Params, Policy, Room, Use};
use crate::Doc;

pub(super) struct Sieve {
    queue: Lists,
    /// `None` at the oldest.
    hand: Option<Doc>,
}

impl Policy for Sieve {
    const FORGETS: bool = true;

    fn new(room: Room, _: &Params) -> Self {
        Self { queue: Lists::new(room.documents, 1, 0), hand: None }
    }

    kept_in!(queue, but_remove);

    #[inline]
    fn touch(&mut self, used: &Use) {
        *self.queue.mark(used.doc) = 1;
    }

    #[inline]
    fn victim(&mut self) -> Doc {
        loop {
            let doc = *self.hand.get_or_insert_with(|| self.queue.first_front([1]));
            if std::mem::take(self.queue.mark(doc)) == 0 {
                return doc;
            }
            self.hand = self.queue.behind(doc);
        }
    }

    #[inline]
    fn remove(&mut self, doc: Doc) -> u64 {
        if self.hand == Some(doc) {
            self.hand = self.queue.behind(doc);
        }
        self.queue.remove(doc)
    }

    #[inline]
    fn insert(&mut self, newcomer: &Use) {
        self.queue.push(1, newcomer.doc, newcomer.weight);
    }
}
