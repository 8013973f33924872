//! The first pass over the requests, which learns what can only be known from all of them.

use cachecast_formats::http::CacheControl;
use cachecast_formats::trace::{Observation, ServerFigures, Trace};
use cachecast_formats::units::SECOND_US;
use cachecast_formats::{Extent, Flags, Number, url};

use super::block::{Block, Demand};
use super::encode::{clamped, encode, was_fetched_whole, went_upstream};
use super::filter::is_cacheable_status;
use super::fingerprint::Fingerprint;
use super::knowledge::{Knowledge, RobotFacts};
use super::numbering::{Numbered, Numbering};
use super::reader::header_lifetime_s;
use super::replies::HeaderSets;
use super::rows::{Column, Rows};
use super::sample::{CERTAIN, Strata};
use super::sizes::SizeSurvey;
use super::{Summary, WorkloadOptions};
use crate::history::HistoryBuilder;
use crate::memory::LOOKAHEAD;
use crate::network::{FetchSurvey, Network};
use crate::per_document::PerDocument;
use crate::{Doc, MissReason, ReplayError};

pub(super) struct Survey {
    pub(super) summary: Summary,
    extent: Extent,
    urls: Vec<u32>,
    url_lengths: Vec<u16>,
    /// The documents that are ranges of each URL.
    parts: foldhash::HashMap<u64, Vec<Doc>>,
    /// First requests whose size may yet be corrected.
    unsettled_firsts: Vec<(Doc, i64, Demand)>,
    history: HistoryBuilder,
    sizes: SizeSurvey,
    fetches: FetchSurvey,
    probed: Vec<ServerFigures>,
    strata: Strata,
    /// Estimates, in a sample.
    documents: f64,
    distinct_bytes: f64,
    robot_headers: HeaderSets,
    has_robot: bool,
    needs_times: bool,
    fingerprint: Option<Fingerprint>,
}

/// How many documents of the trace a request's document stands for.
#[inline]
fn stands_for(demand: Demand, options: &WorkloadOptions) -> f64 {
    options.sample.filter(|_| demand.class() != CERTAIN).map_or(1.0, f64::recip)
}

impl Survey {
    pub(super) fn new(traces: &[Trace], options: &WorkloadOptions, extent: Extent) -> Result<Self, ReplayError> {
        let (mut samples, mut has_robot) = (Vec::new(), false);
        for trace in traces {
            has_robot |= trace.has_observations()?;
            if options.network.reads_probe() {
                samples.extend(trace.probe_samples()?);
            }
        }
        let has = |column| extent.columns.has_number(column);
        let is_timed = match options.network {
            Network::Fixed(_) => true,
            network => !samples.is_empty() || network.reads_log() && (has(Number::Duration) || has(Number::Upstream)),
        };
        let looks_back = has_robot || has(Number::LastModified) || extent.flags.has(Flags::SIZE_UNTOLD);
        Ok(Self {
            summary: Summary::default(),
            extent,
            urls: Vec::new(),
            url_lengths: Vec::new(),
            parts: Default::default(),
            unsettled_firsts: Vec::new(),
            history: HistoryBuilder::default(),
            sizes: SizeSurvey::default(),
            fetches: FetchSurvey::default(),
            probed: ServerFigures::from_samples(&samples),
            strata: Strata::default(),
            documents: 0.0,
            distinct_bytes: 0.0,
            robot_headers: HeaderSets::default(),
            has_robot,
            fingerprint: options.has_fingerprint.then(Fingerprint::default),
            needs_times: is_timed || looks_back || options.warmup_us > 0,
        })
    }

    /// Whether the trace itself makes the time of each request matter, whatever is simulated.
    pub(super) fn needs_times(&self) -> bool {
        self.needs_times
    }

