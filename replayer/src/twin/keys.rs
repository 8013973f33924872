//! The entry that each document is kept under, and the rules that it falls under.

use crate::memory::LOOKAHEAD;
use crate::workload::Block;
use crate::{Doc, Workload};

/// What a twin works out once for each document.
#[derive(Clone, Copy)]
pub(super) struct Keyed {
    /// The entry that it is kept under, which several may share.
    pub(super) key: Doc,
    /// What the configuration says of it.
    pub(super) rules: u32,
    pub(super) url_bytes: u32,
}

#[derive(Default)]
pub(super) struct Keys {
    numbers: crate::workload::Ids,
    known: Vec<Keyed>,
}

impl Keys {
    /// Takes in the documents that are new in `block`. `work_out` gives the hash of one's key, and its rules.
    pub(super) fn learn(
        &mut self,
        block: &Block,
        workload: &Workload,
        mut work_out: impl FnMut(Doc, &str) -> (u64, u32),
    ) {
        // Documents are numbered in the order they come.
        let new = self.known.len() as Doc..block.docs.iter().max().map_or(0, |&last| last + 1);
        let worked_out: Vec<_> = new.clone().map(|doc| work_out(doc, workload.url(doc))).collect();
        for (place, (doc, &(hash, rules))) in new.zip(&worked_out).enumerate() {
            self.numbers.prefetch(worked_out.get(place + LOOKAHEAD).map(|&(hash, _)| hash as i64).as_ref());
            self.known.push(Keyed { key: self.numbers.number(hash), rules, url_bytes: workload.url(doc).len() as u32 });
        }
    }

    /// How many entries there are.
    pub(super) fn len(&self) -> usize {
        self.numbers.len()
    }

    /// What is known of the document in `row`, and of one that is coming.
    #[inline(always)]
    pub(super) fn of(&self, block: &Block, row: usize) -> (Keyed, Keyed) {
        let doc = |row: usize| block.docs.get(row).copied().unwrap_or(0);
        crate::memory::prefetch(&self.known, doc(row + 2 * LOOKAHEAD));
        (self.known[doc(row) as usize], self.known[doc(row + LOOKAHEAD) as usize])
    }
}
