//! Packs rows into the columns of a block.

use super::WorkloadOptions;
use super::block::{Block, Demand, NO_LIFETIME};
use super::filter::is_cacheable_status;
use super::replies::Reply;
use super::rows::{Column, Rows};
use crate::Doc;
use crate::network::LoggedTime;
use cachecast_formats::units::SECOND_US;
use cachecast_formats::{Flags, Outcome};

pub(super) fn clamped(seconds: i64) -> i32 {
    seconds.clamp(0, i32::MAX.into()) as i32
}

pub(super) fn went_upstream(flags: Flags) -> bool {
    flags.has(Flags::FROM_ORIGIN | Flags::FROM_PEER)
}

/// Whether the upstream sent the whole body.
pub(super) fn was_fetched_whole(flags: Flags) -> bool {
    went_upstream(flags) && !flags.has(Flags::SIZE_UNTOLD) && flags.outcome() != Outcome::Revalidated
}

/// Turns rows into a block, as far as that takes no knowledge of other rows.
pub(super) fn encode(rows: &Rows, docs: Vec<Doc>, servers: Vec<u32>, options: &WorkloadOptions) -> Block {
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
