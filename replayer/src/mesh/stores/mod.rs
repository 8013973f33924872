//! What one cache of a mesh stores.
//!
//! `Shelves` can be any partitions under any rules. `Ring` is only the usual cache, a single LRU, at a fraction of the
//! cost; the mesh is compiled for each, and a property test holds them to the same results.

mod cells;
mod ring;
mod shelf;
mod shelves;
#[cfg(test)]
mod tests;

pub(super) use cells::Cells;
pub(super) use ring::Ring;
pub(super) use shelves::Shelves;

use super::Partition;
use crate::cache::{Age, Found};
use crate::sweep::Stage;
use crate::workload::Event;
use crate::{Doc, MissReason, OnExpiry};

/// A partition's rules, as far as they bear on a request's way, and its counts.
pub(super) struct Part {
    /// The sizes of the documents that it takes.
    min_bytes: u64,
    max_bytes: u64,
    pub(super) revalidates: bool,
    pub(super) collapses: bool,
    pub(super) requests: u64,
    pub(super) hits: u64,
    pub(super) hit_bytes: u64,
}

impl Part {
    fn new(Partition { sizes, config }: &Partition) -> Self {
        Self {
            min_bytes: *sizes.start(),
            max_bytes: *sizes.end(),
            revalidates: config.on_expiry == OnExpiry::Revalidate,
            collapses: config.collapse,
            requests: 0,
            hits: 0,
            hit_bytes: 0,
        }
    }
}

/// The documents whose copies a change removed, if a directory wants to know.
pub(super) type Gone<'a> = Option<&'a mut Vec<Doc>>;

/// All the partitions of one cache. A `place` names one of them, and `from` is the age of an answer as its supplier had it.
pub(super) trait Stores<'w>: Send + 'w {
    /// Whether a copy can go just because its time is up.
    const REMOVES_IN_TIME: bool;

    fn new(cache: u32, partitions: &[Partition], stage: Stage<'w>) -> Self;
    fn parts(&self) -> &[Part];
    fn parts_mut(&mut self) -> &mut [Part];

    /// The partition that takes documents of this size.
    #[inline(always)]
    fn place_for(&self, size: u64) -> Option<usize> {
        self.parts().iter().position(|part| (part.min_bytes..=part.max_bytes).contains(&size))
    }

    fn prefetch_copy(&self, cells: &Cells, doc: Doc);
    /// The partition that has a copy, whose size may have been another than today's.
    fn holder(&self, cells: &Cells, doc: Doc, time_us: i64) -> Option<(usize, Found)>;
    /// What the holder has, or else the partition `sized`. The request counts towards admission there.
    fn look(&mut self, cells: &mut Cells, request: &Event, sized: usize, time_us: i64) -> (usize, Found);
    fn generation(&self, cells: &Cells, place: usize, doc: Doc) -> Option<u8>;
    /// A copy was used.
    fn touch(&mut self, cells: &mut Cells, place: usize, request: &Event);
    /// Why the answer will not be stored, if that is known before it arrives.
    fn refusal(&self, cells: &Cells, place: usize, request: &Event) -> Option<MissReason>;
    fn is_in_flight(&self, cells: &Cells, place: usize, doc: Doc) -> bool;
    fn take_off(&mut self, cells: &mut Cells, place: usize, request: &Event);
    /// Ends a fetch that `take_off` began, and says whether its answer was stored.
    fn land(&mut self, cells: &mut Cells, place: usize, request: &Event, from: Age, time_us: i64, gone: Gone) -> bool;
    /// Gives the copy a new age, if there is one.
    fn renew(&mut self, cells: &Cells, place: usize, request: &Event, from: Age);
    /// Notes why a document is missing, and drops its copy if there is one.
    fn discard(&mut self, cells: &mut Cells, place: usize, doc: Doc, reason: MissReason, gone: Gone);
    fn next_removal_us(&self, place: usize) -> Option<i64>;
    fn remove_due(&mut self, place: usize, time_us: i64, gone: Gone);
    /// Each copy's document and size.
    fn copies(&mut self) -> Vec<(Doc, u64)>;
    fn bytes(&self) -> u64;
    fn peak_bytes(&self, place: usize) -> u64;
    fn invalidations(&self) -> u64;
}
