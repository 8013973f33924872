//! A request's way from cache to cache: up until someone has the document, and down again with the answer.

use super::neighbours::Inquiry;
use super::result::{Answered, Supplier};
use super::{Cooperation, Mesh, Step};
use crate::cache::{Age, Found};
use crate::late::Ticket;
use crate::policy::Use;
use crate::served::{OriginWork, Served};
use crate::workload::Event;
use crate::{Doc, Freshness, MissReason, OnExpiry, Status};

/// The time since a request began, and what it went on.
#[derive(Clone, Copy, Default)]
pub(super) struct Spent {
    pub(super) total_us: f64,
    /// Between the first byte and the last.
    pub(super) body_us: f64,
    /// On links between caches.
    pub(super) transmission_us: f64,
    /// In processors and their queues.
    pub(super) processing_us: f64,
}

impl Spent {
    #[inline(always)]
    pub(super) fn transmit(&mut self, time_us: f64, body_us: f64) {
        self.total_us += time_us + body_us;
        self.transmission_us += time_us + body_us;
        self.body_us += body_us;
    }

    #[inline(always)]
    pub(super) fn process(&mut self, time_us: f64) {
        self.total_us += time_us;
        self.processing_us += time_us;
    }
}

/// Who waits for a visit's answer.
#[derive(Clone, Copy)]
enum Asker {
    /// With the wire from its own cache, if that handed the request to the document's owner.
    Client {
        wire: Option<u32>,
    },
    Child {
        visit: u32,
        wire: u32,
    },
    /// A stale copy was served, and this fetches the next.
    Nobody,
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

/// A request at one cache.
#[derive(Clone, Copy)]
pub(super) struct Visit {
    pub(super) request: Event,
    ticket: Ticket,
    pub(super) is_counted: bool,
    pub(super) cache: u32,
    /// The cache's own number for the document. It stays good only while a fetch of it is under way.
    own: Doc,
    asker: Asker,
    pub(super) spent: Spent,
    spent_before: Spent,
    /// The partition in which the answer is to be stored, and as what.
    landing: Option<(usize, Use)>,
    /// The partition whose expired copy is being checked, and the copy's age.
    checking: Option<(usize, Age)>,
    /// Why there was no copy here.
    miss: (Status, MissReason),
    pub(super) answer: Answer,
    pub(super) inquiry: Inquiry,
}

impl Visit {
    #[inline(always)]
    fn new(request: &Event, ticket: Ticket, is_counted: bool, cache: u32, asker: Asker, spent: Spent) -> Self {
        let age = Age { fetched_us: request.time_us, fresh_until_us: 0, version: request.version };
        Self {
            request: *request,
            ticket,
            is_counted,
            cache,
            own: 0,
            asker,
            spent,
            spent_before: spent,
            landing: None,
            checking: None,
            miss: (Status::Miss, MissReason::FirstRequest),
            answer: Answer { age, supplier: Supplier::Origin, cache, status: Status::Miss, reason: None },
            inquiry: Inquiry::default(),
        }
    }

    /// When its next step is.
    #[inline(always)]
    pub(super) fn time_us(&self) -> i64 {
        self.request.time_us.saturating_add((self.spent.total_us + 0.5) as i64)
    }

    #[inline(always)]
    fn own_request(&self) -> Event {
        Event { doc: self.own, ..self.request }
    }
}

impl Mesh<'_> {
    #[inline(always)]
    pub(super) fn plan(&mut self, step: Step, id: u32) {
        self.agenda.add(self.visits[id].time_us().max(self.now_us), (step, id));
    }

    /// A client's request comes to its cache.
    #[inline(always)]
    pub(super) fn enter(&mut self, entry: u32, request: &Event, ticket: Ticket, is_counted: bool) {
        let node = &mut self.nodes[entry as usize];
        let is_routed = matches!(node.config.cooperation, Cooperation::Owner(_));
        let owner = if is_routed { node.group[node.owner_router.choose(request.doc, self.workload)] } else { entry };
        let (wire, mut spent) =
            (if owner == entry { None } else { node.sibling_wires.get(&owner).copied() }, Spent::default());
        if let Some(wire) = wire {
            spent.process(node.processor.serve(self.now_us as f64, 1));
            spent.transmit(self.wires[wire as usize].link.latency_us / 2.0, 0.0);
            node.sums.sibling_requests += u64::from(is_counted);
            self.whole.sibling_requests += u64::from(is_counted);
        }
        let id = self.visits.add(Visit::new(request, ticket, is_counted, owner, Asker::Client { wire }, spent));
        if wire.is_some() { self.plan(Step::Arrive, id) } else { self.arrive(id) }
    }

