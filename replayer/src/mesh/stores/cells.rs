//! One word for each cache and document, which says where the cache keeps what it knows of the document.

use crate::Doc;
use crate::memory::{prefetch, zeroed};

/// A table may take this many cells for each document, or this many in all.
const MOST_CELLS_A_DOCUMENT: u32 = 32;
const MOST_CELLS: usize = if cfg!(test) { 1 } else { 16 << 20 };

/// Other values mean what the cache's stores make them mean.
pub(super) const UNSEEN: u32 = 0;
pub(super) const EVICTED: u32 = 1;

pub(in crate::mesh) struct Cells {
    caches: usize,
    /// A row for each document, so that one fetch from memory serves a request's whole way. It is empty where there are
    /// so many caches and documents that most of it would stay unused.
    table: Vec<u32>,
    /// In its place: a bit for each cell that has been set, and for each cache those that say more.
    seen: Vec<u64>,
    maps: Vec<foldhash::HashMap<Doc, u32>>,
}

impl Cells {
    pub(in crate::mesh) fn new(caches: usize, documents: usize) -> Self {
        let cells = caches * documents;
        if caches <= MOST_CELLS_A_DOCUMENT as usize || cells <= MOST_CELLS {
            Self { caches, table: zeroed(cells), seen: Vec::new(), maps: Vec::new() }
        } else {
            Self { caches, table: Vec::new(), seen: zeroed(cells.div_ceil(64)), maps: vec![Default::default(); caches] }
        }
    }

    #[inline(always)]
    fn place(&self, cache: u32, doc: Doc) -> usize {
        doc as usize * self.caches + cache as usize
    }

    #[inline(always)]
    pub(in crate::mesh) fn prefetch(&self, cache: u32, doc: Doc) {
        let place = self.place(cache, doc);
        if self.is_table() { prefetch(&self.table, place) } else { prefetch(&self.seen, place / 64) }
    }

    /// The same for one cache's cell and those at both ends of the document's row.
    #[inline(always)]
    pub(in crate::mesh) fn prefetch_row(&self, cache: u32, doc: Doc) {
        self.prefetch(cache, doc);
        self.prefetch(0, doc);
        self.prefetch(self.caches as u32 - 1, doc);
    }

    /// If not, each cell that is neither `UNSEEN` nor `EVICTED` takes memory.
    #[inline(always)]
    pub(super) fn is_table(&self) -> bool {
        !self.table.is_empty()
    }

    #[inline(always)]
    pub(super) fn get(&self, cache: u32, doc: Doc) -> u32 {
        self.table.get(self.place(cache, doc)).copied().unwrap_or_else(|| self.get_hashed(cache, doc))
    }

    /// The cell, if that takes no search.
    #[inline(always)]
    pub(super) fn glance(&self, cache: u32, doc: Doc) -> u32 {
        self.table.get(self.place(cache, doc)).copied().unwrap_or(UNSEEN)
    }

    #[inline(never)]
    fn get_hashed(&self, cache: u32, doc: Doc) -> u32 {
        let place = self.place(cache, doc);
        let is_seen = self.seen[place / 64] >> (place % 64) & 1 == 1;
        if is_seen { self.maps[cache as usize].get(&doc).copied().unwrap_or(EVICTED) } else { UNSEEN }
    }

    /// Sets a cell to anything but `UNSEEN`.
    #[inline(always)]
    pub(super) fn set(&mut self, cache: u32, doc: Doc, cell: u32) {
        let place = self.place(cache, doc);
        match self.table.get_mut(place) {
            Some(old) => *old = cell,
            None => self.set_hashed(cache, doc, cell),
        }
    }

    #[inline(never)]
    fn set_hashed(&mut self, cache: u32, doc: Doc, cell: u32) {
        let (place, map) = (self.place(cache, doc), &mut self.maps[cache as usize]);
        if cell == EVICTED && map.remove(&doc).is_some() || cell != EVICTED && map.insert(doc, cell).is_some() {
            return;
        }
        self.seen[place / 64] |= 1 << (place % 64);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_layouts_remember_the_same() {
        let mut layouts = [Cells::new(3, 1000), Cells::new(40, 1000)];
        assert!(layouts[0].is_table() && !layouts[1].is_table());
        for step in 2..5000 {
            let (cache, doc) = (step % 3, step * step % 997);
            assert_eq!(layouts[0].get(cache, doc), layouts[1].get(cache, doc));
            let cell = if step % 5 == 0 { EVICTED } else { step };
            layouts.iter_mut().for_each(|cells| cells.set(cache, doc, cell));
            assert!(layouts.iter().all(|cells| cells.get(cache, doc) == cell));
        }
    }
}
