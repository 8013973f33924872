//! What is known of when each document changed, and of when it did not.

use bytemuck::Zeroable;
use cachecast_formats::units::SECOND_US;

use crate::Doc;
use crate::memory::{PerDocument, prefetch};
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

/// One Last-Modified of a document, and the latest time at which the origin was seen to have it.
#[derive(Clone, Copy, Zeroable)]
struct Sighting {
    stamp: i64,
    seen_us: i64,
    doc: Doc,
    is_set: bool,
}

/// A change that happened after `after_us`, and by `by_us`.
#[derive(Clone, Copy)]
struct Change {
    after_us: i64,
    by_us: i64,
    stamp: i64,
}

/// A time without a change.
#[derive(Clone, Copy)]
struct Calm {
    from_us: i64,
    until_us: i64,
}

/// Gathers observations. Its memory grows with the versions seen, not with the requests.
#[derive(Default)]
pub(crate) struct HistoryBuilder {
    latest: Vec<Sighting>,
    earlier: Vec<Sighting>,
    merged_len: usize,
    etags: Vec<(Doc, (i64, u64))>,
    clocks_ahead_s: foldhash::HashMap<Doc, i64>,
}

impl HistoryBuilder {
    #[inline]
    pub(crate) fn prefetch(&self, doc: Doc) {
        prefetch(&self.latest, doc);
    }

    /// Notes a change at `stamp`, and none from then to `seen_us` if the origin itself said so.
    #[inline]
    pub(crate) fn saw_stamp(&mut self, doc: Doc, stamp: i64, seen_us: Option<i64>) {
        if self.latest.len() <= doc as usize {
            self.latest.resize(doc as usize + 1, Sighting::zeroed());
        }
        let (latest, seen_us) = (&mut self.latest[doc as usize], seen_us.unwrap_or(NEVER));
        if latest.is_set && latest.stamp == stamp {
            latest.seen_us = latest.seen_us.max(seen_us);
            return;
        }
        let displaced = std::mem::replace(latest, Sighting { stamp, seen_us, doc, is_set: true });
        if displaced.is_set {
            self.earlier.push(displaced);
            if self.earlier.len() > 2 * self.merged_len + (1 << 20) {
                self.merge();
            }
        }
    }

    /// Notes an answer that had an ETag and no stamp.
    pub(crate) fn saw_etag(&mut self, doc: Doc, seen_us: i64, etag_hash: u64) {
        self.etags.push((doc, (seen_us, etag_hash)));
    }

    pub(crate) fn set_clock_ahead(&mut self, doc: Doc, ahead_s: i64) {
        if ahead_s != 0 {
            self.clocks_ahead_s.insert(doc, ahead_s);
        }
    }

    fn merge(&mut self) {
        use rayon::slice::ParallelSliceMut;
        self.earlier.par_sort_unstable_by_key(|s| (s.doc, s.stamp, std::cmp::Reverse(s.seen_us)));
        self.earlier.dedup_by_key(|sighting| (sighting.doc, sighting.stamp));
        self.merged_len = self.earlier.len();
    }

    pub(crate) fn finish(mut self, documents: usize) -> History {
        let mut history = History::default();
        if self.latest.is_empty() && self.etags.is_empty() {
            return history;
        }
        self.merge();
        self.etags.sort_unstable();
        history.spans =
            PerDocument::with_capacity(documents, self.latest.len() + self.earlier.len() + self.etags.len());
        let (earlier, etags) = (std::mem::take(&mut self.earlier), PerDocument::grouped(self.etags));
        let (mut earlier, mut sightings) = (earlier.into_iter().peekable(), Vec::new());
        let mut evidence = Evidence::default();
        for doc in 0..documents as Doc {
            sightings.clear();
            sightings.extend(std::iter::from_fn(|| earlier.next_if(|sighting| sighting.doc == doc)));
            sightings.extend(self.latest.get(doc as usize).filter(|sighting| sighting.is_set));
            sightings.sort_by_key(|sighting| (sighting.stamp, std::cmp::Reverse(sighting.seen_us)));
            sightings.dedup_by_key(|sighting| sighting.stamp);
            evidence.gather(&sightings, self.clocks_ahead_s.get(&doc).copied().unwrap_or(0), etags.of(doc));
            history.contradicted_documents += u64::from(evidence.drop_contradictions());
            evidence.for_each_span(|span| history.spans.push(doc, span));
        }
        history
    }
}

