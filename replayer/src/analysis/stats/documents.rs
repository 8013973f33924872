//! What follows from the requests for documents: their sizes, popularity, working set and changes.

use bytemuck::Zeroable;
use serde::Serialize;

use super::{MOST_LISTED, Portion, busiest, popularity};
use crate::analysis::{MeanEntropy, WindowCounts, url_group};
use crate::memory::{LOOKAHEAD, prefetch, zeroed};
use crate::periods::Periods;
use crate::workload::Block;
use crate::{Doc, MissReason, ReplayError, Workload};

const PERIODS: usize = 24;

/// The sizes of the distinct documents, in bytes, each as at its first request.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each is named after its statistic")]
pub struct Sizes {
    pub min: u64,
    pub lower_quartile: u64,
    pub median: u64,
    pub upper_quartile: u64,
    pub max: u64,
    pub mean: f64,
    pub coefficient_of_variation: Option<f64>,
}

impl Sizes {
    fn of(mut sizes: Vec<u64>) -> Self {
        sizes.sort_unstable();
        let (count, quartile) =
            (sizes.len() as f64, |quarters: usize| sizes[(quarters * sizes.len()).div_ceil(4).max(1) - 1]);
        let mean = sizes.iter().map(|&size| size as f64).sum::<f64>() / count;
        let variance = sizes.iter().map(|&size| (size as f64 - mean).powi(2)).sum::<f64>() / count;
        let [min, lower_quartile, median, upper_quartile, max] = [0, 1, 2, 3, 4].map(quartile);
        let coefficient_of_variation = (mean > 0.0).then(|| variance.sqrt() / mean);
        Self { min, lower_quartile, median, upper_quartile, max, mean, coefficient_of_variation }
    }
}

/// What was asked for in one of the trace's equal periods.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct WorkingSet {
    /// When the period begins, in epoch seconds.
    pub start: f64,
    /// Its requests.
    pub requests: u64,
    /// Its distinct documents.
    pub documents: u64,
    /// Their bytes.
    pub bytes: Option<u64>,
    /// The distinct documents from the trace's start to this period's end.
    pub documents_so_far: u64,
    /// Their bytes.
    pub bytes_so_far: Option<u64>,
}

/// The changes that are known to lie within the trace. There may have been more.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Changes {
    /// The documents of whose history anything is known.
    pub observed_documents: u64,
    /// Those that changed.
    pub changed_documents: u64,
    /// How often, in all.
    pub changes: u64,
    /// The mean time from one change to the next among the documents that changed.
    pub mean_interval_s: Option<f64>,
}

/// What follows for the documents of a trace.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct DocumentStats {
    /// Distinct documents: URLs, and logged ranges of them.
    pub documents: u64,
    /// Those asked for just once.
    pub one_timers: u64,
    /// The sum of their sizes.
    pub distinct_bytes: Option<u64>,
    /// How those are spread.
    pub sizes: Option<Sizes>,
    /// The hit ratio of a cache with endless room, no delay and no expiry.
    pub max_hit_ratio: Option<f64>,
    /// Its byte hit ratio.
    pub max_byte_hit_ratio: Option<f64>,
    /// The slope of popularity by rank.
    pub zipf_alpha: Option<f64>,
    /// The entropy of the requests, in bits.
    pub entropy: Option<f64>,
    /// That over the most that so many documents could have.
    pub normalized_entropy: Option<f64>,
    /// Its mean over a sliding window of 100,000 requests.
    pub mean_entropy: Option<f64>,
    /// How often documents change.
    pub changes: Option<Changes>,
    /// The share of the requests whose document the robot has had an answer for.
    pub robot_coverage: Option<f64>,
    /// The share of the requests at whose time the document's version is certain.
    pub certain_share: Option<f64>,
    /// The busiest first folders.
    pub top_paths: Vec<Portion>,
    /// The busiest documents.
    pub top_documents: Vec<Portion>,
    /// Over time.
    pub working_set: Vec<WorkingSet>,
    /// Some ranks, each with its document's requests.
    pub popularity: Vec<(u64, u64)>,
}

#[derive(Clone, Copy, Zeroable)]
struct Document {
    requests: u64,
    bytes: u64,
    first_size: u64,
    /// The last period in which it was asked for, from 1.
    period: u8,
    is_stored: bool,
}

struct Census<'a> {
    workload: &'a Workload,
    documents: Vec<Document>,
    clock: Periods,
    periods: Vec<WorkingSet>,
    hits: (u64, u64),
    refused: [Portion; MissReason::ALL.len()],
    entropy: (MeanEntropy, WindowCounts),
}

