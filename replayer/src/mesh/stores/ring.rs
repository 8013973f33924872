//! A single LRU whose copies lie in the order of their last use.
//!
//! Storing or using a copy appends it and evicting takes the first, so only a hit reaches into the middle. A held copy's
//! cell is twice its position. Positions only rise, so eviction need not touch a cell: one before the first is evicted.
//! An odd cell says why there is no copy, and how many fetches are under way.

use std::hint::select_unpredictable;

use bytemuck::Zeroable;

use super::cells::{EVICTED, UNSEEN};
use super::{Cells, Gone, Part, Stores};
use crate::cache::{Age, Found};
use crate::consistency::Lifetimes;
use crate::memory::{LOOKAHEAD, prefetch, zeroed};
use crate::mesh::Partition;
use crate::sweep::Stage;
use crate::workload::Event;
use crate::{Admission, CacheConfig, Capacity, Doc, MissReason};

/// With no more documents than this, positions that start again here stay within a cell.
const MOST_DOCUMENTS: usize = 1 << 27;
const LAST_FIRST: u32 = if cfg!(test) { 40 } else { 1 << 30 };

/// Fetches under way are counted in the top 24 bits of a word, above a copy's size or the reason for its absence.
const FLIGHTS_IN_COPY: u32 = 40;
const FLIGHTS_IN_CELL: u32 = 8;
/// The document of an entry whose copy has moved on or gone. It has no size.
const NOTHING: Doc = Doc::MAX;

#[derive(Clone, Copy, Zeroable)]
struct Entry {
    age: Age,
    doc: Doc,
    size_and_flights: u64,
}

impl Entry {
    #[inline(always)]
    fn size(&self) -> u64 {
        self.size_and_flights & ((1 << FLIGHTS_IN_COPY) - 1)
    }

    #[inline(always)]
    fn flights(&self) -> u32 {
        (self.size_and_flights >> FLIGHTS_IN_COPY) as u32
    }
}

#[inline(always)]
const fn absent(reason: MissReason, flights: u32) -> u32 {
    flights << FLIGHTS_IN_CELL | (reason as u32 ^ MissReason::Evicted as u32) << 1 | EVICTED
}

/// The odd form of a cell that has no copy.
#[inline(always)]
fn as_absent(cell: u32) -> u32 {
    let plain = select_unpredictable(cell == UNSEEN, absent(MissReason::FirstRequest, 0), EVICTED);
    select_unpredictable(cell & 1 == 1, cell, plain)
}

#[inline(always)]
fn absence(cell: u32) -> MissReason {
    let cell = as_absent(cell);
    let noted = (cell >> 1 & 0x7f) as usize ^ MissReason::Evicted as usize;
    MissReason::ALL[select_unpredictable(cell >> FLIGHTS_IN_CELL > 0, MissReason::InFlight as usize, noted)]
}

#[repr(C)]
pub(in crate::mesh) struct Ring<'w> {
    cache: u32,
    /// The entries in use are `used` from the position `first` on. Each lies at its position modulo their number, which
    /// is a power of two.
    first: u32,
    used: u32,
    entries: Vec<Entry>,
    bytes: u64,
    capacity_bytes: u64,
    peak_bytes: u64,
    min_object_bytes: u64,
    max_object_bytes: u64,
    part: [Part; 1],
    lifetimes: Lifetimes<'w>,
    documents: Doc,
}

