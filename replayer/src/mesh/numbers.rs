//! Each cache's own numbers for the documents, so that its arrays grow with what it holds and not with the trace.

use crate::Doc;
use crate::memory::{prefetch, zeroed};
use crate::workload::Ids;

/// A table may take this many cells for each document, or this many in all.
const MOST_CELLS_A_DOCUMENT: usize = 32;
const MOST_CELLS: usize = 64 << 20;

/// What a cache knows a document as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Cell(u32);

impl Cell {
    pub(super) const UNSEEN: Self = Self(0);
    /// It was evicted, and its number given back.
    pub(super) const EVICTED: Self = Self(1);

    #[inline(always)]
    pub(super) fn of(own: Doc) -> Self {
        Self(own + 2)
    }

    #[inline(always)]
    pub(super) fn own(self) -> Option<Doc> {
        self.0.checked_sub(2)
    }
}

pub(super) enum Numbers {
    /// A row for each document, so that one fetch from memory serves a request's whole way.
    Table { caches: usize, cells: Vec<u32> },
    /// For many caches and many documents, where most of a table would stay empty.
    Hashed(Vec<(Ids, Vec<u32>)>),
}

impl Numbers {
    pub(super) fn new(caches: usize, documents: usize) -> Self {
        if caches <= MOST_CELLS_A_DOCUMENT || caches * documents <= MOST_CELLS {
            Self::Table { caches, cells: zeroed(caches * documents) }
        } else {
            Self::Hashed((0..caches).map(|_| Default::default()).collect())
        }
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, cache: u32, doc: Doc) {
        match self {
            Self::Table { caches, cells } => prefetch(cells, doc as usize * caches + cache as usize),
            Self::Hashed(maps) => maps[cache as usize].0.prefetch(Some(&doc.into())),
        }
    }

    /// The same, and for the other caches too where that costs little.
    #[inline(always)]
    pub(super) fn prefetch_for_all(&self, cache: u32, doc: Doc) {
        match self {
            Self::Table { caches: caches @ ..=MOST_CELLS_A_DOCUMENT, cells } => {
                [0, caches / 2, caches - 1]
                    .into_iter()
                    .for_each(|cache| prefetch(cells, doc as usize * caches + cache));
            }
            _ => self.prefetch(cache, doc),
        }
    }

    #[inline(always)]
    pub(super) fn get(&self, cache: u32, doc: Doc) -> Cell {
        Cell(match self {
            Self::Table { caches, cells } => cells[doc as usize * caches + cache as usize],
            Self::Hashed(maps) => {
                let (ids, cells) = &maps[cache as usize];
                ids.get(doc.into()).map_or(0, |place| cells[place as usize])
            }
        })
    }

    #[inline(always)]
    pub(super) fn set(&mut self, cache: u32, doc: Doc, cell: Cell) {
        match self {
            Self::Table { caches, cells } => cells[doc as usize * *caches + cache as usize] = cell.0,
            Self::Hashed(maps) => {
                let (ids, cells) = &mut maps[cache as usize];
                let place = ids.number(doc.into()) as usize;
                cells.resize(ids.len(), 0);
                cells[place] = cell.0;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_layouts_remember_the_same() {
        let mut layouts = [Numbers::new(3, 1000), Numbers::new(1000, 1 << 20)];
        assert!(matches!(layouts, [Numbers::Table { .. }, Numbers::Hashed(_)]));
        for step in 0..5000 {
            let (cache, doc) = (step % 3, step * step % 997);
            assert!(layouts[0].get(cache, doc) == layouts[1].get(cache, doc));
            let cell = if step % 5 == 0 { Cell::EVICTED } else { Cell::of(step) };
            layouts.iter_mut().for_each(|numbers| numbers.set(cache, doc, cell));
            assert!(layouts.iter().all(|numbers| numbers.get(cache, doc) == cell));
        }
    }
}
