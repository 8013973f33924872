//! The first pass over the requests, and what it lets every block be completed with.

use cachecast_formats::http::CacheControl;
use cachecast_formats::trace::{Observation, ServerFigures, Trace};
use cachecast_formats::units::SECOND_US;
use cachecast_formats::{Extent, Flags, Number, Outcome, url};

use super::block::{Block, Demand, NO_LIFETIME};
use super::filter::is_cacheable_status;
use super::fingerprint::Fingerprint;
use super::replies::{HeaderSets, Reply};
use super::rows::{Column, Rows, header_lifetime_s};
use super::sample::{CERTAIN, Sampler, Strata};
use super::sizes::{NearestSizes, SizeSurvey};
use super::{Coverage, Filter, Ids, Summary, WorkloadOptions};
use crate::history::{History, HistoryBuilder};
use crate::memory::{LOOKAHEAD, PerDocument};
use crate::network::{FetchSurvey, FetchTimes, LoggedTime, Network};
use crate::{Doc, MissReason, ReplayError};

/// What one answer to the robot says of a document besides its version.
#[derive(Clone, Copy)]
struct RobotFacts {
    /// The answer holds from this time to `seen_us`.
    from_us: i64,
    seen_us: i64,
    size: Option<u64>,
    is_private: bool,
    lifetime_s: Option<u32>,
    headers: u32,
    expires_in_s: Option<i32>,
    has_stamp: bool,
    sets_cookie: bool,
}

