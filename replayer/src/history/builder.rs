//! Turns observations into each document's spans.

use bytemuck::Zeroable;
use cachecast_formats::units::SECOND_US;

use super::{History, NEVER, Span};
use crate::Doc;
use crate::memory::prefetch;
use crate::per_document::PerDocument;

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
    use crate::Freshness;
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
