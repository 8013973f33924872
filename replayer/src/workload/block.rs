//! Requests as simulations read them.

use cachecast_formats::MAX_SIZE_BYTES;

use super::sample::{CLASSES, PARTS};
use crate::history::{LastChange, Version};
use crate::memory::{LOOKAHEAD, prefetch, zeroed};
use crate::network::LoggedTime;
use crate::{Doc, MissReason};

/// A request's size, and what the filter and the log say of it, in one word.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Demand(u64);

impl Demand {
    const OBJECTION_SHIFT: u32 = 56;
    const STRATUM_SHIFT: u32 = 48;
    /// The logged size is not the document's.
    pub(super) const SIZE_UNTOLD: u64 = 1 << 40;
    /// A cache gave the whole document, perhaps in an old version.
    pub(super) const FROM_CACHE: u64 = 1 << 41;
    /// The log has its Cache-Control, so the robot's is not needed.
    pub(super) const HEADERS_LOGGED: u64 = 1 << 42;

    #[inline]
    pub(super) fn new(size: u64, objection: Option<MissReason>, marks: u64) -> Self {
        Self(size & MAX_SIZE_BYTES | marks).objected(objection)
    }

    #[inline]
    pub(super) fn objected(self, objection: Option<MissReason>) -> Self {
        let code = objection.map_or(0, |reason| reason as u64 + 1);
        Self(self.0 & ((1 << Self::OBJECTION_SHIFT) - 1) | code << Self::OBJECTION_SHIFT)
    }

    pub(super) fn in_stratum(self, stratum: u64) -> Self {
        Self(self.0 | stratum << Self::STRATUM_SHIFT)
    }

    /// Its document's class in a sample.
    #[inline]
    pub(crate) fn class(self) -> usize {
        (self.0 >> Self::STRATUM_SHIFT) as usize % CLASSES
    }

    /// Its document's part of a sample.
    pub(crate) fn part(self) -> usize {
        (self.0 >> Self::STRATUM_SHIFT) as usize / CLASSES % PARTS
    }

    pub(super) fn resized(self, size: u64) -> Self {
        Self(self.0 & !MAX_SIZE_BYTES | size.min(MAX_SIZE_BYTES))
    }

    #[inline]
    pub(super) fn is(self, mark: u64) -> bool {
        self.0 & mark != 0
    }

    #[inline]
    pub(crate) fn size(self) -> u64 {
        self.0 & MAX_SIZE_BYTES
    }

    /// Whether its answer may be stored.
    #[inline]
    pub(crate) fn may_store(self) -> bool {
        self.0 >> Self::OBJECTION_SHIFT == 0
    }

    /// Whether a copy may answer it.
    #[inline]
    pub(crate) fn may_hit(self) -> bool {
        self.may_store() || self.objection() == Some(MissReason::PartialContent)
    }

    /// Why its answer is not stored.
    #[inline]
    pub(crate) fn objection(self) -> Option<MissReason> {
        MissReason::ALL.get(((self.0 >> Self::OBJECTION_SHIFT) as usize).checked_sub(1)?).copied()
    }
}

pub(super) const NO_LIFETIME: u32 = u32::MAX;

/// Some thousand consecutive requests. A column that no simulation needs stays empty.
#[derive(Clone, Default)]
pub(crate) struct Block {
    /// How many requests came before.
    pub(crate) first_row: u64,
    /// False in the warm-up.
    pub(crate) is_counted: bool,
    pub(crate) docs: Vec<Doc>,
    pub(crate) demands: Vec<Demand>,
    pub(crate) times_us: Vec<i64>,
    pub(crate) versions: Vec<Version>,
    /// When each version began, where lifetimes hang on that. It spares every simulation a look into the history.
    pub(super) changes: Vec<LastChange>,
    /// As logged until the block is completed, and as modelled from then on.
    pub(super) fetches: Vec<LoggedTime>,
    pub(super) servers: Vec<u32>,
    pub(super) header_lifetimes_s: Vec<u32>,
    pub(super) next_uses: Vec<u64>,
    pub(super) logged: Vec<u32>,
    pub(crate) askers: Vec<u32>,
    pub(crate) replies: super::Replies,
    /// How long the real cache took; negative where the log does not say.
    pub(crate) durations_us: Vec<f32>,
}

/// One request of a block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Event {
    pub(crate) doc: Doc,
    pub(crate) demand: Demand,
    pub(crate) time_us: i64,
    /// The version that the origin has now.
    pub(crate) version: Version,
    pub(crate) change: LastChange,
    pub(crate) latency_us: f32,
    pub(crate) fetch_us: f32,
    pub(crate) header_lifetime_s: Option<u32>,
    /// How many requests came before.
    pub(crate) number: u64,
    /// The number of the document's next request, or `u64::MAX`.
    pub(crate) next_use: u64,
}

impl Block {
    pub(crate) fn len(&self) -> usize {
        self.docs.len()
    }