impl Ring<'_> {
    /// Whether it can be a cache with these partitions.
    pub(in crate::mesh) fn suits(partitions: &[Partition], stage: Stage) -> bool {
        let [Partition { config, .. }] = partitions else { return false };
        matches!(
            config,
            CacheConfig { capacity: Capacity::Bytes(..0x1000_0000_0000_0000), admission: Admission::Always, .. }
        ) && config.policy.name() == "lru"
            && !Lifetimes::new(config, stage.workload).removes_at_once()
            && stage.sample.is_none()
            && stage.workload.documents() <= MOST_DOCUMENTS
    }

    #[inline(always)]
    fn index(&self, position: u32) -> usize {
        position as usize & (self.entries.len() - 1)
    }

    /// The index of a cell's copy, if it has one.
    #[inline(always)]
    fn held(&self, cell: u32) -> Option<usize> {
        // An odd cell turns into a position past all.
        let position = cell.rotate_right(1);
        (position.wrapping_sub(self.first) < self.used).then(|| self.index(position))
    }

    #[inline(always)]
    fn copy(&self, cell: u32) -> Option<&Entry> {
        self.held(cell).map(|index| &self.entries[index])
    }

    fn copies_in_order(&self) -> impl Iterator<Item = Entry> {
        let entries = (self.first..self.first + self.used).map(|position| self.entries[self.index(position)]);
        entries.filter(|entry| entry.doc != NOTHING)
    }

    #[inline(always)]
    fn append(&mut self, cells: &mut Cells, entry: Entry) {
        let position = self.first + self.used;
        let index = self.index(position);
        self.entries[index] = entry;
        prefetch(&self.entries, index + 4);
        cells.set(self.cache, entry.doc, position << 1);
        self.used += 1;
        if self.used as usize == self.entries.len() || self.first > LAST_FIRST {
            self.compact(cells);
        }
    }

    /// Takes a cell's copy out of its entry.
    #[inline(always)]
    fn lift(&mut self, cell: u32) -> Option<Entry> {
        let index = self.held(cell)?;
        let entry = &mut self.entries[index];
        let copy = *entry;
        (entry.doc, entry.size_and_flights) = (NOTHING, 0);
        Some(copy)
    }

    /// Drops the copy of `doc` if there is one, and gives the number of its fetches under way.
    #[inline(always)]
    fn remove(&mut self, cells: &Cells, doc: Doc, gone: &mut Gone) -> u32 {
        let cell = cells.get(self.cache, doc);
        let Some(copy) = self.lift(cell) else { return as_absent(cell) >> FLIGHTS_IN_CELL };
        self.bytes -= copy.size();
        gone.iter_mut().for_each(|gone| gone.push(doc));
        copy.flights()
    }

    #[inline(always)]
    fn make_room(&mut self, cells: &mut Cells, size: u64, gone: &mut Gone) {
        let (mut bytes, mut first, must_tell) = (self.bytes + size, self.first, gone.is_some() || !cells.is_table());
        while bytes > self.capacity_bytes {
            let victim = &self.entries[self.index(first)];
            prefetch(&self.entries, self.index(first) + 6);
            if (must_tell || victim.flights() > 0) && victim.doc != NOTHING {
                self.see_off(cells, victim, gone);
            }
            (bytes, first) = (bytes - victim.size(), first + 1);
        }
        (self.bytes, self.used, self.first) = (bytes, self.used - (first - self.first), first);
    }

    #[inline(never)]
    fn see_off(&self, cells: &mut Cells, victim: &Entry, gone: &mut Gone) {
        cells.set(self.cache, victim.doc, absent(MissReason::Evicted, victim.flights()));
        gone.iter_mut().for_each(|gone| gone.push(victim.doc));
    }

    /// Closes the gaps and leaves as much room again. Positions start anew before they outgrow a cell.
    #[cold]
    fn compact(&mut self, cells: &mut Cells) {
        let copies: Vec<Entry> = self.copies_in_order().collect();
        if self.first > LAST_FIRST {
            for doc in 0..self.documents {
                let cell = cells.get(self.cache, doc);
                if cell != UNSEEN && cell & 1 == 0 {
                    cells.set(self.cache, doc, EVICTED);
                }
            }
            self.first = 1;
        }
        if 2 * copies.len() > self.entries.len() {
            self.entries = zeroed(2 * self.entries.len());
        }
        self.used = copies.len() as u32;
        for ((place, copy), position) in copies.iter().enumerate().zip(self.first..) {
            cells.prefetch(self.cache, copies.get(place + LOOKAHEAD).unwrap_or(copy).doc);
            cells.set(self.cache, copy.doc, position << 1);
            let index = self.index(position);
            self.entries[index] = *copy;
        }
    }
}