pub(super) struct Survey {
    pub(super) summary: Summary,
    extent: Extent,
    ids: Ids,
    server_ids: Ids,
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

pub(super) struct Knowledge {
    pub(super) ids: Ids,
    server_ids: Ids,
    /// The number of each document's URL, if URLs are wanted.
    pub(super) urls: Vec<u32>,
    pub(super) url_lengths: Vec<u16>,
    pub(super) history: History,
    pub(super) fetch_times: Option<FetchTimes>,
    robot: PerDocument<RobotFacts>,
    pub(super) robot_headers: HeaderSets,
    nearest_sizes: NearestSizes,
    has_untold_sizes: bool,
    /// How many have a number.
    pub(super) documents: usize,
    pub(super) strata: Strata,
    pub(super) fingerprint: Option<Fingerprint>,
}

/// How many documents of the trace a request's document stands for.
#[inline]
fn stands_for(demand: Demand, options: &WorkloadOptions) -> f64 {
    options.sample.filter(|_| demand.class() != CERTAIN).map_or(1.0, f64::recip)
}

fn clamped(seconds: i64) -> i32 {
    seconds.clamp(0, i32::MAX.into()) as i32
}

fn went_upstream(flags: Flags) -> bool {
    flags.has(Flags::FROM_ORIGIN | Flags::FROM_PEER)
}

/// Whether the upstream sent the whole body.
fn was_fetched_whole(flags: Flags) -> bool {
    went_upstream(flags) && !flags.has(Flags::SIZE_UNTOLD) && flags.outcome() != Outcome::Revalidated
}

/// Turns rows into a block, as far as that takes no knowledge of other rows.
fn encode(rows: &Rows, docs: Vec<Doc>, servers: Vec<u32>, options: &WorkloadOptions) -> Block {
    let demand = |((&flags, &status), &size): ((&i64, &i64), &i64)| {
        let flags = Flags(flags as u32);
        let (is_whole, is_document) = (status != 206, flags.has(Flags::GET) && is_cacheable_status(status));
        let is_cached = flags.outcome() == Outcome::Hit || flags.has(Flags::FROM_PEER);
        let marks = (Demand::SIZE_UNTOLD
            * u64::from(flags.has(Flags::SIZE_UNTOLD) && is_whole && flags.has(Flags::GET)))
            | (Demand::FROM_CACHE * u64::from(is_cached && is_whole && is_document))
            | (Demand::HEADERS_LOGGED * u64::from(flags.has(Flags::CACHE_CONTROL)));
        // A document of unknown size takes one byte, so that a size in bytes still bounds the cache.
        Demand::new(if size < 0 { 1 } else { size as u64 }, options.filter.objection(flags, status), marks)
    };
    let logged_time = |row| {
        let (flags, micros) = (rows.flags(row), |column| rows.get(column, row).map_or(-1.0, |us| us as f32));
        match flags.has(Flags::OWN_DURATION) {
            true => LoggedTime { fetch_us: micros(Column::Duration), latency_us: -1.0 },
            false if !was_fetched_whole(flags) => LoggedTime::NONE,
            false => LoggedTime { fetch_us: micros(Column::Upstream), latency_us: micros(Column::UpstreamHeader) },
        }
    };
    let has_own_times = !rows[Column::Upstream].is_empty()
        || options.network.reads_log()
            && rows[Column::Flags].iter().any(|&bits| Flags(bits as u32).has(Flags::OWN_DURATION));
    let mut demands: Vec<Demand> =
        rows[Column::Flags].iter().zip(&rows[Column::Status]).zip(&rows[Column::Size]).map(demand).collect();
    demands
        .iter_mut()
        .zip(&rows[Column::Stratum])
        .for_each(|(demand, &stratum)| *demand = demand.in_stratum(stratum as u64));
    let reply = |(row, &headers): (usize, &i64)| Reply {
        status: rows.get(Column::Status, row).unwrap_or(0) as u16,
        flags: rows.flags(row),
        has_stamp: rows[Column::LastModified]
            .get(row)
            .filter(|_| !rows.flags(row).has(Flags::SIZE_UNTOLD))
            .map(|_| rows.get(Column::LastModified, row).is_some()),
        logged_headers: headers as u32,
        robot_headers: None,
        expires_in_s: rows
            .get(Column::Expires, row)
            .map(|at_s| clamped(at_s.saturating_sub(rows[Column::Time][row] / SECOND_US))),
        robot_age_s: None,
    };
    Block {
        replies: rows[Column::Headers].iter().enumerate().map(reply).collect(),
        durations_us: rows[Column::Duration]
            .iter()
            .filter(|_| options.needs.replies)
            .map(|&us| us.max(-1) as f32)
            .collect(),
        demands,
        times_us: if options.needs.times { rows[Column::Time].clone() } else { Vec::new() },
        fetches: if has_own_times { (0..rows.len()).map(logged_time).collect() } else { Vec::new() },
        header_lifetimes_s: rows[Column::HeaderLifetime].iter().map(|&s| s.try_into().unwrap_or(NO_LIFETIME)).collect(),
        logged: rows[Column::LoggedStatus].iter().map(|&status| status as u32).collect(),
        askers: rows[Column::Asker].iter().map(|&asker| asker as u32).collect(),
        docs,
        servers,
        ..Block::default()
    }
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
            ids: Ids::default(),
            server_ids: Ids::default(),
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
    pub(super) fn take(
        &mut self,
        rows: &Rows,
        sampler: Option<&Sampler>,
        options: &WorkloadOptions,
    ) -> Result<Block, ReplayError> {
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

        let strata = if is_counted { &mut self.strata } else { &mut Strata::default() };
        let thinned = sampler.map(|sampler| sampler.thin(rows, &mut strata.all));
        let (rows, known_documents) = (thinned.as_ref().unwrap_or(rows), self.ids.len());
        let (docs, servers) =
            (self.ids.number_all(&rows[Column::Key])?, self.server_ids.number_all(&rows[Column::ServerHash])?);
        let block = Block { first_row, is_counted, ..encode(rows, docs, servers, options) };
        summary.replayed += block.len() as u64;
        summary.warming += if is_counted { 0 } else { block.len() as u64 };
        if sampler.is_some() {
            block.demands.iter().for_each(|demand| strata.sampled[demand.class()] += 1);
        }

        self.note_first_requests(rows, &block, known_documents as Doc, options);
        if self.extent.flags.has(Flags::SIZE_UNTOLD) {
            self.note_sizes(rows, &block);
        }
        if !rows[Column::LastModified].is_empty() {
            self.note_stamps(rows, &block);
        }
        if options.network.reads_log() && !(rows[Column::Duration].is_empty() && rows[Column::Upstream].is_empty()) {
            self.note_fetches(rows, &block);
        }
        Ok(block)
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

    fn note_answer(&mut self, answer: &Observation, mut robot: Option<&mut Vec<(Doc, RobotFacts)>>) {
        if !is_cacheable_status(answer.status.into()) {
            return;
        }
        self.fingerprint.iter_mut().for_each(|fingerprint| fingerprint.add(answer));
        self.summary.has_cache_control = true;
        let (seen_us, whole) = (answer.seen_us(), self.ids.get(answer.url_hash));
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
        traces: &[Trace],
        options: &WorkloadOptions,
    ) -> Result<(Knowledge, Summary), ReplayError> {
        let mut robot = Vec::new();
        for trace in traces {
            trace.for_each_observation(|answer| {
                self.note_answer(&answer, (!options.is_history_only).then_some(&mut robot))
            })?;
        }
        robot.sort_by_key(|(doc, facts)| (*doc, facts.seen_us));
        self.fingerprint
            .iter_mut()
            .for_each(|fingerprint| self.probed.iter().for_each(|figures| fingerprint.add(figures)));
        let mut probed = vec![None; self.server_ids.len()];
        for figures in &self.probed {
            if let Some(server) = self.server_ids.get(figures.server_hash) {
                probed[server as usize] = Some(figures);
            }
        }
        let mut summary = self.summary;
        summary.documents = self.documents.round() as u64;
        summary.has_sizes =
            self.extent.columns.has_number(Number::Size) || robot.iter().any(|(_, facts)| facts.size.is_some());
        summary.has_cache_control |= self.extent.flags.has(Flags::CACHE_CONTROL);
        let knowledge = Knowledge {
            history: self.history.finish(self.ids.len()),
            fetch_times: self.fetches.finish(options.network, &probed, self.extent.flags),
            robot: PerDocument::grouped(robot),
            nearest_sizes: self.sizes.finish(),
            has_untold_sizes: self.extent.flags.has(Flags::SIZE_UNTOLD),
            documents: self.ids.len(),
            strata: self.strata,
            fingerprint: self.fingerprint,
            ids: self.ids,
            server_ids: self.server_ids,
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

impl Knowledge {
    /// The block that the survey made of the same rows.
    pub(super) fn encode_again(&self, rows: &Rows, options: &WorkloadOptions) -> Result<Block, ReplayError> {
        let numbers = self.ids.get_all(&rows[Column::Key]).zip(self.server_ids.get_all(&rows[Column::ServerHash]));
        numbers.map(|(docs, servers)| encode(rows, docs, servers, options)).ok_or(ReplayError::InputChanged)
    }

    pub(super) fn is_known_to_robot(&self, doc: Doc) -> bool {
        !self.robot.of(doc).is_empty()
    }

    /// The robot's first answer after `time_us`, else its last.
    fn robot_facts(&self, doc: Doc, time_us: i64) -> Option<&RobotFacts> {
        let answers = self.robot.of(doc);
        answers.get(answers.partition_point(|facts| facts.seen_us < time_us)).or(answers.last())
    }

    /// The document's size, where there is a better one than the logged.
    fn true_size(&self, doc: Doc, time_us: i64, demand: Demand) -> Option<u64> {
        if demand.is(Demand::SIZE_UNTOLD) {
            let by_robot = self.robot_facts(doc, time_us).and_then(|facts| facts.size);
            by_robot.or_else(|| self.nearest_sizes.at(doc, time_us))
        } else if demand.is(Demand::FROM_CACHE) {
            self.robot_facts(doc, time_us).filter(|facts| (facts.from_us..=facts.seen_us).contains(&time_us))?.size
        } else {
            None
        }
    }

    fn correct_demands(&self, block: &mut Block, filter: Filter) {
        for (row, (&doc, &time_us)) in block.docs.iter().zip(&block.times_us).enumerate() {
            let demand = &mut block.demands[row];
            if let Some(size) = self.true_size(doc, time_us, *demand) {
                *demand = demand.resized(size);
            }
            let Some(facts) = self.robot_facts(doc, time_us).filter(|_| !demand.is(Demand::HEADERS_LOGGED)) else {
                continue;
            };
            if facts.is_private && demand.may_hit() && filter != Filter::All {
                *demand = demand.objected(Some(MissReason::Private));
            }
            if let Some(lifetime_s) = block.header_lifetimes_s.get_mut(row).filter(|logged| **logged == NO_LIFETIME) {
                *lifetime_s = facts.lifetime_s.unwrap_or(NO_LIFETIME);
            }
        }
    }

    /// A reply with the headers that the robot saw, if its line has none.
    fn with_robot_headers(&self, block: &Block, row: usize) -> Reply {
        let mut reply = block.replies[row];
        let is_untold = !block.demands[row].is(Demand::HEADERS_LOGGED) && reply.document_status() == 200;
        if let Some(facts) = self.robot_facts(block.docs[row], block.times_us[row]).filter(|_| is_untold) {
            (reply.robot_headers, reply.expires_in_s) =
                (Some(facts.headers), reply.expires_in_s.or(facts.expires_in_s));
            reply.has_stamp = reply.has_stamp.or(Some(facts.has_stamp));
            reply.robot_age_s = u32::try_from(facts.seen_us.saturating_sub(facts.from_us) / SECOND_US).ok();
            reply.flags.set_if(Flags::SET_COOKIE, facts.sets_cookie);
        }
        reply
    }

    /// Fills in sizes, versions and fetch times.
    pub(super) fn complete(&self, block: &mut Block, options: &WorkloadOptions) -> Coverage {
        let mut coverage = Coverage { requests: block.len() as u64, ..Coverage::default() };
        if self.has_untold_sizes || !self.robot.items.is_empty() {
            self.correct_demands(block, options.filter);
        }
        if !self.robot.items.is_empty() && !block.replies.is_empty() {
            block.replies = (0..block.len()).map(|row| self.with_robot_headers(block, row)).collect();
        }
        if !self.history.is_empty() {
            (block.versions, block.changes) =
                self.history.versions(&block.docs, &block.times_us, options.needs.changes);
            coverage.certain = block.versions.iter().filter(|version| version.is_certain()).count() as u64;
        }
        let servers = std::mem::take(&mut block.servers);
        let Some(times) = &self.fetch_times else {
            block.fetches = Vec::new();
            return coverage;
        };
        block.fetches.resize(block.len(), LoggedTime::NONE);
        let first_lot = options.spread.then(|| url::hash_id(options.seed).wrapping_add(block.first_row));
        for (row, fetch) in block.fetches.iter_mut().enumerate() {
            if block.times_us[row] < options.preloaded_until_us {
                *fetch = LoggedTime { fetch_us: 0.0, latency_us: 0.0 };
                continue;
            }
            let request = (block.docs[row], servers.get(row).copied().unwrap_or(0), block.demands[row].size());
            *fetch =
                times.of(request, *fetch, first_lot.map(|lot| lot.wrapping_add(row as u64)), &mut coverage.evidence);
        }
        coverage
    }
}
