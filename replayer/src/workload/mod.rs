//! A trace made ready for replay: documents numbered, sizes settled, versions and fetch times looked up.
//!
//! A first pass over the requests learns what can only be known from all of them. The requests are then
//! kept in memory as compact blocks, or decoded again for each group of simulations if they would not fit.

mod block;
mod encode;
mod filter;
mod fingerprint;
mod ids;
mod knowledge;
mod names;
mod numbering;
mod options;
mod reader;
mod replies;
mod rows;
mod sample;
mod sizes;
mod spread;
mod summary;
mod survey;

use std::ops::Range;

use cachecast_formats::trace::Trace;
use cachecast_formats::{Flags, Requests};
use rayon::prelude::*;

pub(crate) use block::{Block, Event};
pub use filter::Filter;
pub(crate) use ids::Ids;
use knowledge::Knowledge;
pub(crate) use names::Asker;
use names::Names;
use numbering::Numbering;
pub(crate) use options::Needs;
pub use options::WorkloadOptions;
use reader::Reader;
pub(crate) use replies::{Headers, Replies, Reply};
use sample::Sampler;
pub(crate) use sample::{CERTAIN, CLASSES, PARTS, Strata};
pub use summary::{LeftOut, Summary};
use survey::Survey;

use crate::history::History;
use crate::network::{EvidenceCounts, Timing};
use crate::{Doc, ReplayError};

/// What only a pass over the finished blocks can count.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Coverage {
    evidence: EvidenceCounts,
    certain: u64,
    requests: u64,
}

impl Coverage {
    fn and(self, other: Self) -> Self {
        let evidence = std::array::from_fn(|kind| self.evidence[kind] + other.evidence[kind]);
        Self { evidence, certain: self.certain + other.certain, requests: self.requests + other.requests }
    }
}

/// The requests of a trace, ready to be replayed any number of times, by any number of threads.
pub struct Workload {
    reader: Reader,
    sampler: Option<Sampler>,
    knowledge: Knowledge,
    /// Empty if the requests are streamed.
    blocks: Vec<Block>,
    coverage: std::sync::OnceLock<Coverage>,
    names: Names,
    summary: Summary,
    pub(crate) options: WorkloadOptions,
    pub(crate) fingerprint: Option<u128>,
}

/// Rows that a streamed pass decodes before the simulations take their turn.
const STREAMED_STRETCH_ROWS: usize = 1 << 18;

impl Workload {
    /// Reads `requests`, with what the robot and the probe saw in `traces`.
    pub fn load(requests: Requests, traces: &[Trace], mut options: WorkloadOptions) -> Result<Self, ReplayError> {
        let extent = requests.extent();
        let mut survey = Survey::new(traces, &options, extent)?;
        options.needs.times |= survey.needs_times();
        let sampler = options.sample.map(|share| Sampler::new(&requests, share, &options)).transpose()?;
        let reader = Reader::new(requests, &options);
        let (mut blocks, mut names) = (Vec::new(), Names::default());
        let (mut numbering, mut is_streamed) = (Numbering::default(), false);
        let left_out = numbering.read(&reader, &mut names, sampler.as_ref(), |rows, numbered| {
            let block = survey.take(rows, numbered, &options);
            let expected_rows =
                if sampler.is_some() { survey.summary.replayed } else { extent.requests.max(survey.summary.requests) };
            if !is_streamed && expected_rows.saturating_mul(block.bytes_per_row(options.needs)) > options.memory_bytes {
                (is_streamed, blocks) = (true, Vec::new());
            }
            if !is_streamed {
                blocks.push(block);
            }
        })?;
        let (mut knowledge, mut summary) = survey.finish(numbering, traces, &options)?;
        (summary.left_out, summary.is_streamed) = (left_out, is_streamed);
        summary.has_whole_seconds = extent.flags.has(Flags::WHOLE_SECOND);
        summary.has_logged_statuses = extent.columns.has_text(cachecast_formats::Text::CacheStatus);
        summary.has_logged_stamps = extent.columns.has_number(cachecast_formats::Number::LastModified);
        if summary.requests == 0 {
            return Err(ReplayError::NoDocuments(left_out.requests));
        } else if options.warmup_us > summary.last_us - summary.first_us {
            return Err(ReplayError::WarmupTooLong { span_us: summary.last_us - summary.first_us });
        }
        let coverage = std::sync::OnceLock::new();
        if !is_streamed {
            knowledge.ids = Ids::default();
            coverage.get_or_init(|| knowledge.complete_all(&mut blocks, &options));
            if options.needs.next_uses {
                block::link_next_uses(&mut blocks, knowledge.documents);
            }
        }
        let fingerprint = knowledge.fingerprint.take().map(|mut fingerprint| {
            fingerprint.add((WorkloadOptions { memory_bytes: 0, ..options.clone() }, &names.headers.sets));
            fingerprint.finish()
        });
        Ok(Self { fingerprint, reader, sampler, knowledge, blocks, coverage, names, summary, options })
    }