    #[inline(always)]
    pub(super) fn arrive(&mut self, id: u32) {
        let visit = &mut self.visits[id];
        let processor = &mut self.nodes[visit.cache as usize].processor;
        let delay_us = processor.serve(self.now_us as f64, 1);
        visit.spent.process(delay_us);
        // At an idle cache nothing else can come between its arrival and its turn.
        if delay_us > processor.service_us { self.plan(Step::Look, id) } else { self.look(id) }
    }

    pub(super) fn look(&mut self, id: u32) {
        let (cache, request) = (self.visits[id].cache, self.visits[id].request);
        self.remove_due(cache);
        let (node, visit) = (&mut self.nodes[cache as usize], &mut self.visits[id]);
        visit.own = node.number(&mut self.numbers, request.doc);
        if visit.is_counted {
            node.entering.add(request.doc, &mut self.window_counts);
        }
        if let Some(objection) = request.demand.objection().filter(|_| !request.demand.may_hit()) {
            visit.miss = (Status::Miss, objection);
            return self.go_up(id);
        }
        let (own, sized) = (visit.own, node.part_for(request.demand.size()));
        let held = if node.parts.len() == 1 { None } else { node.holder(own, self.now_us) };
        let place = held.as_ref().map(|(place, _)| *place).or(sized).unwrap_or(0);
        let part = &mut node.parts[place];
        let used = part.shelf.saw_request(&visit.own_request());
        let found = part.shelf.find(own, self.now_us);
        if matches!(visit.asker, Asker::Client { .. }) {
            self.verdicts.verdict(visit.ticket).generation = part.shelf.generation(own);
        }
        part.requests += u64::from(visit.is_counted && (sized.is_some() || !matches!(found, Found::Nothing(_))));
        match found {
            Found::Fresh(age) => {
                part.shelf.touch(&used);
                self.supply(id, (cache, place), age, Supplier::Local, Status::Hit);
                self.answer(id);
            }
            Found::InGrace(age) => self.serve_in_grace(id, place, used, age),
            Found::Expired(age)
                if node.config.partitions[place].config.on_expiry == OnExpiry::Revalidate
                    && freshness(self.workload, age, &request) == Freshness::Fresh =>
            {
                part.shelf.touch(&used);
                (visit.checking, visit.miss) = (Some((place, age)), (Status::Expired, MissReason::Expired));
                if node.parents.is_empty() {
                    part.shelf.renew(own, part.shelf.age_from(&request, visit.answer.age));
                    self.plan_removal(cache, place);
                }
                self.go_up(id);
            }
            Found::Expired(_) => {
                visit.miss = (Status::Expired, MissReason::Expired);
                self.gone.push(own);
                self.change(cache, place, |shelf, _| shelf.discard(own, MissReason::Expired));
                self.miss(id, sized, used);
            }
            Found::Nothing(absence) => {
                visit.miss = (Status::Miss, absence);
                self.miss(id, sized, used);
            }
        }
    }

    /// Makes a copy in `(cache, partition)` the visit's answer.
    pub(super) fn supply(
        &mut self,
        id: u32,
        (cache, place): (u32, usize),
        age: Age,
        supplier: Supplier,
        status: Status,
    ) {
        let visit = &mut self.visits[id];
        visit.answer = Answer { age, supplier, cache, status, reason: None };
        if visit.is_counted && !self.is_for_nobody(id) {
            let part = &mut self.nodes[cache as usize].parts[place];
            part.hits += 1;
            part.hit_bytes += self.visits[id].request.demand.size();
        }
    }

    #[inline(always)]
    fn is_for_nobody(&self, mut id: u32) -> bool {
        loop {
            match self.visits[id].asker {
                Asker::Child { visit, .. } => id = visit,
                asker => return matches!(asker, Asker::Nobody),
            }
        }
    }

