//! The whole model for one cache: fetches take time, copies age, and documents change.

use super::copies::{Age, Copies, Found};
use super::store::Store;
use crate::agenda::{Agenda, after};
use crate::memory::LOOKAHEAD;
use crate::policy::{Policy, Use};
use crate::served::{OriginWork, Served};
use crate::sweep::{Ending, Simulation};
use crate::tally::Recorder;
use crate::workload::{Block, Event};
use crate::{CacheConfig, Doc, Freshness, MissReason, OnExpiry, Status, Workload};

pub(super) struct TimedCache<'w, P> {
    copies: Copies<'w, P>,
    landings: Agenda<(Use, Age)>,
    /// When each fetch under way ends, if requests are to wait for it.
    awaited: Option<foldhash::HashMap<Doc, (i64, Age)>>,
    last_us: i64,
}

impl<'w, P: Policy> TimedCache<'w, P> {
    pub(super) fn new(store: Store<P>, config: &CacheConfig, workload: &'w Workload) -> Self {
        Self {
            copies: Copies::new(store, config, workload),
            landings: Agenda::new(workload),
            awaited: config.collapse.then(Default::default),
            last_us: workload.summary().last_us,
        }
    }

    /// Lets everything happen that is due by `time_us`.
    #[inline(always)]
    fn advance(&mut self, time_us: i64) {
        while let Some((at_us, (newcomer, age))) = self.landings.take_due(time_us) {
            self.copies.remove_due(at_us, |_| {});
            self.copies.land(&newcomer, age, at_us, |_, _| {});
            if let Some(awaited) = &mut self.awaited {
                awaited.remove(&newcomer.doc);
            }
        }
        self.copies.remove_due(time_us, |_| {});
    }

    #[inline(always)]
    fn serve(&mut self, request: &Event) -> Served {
        let Event { doc, demand, time_us, .. } = *request;
        if let Some(objection) = demand.objection().filter(|_| !demand.may_hit()) {
            return Served::fetched(request, Status::Miss, objection);
        }
        let used = self.copies.store.saw_request(request);
        let (status, absence) = match self.copies.find(doc, time_us) {
            Found::Fresh(age) => {
                self.copies.store.policy.touch(&used);
                return Served::from_copy(Status::Hit, age.version, self.copies.freshness(age, request));
            }
            Found::InGrace(age) => return self.serve_in_grace(request, &used, age),
            Found::Expired(age) => {
                let asks = self.copies.lifetimes.on_expiry == OnExpiry::Revalidate;
                if asks && self.copies.freshness(age, request) == Freshness::Fresh {
                    self.copies.store.policy.touch(&used);
                    self.copies.renew(doc, self.copies.new_age(request));
                    return Served::revalidated(request);
                }
                self.copies.discard(doc, MissReason::Expired);
                (Status::Expired, MissReason::Expired)
            }
            Found::Nothing(absence) => (Status::Miss, absence),
        };
        if let Some(&(end_us, age)) = self.awaited.as_ref().and_then(|awaited| awaited.get(&doc)) {
            let wait_us = (end_us - time_us) as f32;
            let served = Served::from_copy(Status::Hit, age.version, self.copies.freshness(age, request));
            return Served { latency_us: wait_us, retrieval_us: wait_us, ..served };
        }
        if let Some(objection) = demand.objection() {
            return Served::fetched(request, status, objection);
        }
        match self.copies.store.refusal(&used) {
            None => self.fetch(request, used),
            Some(refusal) => {
                self.copies.discard(doc, refusal);
                if refusal == MissReason::TooLarge {
                    return Served::fetched(request, status, refusal);
                }
            }
        }
        Served::fetched(request, status, absence)
    }

    fn serve_in_grace(&mut self, request: &Event, used: &Use, age: Age) -> Served {
        self.copies.store.policy.touch(used);
        let served = Served::from_copy(Status::Stale, age.version, self.copies.freshness(age, request));
        if self.copies.is_in_flight(request.doc) {
            return Served { status: Status::Updating, ..served };
        } else if !request.demand.may_store() {
            return served;
        } else if self.copies.store.refusal(used).is_none() {
            self.fetch(request, *used);
        }
        Served { origin: OriginWork::Fetch, ..served }
    }

    #[inline(always)]
    fn fetch(&mut self, request: &Event, newcomer: Use) {
        let (age, end_us) = (self.copies.new_age(request), after(request.time_us, request.fetch_us));
        self.copies.take_off(request);
        if end_us == request.time_us && self.awaited.is_none() {
            self.copies.land(&newcomer, age, end_us, |_, _| {});
            return;
        }
        self.landings.add(end_us, (newcomer, age));
        if let Some(awaited) = &mut self.awaited {
            awaited.insert(request.doc, (end_us, age));
        }
    }
}

impl<P: Policy> Simulation for TimedCache<'_, P> {
    fn replay(&mut self, block: &Block, recorder: &mut Recorder) {
        recorder.record(block, |row| {
            if let Some(&coming) = block.docs.get(row + LOOKAHEAD) {
                self.copies.prefetch(coming);
            }
            let request = block.event(row);
            self.advance(request.time_us);
            let generation = self.copies.store.policy.generation(request.doc);
            Served { generation, ..self.serve(&request) }
        });
    }

    fn stored_bytes(&self) -> u64 {
        self.copies.store.bytes
    }

    fn finish(&mut self, _: &mut Recorder) -> Ending {
        // The last fetches still take their room.
        self.advance(self.last_us);
        self.advance(i64::MAX);
        Ending {
            peak_bytes: self.copies.store.peak_bytes,
            messages: self.copies.invalidations.round() as u64,
            ..Ending::default()
        }
    }
}
