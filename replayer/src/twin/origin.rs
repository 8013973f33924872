//! What both twins need: the entry that a document is kept under, and what its origin would answer.

use cachecast_formats::units::SECOND_US;

use crate::agenda::after;
use crate::history::Version;
use crate::workload::{Event, Reply};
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
pub(super) struct Edition {
    /// When the origin sent its headers.
    pub(super) fetched_us: i64,
    pub(super) version: Version,
    /// Its Last-Modified, if that is known.
    pub(super) stamp: Option<i64>,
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
        Self { fetched_us, version, stamp: history.stamp(version) }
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

/// Numbers the keys that documents are kept under, which several may share.
#[derive(Default)]
pub(super) struct Keys {
    numbers: crate::workload::Ids,
    /// Each document's entry, and what the configuration says of it. Documents come in the order of their numbers.
    known: Vec<(Doc, u32)>,
}

impl Keys {
    /// The entry and the rules of `doc`. `work_out` gives its key's hash and rules, and is called once a document.
    #[inline]
    pub(super) fn of(&mut self, doc: Doc, mut work_out: impl FnMut(Doc) -> (u64, u32)) -> (Doc, u32) {
        while self.known.len() <= doc as usize {
            let (key, rules) = work_out(self.known.len() as Doc);
            self.known.push((self.numbers.number(key), rules));
        }
        self.known[doc as usize]
    }

    /// Prefetches for the requests that follow `docs[0]`, and gives an entry that is coming.
    #[inline]
    pub(super) fn coming(&self, docs: &[Doc]) -> Option<Doc> {
        crate::memory::prefetch(&self.known, *docs.get(2 * crate::memory::LOOKAHEAD)?);
        self.known.get(docs[crate::memory::LOOKAHEAD] as usize).map(|&(entry, _)| entry)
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
