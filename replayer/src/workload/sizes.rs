//! The size of a document at the times when a log line does not tell it.

use bytemuck::Zeroable;

use crate::Doc;
use crate::per_document::PerDocument;

#[derive(Clone, Copy, Zeroable)]
struct Latest {
    time_us: i64,
    size: u64,
    is_set: bool,
    /// A request has come since that needs to know.
    is_wanted: bool,
    /// Its size is the last one noted.
    is_noted: bool,
}

/// Follows complete answers, and notes their sizes only where a request between them needs one.
#[derive(Default)]
pub(super) struct SizeSurvey {
    latest: Vec<Latest>,
    steps: Vec<(Doc, (i64, u64))>,
}

impl SizeSurvey {
    fn latest(&mut self, doc: Doc) -> &mut Latest {
        if self.latest.len() <= doc as usize {
            self.latest.resize(doc as usize + 1, Latest::zeroed());
        }
        &mut self.latest[doc as usize]
    }

    pub(super) fn saw_complete(&mut self, doc: Doc, time_us: i64, size: u64) {
        let before = *self.latest(doc);
        let is_same = before.is_set && before.size == size;
        if before.is_wanted && !is_same {
            // Halfway, the earlier answer still counts as the nearer.
            let from_us = if before.is_set { before.time_us.midpoint(time_us) + 1 } else { i64::MIN };
            self.steps.push((doc, (from_us, size)));
        }
        let is_noted = before.is_wanted || is_same && before.is_noted;
        *self.latest(doc) = Latest { time_us, size, is_set: true, is_wanted: false, is_noted };
    }

    pub(super) fn saw_untold(&mut self, doc: Doc) {
        let latest = self.latest(doc);
        let before = *latest;
        (latest.is_wanted, latest.is_noted) = (true, before.is_set);
        if before.is_set && !before.is_noted {
            self.steps.push((doc, (before.time_us, before.size)));
        }
    }

    pub(super) fn finish(self) -> NearestSizes {
        NearestSizes(PerDocument::grouped(self.steps))
    }
}

/// For each document, from when on which complete answer is the nearest.
pub(super) struct NearestSizes(PerDocument<(i64, u64)>);

impl NearestSizes {
    pub(super) fn at(&self, doc: Doc, time_us: i64) -> Option<u64> {
        let steps = self.0.of(doc);
        steps[..steps.partition_point(|&(from_us, _)| from_us <= time_us)].last().map(|&(_, size)| size)
    }
}
