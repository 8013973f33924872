//! A request's way from cache to cache: up until someone has the document, and down again with the answer.

use super::result::Supplier;
use super::stores::Stores;
use super::trip::{Answer, Purpose, Trip, Visit};
use super::{Caches, Cooperation, Errand, Step};
use crate::cache::{Age, Found};
use crate::served::OriginWork;
use crate::workload::Event;
use crate::{Freshness, MissReason, Status, Workload};

/// What follows a look into a cache's own store.
enum Lookup {
    Answered,
    /// The siblings may be asked first.
    Missed,
    /// Only a parent or the origin can help.
    Passed,
    /// It waits for a fetch that is under way.
    Waiting,
}

impl<'w, S: Stores<'w>> Caches<'w, S> {
    #[inline(always)]
    pub(super) fn plan(&mut self, step: Step, trip: &Trip) {
        self.agenda.add(trip.time_us().max(self.now_us), (step, trip.id));
    }

    /// A client's request comes to its cache.
    #[inline(always)]
    pub(super) fn enter(&mut self, trip: &mut Trip) {
        let node = &self.nodes[trip.visit.cache as usize];
        if !(matches!(node.cooperation, Cooperation::Owner(_)) && self.hand_to_owner(trip)) {
            self.arrive(trip);
        }
    }

    /// Whether the document belongs to another cache, to which the request is then on its way.
    fn hand_to_owner(&mut self, trip: &mut Trip) -> bool {
        let node = &mut self.nodes[trip.visit.cache as usize];
        let owner =
            node.peers.group[self.routers.choose(&mut node.peers.owner_router, trip.request.doc, self.workload)];
        let Some(wire) = self.sibling_wires.between(trip.visit.cache, owner) else { return false };
        trip.process(node.processor.serve(self.now_us as f64, 1));
        trip.travel(self.wires[wire as usize].link.latency_us / 2.0);
        node.sums.sibling_requests += u64::from(trip.is_counted);
        trip.visit = Visit::new(owner, Some(wire), None, trip.spent);
        self.cells.prefetch(owner, trip.request.doc);
        self.plan(Step::Arrive, trip);
        true
    }

    #[inline(always)]
    pub(super) fn arrive(&mut self, trip: &mut Trip) {
        let processor = &mut self.nodes[trip.visit.cache as usize].processor;
        let delay_us = processor.serve(self.now_us as f64, 1);
        trip.process(delay_us);
        // At an idle cache nothing else can come between its arrival and its turn.
        if delay_us > processor.service_us { self.plan(Step::Look, trip) } else { self.look(trip) }
    }

    pub(super) fn look(&mut self, trip: &mut Trip) {
        let has_siblings = !self.nodes[trip.visit.cache as usize].siblings.is_empty();
        match self.look_up(trip) {
            Lookup::Answered => self.answer(trip),
            Lookup::Missed if has_siblings => self.ask_around(trip),
            Lookup::Missed | Lookup::Passed => self.go_up(trip),
            Lookup::Waiting => {}
        }
    }

    #[inline(always)]
    fn look_up(&mut self, trip: &mut Trip) -> Lookup {
        let (cache, Event { doc, demand, .. }) = (trip.visit.cache, trip.request);
        self.remove_due(cache);
        let node = &mut self.nodes[cache as usize];
        if trip.is_counted {
            node.entering.add(doc, &mut self.window_counts);
        }
        if !demand.may_hit()
            && let Some(objection) = demand.objection()
        {
            trip.visit.miss = (Status::Miss, objection);
            return Lookup::Passed;
        }
        let sized = node.stores.place_for(demand.size());
        let (place, found) = node.stores.look(&mut self.cells, &trip.request, sized.unwrap_or(0), self.now_us);
        if let Some(generation) = node.stores.generation(&self.cells, place, doc).filter(|_| trip.visit.below.is_none())
        {
            self.verdicts.verdict(trip.ticket).generation = Some(generation);
        }
        let is_its_own = sized.is_some() || !matches!(found, Found::Nothing(_));
        node.stores.parts_mut()[place].requests += u64::from(trip.is_counted && is_its_own);
        match found {
            Found::Fresh(age) => {
                node.stores.touch(&mut self.cells, place, &trip.request);
                self.supply(trip, (cache, place), age, Supplier::Local, Status::Hit);
                return Lookup::Answered;
            }
            Found::InGrace(age) => {
                self.serve_in_grace(trip, place, age);
                return Lookup::Answered;
            }
            Found::Expired(age) if self.keeps_expired(trip, place, age) => return Lookup::Passed,
            Found::Expired(_) => {}
            Found::Nothing(absence) => trip.visit.miss = (Status::Miss, absence),
        }
        self.miss(trip, sized)
    }

    /// Begins to check an expired copy, or else drops it.
    #[inline(never)]
    fn keeps_expired(&mut self, trip: &mut Trip, place: usize, age: Age) -> bool {
        let node = &mut self.nodes[trip.visit.cache as usize];
        trip.visit.miss = (Status::Expired, MissReason::Expired);
        if !node.stores.parts()[place].revalidates || freshness(self.workload, age, &trip.request) != Freshness::Fresh {
            self.discard(trip, place, MissReason::Expired);
            return false;
        }
        node.stores.touch(&mut self.cells, place, &trip.request);
        trip.visit.purpose = Purpose::Check(place as u8, age.version);
        if node.parents.is_empty() {
            self.renew(trip, place, trip.origins_age());
        }
        true
    }

    /// Makes a copy in `(cache, partition)` the answer.
    #[inline(always)]
    pub(super) fn supply(
        &mut self,
        trip: &mut Trip,
        (cache, place): (u32, usize),
        age: Age,
        supplier: Supplier,
        status: Status,
    ) {
        trip.answer = Answer { age, supplier, cache, status, reason: None };
        if trip.is_counted && trip.is_awaited {
            let part = &mut self.nodes[cache as usize].stores.parts_mut()[place];
            part.hits += 1;
            part.hit_bytes += trip.request.demand.size();
        }
    }

    #[inline(never)]
    fn serve_in_grace(&mut self, trip: &mut Trip, place: usize, age: Age) {
        let stores = &mut self.nodes[trip.visit.cache as usize].stores;
        stores.touch(&mut self.cells, place, &trip.request);
        let is_updating = stores.is_in_flight(&self.cells, place, trip.request.doc);
        if !is_updating && trip.request.demand.may_store() {
            let visit = Visit { wire: None, below: None, ..trip.visit };
            let mut refresh = Trip { is_awaited: false, visit, ..*trip };
            if stores.refusal(&self.cells, place, &trip.request).is_none() {
                self.take_off(&mut refresh, place);
            }
            self.verdicts.extend(trip.ticket);
            self.errands.push_back(Errand::Refresh(Box::new(refresh)));
        }
        let status = if is_updating { Status::Updating } else { Status::Stale };
        self.supply(trip, (trip.visit.cache, place), age, Supplier::Local, status);
    }

    /// There is no copy. `place` is the partition that one would go to.
    #[inline(always)]
    fn miss(&mut self, trip: &mut Trip, place: Option<usize>) -> Lookup {
        let cache = trip.visit.cache as usize;
        let node = &mut self.nodes[cache];
        if let Some(waiting) = node.waiting.as_mut().and_then(|waiting| waiting.get_mut(&trip.request.doc)) {
            waiting.push(trip.id);
            return Lookup::Waiting;
        } else if let Cooperation::Shared { notify } = node.cooperation
            && self.read_siblings_memory(trip, notify)
        {
            return Lookup::Answered;
        }
        match (trip.request.demand.objection(), place) {
            (Some(objection), _) => trip.visit.miss.1 = objection,
            (None, None) => trip.visit.miss.1 = MissReason::TooLarge,
            (None, Some(place)) => match self.nodes[cache].stores.refusal(&self.cells, place, &trip.request) {
                None => self.take_off(trip, place),
                Some(refusal) => {
                    self.discard(trip, place, refusal);
                    trip.visit.miss.1 = if refusal == MissReason::TooLarge { refusal } else { trip.visit.miss.1 };
                }
            },
        }
        Lookup::Missed
    }

    /// Begins a fetch whose answer is to be stored in the partition `place`.
    #[inline(always)]
    fn take_off(&mut self, trip: &mut Trip, place: usize) {
        trip.visit.purpose = Purpose::Store(place as u8);
        let node = &mut self.nodes[trip.visit.cache as usize];
        node.stores.take_off(&mut self.cells, place, &trip.request);
        if node.stores.parts()[place].collapses {
            node.waiting.get_or_insert_default().insert(trip.request.doc, Vec::new());
        }
    }

    /// Sends a request on to a parent, or to the origin.
    pub(super) fn go_up(&mut self, trip: &mut Trip) {
        let (node, request) = (&mut self.nodes[trip.visit.cache as usize], &trip.request);
        if trip.is_counted {
            node.leaving.add(request.doc, &mut self.window_counts);
        }
        let step = if node.parents.is_empty() {
            let (wire, is_check) =
                (&mut self.wires[node.origin as usize], matches!(trip.visit.purpose, Purpose::Check(..)));
            let (bytes, fetch_us, status, reason, work) = match trip.visit.miss {
                _ if is_check => (0, request.latency_us, Status::Revalidated, None, OriginWork::Revalidation),
                (status, reason) => (request.demand.size(), request.fetch_us, status, Some(reason), OriginWork::Fetch),
            };
            trip.spent.total_us += f64::from(fetch_us);
            trip.body_us += f64::from(fetch_us) - f64::from(request.latency_us);
            trip.transmit(wire.link.latency_us, bytes as f64 * wire.link.us_per_byte);
            wire.bytes += bytes * u64::from(trip.is_counted);
            trip.answer =
                Answer { age: trip.origins_age(), supplier: Supplier::Origin, cache: trip.visit.cache, status, reason };
            self.verdicts.verdict(trip.ticket).origin = work;
            Step::Answer
        } else {
            let (doc, wire) = (
                request.doc,
                node.parents.start + self.routers.choose(&mut node.router, request.doc, self.workload) as u32,
            );
            node.sums.parent_requests += u64::from(trip.is_counted);
            let (parent, link) = (self.wires[wire as usize].to, self.wires[wire as usize].link);
            trip.travel(link.latency_us / 2.0);
            self.nodes[parent as usize].stores.prefetch_copy(&self.cells, doc);
            trip.visit = Visit::new(parent, Some(wire), Some(self.visits.add(trip.visit)), trip.spent);
            Step::Arrive
        };
        self.plan(step, trip);
    }

    /// The answer reaches a cache that asked for it.
    #[inline(always)]
    pub(super) fn receive(&mut self, trip: &mut Trip) {
        let Visit { cache, purpose, .. } = trip.visit;
        trip.process(self.nodes[cache as usize].processor.serve(self.now_us as f64, 1));
        match purpose {
            Purpose::PassOn => {}
            Purpose::Store(place) => {
                let (place, age) = (place.into(), trip.answer.age);
                self.store(trip, place);
                if let Some(waiting) = &mut self.nodes[cache as usize].waiting {
                    let waiters = waiting.remove(&trip.request.doc).into_iter().flatten();
                    self.errands.extend(waiters.map(|trip| Errand::Release { trip, place, age }));
                }
            }
            // A parent's older version does not replace a copy that is known to be current.
            Purpose::Check(place, held) => {
                if held.is_same(trip.answer.age.version) && !self.nodes[cache as usize].parents.is_empty() {
                    self.renew(trip, place.into(), trip.answer.age);
                }
            }
        }
        self.answer(trip);
    }

    /// Answers a request that waited for another's fetch into the partition `place`.
    pub(super) fn release(&mut self, trip: &mut Trip, place: usize, age: Age) {
        trip.spent.total_us = trip.spent.total_us.max((self.now_us - trip.request.time_us) as f64);
        self.supply(trip, (trip.visit.cache, place), age, Supplier::Local, Status::Hit);
        self.answer(trip);
    }

    /// Ends a visit, and hands its answer to whoever waits for it.
    fn answer(&mut self, trip: &mut Trip) {
        let (Visit { cache, wire, below, .. }, size) = (trip.visit, trip.request.demand.size());
        if trip.is_counted && trip.is_awaited {
            self.nodes[cache as usize].sums.count(size, trip.answer.supplier, trip.spent, trip.visit.spent_before);
        }
        let Some(below) = below else { return self.end(trip) };
        trip.visit = self.visits[below];
        self.visits.free(below);
        let is_unchanged =
            matches!(trip.visit.purpose, Purpose::Check(_, held) if held.is_same(trip.answer.age.version));
        self.send_back(trip, wire, if is_unchanged { 0 } else { size });
        trip.answer.supplier = trip.answer.supplier.max(Supplier::Parent);
        self.plan(Step::Answer, trip);
    }

    #[inline(always)]
    fn send_back(&mut self, trip: &mut Trip, wire: Option<u32>, bytes: u64) {
        if let Some(wire) = wire.map(|wire| &mut self.wires[wire as usize]) {
            trip.transmit(wire.link.latency_us / 2.0, bytes as f64 * wire.link.us_per_byte);
            wire.bytes += bytes * u64::from(trip.is_counted);
        }
    }

    /// The answer reaches the client, if one waits.
    #[inline(always)]
    fn end(&mut self, trip: &mut Trip) {
        trip.has_ended = true;
        self.verdicts.close(trip.ticket);
        if !trip.is_awaited {
            return;
        }
        let (Visit { cache, wire, miss, .. }, answer, size) = (trip.visit, trip.answer, trip.request.demand.size());
        self.send_back(trip, wire, size);
        if trip.is_counted {
            let supplier = if wire.is_some() { answer.supplier.max(Supplier::Sibling) } else { answer.supplier };
            self.whole.count(size, supplier, trip.spent, Default::default());
        }
        let (verdict, is_hit) = (self.verdicts.verdict(trip.ticket), answer.status.is_hit());
        verdict.status = if answer.status >= Status::Expired { miss.0 } else { answer.status };
        verdict.reason = answer.reason;
        verdict.freshness = if is_hit { freshness(self.workload, answer.age, &trip.request) } else { Freshness::Fresh };
        verdict.delivered = answer.age.version;
        verdict.latency_us = (trip.spent.total_us - trip.body_us) as f32;
        verdict.retrieval_us = trip.spent.total_us as f32;
        verdict.cache = if is_hit { answer.cache } else { cache };
    }
}

#[inline(always)]
fn freshness(workload: &Workload, age: Age, request: &Event) -> Freshness {
    workload.history().freshness_for(age.version, age.fetched_us, request)
}
