//! Items grouped by document, in one array.

use crate::Doc;
use crate::memory::{LOOKAHEAD, in_huge_pages, prefetch};

pub(crate) struct PerDocument<T> {
    /// Where each document's items begin; documents past its end have none.
    starts: Vec<u32>,
    pub(crate) items: Vec<T>,
}

impl<T> Default for PerDocument<T> {
    fn default() -> Self {
        Self { starts: Vec::new(), items: Vec::new() }
    }
}

impl<T> PerDocument<T> {
    pub(crate) fn with_capacity(documents: usize, items: usize) -> Self {
        Self { starts: in_huge_pages(Vec::with_capacity(documents)), items: in_huge_pages(Vec::with_capacity(items)) }
    }

    /// Adds an item. Documents must come in rising order.
    pub(crate) fn push(&mut self, doc: Doc, item: T) {
        self.starts.resize(doc as usize + 1, self.items.len() as u32);
        self.items.push(item);
    }

    /// Groups items, keeping the order of each document's.
    pub(crate) fn grouped(mut items: Vec<(Doc, T)>) -> Self {
        items.sort_by_key(|(doc, _)| *doc);
        let mut grouped = Self::default();
        items.into_iter().for_each(|(doc, item)| grouped.push(doc, item));
        grouped
    }

    #[inline]
    pub(crate) fn range(&self, doc: Doc) -> std::ops::Range<usize> {
        let start = |doc: usize| self.starts.get(doc).map_or(self.items.len(), |&start| start as usize);
        start(doc as usize)..start(doc as usize + 1)
    }

    #[inline]
    pub(crate) fn of(&self, doc: Doc) -> &[T] {
        &self.items[self.range(doc)]
    }

    /// Prefetches for the requests that follow `docs[0]`: first where their items are, then the items.
    #[inline]
    pub(crate) fn prefetch(&self, docs: &[Doc]) {
        if let Some(&far) = docs.get(2 * LOOKAHEAD) {
            prefetch(&self.starts, far);
            let range = self.range(docs[LOOKAHEAD]);
            [range.start, range.start.midpoint(range.end), range.end.wrapping_sub(1)]
                .into_iter()
                .for_each(|place| prefetch(&self.items, place));
        }
    }
}
