//! Any partitions under any rules.
//!
//! The cache has its own numbers for the documents, so that its policies' arrays grow with what it holds or has seen,
//! and not with the trace. A cell is such a number plus `FIRST`.

use super::cells::{EVICTED, UNSEEN};
use super::shelf::{self, Shelf};
use super::{Cells, Gone, Part, Stores};
use crate::cache::{Age, Found};
use crate::mesh::Partition;
use crate::sweep::Stage;
use crate::workload::Event;
use crate::{Doc, MissReason};

const FIRST: u32 = EVICTED + 1;

#[derive(Clone, Copy)]
struct Numbered {
    doc: Doc,
    is_listed: bool,
    /// Of the last copy stored.
    size: u64,
}

pub(in crate::mesh) struct Shelves<'w> {
    cache: u32,
    parts: Vec<Part>,
    shelves: Vec<Box<dyn Shelf + 'w>>,
    /// By its own numbers.
    numbered: Vec<Numbered>,
    /// Whether it takes back the numbers of evicted documents, and those that it has.
    forgets: bool,
    spare: Vec<Doc>,
    /// Holds every number that has a copy, and some that no longer have.
    listed: Vec<Doc>,
    /// The numbers that left a shelf in its last change, and whether each may be taken back.
    left: Vec<(Doc, bool)>,
    bytes: u64,
}

impl Shelves<'_> {
    #[inline(always)]
    fn known(&self, cells: &Cells, doc: Doc) -> Option<Doc> {
        cells.get(self.cache, doc).checked_sub(FIRST)
    }

    /// The number of a document that has been looked for, or that is held or being fetched.
    #[inline(always)]
    fn own(&self, cells: &Cells, doc: Doc) -> Doc {
        cells.get(self.cache, doc) - FIRST
    }

    fn number(&mut self, cells: &mut Cells, doc: Doc) -> Doc {
        let cell = cells.get(self.cache, doc);
        cell.checked_sub(FIRST).unwrap_or_else(|| {
            let own = self.spare.pop().unwrap_or_else(|| {
                self.numbered.push(Numbered { doc, is_listed: false, size: 0 });
                self.numbered.len() as Doc - 1
            });
            self.numbered[own as usize].doc = doc;
            self.shelves[0].discard(own, if cell == UNSEEN { MissReason::FirstRequest } else { MissReason::Evicted });
            cells.set(self.cache, doc, FIRST + own);
            own
        })
    }

    fn own_holder(&self, own: Doc, time_us: i64) -> Option<(usize, Found)> {
        let mut finds = self.shelves.iter().map(|shelf| shelf.find(own, time_us)).enumerate();
        finds.find(|(_, found)| !matches!(found, Found::Nothing(_)))
    }

    /// Changes a shelf, which lists the numbers that leave it.
    #[inline(always)]
    fn change<T>(
        &mut self,
        place: usize,
        gone: Gone,
        change: impl FnOnce(&mut dyn Shelf, &mut Vec<(Doc, bool)>) -> T,
    ) -> T {
        let shelf = &mut *self.shelves[place];
        self.left.clear();
        let bytes_before = shelf.bytes();
        let result = change(shelf, &mut self.left);
        self.bytes = self.bytes.wrapping_add(shelf.bytes()).wrapping_sub(bytes_before);
        if let Some(gone) = gone {
            gone.extend(self.left.iter().map(|&(own, _)| self.numbered[own as usize].doc));
        }
        result
    }
}