    /// Learns from the next rows, and returns them as a block that is not yet complete.
    pub(super) fn take(&mut self, rows: &Rows, numbered: Numbered, options: &WorkloadOptions) -> Block {
        self.fingerprint.iter_mut().for_each(|fingerprint| fingerprint.add_rows(rows));
        let (summary, times_us) = (&mut self.summary, &rows[Column::Time]);
        if summary.requests == 0 {
            summary.first_us = times_us[0];
        }
        let (first_row, is_counted) = (summary.replayed, times_us[0] >= summary.first_us + options.warmup_us);
        summary.requests += rows.len() as u64;
        summary.last_us = times_us[rows.len() - 1];
        summary.logged_bytes =
            summary.logged_bytes.saturating_add(rows[Column::Size].iter().map(|&size| size.max(0) as u64).sum());

        let Numbered { sampled, totals, first_new_doc, docs, servers } = numbered;
        let rows = sampled.as_ref().unwrap_or(rows);
        let block = Block { first_row, is_counted, ..encode(rows, docs, servers, options) };
        summary.replayed += block.len() as u64;
        summary.warming += if is_counted { 0 } else { block.len() as u64 };
        if sampled.is_some() && is_counted {
            self.strata.all.iter_mut().zip(totals).for_each(|(all, more)| *all += more);
            block.demands.iter().for_each(|demand| self.strata.sampled[demand.class()] += 1);
        }

        self.note_first_requests(rows, &block, first_new_doc, options);
        if self.extent.flags.has(Flags::SIZE_UNTOLD) {
            self.note_sizes(rows, &block);
        }
        if !rows[Column::LastModified].is_empty() {
            self.note_stamps(rows, &block);
        }
        if options.network.reads_log() && !(rows[Column::Duration].is_empty() && rows[Column::Upstream].is_empty()) {
            self.note_fetches(rows, &block);
        }
        block
    }

    fn note_first_requests(&mut self, rows: &Rows, block: &Block, mut next: Doc, options: &WorkloadOptions) {
        // Written without a branch, which the processor could not predict.
        let (mut firsts, mut count) = (vec![0u32; block.len() + 1], 0);
        for (row, &doc) in block.docs.iter().enumerate() {
            firsts[count] = row as u32;
            count += usize::from(doc == next);
            next += Doc::from(doc == next);
        }
        let may_change = if self.has_robot { Demand::SIZE_UNTOLD | Demand::FROM_CACHE } else { Demand::SIZE_UNTOLD };
        for row in firsts[..count].iter().map(|&row| row as usize) {
            let (doc, demand) = (block.docs[row], block.demands[row]);
            self.documents += stands_for(demand, options);
            if demand.is(may_change) {
                self.unsettled_firsts.push((doc, rows[Column::Time][row], demand));
            } else {
                self.distinct_bytes += stands_for(demand, options) * demand.size() as i64 as f64;
            }
            if self.has_robot && rows.flags(row).has(Flags::RANGE) {
                self.parts.entry(rows[Column::UrlHash][row] as u64).or_default().push(doc);
            }
            self.url_lengths.extend(rows.get(Column::UrlLength, row).map(|bytes| bytes.min(u16::MAX.into()) as u16));
            self.urls.extend(rows.get(Column::UrlNumber, row).map(|number| number as u32));
        }
    }

    fn note_sizes(&mut self, rows: &Rows, block: &Block) {
        for (row, (&doc, demand)) in block.docs.iter().zip(&block.demands).enumerate() {
            let (flags, status) = (rows.flags(row), rows[Column::Status][row]);
            if demand.is(Demand::SIZE_UNTOLD) {
                self.sizes.saw_untold(doc);
            } else if flags.has(Flags::GET) && is_cacheable_status(status) && status != 206 {
                self.sizes.saw_complete(doc, rows[Column::Time][row], demand.size());
            }
        }
    }

    fn note_stamps(&mut self, rows: &Rows, block: &Block) {
        for (row, &doc) in block.docs.iter().enumerate() {
            self.history.prefetch(block.docs.get(row + LOOKAHEAD).copied().unwrap_or(0));
            let Some(stamp) = rows.get(Column::LastModified, row) else { continue };
            let (flags, time_us) = (rows.flags(row), rows[Column::Time][row]);
            let ended_us = time_us.saturating_add(rows.get(Column::Duration, row).unwrap_or(0));
            // An error page has a stamp of its own, and one from the future is no evidence.
            let is_of_document = flags.has(Flags::GET | Flags::HEAD) && is_cacheable_status(rows[Column::Status][row]);
            if is_of_document && stamp.saturating_sub(1).saturating_mul(SECOND_US) < ended_us {
                self.history.saw_stamp(doc, stamp, flags.has(Flags::FROM_ORIGIN).then_some(time_us));
            }
        }
    }

    fn note_fetches(&mut self, rows: &Rows, block: &Block) {
        for row in 0..block.len() {
            let flags = rows.flags(row);
            let Some(took_us) = rows.get(Column::Upstream, row).or(rows.get(Column::Duration, row)) else { continue };
            if went_upstream(flags) && flags.has(Flags::GET) && !flags.has(Flags::ABORTED) {
                let bytes = if was_fetched_whole(flags) { block.demands[row].size() } else { 0 };
                self.fetches.saw_fetch(block.servers.get(row).copied().unwrap_or(0), bytes, took_us as f32);
                let own = block.fetches.get(row).filter(|own| own.fetch_us >= 0.0 && was_fetched_whole(flags));
                if let Some(&own) = own.filter(|_| block.demands[row].objection() != Some(MissReason::PartialContent)) {
                    self.fetches.saw_own_time(block.docs[row], own);
                }
            }
        }
    }

