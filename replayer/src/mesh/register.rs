//! The documents that one cache has a number for.

use super::numbers::{Known, Numbers};
use crate::Doc;
use crate::memory::prefetch;

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) doc: Doc,
    /// Whether it is in its cache's `listed`.
    pub(super) is_listed: bool,
    /// Of the last copy stored.
    pub(super) size: u64,
}

pub(super) struct Register {
    /// The cache's place in the mesh.
    cache: u32,
    /// Whether it gives the numbers of evicted documents back.
    forgets: bool,
    /// By its own numbers.
    pub(super) entries: Vec<Entry>,
    spare: Vec<Doc>,
}

impl Register {
    pub(super) fn new(cache: u32, forgets: bool) -> Self {
        Self { cache, forgets, entries: Vec::new(), spare: Vec::new() }
    }

    /// Its number for a document, which it has at least for each that it holds or is fetching.
    #[inline(always)]
    pub(super) fn known(&self, numbers: &Numbers, doc: Doc) -> Option<Doc> {
        if let Known::As(own) = numbers.get(self.cache, doc) { Some(own) } else { None }
    }

    /// Numbers a document that has no number.
    #[inline(always)]
    pub(super) fn number(&mut self, numbers: &mut Numbers, doc: Doc) -> Doc {
        let own = self.spare.pop().unwrap_or_else(|| self.grow());
        self.entries[own as usize].doc = doc;
        numbers.give(self.cache, doc, own);
        own
    }

    #[inline(never)]
    fn grow(&mut self) -> Doc {
        self.entries.push(Entry { doc: 0, is_listed: false, size: 0 });
        self.entries.len() as Doc - 1
    }
}

/// Where a store reports the copies that leave it.
pub(super) struct Exit<'a> {
    pub(super) register: &'a mut Register,
    pub(super) numbers: &'a mut Numbers,
    /// Their documents, if a directory wants to know.
    pub(super) gone: Option<&'a mut Vec<Doc>>,
}

impl Exit<'_> {
    #[inline(always)]
    pub(super) fn foresee(&self, own: Doc) {
        prefetch(&self.register.entries, own);
    }

    /// `is_forgettable` says that all there is to know of the document now is that it was evicted.
    #[inline(always)]
    pub(super) fn pass(&mut self, own: Doc, is_forgettable: bool) {
        let doc = self.register.entries[own as usize].doc;
        if let Some(gone) = &mut self.gone {
            gone.push(doc);
        }
        if is_forgettable && self.register.forgets {
            self.numbers.take_back(self.register.cache, doc);
            self.register.spare.push(own);
        }
    }
}