    /// Amid a simulation's scattered reads, the processor does not foresee even these orderly ones.
    #[inline(always)]
    fn prefetch(&self, row: usize) {
        prefetch(&self.docs, row + 4 * LOOKAHEAD);
        prefetch(&self.demands, row);
        prefetch(&self.times_us, row);
        prefetch(&self.fetches, row);
        if !self.versions.is_empty() {
            prefetch(&self.versions, row);
        }
        if !self.changes.is_empty() {
            prefetch(&self.changes, row);
        }
    }

    #[inline(always)]
    pub(crate) fn event(&self, row: usize) -> Event {
        if row.is_multiple_of(8) {
            self.prefetch(row + 2 * LOOKAHEAD);
        }
        let (latency_us, fetch_us) =
            self.fetches.get(row).map_or((0.0, 0.0), |fetch| (fetch.latency_us, fetch.fetch_us));
        Event {
            time_us: self.times_us.get(row).copied().unwrap_or(0),
            version: self.versions.get(row).copied().unwrap_or_default(),
            change: self.changes.get(row).copied().unwrap_or(LastChange::UNKNOWN),
            latency_us,
            fetch_us,
            header_lifetime_s: self.header_lifetimes_s.get(row).copied().filter(|&seconds| seconds != NO_LIFETIME),
            ..self.timeless_event(row, self.docs[row], self.demands[row])
        }
    }

    /// The request in `row`, as far as a run without time needs it.
    #[inline]
    pub(crate) fn timeless_event(&self, row: usize, doc: Doc, demand: Demand) -> Event {
        Event {
            doc,
            demand,
            time_us: 0,
            version: Version::default(),
            change: LastChange::UNKNOWN,
            latency_us: 0.0,
            fetch_us: 0.0,
            header_lifetime_s: None,
            number: self.first_row + row as u64,
            next_use: self.next_uses.get(row).copied().unwrap_or(u64::MAX),
        }
    }

    pub(crate) fn slice(&self, rows: std::ops::Range<usize>) -> Self {
        Self { first_row: self.first_row + rows.start as u64, ..self.select(&rows.collect::<Vec<_>>()) }
    }

    /// A block of just these rows.
    pub(crate) fn select(&self, rows: &[usize]) -> Self {
        Self {
            first_row: self.first_row,
            is_counted: self.is_counted,
            docs: select(&self.docs, rows),
            demands: select(&self.demands, rows),
            times_us: select(&self.times_us, rows),
            versions: select(&self.versions, rows),
            changes: select(&self.changes, rows),
            fetches: select(&self.fetches, rows),
            servers: select(&self.servers, rows),
            header_lifetimes_s: select(&self.header_lifetimes_s, rows),
            next_uses: select(&self.next_uses, rows),
            logged: select(&self.logged, rows),
            askers: select(&self.askers, rows),
            replies: rows.iter().filter_map(|&row| self.replies.get(row).copied()).collect(),
            durations_us: select(&self.durations_us, rows),
        }
    }

    /// Takes from `other` just what its verdicts are added up with.
    pub(crate) fn copy_costs(&mut self, other: &Self) {
        (self.first_row, self.is_counted) = (other.first_row, other.is_counted);
        self.demands.clone_from(&other.demands);
        self.fetches.clone_from(&other.fetches);
    }

    #[inline]
    pub(crate) fn fetch_us(&self, row: usize) -> f32 {
        self.fetches.get(row).map_or(0.0, |fetch| fetch.fetch_us)
    }

    /// What a request takes in memory once its block is complete, or a little more.
    pub(super) fn bytes_per_row(&self, needs: super::Needs) -> u64 {
        let timed = if self.times_us.is_empty() { 0 } else { 8 + 4 + 8 + 8 * u64::from(needs.changes) };
        let others = [&self.servers, &self.header_lifetimes_s, &self.logged, &self.askers]
            .iter()
            .filter(|c| !c.is_empty())
            .count();
        12 + timed + 4 * others as u64 + size_of::<super::Reply>() as u64 * u64::from(!self.replies.is_empty())
    }
}

/// Some rows of a column, which may be empty.
pub(super) fn select<T: Copy>(column: &[T], rows: &[usize]) -> Vec<T> {
    rows.iter().filter_map(|&row| column.get(row).copied()).collect()
}

/// Tells each request when its document is next asked for, which only the clairvoyant policies may know.
pub(super) fn link_next_uses(blocks: &mut [Block], documents: usize) {
    // Inverted, so that zero stands for never.
    let mut upcoming: Vec<u64> = zeroed(documents);
    for block in blocks.iter_mut().rev() {
        block.next_uses = vec![0; block.len()];
        for row in (0..block.len()).rev() {
            let upcoming = &mut upcoming[block.docs[row] as usize];
            block.next_uses[row] = !*upcoming;
            if block.demands[row].may_hit() {
                *upcoming = !(block.first_row + row as u64);
            }
        }
    }
}
