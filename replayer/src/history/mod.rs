//! What is known of when each document changed, and of when it did not.

mod builder;

pub(crate) use builder::HistoryBuilder;
use bytemuck::Zeroable;

use crate::Doc;
use crate::per_document::PerDocument;
use crate::served::Freshness;

const NEVER: i64 = i64::MIN;

/// A stretch of one document's life, from one thing known to the next.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
struct Span {
    from_us: i64,
    /// The document is known not to have changed from `from_us` to this.
    unchanged_until_us: i64,
    /// A copy handed out at or before this is out of date by `from_us`.
    outdated_up_to_us: i64,
    /// The last known change, by our clock.
    changed_us: i64,
    /// The same as the origin stamps it.
    stamp: i64,
}

/// Where a moment lies in a document's history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Zeroable)]
pub(crate) struct Version(u32);

impl Version {
    pub(crate) const UNKNOWN: Self = Self(0);

    /// Its span, counted from 1; 0 before anything is known.
    fn span(self) -> usize {
        (self.0 >> 1) as usize
    }

    pub(crate) fn is_same(self, other: Self) -> bool {
        self.span() == other.span()
    }

    /// Whether an observation covers the moment.
    #[inline]
    pub(crate) fn is_certain(self) -> bool {
        self.0 & 1 == 1
    }
}

/// When the last known change of a document was, by our clock.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LastChange(i64);

impl LastChange {
    pub(crate) const UNKNOWN: Self = Self(NEVER);

    #[inline]
    pub(crate) fn time_us(self) -> Option<i64> {
        Some(self.0).filter(|&time_us| time_us != NEVER)
    }
}

/// The spans of all documents.
#[derive(Default)]
pub(crate) struct History {
    spans: PerDocument<Span>,
    pub(crate) contradicted_documents: u64,
}

impl History {
    pub(crate) fn is_empty(&self) -> bool {
        self.spans.items.is_empty()
    }

    /// The version that each request would get from the origin, and if wanted, when it began.
    pub(crate) fn versions(
        &self,
        docs: &[Doc],
        times_us: &[i64],
        with_changes: bool,
    ) -> (Vec<Version>, Vec<LastChange>) {
        let mut changes = Vec::with_capacity(if with_changes { docs.len() } else { 0 });
        let version = |row: usize| {
            self.spans.prefetch(&docs[row..]);
            let version = self.version_at(docs[row], times_us[row]);
            if with_changes {
                changes.push(self.last_change(version));
            }
            version
        };
        ((0..docs.len()).map(version).collect(), changes)
    }

    #[inline]
    pub(crate) fn version_at(&self, doc: Doc, time_us: i64) -> Version {
        let range = self.spans.range(doc);
        let begun = self.spans.items[range.clone()].partition_point(|span| span.from_us <= time_us);
        if begun == 0 {
            return Version::default();
        }
        let is_covered = time_us <= self.spans.items[range.start + begun - 1].unchanged_until_us;
        Version(((range.start + begun) as u32) << 1 | u32::from(is_covered))
    }

    #[inline]
    fn span(&self, version: Version) -> Option<&Span> {
        self.spans.items.get(version.span().wrapping_sub(1))
    }

    /// Judges a copy of version `held`, handed out at `fetched_us`, when the origin has version `now`.
    #[inline]
    pub(crate) fn freshness(&self, held: Version, fetched_us: i64, now: Version) -> Freshness {
        if held.is_same(now) {
            if now.is_certain() { Freshness::Fresh } else { Freshness::Uncertain }
        } else if self.span(now).is_some_and(|span| fetched_us <= span.outdated_up_to_us) {
            Freshness::Stale
        } else {
            Freshness::Uncertain
        }
    }

    /// The same for a request that may have been held up, and so get a copy that was fetched after it began.
    #[inline]
    pub(crate) fn freshness_for(&self, held: Version, fetched_us: i64, request: &crate::workload::Event) -> Freshness {
        if fetched_us > request.time_us { Freshness::Fresh } else { self.freshness(held, fetched_us, request.version) }
    }

    #[inline]
    pub(crate) fn last_change(&self, version: Version) -> LastChange {
        LastChange(self.span(version).map_or(NEVER, |span| span.changed_us))
    }

    /// The Last-Modified of the last known change.
    pub(crate) fn stamp(&self, version: Version) -> Option<i64> {
        self.span(version).map(|span| span.stamp).filter(|&stamp| stamp != NEVER)
    }

    /// How many changes of a document are known within a time; `None` if nothing is known of it.
    pub(crate) fn changes_within(&self, doc: Doc, time_us: std::ops::RangeInclusive<i64>) -> Option<u64> {
        let spans = self.spans.of(doc);
        let before = [NEVER].into_iter().chain(spans.iter().map(|span| span.outdated_up_to_us));
        let changes = spans
            .iter()
            .zip(before)
            .filter(|(span, before)| span.outdated_up_to_us > *before && time_us.contains(&span.from_us));
        (!spans.is_empty()).then(|| changes.count() as u64)
    }

    /// From when a copy handed out at `fetched_us` is known to be out of date.
    pub(crate) fn outdated_from_us(&self, doc: Doc, fetched_us: i64) -> Option<i64> {
        let spans = self.spans.of(doc);
        spans.get(spans.partition_point(|span| span.outdated_up_to_us < fetched_us)).map(|span| span.from_us)
    }
}
