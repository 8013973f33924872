//! What the first pass learned, and how it completes each block.

use super::block::{Block, Demand, NO_LIFETIME};
use super::encode::encode;
use super::fingerprint::Fingerprint;
use super::replies::{HeaderSets, Reply};
use super::rows::{Column, Rows};
use super::sample::Strata;
use super::sizes::NearestSizes;
use super::{Coverage, Filter, Ids, WorkloadOptions};
use crate::history::History;
use crate::network::{FetchTimes, LoggedTime};
use crate::per_document::PerDocument;
use crate::{Doc, MissReason, ReplayError};
use cachecast_formats::units::SECOND_US;
use cachecast_formats::{Flags, url};

/// What one answer to the robot says of a document besides its version.
#[derive(Clone, Copy)]
pub(super) struct RobotFacts {
    /// The answer holds from this time to `seen_us`.
    pub(super) from_us: i64,
    pub(super) seen_us: i64,
    pub(super) size: Option<u64>,
    pub(super) is_private: bool,
    pub(super) lifetime_s: Option<u32>,
    pub(super) headers: u32,
    pub(super) expires_in_s: Option<i32>,
    pub(super) has_stamp: bool,
    pub(super) sets_cookie: bool,
}

pub(super) struct Knowledge {
    pub(super) ids: Ids,
    pub(super) server_ids: Ids,
    /// The number of each document's URL, if URLs are wanted.
    pub(super) urls: Vec<u32>,
    pub(super) url_lengths: Vec<u16>,
    pub(super) history: History,
    pub(super) fetch_times: Option<FetchTimes>,
    pub(super) robot: PerDocument<RobotFacts>,
    pub(super) robot_headers: HeaderSets,
    pub(super) nearest_sizes: NearestSizes,
    pub(super) has_untold_sizes: bool,
    /// How many have a number.
    pub(super) documents: usize,
    pub(super) strata: Strata,
    pub(super) fingerprint: Option<Fingerprint>,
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
    pub(super) fn true_size(&self, doc: Doc, time_us: i64, demand: Demand) -> Option<u64> {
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
