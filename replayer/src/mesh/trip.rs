//! What a request carries with it through the mesh.

use super::neighbours::Inquiry;
use super::result::Supplier;
use crate::agenda::after;
use crate::cache::Age;
use crate::history::Version;
use crate::late::Ticket;
use crate::workload::Event;
use crate::{MissReason, Status};

/// The time since a request began, and what it went on.
#[derive(Clone, Copy, Default)]
pub(super) struct Spent {
    pub(super) total_us: f64,
    /// On links between caches.
    pub(super) transmission_us: f64,
    /// In processors and their queues.
    pub(super) processing_us: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Answer {
    pub(super) age: Age,
    /// As seen from the cache that has it now.
    pub(super) supplier: Supplier,
    /// The cache whose copy it is, or that asked the origin.
    pub(super) cache: u32,
    pub(super) status: Status,
    /// Why the last cache on the way had to fetch it.
    pub(super) reason: Option<MissReason>,
}

/// What a cache will do with the answer. Each names a partition.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    PassOn,
    Store(u8),
    /// Its expired copy, of this version, is being checked.
    Check(u8, Version),
}

/// A request at one cache.
#[derive(Clone, Copy)]
pub(super) struct Visit {
    pub(super) spent_before: Spent,
    pub(super) cache: u32,
    /// The wire by which it came, from a child or from a cache that handed it to the document's owner.
    pub(super) wire: Option<u32>,
    /// The child's visit, which waits for this one.
    pub(super) below: Option<u32>,
    pub(super) purpose: Purpose,
    /// Why there was no copy here.
    pub(super) miss: (Status, MissReason),
}

impl Visit {
    #[inline(always)]
    pub(super) fn new(cache: u32, wire: Option<u32>, below: Option<u32>, spent_before: Spent) -> Self {
        let miss = (Status::Miss, MissReason::FirstRequest);
        Self { spent_before, cache, wire, below, purpose: Purpose::PassOn, miss }
    }
}

/// A request on its way.
#[derive(Clone, Copy)]
pub(super) struct Trip {
    /// Its place among the trips.
    pub(super) id: u32,
    pub(super) request: Event,
    pub(super) ticket: Ticket,
    /// False in the warm-up.
    pub(super) is_counted: bool,
    /// False if a stale copy was served and this fetches the next.
    pub(super) is_awaited: bool,
    pub(super) has_ended: bool,
    pub(super) spent: Spent,
    /// The part of that between the first byte and the last.
    pub(super) body_us: f64,
    /// At the cache where it is now.
    pub(super) visit: Visit,
    pub(super) answer: Answer,
    pub(super) inquiry: Inquiry,
}

impl Trip {
    #[inline(always)]
    pub(super) fn new(id: u32, request: Event, ticket: Ticket, is_counted: bool, cache: u32) -> Self {
        let age = Age { fetched_us: 0, fresh_until_us: 0, version: Version::UNKNOWN };
        Self {
            id,
            request,
            ticket,
            is_counted,
            is_awaited: true,
            has_ended: false,
            spent: Spent::default(),
            body_us: 0.0,
            visit: Visit::new(cache, None, None, Spent::default()),
            answer: Answer { age, supplier: Supplier::Local, cache: 0, status: Status::Hit, reason: None },
            inquiry: Inquiry::default(),
        }
    }

    /// When its next step is.
    #[inline(always)]
    pub(super) fn time_us(&self) -> i64 {
        after(self.request.time_us, self.spent.total_us)
    }

    /// The age of what the origin hands out for it, before any cache has given that a lifetime.
    #[inline(always)]
    pub(super) fn origins_age(&self) -> Age {
        Age { fetched_us: self.request.time_us, fresh_until_us: 0, version: self.request.version }
    }

    /// Time on a link, with no body.
    #[inline(always)]
    pub(super) fn travel(&mut self, time_us: f64) {
        self.spent.total_us += time_us;
        self.spent.transmission_us += time_us;
    }

    #[inline(always)]
    pub(super) fn transmit(&mut self, time_us: f64, body_us: f64) {
        self.travel(time_us + body_us);
        self.body_us += body_us;
    }

    #[inline(always)]
    pub(super) fn process(&mut self, time_us: f64) {
        self.spent.total_us += time_us;
        self.spent.processing_us += time_us;
    }
}
