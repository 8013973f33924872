//! What an origin would answer, as both twins need to know it.

use cachecast_formats::units::SECOND_US;

use crate::agenda::after;
use crate::history::Version;
use crate::workload::{Event, Reply};
use crate::{Freshness, Workload};

pub(super) const DISK_BLOCK_BYTES: u64 = 4096;

/// About what an origin's status line and headers take.
const ORIGIN_HEADER_BYTES: u64 = 200;
/// About what Squid adds to them: Via, X-Cache and their kin.
const PROXY_HEADER_BYTES: u64 = 125;

/// The clock as both programs read it.
#[inline]
pub(super) fn second(time_us: i64) -> i64 {
    time_us.div_euclid(SECOND_US)
}

/// The bytes of the origin's headers and body.
#[inline]
pub(super) fn stored_bytes(request: &Event, reply: &Reply) -> u64 {
    let size = request.demand.size();
    if reply.counts_headers() {
        size.saturating_sub(PROXY_HEADER_BYTES).max(ORIGIN_HEADER_BYTES.min(size))
    } else {
        size + ORIGIN_HEADER_BYTES
    }
}

/// Which version a copy is.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, packed(4))]
pub(super) struct Edition {
    /// When the origin sent its headers.
    pub(super) fetched_us: i64,
    pub(super) version: Version,
}

impl Edition {
    /// What the origin has when its headers leave.
    #[inline]
    pub(super) fn at_origin(request: &Event, asked_us: i64, workload: &Workload) -> Self {
        let (fetched_us, history) = (after(asked_us, request.latency_us), workload.history());
        // Stamps are whole seconds, so within one there is no need to look again.
        let version = if second(fetched_us) == second(request.time_us) {
            request.version
        } else {
            history.version_at(request.doc, fetched_us)
        };
        Self { fetched_us, version }
    }

    /// Whether the origin would answer 304. With no change known, the likelier guess is none.
    #[inline]
    pub(super) fn is_confirmed_by(&self, now: &Self, workload: &Workload) -> bool {
        workload.history().freshness(self.version, self.fetched_us, now.version) != Freshness::Stale
    }

    #[inline]
    pub(super) fn freshness(&self, request: &Event, workload: &Workload) -> Freshness {
        workload.history().freshness_for(self.version, self.fetched_us, request)
    }
}
