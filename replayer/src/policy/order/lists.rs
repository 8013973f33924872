//! Several linked lists over the documents, each of which is in one list at most.

use bytemuck::Zeroable;

use crate::Doc;
use crate::memory::{map_now, prefetch, zeroed};

/// A list's number, from 1.
pub(crate) type List = u8;

#[derive(Clone, Copy, Zeroable)]
struct Node {
    previous: Doc,
    next: Doc,
    weight_low: u32,
    weight_high: u16,
    /// 0 in none.
    list: List,
    /// For the policy's own use.
    mark: u8,
}

/// The front of a list is its oldest end. The last lists may be of ghosts: documents remembered but not held.
pub(crate) struct Lists {
    /// The documents, then the heads of the lists.
    nodes: Vec<Node>,
    weights: Vec<u64>,
    documents: Doc,
    held_lists: List,
}

impl Lists {
    pub(crate) fn new(documents: usize, held_lists: List, ghost_lists: List) -> Self {
        let count = usize::from(held_lists + ghost_lists) + 1;
        let mut nodes: Vec<Node> = zeroed(documents + count);
        for (head, node) in nodes.iter_mut().enumerate().skip(documents) {
            (node.previous, node.next) = (head as Doc, head as Doc);
        }
        Self { nodes, weights: vec![0; count], documents: documents as Doc, held_lists }
    }

    pub(crate) fn map_now(&self) {
        map_now(&self.nodes);
    }

    #[inline]
    pub(crate) fn prefetch(&self, doc: Doc) {
        prefetch(&self.nodes, doc);
    }

    #[inline]
    pub(crate) fn list_of(&self, doc: Doc) -> List {
        self.nodes[doc as usize].list
    }

    #[inline]
    pub(crate) fn holds(&self, doc: Doc) -> bool {
        self.list_of(doc).wrapping_sub(1) < self.held_lists
    }

    #[inline]
    pub(crate) fn mark(&mut self, doc: Doc) -> &mut u8 {
        &mut self.nodes[doc as usize].mark
    }

    #[inline]
    pub(crate) fn weight_of(&self, doc: Doc) -> u64 {
        let node = &self.nodes[doc as usize];
        u64::from(node.weight_high) << 32 | u64::from(node.weight_low)
    }

    /// The weight of a whole list.
    #[inline]
    pub(crate) fn weight(&self, list: List) -> u64 {
        self.weights[usize::from(list)]
    }

    /// The document behind `doc` in its list.
    #[inline]
    pub(crate) fn behind(&self, doc: Doc) -> Option<Doc> {
        Some(self.nodes[doc as usize].next).filter(|&next| next < self.documents)
    }

    #[inline]
    pub(crate) fn front(&self, list: List) -> Option<Doc> {
        self.behind(self.documents + Doc::from(list))
    }

    /// The front of the first of `lists` that is not empty. One of them is not.
    #[inline]
    pub(crate) fn first_front(&self, lists: impl IntoIterator<Item = List>) -> Doc {
        lists
            .into_iter()
            .find_map(|list| self.front(list))
            .expect("a policy is asked for a victim only while it holds something")
    }

    /// Adds a document that is in no list, with its mark cleared.
    #[inline]
    pub(crate) fn push(&mut self, list: List, doc: Doc, weight: u64) {
        let head = self.documents + Doc::from(list);
        let previous = std::mem::replace(&mut self.nodes[head as usize].previous, doc);
        self.nodes[previous as usize].next = doc;
        self.nodes[doc as usize] =
            Node { previous, next: head, weight_low: weight as u32, weight_high: (weight >> 32) as u16, list, mark: 0 };
        self.weights[usize::from(list)] += weight;
    }

    #[inline]
    pub(crate) fn remove(&mut self, doc: Doc) -> u64 {
        let (Node { previous, next, list, .. }, weight) = (self.nodes[doc as usize], self.weight_of(doc));
        self.nodes[previous as usize].next = next;
        self.nodes[next as usize].previous = previous;
        self.nodes[doc as usize].list = 0;
        self.weights[usize::from(list)] -= weight;
        weight
    }

    /// Moves a document to the back of `list`, clears its mark and returns its weight.
    #[inline]
    pub(crate) fn move_to(&mut self, list: List, doc: Doc) -> u64 {
        let weight = self.remove(doc);
        self.push(list, doc, weight);
        weight
    }

    /// Takes from the front of `list` until it weighs `most` or less, into another list or into none.
    #[inline]
    pub(crate) fn trim(&mut self, list: List, most: u64, into: Option<List>) {
        while self.weight(list) > most {
            let doc = self.first_front([list]);
            match into {
                Some(other) => self.move_to(other, doc),
                None => self.remove(doc),
            };
        }
    }

    /// Turns `list` like a clock, each marked document going to the back with a mark less, until the front has none.
    #[inline]
    pub(crate) fn first_unmarked(&mut self, list: List) -> Doc {
        loop {
            let doc = self.first_front([list]);
            let Some(mark) = self.mark(doc).checked_sub(1) else { return doc };
            self.move_to(list, doc);
            *self.mark(doc) = mark;
        }
    }

    /// Forgets a ghost, and says which list it was in; 0 if none.
    #[inline]
    pub(crate) fn take_ghost(&mut self, doc: Doc) -> List {
        let list = self.list_of(doc);
        if list != 0 {
            self.remove(doc);
        }
        list
    }
}