    fn note_answer(
        &mut self,
        answer: &Observation,
        whole: Option<Doc>,
        mut robot: Option<&mut Vec<(Doc, RobotFacts)>>,
    ) {
        if !is_cacheable_status(answer.status.into()) {
            return;
        }
        self.fingerprint.iter_mut().for_each(|fingerprint| fingerprint.add(answer));
        self.summary.has_cache_control = true;
        let seen_us = answer.seen_us();
        let changed_us = |stamp: i64| stamp.saturating_sub(answer.clock_ahead_s).saturating_mul(SECOND_US);
        let facts = RobotFacts {
            from_us: answer.last_modified.map_or(seen_us, changed_us),
            seen_us,
            size: answer.size,
            headers: self.robot_headers.number([&answer.cache_control, "", &answer.vary, ""]),
            expires_in_s: answer.expires_in_s.map(clamped),
            has_stamp: answer.outcome != "no_stamp" && answer.outcome != "etag_only",
            sets_cookie: answer.sets_cookie,
            is_private: CacheControl::parse(&answer.cache_control).forbids_storing(),
            lifetime_s: header_lifetime_s(&answer.cache_control, answer.expires_in_s),
        };
        for &doc in whole.iter().chain(self.parts.get(&answer.url_hash).into_iter().flatten()) {
            self.history.set_clock_ahead(doc, answer.clock_ahead_s);
            if let Some(stamp) = answer.last_modified {
                self.history.saw_stamp(doc, stamp, Some(seen_us));
            } else if !answer.etag.is_empty() {
                self.history.saw_etag(doc, seen_us, url::hash(&answer.etag));
            }
            if let Some(robot) = &mut robot {
                robot.push((doc, RobotFacts { size: facts.size.filter(|_| Some(doc) == whole), ..facts }));
            }
        }
    }

    pub(super) fn finish(
        mut self,
        Numbering { documents: ids, servers: server_ids }: Numbering,
        traces: &[Trace],
        options: &WorkloadOptions,
    ) -> Result<(Knowledge, Summary), ReplayError> {
        let mut robot = Vec::new();
        for trace in traces {
            trace.for_each_observation(|answer| {
                self.note_answer(&answer, ids.get(answer.url_hash), (!options.is_history_only).then_some(&mut robot))
            })?;
        }
        robot.sort_by_key(|(doc, facts)| (*doc, facts.seen_us));
        self.fingerprint
            .iter_mut()
            .for_each(|fingerprint| self.probed.iter().for_each(|figures| fingerprint.add(figures)));
        let mut probed = vec![None; server_ids.len()];
        for figures in &self.probed {
            if let Some(server) = server_ids.get(figures.server_hash) {
                probed[server as usize] = Some(figures);
            }
        }
        let mut summary = self.summary;
        summary.documents = self.documents.round() as u64;
        summary.has_sizes =
            self.extent.columns.has_number(Number::Size) || robot.iter().any(|(_, facts)| facts.size.is_some());
        summary.has_cache_control |= self.extent.flags.has(Flags::CACHE_CONTROL);
        let knowledge = Knowledge {
            history: self.history.finish(ids.len()),
            fetch_times: self.fetches.finish(options.network, &probed, self.extent.flags),
            robot: PerDocument::grouped(robot),
            nearest_sizes: self.sizes.finish(),
            has_untold_sizes: self.extent.flags.has(Flags::SIZE_UNTOLD),
            documents: ids.len(),
            strata: self.strata,
            fingerprint: self.fingerprint,
            ids,
            server_ids,
            urls: self.urls,
            robot_headers: self.robot_headers,
            url_lengths: self.url_lengths,
        };
        for (doc, time_us, demand) in self.unsettled_firsts {
            let size = knowledge.true_size(doc, time_us, demand).unwrap_or(demand.size());
            self.distinct_bytes += stands_for(demand, options) * size as f64;
        }
        summary.distinct_bytes = self.distinct_bytes.round() as u64;
        summary.has_history = !knowledge.history.is_empty();
        summary.contradicted_documents = knowledge.history.contradicted_documents;
        Ok((knowledge, summary))
    }
}