impl Census<'_> {
    fn take(&mut self, block: &Block) {
        let known = |bytes| self.workload.known_bytes(bytes);
        let add = |sum: &mut Option<u64>, size: u64| *sum = known(sum.unwrap_or(0).saturating_add(size));
        for (row, (&doc, demand)) in block.docs.iter().zip(&block.demands).enumerate() {
            prefetch(&self.documents, block.docs.get(row + LOOKAHEAD).copied().unwrap_or(0));
            let (place, size) = (self.clock.of(block.times_us[row]), demand.size());
            let (document, period) = (&mut self.documents[doc as usize], &mut self.periods[place]);
            period.requests += 1;
            if document.requests == 0 {
                document.first_size = size;
                period.documents_so_far += 1;
                add(&mut period.bytes_so_far, size);
            }
            if std::mem::replace(&mut document.period, place as u8 + 1) != place as u8 + 1 {
                period.documents += 1;
                add(&mut period.bytes, document.first_size);
            }
            (document.requests, document.bytes) = (document.requests + 1, document.bytes.saturating_add(size));
            match demand.objection() {
                _ if demand.may_hit() && document.is_stored => {
                    self.hits = (self.hits.0 + 1, self.hits.1.saturating_add(size))
                }
                Some(reason) => self.refused[reason as usize].add(1, known(size)),
                None => document.is_stored = true,
            }
            self.entropy.0.add(doc, &mut self.entropy.1);
        }
    }

    fn working_set(&self) -> Vec<WorkingSet> {
        let mut so_far = (0, 0u64);
        let period = |(place, period): (usize, &WorkingSet)| {
            so_far = (so_far.0 + period.documents_so_far, so_far.1.saturating_add(period.bytes_so_far.unwrap_or(0)));
            WorkingSet {
                start: self.clock.start_s(place),
                bytes: self.workload.known_bytes(period.bytes.unwrap_or(0)),
                documents_so_far: so_far.0,
                bytes_so_far: self.workload.known_bytes(so_far.1),
                ..*period
            }
        };
        let last = self.periods.iter().rposition(|period| period.requests > 0).unwrap_or(0);
        (0..).zip(&self.periods[..=last]).map(period).collect()
    }

    /// The busiest of the documents, once those with the same `name` are joined.
    fn busiest(&self, docs: impl Iterator<Item = Doc>, name: impl Fn(&str) -> String) -> Vec<Portion> {
        let mut groups = foldhash::HashMap::<String, Portion>::default();
        for doc in docs {
            let Document { requests, bytes, .. } = self.documents[doc as usize];
            groups.entry(name(self.workload.url(doc))).or_default().add(requests, self.workload.known_bytes(bytes));
        }
        busiest(groups.into_iter().map(|(name, portion)| Portion { name, ..portion }), MOST_LISTED)
    }
}

fn changes(workload: &Workload) -> Option<Changes> {
    let (first_us, last_us) = (workload.summary().first_us, workload.summary().last_us);
    let counts =
        (0..workload.documents() as Doc).filter_map(|doc| workload.history().changes_within(doc, first_us..=last_us));
    let (observed_documents, changed_documents, changes) =
        counts.fold((0, 0, 0), |sums, count| (sums.0 + 1, sums.1 + u64::from(count > 0), sums.2 + count));
    let mean_interval_s =
        (changes > 0).then(|| (last_us - first_us) as f64 / 1e6 * changed_documents as f64 / changes as f64);
    (observed_documents > 0).then_some(Changes { observed_documents, changed_documents, changes, mean_interval_s })
}

impl DocumentStats {
    /// Also gives the requests that the filter refuses, by reason.
    pub(super) fn of(workload: &Workload) -> Result<(Self, Vec<Portion>), ReplayError> {
        let (summary, docs) = (workload.summary(), || 0..workload.documents() as Doc);
        let mut census = Census {
            workload,
            documents: zeroed(workload.documents()),
            clock: Periods::new(summary.first_us..summary.last_us + 1, PERIODS),
            periods: vec![WorkingSet::default(); PERIODS],
            hits: (0, 0),
            refused: MissReason::ALL.map(|reason| Portion { name: reason.name().into(), ..Portion::default() }),
            entropy: (MeanEntropy::default(), WindowCounts::new(workload.documents())),
        };
        workload.for_each_stretch(|blocks| {
            blocks.iter().for_each(|block| census.take(block));
            Ok::<_, ReplayError>(())
        })?;
        let mut counts: Vec<u64> = census.documents.iter().map(|document| document.requests).collect();
        counts.sort_unstable_by_key(|&count| std::cmp::Reverse(count));
        let (requests_of, fewest_listed) =
            (|doc: Doc| census.documents[doc as usize].requests, counts[counts.len().min(MOST_LISTED) - 1]);
        let (entropy, share) =
            (popularity::entropy(&counts), |requests: u64| Some(requests as f64 / summary.requests as f64));
        let bytes: f64 = census.documents.iter().map(|document| document.bytes as f64).sum();
        let stats = Self {
            documents: summary.documents,
            one_timers: (counts.len() - counts.partition_point(|&count| count > 1)) as u64,
            distinct_bytes: workload.known_bytes(summary.distinct_bytes),
            sizes: summary
                .has_sizes
                .then(|| Sizes::of(census.documents.iter().map(|document| document.first_size).collect())),
            max_hit_ratio: share(census.hits.0),
            max_byte_hit_ratio: (summary.has_sizes && bytes > 0.0).then(|| census.hits.1 as f64 / bytes),
            zipf_alpha: popularity::zipf_alpha(&counts),
            entropy: Some(entropy),
            normalized_entropy: (counts.len() > 1).then(|| (entropy / (counts.len() as f64).log2()).min(1.0)),
            changes: changes(workload),
            robot_coverage: share(docs().filter(|&doc| workload.is_known_to_robot(doc)).map(requests_of).sum()),
            certain_share: Some(workload.certain_share()?),
            top_paths: census.busiest(docs(), url_group),
            top_documents: census.busiest(docs().filter(|&doc| requests_of(doc) >= fewest_listed), str::to_owned),
            working_set: census.working_set(),
            popularity: popularity::by_rank(&counts),
            mean_entropy: census.entropy.0.finish(&mut census.entropy.1),
        };
        Ok((stats, census.refused.into()))
    }
}
