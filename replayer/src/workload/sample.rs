//! Replays a hashed sample of the documents in place of all.
//!
//! A sampled document stands for many: it takes their room together and counts as all of them. Left at that, one heavy
//! hitter in or out of the sample would decide the result. So a quick pass first classes the documents by how often
//! they are asked for. The top class is always replayed, and each other is scaled to its true number of requests.

use cachecast_formats::{Columns, Flags, Number, Requests, Text, url};

use super::rows::{Column, Rows};
use crate::ReplayError;
use crate::memory::{LOOKAHEAD, prefetch, zeroed};

/// Classes 0 to 14 are doublings of the request count.
pub(crate) const CLASSES: usize = 16;
/// The class that is not sampled.
pub(crate) const CERTAIN: usize = CLASSES - 1;
/// The sample falls into this many parts, each of which is also replayed alone to show how far samples differ.
pub(crate) const PARTS: usize = 8;

/// A class is sampled only if so many of its documents can be expected in the sample.
const FEWEST_EXPECTED: f64 = 40.0;

pub(super) struct Sampler {
    share: f64,
    seed: u64,
    /// Request counts by the top bits of a document's hash. Documents that share a counter merely share a class.
    counts: Vec<u16>,
    shift: u32,
    lowest_certain_class: usize,
}

fn class_of_count(count: u16) -> usize {
    count.max(1).ilog2() as usize
}

impl Sampler {
    pub(super) fn new(requests: &Requests, share: f64, options: &super::WorkloadOptions) -> Result<Self, ReplayError> {
        let bits = (requests.extent().requests / 2).max(1).ilog2().clamp(16, 24);
        let (mut counts, shift): (Vec<u16>, _) = (zeroed(1 << bits), 64 - bits);
        let ranges = if requests.extent().flags.has(Flags::RANGE) { &[Text::Range][..] } else { &[] };
        requests.scan(Columns::of(&[Number::UrlHash, Number::Flags], ranges), |batch, rows| {
            for row in rows {
                prefetch(&counts, batch.url_hash(row + 2 * LOOKAHEAD) >> shift);
                let count = &mut counts[(batch.document_hash(row) >> shift) as usize];
                *count = count.saturating_add(1);
            }
            Ok::<_, ReplayError>(())
        })?;
        let mut members = [0.0; CLASSES];
        counts.iter().filter(|&&count| count > 0).for_each(|&count| members[class_of_count(count)] += 1.0);
        let fewest = if options.is_for_search { FEWEST_EXPECTED / 8.0 } else { FEWEST_EXPECTED };
        let largest_sampled = (0..CERTAIN).rev().find(|&class| members[class] * share >= fewest);
        Ok(Self {
            share,
            seed: url::hash_id(options.seed),
            counts,
            shift,
            lowest_certain_class: largest_sampled.map_or(0, |class| class + 1),
        })
    }

    /// The sampled rows, each with its class and part. `totals` counts all rows by class.
    pub(super) fn thin(&self, rows: &Rows, totals: &mut [u64; CLASSES]) -> Rows {
        let (keys, mut kept, mut strata) = (&rows[Column::Key], Vec::new(), Vec::new());
        let most_lot = (self.share * 2f64.powi(64)) as u64;
        for (row, &key) in keys.iter().enumerate() {
            prefetch(&self.counts, keys.get(row + 2 * LOOKAHEAD).map_or(0, |&key| key as u64 >> self.shift));
            let class = class_of_count(self.counts[(key as u64 >> self.shift) as usize]);
            let (class, lot) = (
                if class >= self.lowest_certain_class { CERTAIN } else { class },
                url::hash_id(key as u64 ^ self.seed),
            );
            totals[class] += 1;
            if class == CERTAIN || lot <= most_lot {
                kept.push(row);
                strata.push((class + CLASSES * (lot as usize % PARTS)) as i64);
            }
        }
        let mut thinned = rows.select(&kept);
        thinned[Column::Stratum] = strata;
        thinned
    }
}

/// The requests of each class after the warm-up.
#[derive(Clone, Debug, Default)]
pub(crate) struct Strata {
    /// In the whole trace.
    pub(crate) all: [u64; CLASSES],
    /// In the sample.
    pub(crate) sampled: [u64; CLASSES],
}

impl Strata {
    /// How many requests one sampled request of each class stands for.
    pub(crate) fn weights(&self) -> [f64; CLASSES] {
        std::array::from_fn(|class| self.all[class] as f64 / self.sampled[class].max(1) as f64)
    }
}
