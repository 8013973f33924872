//! A request's way from cache to cache: up until someone has the document, and down again with the answer.

use super::numbers::Known;
use super::result::Supplier;
use super::shelf::{Parts, Shelf};
use super::trip::{Answer, Purpose, Trip, Visit};
use super::{Caches, Cooperation, Errand, Step};
use crate::cache::{Age, Found};
use crate::policy::Use;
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

impl<'w, P: Parts<'w>> Caches<'w, P> {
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
        let owner = node.peers.group[node.peers.owner_router.choose(trip.request.doc, self.workload)];
        let Some(&wire) = node.peers.sibling_wires.get(&owner) else { return false };
        trip.process(node.processor.serve(self.now_us as f64, 1));
        trip.travel(self.wires[wire as usize].link.latency_us / 2.0);
        node.sums.sibling_requests += u64::from(trip.is_counted);
        trip.visit = Visit::new(owner, Some(wire), None, trip.spent);
        self.numbers.prefetch(owner, trip.request.doc);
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
        match self.look_up(trip) {
            Lookup::Answered => self.answer(trip),
            Lookup::Missed if !self.nodes[trip.visit.cache as usize].siblings.is_empty() => self.ask_around(trip),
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
        if let Some(objection) = demand.objection().filter(|_| !demand.may_hit()) {
            trip.visit.miss = (Status::Miss, objection);
            return Lookup::Passed;
        }
        let sized = node.part_for(demand.size());
        let (own, place, found) = match self.numbers.get(cache, doc) {
            Known::As(own) => {
                let held = if node.parts.count() == 1 { None } else { node.holder(own, self.now_us) };
                let place = held.map(|(place, _)| place).or(sized).unwrap_or(0);
                (own, place, node.parts.get(place).shelf.find(own, self.now_us))
            }
            known => {
                let (own, place) = (node.register.number(&mut self.numbers, doc), sized.unwrap_or(0));
                let absence = if known == Known::Never { MissReason::FirstRequest } else { MissReason::Evicted };
                node.parts.get_mut(place).shelf.note_absence(own, absence);
                (own, place, Found::Nothing(absence))
            }
        };
        trip.visit.own = own;
        let part = node.parts.get_mut(place);
        let used = part.shelf.saw_request(&trip.own_request());
        if let Some(generation) = part.shelf.generation(own).filter(|_| trip.visit.below.is_none()) {
            self.verdicts.verdict(trip.ticket).generation = Some(generation);
        }
        part.requests += u64::from(trip.is_counted && (sized.is_some() || !matches!(found, Found::Nothing(_))));
        match found {
            Found::Fresh(age) => {
                part.shelf.touch(&used);
                self.supply(trip, (cache, place), age, Supplier::Local, Status::Hit);
                return Lookup::Answered;
            }
            Found::InGrace(age) => {
                self.serve_in_grace(trip, place, used, age);
                return Lookup::Answered;
            }
            Found::Expired(age) if self.keeps_expired(trip, place, used, age) => return Lookup::Passed,
            Found::Expired(_) => {}
            Found::Nothing(absence) => trip.visit.miss = (Status::Miss, absence),
        }
        self.miss(trip, sized, used)
    }

    /// Begins to check an expired copy, or else drops it.
    fn keeps_expired(&mut self, trip: &mut Trip, place: usize, used: Use, age: Age) -> bool {
        let Visit { cache, own, .. } = trip.visit;
        let node = &mut self.nodes[cache as usize];
        let part = node.parts.get_mut(place);
        trip.visit.miss = (Status::Expired, MissReason::Expired);
        if !part.revalidates || freshness(self.workload, age, &trip.request) != Freshness::Fresh {
            self.discard(cache, place, own, MissReason::Expired);
            return false;
        }
        part.shelf.touch(&used);
        trip.visit.purpose = Purpose::Check(place as u8, age.version);
        if node.parents.is_empty() {
            part.shelf.renew(own, part.shelf.age_from(&trip.request, trip.origins_age()));
            self.plan_removal(cache, place);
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
            let part = self.nodes[cache as usize].parts.get_mut(place);
            part.hits += 1;
            part.hit_bytes += trip.request.demand.size();
        }
    }

    fn serve_in_grace(&mut self, trip: &mut Trip, place: usize, used: Use, age: Age) {
        let shelf = &mut self.nodes[trip.visit.cache as usize].parts.get_mut(place).shelf;
        shelf.touch(&used);
        let is_updating = shelf.is_in_flight(trip.visit.own);
        if !is_updating && trip.request.demand.may_store() {
            let visit = Visit { wire: None, below: None, ..trip.visit };
            let mut refresh = Trip { is_awaited: false, visit, ..*trip };
            if shelf.refusal(&used).is_none() {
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
    fn miss(&mut self, trip: &mut Trip, place: Option<usize>, used: Use) -> Lookup {
        let (cache, own) = (trip.visit.cache as usize, trip.visit.own);
        let node = &mut self.nodes[cache];
        if let Some(waiting) = node.waiting.as_mut().and_then(|waiting| waiting.get_mut(&own)) {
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
            (None, Some(place)) => {
                let shelf = &mut self.nodes[cache].parts.get_mut(place).shelf;
                match shelf.refusal(&used) {
                    None => self.take_off(trip, place),
                    Some(refusal) => {
                        shelf.note_absence(own, refusal);
                        trip.visit.miss.1 = if refusal == MissReason::TooLarge { refusal } else { trip.visit.miss.1 };
                    }
                }
            }
        }
        Lookup::Missed
    }

    /// Begins a fetch whose answer is to be stored in the partition `place`.
    #[inline(always)]
    fn take_off(&mut self, trip: &mut Trip, place: usize) {
        trip.visit.purpose = Purpose::Store(place as u8);
        let node = &mut self.nodes[trip.visit.cache as usize];
        let part = node.parts.get_mut(place);
        part.shelf.take_off(&trip.own_request());
        if part.collapses {
            node.waiting.get_or_insert_default().insert(trip.visit.own, Vec::new());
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
            let (doc, wire) = (request.doc, node.parents.start + node.router.choose(request.doc, self.workload) as u32);
            node.sums.parent_requests += u64::from(trip.is_counted);
            let (parent, link) = (self.wires[wire as usize].to, self.wires[wire as usize].link);
            trip.travel(link.latency_us / 2.0);
            self.prefetch_copy(parent, doc);
            trip.visit = Visit::new(parent, Some(wire), Some(self.visits.add(trip.visit)), trip.spent);
            Step::Arrive
        };
        self.plan(step, trip);
    }

    /// The answer reaches a cache that asked for it.
    #[inline(always)]
    pub(super) fn receive(&mut self, trip: &mut Trip) {
        let Visit { cache, own, purpose, .. } = trip.visit;
        trip.process(self.nodes[cache as usize].processor.serve(self.now_us as f64, 1));
        match purpose {
            Purpose::PassOn => {}
            Purpose::Store(place) => {
                let (place, age) = (place.into(), trip.answer.age);
                self.store(trip, place);
                if let Some(waiting) = &mut self.nodes[cache as usize].waiting {
                    let waiters = waiting.remove(&own).into_iter().flatten();
                    self.errands.extend(waiters.map(|trip| Errand::Release { trip, place, age }));
                }
            }
            // A parent's older version does not replace a copy that is known to be current.
            Purpose::Check(place, held) if held.is_same(trip.answer.age.version) => self.renew(trip, place.into()),
            Purpose::Check(..) => {}
        }
        self.answer(trip);
    }

    /// Gives a copy that a parent confirmed the age of the parent's, if it is still there.
    fn renew(&mut self, trip: &Trip, place: usize) {
        let node = &mut self.nodes[trip.visit.cache as usize];
        let (own, shelf) = (node.register.known(&self.numbers, trip.request.doc), &mut node.parts.get_mut(place).shelf);
        let held = own.filter(|&own| !matches!(shelf.find(own, self.now_us), Found::Nothing(_)));
        if let Some(own) = held.filter(|_| !node.parents.is_empty()) {
            shelf.renew(own, shelf.age_from(&trip.request, trip.answer.age));
            self.plan_removal(trip.visit.cache, place);
        }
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