    /// The same, with the caches first filled by `keys`: requests that are neither timed nor counted.
    /// They must all start one microsecond before the first of `requests`.
    pub fn load_preloaded(
        mut requests: Requests,
        keys: Requests,
        traces: &[Trace],
        mut options: WorkloadOptions,
    ) -> Result<Self, ReplayError> {
        let preloaded = keys.extent().requests;
        (options.preloaded_until_us, options.warmup_us) = (requests.extent().first_us, options.warmup_us + 1);
        requests.append(keys);
        let mut workload = Self::load(requests, traces, options)?;
        workload.summary.preloaded = preloaded;
        Ok(workload)
    }

    /// The assumptions that it was loaded with.
    pub fn options(&self) -> &WorkloadOptions {
        &self.options
    }

    #[inline]
    pub(crate) fn is_preloading(&self, time_us: i64) -> bool {
        time_us < self.options.preloaded_until_us
    }

    /// An answer's headers: its line's, or the robot's where the line has none.
    #[inline]
    pub(crate) fn headers(&self, reply: &Reply) -> &Headers {
        match reply.robot_headers {
            Some(number) => &self.knowledge.robot_headers.sets[number as usize],
            None => &self.names.headers.sets[reply.logged_headers as usize],
        }
    }

    pub(crate) fn set_variables(&self, reply: &Reply) -> &str {
        &self.names.headers.sets[reply.logged_headers as usize].set_variables
    }

    /// Whether an answer has a Last-Modified. Where nobody could see, most have.
    #[inline]
    pub(crate) fn has_stamp(&self, reply: &Reply) -> bool {
        reply.has_stamp.unwrap_or(true)
    }