/// What is known of one document, each list in order of time.
#[derive(Default)]
struct Evidence {
    changes: Vec<Change>,
    calms: Vec<Calm>,
}

impl Evidence {
    fn gather(&mut self, sightings: &[Sighting], clock_ahead_s: i64, etags: &[(i64, u64)]) {
        self.changes.clear();
        self.calms.clear();
        let mut older_seen_us = NEVER;
        for sighting in sightings {
            let mut by_us = sighting.stamp.saturating_sub(clock_ahead_s).saturating_mul(SECOND_US).max(NEVER + 2);
            // A stamp is cut down to its second, within which the older version may still have been seen.
            if (by_us..by_us.saturating_add(SECOND_US)).contains(&older_seen_us) {
                by_us = older_seen_us + 1;
            }
            self.changes.push(Change { after_us: by_us - 1, by_us, stamp: sighting.stamp });
            if sighting.seen_us >= by_us {
                self.calms.push(Calm { from_us: by_us, until_us: sighting.seen_us });
            }
            older_seen_us = sighting.seen_us;
        }
        for (&(before_us, old), &(then_us, new)) in etags.iter().zip(etags.iter().skip(1)) {
            if old == new {
                self.calms.push(Calm { from_us: before_us, until_us: then_us });
            } else if before_us < then_us {
                self.changes.push(Change { after_us: before_us, by_us: then_us, stamp: NEVER });
            }
        }
        self.changes.sort_by_key(|change| change.by_us);
        self.calms.sort_by_key(|calm| calm.from_us);
    }

    /// Forgets every time in which one observation denies a change that another proves.
    fn drop_contradictions(&mut self) -> bool {
        let is_contradicted = |calm: &Calm| {
            let later = &self.changes[self.changes.partition_point(|change| change.by_us <= calm.from_us)..];
            later
                .iter()
                .take_while(|change| change.by_us <= calm.until_us)
                .any(|change| change.after_us >= calm.from_us)
        };
        let mut unknown: Vec<Calm> = self.calms.iter().copied().filter(is_contradicted).collect();
        if unknown.is_empty() {
            return false;
        }
        join_overlapping(&mut unknown);
        let unknown_before = |time_us: i64| unknown[..unknown.partition_point(|calm| calm.from_us < time_us)].last();
        self.changes.retain(|change| unknown_before(change.by_us).is_none_or(|calm| calm.until_us < change.by_us));
        self.calms.retain(|calm| unknown_before(calm.from_us + 1).is_none_or(|other| other.until_us < calm.from_us));
        true
    }

    fn for_each_span(&mut self, mut emit: impl FnMut(Span)) {
        join_overlapping(&mut self.calms);
        let (mut changes, mut calms) = (self.changes.iter().peekable(), self.calms.iter().peekable());
        let mut span = Span {
            from_us: NEVER,
            unchanged_until_us: NEVER,
            outdated_up_to_us: NEVER,
            changed_us: NEVER,
            stamp: NEVER,
        };
        loop {
            let next = [changes.peek().map(|change| change.by_us), calms.peek().map(|calm| calm.from_us)];
            let Some(from_us) = next.into_iter().flatten().min() else { return };
            span.from_us = from_us;
            while let Some(change) = changes.next_if(|change| change.by_us == from_us) {
                span.outdated_up_to_us = span.outdated_up_to_us.max(change.after_us);
                if change.stamp != NEVER {
                    (span.changed_us, span.stamp) = (from_us, change.stamp);
                }
            }
            if let Some(calm) = calms.next_if(|calm| calm.from_us == from_us) {
                span.unchanged_until_us = calm.until_us;
            }
            emit(span);
        }
    }
}

