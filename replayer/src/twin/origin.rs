//! What both twins need: the entry that a document is kept under, and what its origin would answer.

use cachecast_formats::units::SECOND_US;

use crate::agenda::after;
use crate::history::Version;
use crate::memory::LOOKAHEAD;
use crate::workload::{Block, Event, Reply};
use crate::{Doc, Freshness, Workload};

pub(super) const DISK_BLOCK_BYTES: u64 = 4096;

/// About what an origin's status line and headers take.
const ORIGIN_HEADER_BYTES: u64 = 200;
/// About what Squid adds to them: Via, X-Cache and their kin.
const PROXY_HEADER_BYTES: u64 = 125;

/// The clock as both programs read it.
#[inline]
pub(super) fn second(time_us: i64) -> i64 {
    time_us.div_euclid(SECOND_US)
}

/// The bytes of the origin's headers and body.
#[inline]
pub(super) fn stored_bytes(request: &Event, reply: &Reply) -> u64 {
    let size = request.demand.size();
    if reply.counts_headers() {
        size.saturating_sub(PROXY_HEADER_BYTES).max(ORIGIN_HEADER_BYTES.min(size))
    } else {
        size + ORIGIN_HEADER_BYTES
    }
}

/// Which version a copy is.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, packed(4))]
pub(super) struct Edition {
    /// When the origin sent its headers.
    pub(super) fetched_us: i64,
    pub(super) version: Version,
}

impl Edition {
    /// What the origin has when its headers leave.
    #[inline]
    pub(super) fn at_origin(request: &Event, asked_us: i64, workload: &Workload) -> Self {
        let (fetched_us, history) = (after(asked_us, request.latency_us), workload.history());
        // Stamps are whole seconds, so within one there is no need to look again.
        let version = if second(fetched_us) == second(request.time_us) {
            request.version
        } else {
            history.version_at(request.doc, fetched_us)
        };
        Self { fetched_us, version }
    }

    /// Whether the origin would answer 304. With no change known, the likelier guess is none.
    #[inline]
    pub(super) fn is_confirmed_by(&self, now: &Self, workload: &Workload) -> bool {
        workload.history().freshness(self.version, self.fetched_us, now.version) != Freshness::Stale
    }

    #[inline]
    pub(super) fn freshness(&self, request: &Event, workload: &Workload) -> Freshness {
        workload.history().freshness_for(self.version, self.fetched_us, request)
    }
}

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

/// A regular expression of the configuration.
#[derive(Clone, Debug)]
pub(super) struct Pattern(pub(super) regex::Regex);

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_str() == other.0.as_str()
    }
}

impl Pattern {
    /// `None` for what only PCRE can do, such as looking around.
    pub(super) fn new(text: &str, ignores_case: bool) -> Option<Self> {
        regex::Regex::new(&format!("{}{text}", if ignores_case { "(?i)" } else { "" })).ok().map(Self)
    }
}