    /// What it holds.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    fn coverage(&self) -> Result<Coverage, ReplayError> {
        if self.coverage.get().is_none() {
            self.for_each_stretch(|_| Ok::<_, ReplayError>(()))?;
        }
        Ok(self.coverage.get().copied().unwrap_or_default())
    }

    /// Where the fetch times came from; `None` if nothing takes time or nothing was measured.
    pub fn timing(&self) -> Result<Option<Timing>, ReplayError> {
        Ok(if self.knows_times() { Some(Timing::from_counts(self.coverage()?.evidence)) } else { None })
    }

    /// The share of the requests at whose time the document's version is certain.
    pub fn certain_share(&self) -> Result<f64, ReplayError> {
        self.coverage().map(|coverage| coverage.certain as f64 / coverage.requests.max(1) as f64)
    }

    pub(crate) fn documents(&self) -> usize {
        self.knowledge.documents
    }

    /// How many requests one of each class stands for; without a sample there is just one class.
    pub(crate) fn weights(&self) -> Vec<f64> {
        if self.options.sample.is_some() { self.strata().weights().into() } else { vec![1.0] }
    }

    /// How many documents a request's document stands for, to the nearest whole number.
    #[inline]
    pub(crate) fn stands_for(&self, request: &Event) -> u32 {
        self.options
            .sample
            .filter(|_| request.demand.class() != CERTAIN)
            .map_or(1, |share| (share.recip() + 0.5) as u32)
    }

    /// Blocks that begin with this row or a later one are held out from a search.
    pub(crate) fn held_out_row(&self) -> u64 {
        let Summary { replayed, warming, .. } = self.summary;
        if self.options.holds_out { warming + (3 * (replayed - warming)).div_ceil(4) } else { u64::MAX }
    }

    pub(crate) fn is_known_to_robot(&self, doc: Doc) -> bool {
        self.knowledge.is_known_to_robot(doc)
    }

    pub(crate) fn strata(&self) -> &Strata {
        &self.knowledge.strata
    }

    pub(crate) fn history(&self) -> &History {
        &self.knowledge.history
    }

    /// A sum of sizes, which means nothing if the log has none.
    pub(crate) fn known_bytes(&self, bytes: u64) -> Option<u64> {
        self.summary.has_sizes.then_some(bytes)
    }

    pub(crate) fn knows_times(&self) -> bool {
        self.knowledge.fetch_times.is_some()
    }

    pub(crate) fn knows_latency(&self) -> bool {
        self.knowledge.fetch_times.as_ref().is_some_and(|times| times.knows_latency)
    }

    /// The time in which things are counted.
    pub(crate) fn counted_us(&self) -> Range<i64> {
        self.summary.first_us + self.options.warmup_us..self.summary.last_us + 1
    }

    pub(crate) fn url(&self, doc: Doc) -> &str {
        self.knowledge.urls.get(doc as usize).map_or("", |&number| self.names.url(number))
    }

    #[inline]
    pub(crate) fn url_length(&self, doc: Doc) -> u64 {
        self.knowledge.url_lengths.get(doc as usize).map_or(0, |&bytes| bytes.into())
    }

    #[inline]
    pub(crate) fn prefetch_url_length(&self, doc: Doc) {
        crate::memory::prefetch(&self.knowledge.url_lengths, doc);
    }

    pub(crate) fn askers(&self) -> &[Asker] {
        &self.names.askers
    }

    pub(crate) fn logged_status(&self, block: &Block, row: usize) -> &str {
        block.logged.get(row).map_or("", |&status| &self.names.statuses[status as usize])
    }

    /// Refuses an experiment that needs what was not decoded.
    pub(crate) fn check_suits(&self, needs: Needs, name: impl Fn() -> String) -> Result<(), ReplayError> {
        if self.options.needs.and(needs) != self.options.needs {
            Err(ReplayError::UnsuitedWorkload(name()))
        } else if needs.next_uses && self.summary.is_streamed {
            Err(ReplayError::NeedsWholeTrace(name()))
        } else {
            Ok(())
        }
    }

    pub(crate) fn blocks_in_memory(&self) -> Option<&[Block]> {
        (!self.summary.is_streamed).then_some(&self.blocks)
    }

    /// Shows all blocks to `visit`, in order: at once if they are in memory, else a stretch at a time.
    pub(crate) fn for_each_stretch<E: From<ReplayError>>(
        &self,
        mut visit: impl FnMut(&[Block]) -> Result<(), E>,
    ) -> Result<(), E> {
        if !self.summary.is_streamed {
            return visit(&self.blocks);
        }
        let (mut stretch, mut coverage, mut failure) = (Vec::<Block>::new(), Coverage::default(), None);
        let mut flush = |stretch: &mut Vec<Block>| {
            coverage = coverage.and(self.knowledge.complete_all(stretch, &self.options));
            let visited = visit(stretch);
            stretch.clear();
            // The reader only knows its own kind of error, so the visitor's waits beside it.
            visited.map_err(|error| failure = Some(error)).map_err(|()| ReplayError::InputChanged)
        };
        let mut first_row = 0;
        let read = self.reader.read(&mut Names::default(), |rows| {
            let is_counted = rows[rows::Column::Time][0] >= self.counted_us().start;
            let thinned = self.sampler.as_ref().map(|sampler| sampler.thin(rows, &mut [0; CLASSES]));
            let rows = thinned.as_ref().unwrap_or(rows);
            stretch.push(Block { first_row, is_counted, ..self.knowledge.encode_again(rows, &self.options)? });
            first_row += rows.len() as u64;
            if first_row - stretch[0].first_row >= STREAMED_STRETCH_ROWS as u64 { flush(&mut stretch) } else { Ok(()) }
        });
        let read = read.and_then(|_| flush(&mut stretch));
        failure.map_or(Ok(()), Err)?;
        read?;
        if first_row != self.summary.replayed {
            return Err(ReplayError::InputChanged.into());
        }
        self.coverage.get_or_init(|| coverage);
        Ok(())
    }
}

impl Knowledge {
    fn complete_all(&self, blocks: &mut [Block], options: &WorkloadOptions) -> Coverage {
        blocks.par_iter_mut().map(|block| self.complete(block, options)).reduce(Coverage::default, Coverage::and)
    }
}
