//! A store whose copies have an age: what each one is a copy of, and when it must go.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use bytemuck::Zeroable;

use super::store::Store;
use crate::consistency::{Lifetimes, Rule};
use crate::history::Version;
use crate::memory::{prefetch_whole, zeroed};
use crate::policy::{Policy, Use};
use crate::workload::{CERTAIN, Event};
use crate::{CacheConfig, Doc, Freshness, MissReason, Workload};

/// Which version a copy is, and how long it is good for.
#[derive(Clone, Copy, Debug, Zeroable)]
#[repr(C, packed(4))]
pub(crate) struct Age {
    /// When the origin handed it out, or last confirmed it.
    pub(crate) fetched_us: i64,
    pub(crate) fresh_until_us: i64,
    pub(crate) version: Version,
}

impl Age {
    /// What a copy of this age is good for at `time_us`.
    #[inline(always)]
    pub(crate) fn at(self, lifetimes: &Lifetimes, time_us: i64) -> Found {
        if time_us < self.fresh_until_us {
            Found::Fresh(self)
        } else if time_us < lifetimes.usable_until_us(self.fresh_until_us) {
            Found::InGrace(self)
        } else {
            Found::Expired(self)
        }
    }

    /// The age of the same copy in another cache, which fetched it for `request`.
    #[inline(always)]
    pub(crate) fn under(self, lifetimes: &Lifetimes, request: &Event) -> Self {
        if lifetimes.rule == Rule::Forever {
            return Self { fresh_until_us: i64::MAX, ..self };
        }
        let is_current = self.version.is_same(request.version);
        let change = if is_current { request.change } else { lifetimes.history.last_change(self.version) };
        Self {
            fresh_until_us: lifetimes.fresh_until_us(&Event { time_us: self.fetched_us, change, ..*request }),
            ..self
        }
    }
}

#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
struct Record {
    /// Of the copy, while one is held.
    age: Age,
    /// Why there would be none. A stored copy sets it to `Evicted`, so that evicting need not come back here.
    absence: MissReason,
    /// It stands for many in a sample.
    is_scaled: bool,
    /// Fetches under way; it stays at its maximum once it gets there, until the last has ended.
    flights: u16,
}

/// What a cache has for a request.
pub(crate) enum Found {
    Fresh(Age),
    /// Expired, but to be served while it is fetched again.
    InGrace(Age),
    Expired(Age),
    Nothing(MissReason),
}

pub(crate) struct Copies<'w, P> {
    pub(crate) store: Store<P>,
    records: Vec<Record>,
    pub(crate) lifetimes: Lifetimes<'w>,
    /// When copies are to be removed. Entries of copies that have since gone or been renewed are passed over.
    removals: BinaryHeap<Reverse<(i64, Doc)>>,
    /// Fetches beyond what a record can count.
    crowded: foldhash::HashMap<Doc, u64>,
    counted_us: Range<i64>,
    pub(crate) invalidations: f64,
}

impl<'w, P: Policy> Copies<'w, P> {
    pub(crate) fn new(store: Store<P>, config: &CacheConfig, workload: &'w Workload) -> Self {
        Self {
            store,
            records: zeroed(workload.documents()),
            lifetimes: Lifetimes::new(config, workload),
            removals: BinaryHeap::new(),
            crowded: Default::default(),
            counted_us: workload.counted_us(),
            invalidations: 0.0,
        }
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, doc: Doc) {
        self.store.policy.prefetch(doc);
        prefetch_whole(&self.records, doc);
    }

    #[inline(always)]
    pub(crate) fn find(&self, doc: Doc, time_us: i64) -> Found {
        let record = &self.records[doc as usize];
        if self.store.policy.holds(doc) {
            record.age.at(&self.lifetimes, time_us)
        } else {
            Found::Nothing(if record.flights > 0 { MissReason::InFlight } else { record.absence })
        }
    }

    #[inline(always)]
    pub(crate) fn freshness(&self, age: Age, request: &Event) -> Freshness {
        self.lifetimes.history.freshness(age.version, age.fetched_us, request.version)
    }

    /// The age of what the origin hands out for `request`.
    #[inline(always)]
    pub(crate) fn new_age(&self, request: &Event) -> Age {
        Age {
            fetched_us: request.time_us,
            version: request.version,
            fresh_until_us: self.lifetimes.fresh_until_us(request),
        }
    }

