//! Each cache's own numbers for the documents, so that its arrays grow with what it holds and not with the trace.

use crate::Doc;
use crate::memory::{prefetch, zeroed};

/// A table may take this many cells for each document, or this many in all.
const MOST_CELLS_A_DOCUMENT: usize = 32;
const MOST_CELLS: usize = 16 << 20;

const SEEN: u8 = 1;
const NUMBERED: u8 = 2;

/// What a cache knows a document as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Known {
    Never,
    /// It was evicted, and its number given back.
    Evicted,
    As(Doc),
}

enum Layout {
    /// A row for each document, so that one fetch from memory serves a request's whole way.
    Table(Vec<u32>),
    /// For many caches and many documents, where most of a table would stay empty.
    Hashed(Vec<foldhash::HashMap<Doc, Doc>>),
}

pub(super) struct Numbers {
    caches: usize,
    /// Two bits for each document and cache. Most questions and every eviction need no more, and these stay near the
    /// processor where the numbers cannot.
    marks: Vec<u8>,
    layout: Layout,
}

impl Numbers {
    pub(super) fn new(caches: usize, documents: usize) -> Self {
        let layout = if caches <= MOST_CELLS_A_DOCUMENT || caches * documents <= MOST_CELLS {
            Layout::Table(zeroed(caches * documents))
        } else {
            Layout::Hashed(vec![Default::default(); caches])
        };
        Self { caches, marks: zeroed((caches * documents).div_ceil(4)), layout }
    }

    #[inline(always)]
    fn cell(&self, cache: u32, doc: Doc) -> usize {
        doc as usize * self.caches + cache as usize
    }

    #[inline(always)]
    fn marks(&self, cell: usize) -> u8 {
        self.marks[cell / 4] >> (cell % 4 * 2)
    }

    /// For `cache`, and for the others too where that costs little.
    #[inline(always)]
    pub(super) fn prefetch(&self, cache: u32, doc: Doc) {
        prefetch(&self.marks, self.cell(cache, doc) / 4);
        if let Layout::Table(cells) = &self.layout {
            let (first, last) = (cache.saturating_sub(31), (cache + 31).min(self.caches as u32 - 1));
            [first, cache, last].into_iter().for_each(|cache| prefetch(cells, self.cell(cache, doc)));
        }
    }

    /// A number to prefetch by: the right one if there is one at hand, else 0. It takes no branch on which.
    #[inline(always)]
    pub(super) fn guess(&self, cache: u32, doc: Doc) -> Doc {
        let (cell, Layout::Table(cells)) = (self.cell(cache, doc), &self.layout) else { return 0 };
        cells[cell] * u32::from(self.marks(cell) >> 1 & 1)
    }

    #[inline(always)]
    pub(super) fn get(&self, cache: u32, doc: Doc) -> Known {
        let cell = self.cell(cache, doc);
        match (self.marks(cell), &self.layout) {
            (marks, _) if marks & NUMBERED == 0 => [Known::Never, Known::Evicted][usize::from(marks & SEEN)],
            (_, Layout::Table(cells)) => Known::As(cells[cell]),
            (_, Layout::Hashed(maps)) => Known::As(maps[cache as usize][&doc]),
        }
    }

    #[inline(always)]
    pub(super) fn give(&mut self, cache: u32, doc: Doc, own: Doc) {
        let cell = self.cell(cache, doc);
        self.marks[cell / 4] |= (SEEN | NUMBERED) << (cell % 4 * 2);
        match &mut self.layout {
            Layout::Table(cells) => cells[cell] = own,
            Layout::Hashed(maps) => _ = maps[cache as usize].insert(doc, own),
        }
    }

    #[inline(always)]
    pub(super) fn take_back(&mut self, cache: u32, doc: Doc) {
        let cell = self.cell(cache, doc);
        self.marks[cell / 4] &= !(NUMBERED << (cell % 4 * 2));
        if let Layout::Hashed(maps) = &mut self.layout {
            maps[cache as usize].remove(&doc);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_layouts_remember_what_a_map_does() {
        let (mut layouts, mut map) =
            ([Numbers::new(3, 1000), Numbers::new(1000, 1 << 15)], std::collections::HashMap::new());
        assert!(matches!([&layouts[0].layout, &layouts[1].layout], [Layout::Table(_), Layout::Hashed(_)]));
        for step in 0..5000 {
            let (cache, doc) = (step % 3, step * step % 997);
            let known = map.entry((cache, doc)).or_insert(Known::Never);
            assert!(layouts.iter().all(|numbers| numbers.get(cache, doc) == *known));
            if let Known::As(own) = *known {
                assert_eq!(layouts[0].guess(cache, doc), own);
                layouts.iter_mut().for_each(|numbers| numbers.take_back(cache, doc));
                *known = Known::Evicted;
            } else {
                layouts.iter_mut().for_each(|numbers| numbers.give(cache, doc, step));
                *known = Known::As(step);
            }
        }
    }
}