    fn serve_in_grace(&mut self, id: u32, place: usize, used: Use, age: Age) {
        let visit = self.visits[id];
        let shelf = &mut self.nodes[visit.cache as usize].parts[place].shelf;
        shelf.touch(&used);
        let is_updating = shelf.is_in_flight(visit.own);
        if !is_updating && visit.request.demand.may_store() {
            let mut refresh = Visit { asker: Asker::Nobody, ..visit };
            refresh.landing = shelf.refusal(&used).is_none().then_some((place, used));
            self.verdicts.extend(visit.ticket);
            let refresh = self.visits.add(refresh);
            self.take_off(refresh);
            self.go_up(refresh);
        }
        self.supply(
            id,
            (visit.cache, place),
            age,
            Supplier::Local,
            if is_updating { Status::Updating } else { Status::Stale },
        );
        self.answer(id);
    }

    /// There is no copy. `place` is the partition that one would go to.
    #[inline(always)]
    fn miss(&mut self, id: u32, place: Option<usize>, used: Use) {
        let visit = &mut self.visits[id];
        if let Some(waiting) = self.nodes[visit.cache as usize].waiting.get_mut(&visit.own) {
            return waiting.push(id);
        } else if self.read_siblings_memory(id) {
            return self.answer(id);
        }
        let visit = &mut self.visits[id];
        match (visit.request.demand.objection(), place) {
            (Some(objection), _) => visit.miss.1 = objection,
            (None, None) => visit.miss.1 = MissReason::TooLarge,
            (None, Some(place)) => {
                let shelf = &mut self.nodes[visit.cache as usize].parts[place].shelf;
                match shelf.refusal(&used) {
                    None => visit.landing = Some((place, used)),
                    Some(refusal) => {
                        shelf.discard(visit.own, refusal);
                        visit.miss.1 = if refusal == MissReason::TooLarge { refusal } else { visit.miss.1 };
                    }
                }
            }
        }
        self.take_off(id);
        self.ask_around(id);
    }

    #[inline(always)]
    fn take_off(&mut self, id: u32) {
        let visit = &self.visits[id];
        let Some((place, _)) = visit.landing else { return };
        let node = &mut self.nodes[visit.cache as usize];
        node.parts[place].shelf.take_off(&visit.own_request());
        if node.config.partitions[place].config.collapse {
            node.waiting.insert(visit.own, Vec::new());
        }
    }

    /// Sends a visit on to a parent, or to the origin.
    pub(super) fn go_up(&mut self, id: u32) {
        let visit = &mut self.visits[id];
        let (node, request) = (&mut self.nodes[visit.cache as usize], visit.request);
        if visit.is_counted {
            node.leaving.add(request.doc, &mut self.window_counts);
        }
        if let Some(wire) = node.origin {
            let (wire, is_check) = (&mut self.wires[wire as usize], visit.checking.is_some());
            let (bytes, fetch_us) =
                if is_check { (0, request.latency_us) } else { (request.demand.size(), request.fetch_us) };
            visit.spent.total_us += f64::from(fetch_us);
            visit.spent.body_us += f64::from(fetch_us) - f64::from(request.latency_us);
            visit.spent.transmit(wire.link.latency_us, bytes as f64 * wire.link.us_per_byte);
            wire.bytes += bytes * u64::from(visit.is_counted);
            visit.answer.status = if is_check { Status::Revalidated } else { visit.miss.0 };
            visit.answer.reason = (!is_check).then_some(visit.miss.1);
            self.verdicts.verdict(visit.ticket).origin =
                if is_check { OriginWork::Revalidation } else { OriginWork::Fetch };
            return self.plan(Step::Answer, id);
        }
        let wire = node.parents[node.parent_router.choose(request.doc, self.workload)];
        node.sums.parent_requests += u64::from(visit.is_counted);
        self.whole.parent_requests += u64::from(visit.is_counted);
        let (mut spent, parent) = (visit.spent, self.wires[wire as usize].to.unwrap_or(0));
        spent.transmit(self.wires[wire as usize].link.latency_us / 2.0, 0.0);
        self.nodes[parent as usize].prefetch_copy(&self.numbers, request.doc);
        let above =
            Visit::new(&request, visit.ticket, visit.is_counted, parent, Asker::Child { visit: id, wire }, spent);
        let above = self.visits.add(above);
        self.plan(Step::Arrive, above);
    }