fn join_overlapping(calms: &mut Vec<Calm>) {
    calms.dedup_by(|next, kept| {
        let overlaps = next.from_us <= kept.until_us;
        if overlaps {
            kept.until_us = kept.until_us.max(next.until_us);
        }
        overlaps
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use Freshness::*;

    fn history(stamps: &[(i64, Option<f64>)], etags: &[(i64, u64)], ahead_s: i64) -> History {
        let mut builder = HistoryBuilder::default();
        stamps.iter().for_each(|&(stamp, seen_s)| builder.saw_stamp(0, stamp, seen_s.map(|s| (s * 1e6) as i64)));
        etags.iter().for_each(|&(seen_s, etag)| builder.saw_etag(0, seen_s * SECOND_US, etag));
        builder.set_clock_ahead(0, ahead_s);
        builder.finish(1)
    }

    fn judge(history: &History, fetched_s: f64, served_s: f64) -> Freshness {
        let times_us = [fetched_s, served_s].map(|seconds| (seconds * 1e6) as i64);
        let versions = history.versions(&[0, 0], &times_us, false).0;
        history.freshness(versions[0], times_us[0], versions[1])
    }

    #[test]
    fn one_observation_proves_a_change_and_the_calm_after_it() {
        let history = history(&[(50, Some(100.0))], &[], 0);
        let verdicts = [(10.0, 20.0), (10.0, 50.0), (50.0, 100.0), (60.0, 101.0)].map(|(f, t)| judge(&history, f, t));
        assert_eq!(verdicts, [Uncertain, Stale, Fresh, Uncertain]);
    }

    #[test]
    fn a_cached_answer_proves_only_the_change() {
        let history = history(&[(50, None)], &[], 0);
        assert_eq!([judge(&history, 40.0, 60.0), judge(&history, 50.0, 60.0)], [Stale, Uncertain]);
    }

    #[test]
    fn a_rollback_leaves_its_span_unknown() {
        let history = history(&[(90, Some(100.0)), (50, Some(200.0)), (300, Some(400.0))], &[], 0);
        let verdicts = [(60.0, 70.0), (60.0, 95.0), (92.0, 95.0), (150.0, 310.0), (310.0, 320.0)];
        assert_eq!(verdicts.map(|(f, t)| judge(&history, f, t)), [Uncertain, Uncertain, Uncertain, Stale, Fresh]);
        assert_eq!(history.contradicted_documents, 1);
    }

    #[test]
    fn a_change_in_the_second_of_the_last_sighting_is_no_contradiction() {
        let history = history(&[(50, Some(100.4)), (100, Some(120.0))], &[], 0);
        assert_eq!([judge(&history, 60.0, 100.4), judge(&history, 100.4, 110.0)], [Fresh, Stale]);
    }

    #[test]
    fn etags_prove_a_change_without_its_moment() {
        let history = history(&[], &[(100, 1), (200, 1), (300, 2)], 0);
        let verdicts = [(110.0, 190.0), (150.0, 300.0), (150.0, 250.0), (250.0, 350.0), (50.0, 150.0)];
        assert_eq!(verdicts.map(|(f, t)| judge(&history, f, t)), [Fresh, Stale, Uncertain, Uncertain, Uncertain]);
    }

    #[test]
    fn a_stamp_is_moved_onto_our_clock() {
        let history = history(&[(3650, Some(100.0))], &[], 3600);
        assert_eq!([judge(&history, 40.0, 60.0), judge(&history, 55.0, 60.0)], [Stale, Fresh]);
    }
}