    #[inline(always)]
    pub(crate) fn is_in_flight(&self, doc: Doc) -> bool {
        self.records[doc as usize].flights > 0
    }

    #[inline(always)]
    pub(crate) fn take_off(&mut self, request: &Event) {
        let doc = request.doc;
        let record = &mut self.records[doc as usize];
        record.is_scaled = request.demand.class() != CERTAIN;
        match &mut record.flights {
            &mut u16::MAX => *self.crowded.entry(doc).or_default() += 1,
            flights => *flights += 1,
        }
    }

    /// Ends a fetch that `take_off` began: its answer replaces any copy that is there. `gone` hears of each copy that
    /// leaves, and whether it was evicted with no fetch of it under way.
    #[inline(always)]
    pub(crate) fn land(&mut self, newcomer: &Use, age: Age, time_us: i64, mut gone: impl FnMut(Doc, bool)) -> bool {
        let flights = &mut self.records[newcomer.doc as usize].flights;
        match (*flights == u16::MAX).then(|| self.crowded.get_mut(&newcomer.doc)).flatten() {
            Some(beyond @ 1..) => *beyond -= 1,
            _ => *flights -= 1,
        }
        if self.store.policy.holds(newcomer.doc) {
            self.store.remove(newcomer.doc);
            gone(newcomer.doc, false);
        }
        let usable_until_us = self.lifetimes.usable_until_us(age.fresh_until_us);
        let stored = if usable_until_us <= time_us && self.lifetimes.removes_at_once() {
            Err(self.count_removal(newcomer.doc, usable_until_us))
        } else {
            self.store.store(newcomer, |victim| {
                gone(victim, self.records.get(victim as usize).is_some_and(|record| record.flights == 0))
            })
        };
        self.records[newcomer.doc as usize].absence = stored.err().unwrap_or(MissReason::Evicted);
        if stored.is_ok() {
            self.renew(newcomer.doc, age);
        }
        stored.is_ok()
    }

    /// Gives a held copy a new age.
    #[inline(always)]
    pub(crate) fn renew(&mut self, doc: Doc, age: Age) {
        self.records[doc as usize].age = age;
        if self.lifetimes.removes_at_once() && age.fresh_until_us < i64::MAX {
            self.plan_removal(doc, self.lifetimes.usable_until_us(age.fresh_until_us));
        }
    }

    fn plan_removal(&mut self, doc: Doc, at_us: i64) {
        if self.removals.len() > 2 * self.store.copies + 64 {
            let mut due = std::mem::take(&mut self.removals).into_vec();
            due.retain(|&Reverse((at_us, doc))| self.is_due(doc, at_us));
            due.sort_unstable();
            due.dedup();
            self.removals = due.into();
        }
        self.removals.push(Reverse((at_us, doc)));
    }

    /// Notes why a document is missing, and drops its copy if there is one.
    #[inline(always)]
    pub(crate) fn discard(&mut self, doc: Doc, reason: MissReason) {
        if self.store.policy.holds(doc) {
            self.store.remove(doc);
        }
        self.records[doc as usize].absence = reason;
    }

    fn is_due(&self, doc: Doc, at_us: i64) -> bool {
        self.store.policy.holds(doc)
            && self.lifetimes.usable_until_us(self.records[doc as usize].age.fresh_until_us) == at_us
    }

    fn count_removal(&mut self, doc: Doc, at_us: i64) -> MissReason {
        if self.lifetimes.rule != Rule::Invalidation {
            return MissReason::Expired;
        }
        if self.counted_us.contains(&at_us) {
            self.invalidations += self.store.scale.filter(|_| self.records[doc as usize].is_scaled).unwrap_or(1.0);
        }
        MissReason::Invalidated
    }

    pub(crate) fn next_removal_us(&self) -> Option<i64> {
        self.removals.peek().map(|next| next.0.0)
    }

    /// Removes the copies whose time is up by `time_us`.
    #[inline(always)]
    pub(crate) fn remove_due(&mut self, time_us: i64, mut gone: impl FnMut(Doc)) {
        while let Some(&Reverse((at_us, doc))) = self.removals.peek().filter(|next| next.0.0 <= time_us) {
            self.removals.pop();
            if self.is_due(doc, at_us) {
                let reason = self.count_removal(doc, at_us);
                self.discard(doc, reason);
                gone(doc);
            }
        }
    }
}