    /// The answer reaches a cache that asked for it.
    pub(super) fn receive(&mut self, id: u32) {
        let Visit { cache, own, request, answer, landing, checking, .. } = self.visits[id];
        let node = &mut self.nodes[cache as usize];
        self.visits[id].spent.process(node.processor.serve(self.now_us as f64, 1));
        if let Some((place, used)) = landing {
            self.store(cache, place, &request, &used, answer.age);
            let node = &mut self.nodes[cache as usize];
            let waiting = if node.waiting.is_empty() { None } else { node.waiting.remove(&own) };
            for waiter in waiting.into_iter().flatten() {
                let visit = &mut self.visits[waiter];
                visit.spent.total_us = visit.spent.total_us.max((self.now_us - visit.request.time_us) as f64);
                self.supply(waiter, (cache, place), answer.age, Supplier::Local, Status::Hit);
                self.answer(waiter);
            }
        } else if let Some((place, old)) = checking.filter(|_| !node.parents.is_empty()) {
            let (own, shelf) = (node.known(&self.numbers, request.doc), &mut node.parts[place].shelf);
            let held = own.filter(|&own| !matches!(shelf.find(own, self.now_us), Found::Nothing(_)));
            // A parent's older version does not replace a copy that is known to be current.
            if let Some(own) = held.filter(|_| old.version.is_same(answer.age.version)) {
                shelf.renew(own, shelf.age_from(&request, answer.age));
                self.plan_removal(cache, place);
            }
        }
        self.answer(id);
    }

    /// Hands a visit's answer to whoever waits for it, and ends the visit.
    fn answer(&mut self, id: u32) {
        let is_for_nobody = self.is_for_nobody(id);
        let Visit { request, ticket, is_counted, cache, asker, mut spent, spent_before, mut answer, miss, .. } =
            self.visits[id];
        self.visits.free(id);
        let size = request.demand.size();
        if is_counted && !is_for_nobody {
            self.nodes[cache as usize].sums.count(&Answered { size, supplier: answer.supplier, spent, spent_before });
        }
        let (wire, bytes) = match asker {
            Asker::Nobody => return self.verdicts.close(ticket),
            Asker::Client { wire } => (wire, size),
            Asker::Child { visit, wire } => {
                let is_unchanged =
                    self.visits[visit].checking.is_some_and(|(_, age)| age.version.is_same(answer.age.version));
                (Some(wire), if is_unchanged { 0 } else { size })
            }
        };
        if let Some(wire) = wire.map(|wire| &mut self.wires[wire as usize]) {
            spent.transmit(wire.link.latency_us / 2.0, bytes as f64 * wire.link.us_per_byte);
            wire.bytes += bytes * u64::from(is_counted);
        }
        if let Asker::Child { visit, .. } = asker {
            answer.supplier = if answer.supplier == Supplier::Origin { Supplier::Origin } else { Supplier::Parent };
            (self.visits[visit].spent, self.visits[visit].answer) = (spent, answer);
            return self.plan(Step::Answer, visit);
        }
        if is_counted {
            let supplier =
                if wire.is_some() && answer.supplier == Supplier::Local { Supplier::Sibling } else { answer.supplier };
            self.whole.count(&Answered { size, supplier, spent, spent_before: Spent::default() });
        }
        let (verdict, is_fetched) = (self.verdicts.verdict(ticket), answer.status >= Status::Expired);
        *verdict = Served {
            status: if is_fetched { miss.0 } else { answer.status },
            reason: answer.reason,
            freshness: if answer.status.is_hit() {
                freshness(self.workload, answer.age, &request)
            } else {
                Freshness::Fresh
            },
            delivered: answer.age.version,
            latency_us: (spent.total_us - spent.body_us) as f32,
            retrieval_us: spent.total_us as f32,
            cache: if answer.status.is_hit() { answer.cache } else { cache },
            ..*verdict
        };
        self.verdicts.close(ticket);
    }
}

fn freshness(workload: &crate::Workload, age: Age, request: &Event) -> Freshness {
    workload.history().freshness_for(age.version, age.fetched_us, request)
}