impl<'w> Stores<'w> for Shelves<'w> {
    const REMOVES_IN_TIME: bool = true;

    fn new(cache: u32, partitions: &[Partition], stage: Stage<'w>) -> Self {
        let shelves: Vec<_> = partitions.iter().map(|partition| shelf::build(&partition.config, stage)).collect();
        Self {
            cache,
            parts: partitions.iter().map(Part::new).collect(),
            forgets: matches!(&shelves[..], [only] if only.forgets()),
            shelves,
            numbered: Vec::new(),
            spare: Vec::new(),
            listed: Vec::new(),
            left: Vec::new(),
            bytes: 0,
        }
    }

    fn parts(&self) -> &[Part] {
        &self.parts
    }

    fn parts_mut(&mut self) -> &mut [Part] {
        &mut self.parts
    }

    fn prefetch_copy(&self, cells: &Cells, doc: Doc) {
        let own = cells.glance(self.cache, doc).saturating_sub(FIRST);
        self.shelves.iter().for_each(|shelf| shelf.prefetch(own));
    }

    fn holder(&self, cells: &Cells, doc: Doc, time_us: i64) -> Option<(usize, Found)> {
        self.own_holder(self.known(cells, doc)?, time_us)
    }

    fn look(&mut self, cells: &mut Cells, request: &Event, sized: usize, time_us: i64) -> (usize, Found) {
        let own = self.number(cells, request.doc);
        let held = if self.shelves.len() == 1 { None } else { self.own_holder(own, time_us) };
        let place = held.map_or(sized, |(place, _)| place);
        (place, self.shelves[place].look(own, time_us))
    }

    fn generation(&self, cells: &Cells, place: usize, doc: Doc) -> Option<u8> {
        self.shelves[place].generation(self.own(cells, doc))
    }

    fn touch(&mut self, cells: &mut Cells, place: usize, request: &Event) {
        let own = self.own(cells, request.doc);
        self.shelves[place].touch(own, request);
    }

    fn refusal(&self, cells: &Cells, place: usize, request: &Event) -> Option<MissReason> {
        self.shelves[place].refusal(self.own(cells, request.doc), request)
    }

    fn is_in_flight(&self, cells: &Cells, place: usize, doc: Doc) -> bool {
        self.shelves[place].is_in_flight(self.own(cells, doc))
    }

    fn take_off(&mut self, cells: &mut Cells, place: usize, request: &Event) {
        let own = self.own(cells, request.doc);
        self.shelves[place].take_off(own, request);
    }

    fn land(
        &mut self,
        cells: &mut Cells,
        place: usize,
        request: &Event,
        from: Age,
        time_us: i64,
        mut gone: Gone,
    ) -> bool {
        let own = self.own(cells, request.doc);
        let held = if self.shelves.len() == 1 { None } else { self.own_holder(own, time_us) };
        if let Some((other, _)) = held.filter(|(other, _)| *other != place) {
            self.discard(cells, other, request.doc, MissReason::Evicted, gone.as_deref_mut());
        }
        let is_stored = self.change(place, gone, |shelf, left| shelf.land(own, request, from, time_us, left));
        for &(victim, _) in self.left.iter().filter(|&&(_, is_forgettable)| is_forgettable && self.forgets) {
            cells.set(self.cache, self.numbered[victim as usize].doc, EVICTED);
            self.spare.push(victim);
        }
        if is_stored {
            let numbered = &mut self.numbered[own as usize];
            numbered.size = request.demand.size();
            if !std::mem::replace(&mut numbered.is_listed, true) {
                self.listed.push(own);
            }
        }
        is_stored
    }

    fn renew(&mut self, cells: &Cells, place: usize, request: &Event, from: Age) {
        if let Some(own) = self.known(cells, request.doc) {
            self.shelves[place].renew(own, request, from);
        }
    }

    fn discard(&mut self, cells: &mut Cells, place: usize, doc: Doc, reason: MissReason, gone: Gone) {
        let own = self.own(cells, doc);
        self.change(place, gone, |shelf, left| left.extend(shelf.discard(own, reason).then_some((own, false))));
    }

    fn next_removal_us(&self, place: usize) -> Option<i64> {
        self.shelves[place].next_removal_us()
    }

    fn remove_due(&mut self, place: usize, time_us: i64, gone: Gone) {
        self.change(place, gone, |shelf, left| shelf.remove_due(time_us, left));
    }

    fn copies(&mut self) -> Vec<(Doc, u64)> {
        let mut listed = std::mem::take(&mut self.listed);
        listed.retain(|&own| {
            self.numbered[own as usize].is_listed = self.own_holder(own, 0).is_some();
            self.numbered[own as usize].is_listed
        });
        self.listed = listed;
        self.listed.iter().map(|&own| self.numbered[own as usize]).map(|copy| (copy.doc, copy.size)).collect()
    }

    fn bytes(&self) -> u64 {
        self.bytes
    }

    fn peak_bytes(&self, place: usize) -> u64 {
        self.shelves[place].peak_bytes()
    }

    fn invalidations(&self) -> u64 {
        self.shelves.iter().map(|shelf| shelf.invalidations()).sum()
    }
}