impl<'w> Stores<'w> for Ring<'w> {
    const REMOVES_IN_TIME: bool = false;

    fn new(cache: u32, partitions: &[Partition], stage: Stage<'w>) -> Self {
        let config = &partitions[0].config;
        let capacity_bytes = if let Capacity::Bytes(bytes) = config.capacity { bytes } else { 0 };
        Self {
            cache,
            first: 1,
            used: 0,
            entries: zeroed(if cfg!(test) { 4 } else { 256 }),
            bytes: 0,
            capacity_bytes,
            peak_bytes: 0,
            min_object_bytes: config.min_object_bytes,
            max_object_bytes: config.max_object_bytes.min(capacity_bytes),
            part: [Part::new(&partitions[0])],
            lifetimes: Lifetimes::new(config, stage.workload),
            documents: stage.workload.documents() as Doc,
        }
    }

    #[inline(always)]
    fn parts(&self) -> &[Part] {
        &self.part
    }

    #[inline(always)]
    fn parts_mut(&mut self) -> &mut [Part] {
        &mut self.part
    }

    #[inline(always)]
    fn prefetch_copy(&self, cells: &Cells, doc: Doc) {
        let position = cells.glance(self.cache, doc).rotate_right(1);
        prefetch(
            &self.entries,
            self.index(select_unpredictable(position.wrapping_sub(self.first) < self.used, position, self.first)),
        );
    }

    #[inline(always)]
    fn holder(&self, cells: &Cells, doc: Doc, time_us: i64) -> Option<(usize, Found)> {
        let entry = self.copy(cells.get(self.cache, doc))?;
        Some((0, entry.age.at(&self.lifetimes, time_us)))
    }

    #[inline(always)]
    fn look(&mut self, cells: &mut Cells, request: &Event, _: usize, time_us: i64) -> (usize, Found) {
        let cell = cells.get(self.cache, request.doc);
        match self.copy(cell) {
            Some(entry) => (0, entry.age.at(&self.lifetimes, time_us)),
            None => (0, Found::Nothing(absence(cell))),
        }
    }

    #[inline(always)]
    fn generation(&self, _: &Cells, _: usize, _: Doc) -> Option<u8> {
        None
    }

    #[inline(always)]
    fn touch(&mut self, cells: &mut Cells, _: usize, request: &Event) {
        if let Some(copy) = self.lift(cells.get(self.cache, request.doc)) {
            self.append(cells, copy);
        }
    }

    #[inline(always)]
    fn refusal(&self, _: &Cells, _: usize, request: &Event) -> Option<MissReason> {
        match request.demand.size() {
            size if size > self.max_object_bytes => Some(MissReason::TooLarge),
            size => (size < self.min_object_bytes).then_some(MissReason::NotAdmitted),
        }
    }

    fn is_in_flight(&self, cells: &Cells, _: usize, doc: Doc) -> bool {
        let cell = cells.get(self.cache, doc);
        self.copy(cell).map_or(as_absent(cell) >> FLIGHTS_IN_CELL, Entry::flights) > 0
    }

    #[inline(always)]
    fn take_off(&mut self, cells: &mut Cells, _: usize, request: &Event) {
        let cell = cells.get(self.cache, request.doc);
        match self.held(cell).map(|index| &mut self.entries[index]) {
            Some(entry) => entry.size_and_flights = entry.size_and_flights.wrapping_add(1 << FLIGHTS_IN_COPY),
            None => cells.set(self.cache, request.doc, as_absent(cell).wrapping_add(1 << FLIGHTS_IN_CELL)),
        }
    }

    #[inline(always)]
    fn land(&mut self, cells: &mut Cells, _: usize, request: &Event, from: Age, _: i64, mut gone: Gone) -> bool {
        let (doc, size) = (request.doc, request.demand.size());
        let flights = self.remove(cells, doc, &mut gone).wrapping_sub(1);
        self.make_room(cells, size, &mut gone);
        self.peak_bytes = self.peak_bytes.max(self.bytes);
        let age = from.under(&self.lifetimes, request);
        self.append(cells, Entry { age, doc, size_and_flights: size | u64::from(flights) << FLIGHTS_IN_COPY });
        true
    }

    fn renew(&mut self, cells: &Cells, _: usize, request: &Event, from: Age) {
        if let Some(index) = self.held(cells.get(self.cache, request.doc)) {
            self.entries[index].age = from.under(&self.lifetimes, request);
        }
    }

    fn discard(&mut self, cells: &mut Cells, _: usize, doc: Doc, reason: MissReason, mut gone: Gone) {
        let flights = self.remove(cells, doc, &mut gone);
        cells.set(self.cache, doc, absent(reason, flights));
    }

    #[inline(always)]
    fn next_removal_us(&self, _: usize) -> Option<i64> {
        None
    }

    fn remove_due(&mut self, _: usize, _: i64, _: Gone) {}

    fn copies(&mut self) -> Vec<(Doc, u64)> {
        self.copies_in_order().map(|entry| (entry.doc, entry.size())).collect()
    }

    #[inline(always)]
    fn bytes(&self) -> u64 {
        self.bytes
    }

    fn peak_bytes(&self, _: usize) -> u64 {
        self.peak_bytes
    }

    fn invalidations(&self) -> u64 {
        0
    }
}
