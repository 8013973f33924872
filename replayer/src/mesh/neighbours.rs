//! How a cache that missed looks for a copy among its siblings.

use super::result::{Message, Supplier};
use super::{Cooperation, Mesh, Step};
use crate::cache::Found;
use crate::workload::Event;
use crate::{Doc, Status};

/// ICP's header and fields around the URL, and those of IPv4 and UDP. Directories are taken to talk as tersely.
const QUERY_BYTES: u64 = 25 + 28;
const REPLY_BYTES: u64 = 21 + 28;

/// A search among the siblings. Times are from the moment the queries left.
#[derive(Clone, Copy, Default)]
pub(super) struct Inquiry {
    /// How many of the siblings the queries have reached.
    polled: u32,
    /// Replies that the cache has yet to handle.
    replies: u32,
    /// The wire to the sibling that is to be tried.
    chosen: Option<u32>,
    /// The reply that ends the waiting: the first hit, else the last miss.
    wait_us: f32,
    processing_us: f32,
    timeout_us: f32,
}

impl Mesh<'_> {
    pub(super) fn query_bytes(&self, doc: Doc) -> u64 {
        QUERY_BYTES + self.workload.url_length(doc)
    }

    /// Counts queries about a visit's document with their replies, and gives the bytes of one pair.
    fn count_queries(&mut self, id: u32, queries: u64) -> u64 {
        let visit = &self.visits[id];
        let (cache, queries, url_bytes) =
            (visit.cache, queries * u64::from(visit.is_counted), self.workload.url_length(visit.request.doc));
        self.count_messages(cache, Message::Query, queries, queries * (QUERY_BYTES + url_bytes));
        self.count_messages(cache, Message::Reply, queries, queries * (REPLY_BYTES + url_bytes));
        QUERY_BYTES + REPLY_BYTES + 2 * url_bytes
    }

    /// The wire to a sibling with a fresh copy.
    fn sibling_with_copy(&self, cache: u32, doc: Doc) -> Option<u32> {
        let holders = self
            .directory
            .holdings(doc)
            .map(|holding| holding.cache)
            .filter(|&holder| self.nodes[holder as usize].offers(&self.numbers, doc, self.now_us));
        holders.filter_map(|holder| self.nodes[cache as usize].sibling_wires.get(&holder).copied()).next()
    }

    /// The wire to a sibling that a directory lists, when notices reach it after `delay_us` of the wire's own.
    fn listed_sibling(&self, cache: u32, doc: Doc, delay_us: impl Fn(u32) -> f64) -> Option<u32> {
        self.directory.holdings(doc).find_map(|holding| {
            let &wire = self.nodes[cache as usize].sibling_wires.get(&holding.cache)?;
            holding.was_held_at(self.now_us - delay_us(wire) as i64).then_some(wire)
        })
    }

    /// Makes a sibling's fresh copy the visit's answer, if it has one.
    fn take_from(&mut self, id: u32, sibling: u32, counts_as_use: bool) -> bool {
        let (node, request) = (&mut self.nodes[sibling as usize], self.visits[id].request);
        let Some((own, (place, Found::Fresh(age)))) =
            node.known(&self.numbers, request.doc).and_then(|own| Some((own, node.holder(own, self.now_us)?)))
        else {
            return false;
        };
        if counts_as_use {
            let used = node.parts[place].shelf.saw_request(&Event { doc: own, ..request });
            node.parts[place].shelf.touch(&used);
        }
        self.supply(id, (sibling, place), age, Supplier::Sibling, Status::Hit);
        true
    }

    /// Whether shared memory answered the visit.
    #[inline(always)]
    pub(super) fn read_siblings_memory(&mut self, id: u32) -> bool {
        let (cache, doc) = (self.visits[id].cache, self.visits[id].request.doc);
        let Cooperation::Shared { notify } = self.nodes[cache as usize].config.cooperation else { return false };
        self.sibling_with_copy(cache, doc)
            .and_then(|wire| self.wires[wire as usize].to)
            .is_some_and(|owner| self.take_from(id, owner, notify))
    }

    pub(super) fn ask_around(&mut self, id: u32) {
        let (cache, doc) = (self.visits[id].cache, self.visits[id].request.doc);
        let node = &self.nodes[cache as usize];
        let chosen = match node.config.cooperation {
            _ if node.siblings.is_empty() => return self.go_up(id),
            Cooperation::Icp { timeout_us } => {
                let usual_us = (2.0 * node.mean_round_trip_us).clamp(5e3, 2e6);
                self.visits[id].inquiry.timeout_us = timeout_us.map_or(usual_us, |us| us as f64) as f32;
                node.siblings
                    .iter()
                    .filter_map(|&wire| self.wires[wire as usize].to)
                    .for_each(|to| self.nodes[to as usize].prefetch_copy(&self.numbers, doc));
                return self.poll_next(id);
            }
            Cooperation::Crisp => {
                let half_trip_us = self.directory_trip_us(self.query_bytes(doc));
                self.visits[id].spent.transmit(half_trip_us, 0.0);
                return self.plan(Step::Consult, id);
            }
            Cooperation::Digest { .. } => {
                let key = self.digest_keys.of(doc, self.workload);
                let may_hold = |wire: &u32| {
                    self.wires[*wire as usize].to.is_some_and(|to| self.nodes[to as usize].digest.may_hold(key))
                };
                node.siblings.iter().copied().find(may_hold)
            }
            Cooperation::Relais => {
                self.listed_sibling(cache, doc, |wire| self.wires[wire as usize].link.latency_us / 2.0)
            }
            _ => return self.go_up(id),
        };
        self.visits[id].inquiry.chosen = chosen;
        self.decide(id);
    }

    /// One way between a cache and the central directory.
    fn directory_trip_us(&self, bytes: u64) -> f64 {
        let link = self.config.directory_link;
        if self.workload.knows_times() { link.latency_us / 2.0 + bytes as f64 * link.us_per_byte } else { 0.0 }
    }

    pub(super) fn consult(&mut self, id: u32) {
        let (cache, doc) = (self.visits[id].cache, self.visits[id].request.doc);
        let chosen = self.listed_sibling(cache, doc, |_| self.directory_trip_us(0));
        let reply_bytes = self.count_queries(id, 1) - self.query_bytes(doc);
        let (way_back_us, visit) = (self.directory_trip_us(reply_bytes), &mut self.visits[id]);
        visit.spent.process(self.directory.processor.serve(self.now_us as f64, 1));
        visit.spent.transmit(way_back_us, 0.0);
        (visit.inquiry.chosen, visit.inquiry.replies) = (chosen, 1);
        self.plan(Step::Decide, id);
    }

    /// Plans the arrival of the next queries, unless the waiting is over by then.
    fn poll_next(&mut self, id: u32) {
        let visit = &mut self.visits[id];
        let (inquiry, sent_us) = (&mut visit.inquiry, visit.request.time_us as f64 + visit.spent.total_us);
        let (node, end_us) = (
            &self.nodes[visit.cache as usize],
            if inquiry.chosen.is_some() { inquiry.wait_us } else { inquiry.timeout_us },
        );
        let (unpolled, half_trip_us) =
            (&node.siblings[inquiry.polled as usize..], |wire: &u32| self.wires[*wire as usize].link.latency_us / 2.0);
        match unpolled.first().map(half_trip_us) {
            Some(next_us) if next_us <= f64::from(end_us) => {
                return self.agenda.add(((sent_us + next_us + 0.5) as i64).max(self.now_us), (Step::Poll, id));
            }
            Some(_) => inquiry.wait_us = end_us,
            None => {}
        }
        for wire in unpolled {
            self.agenda.add(
                (sent_us + half_trip_us(wire)) as i64,
                (Step::IdleQuery, self.wires[*wire as usize].to.unwrap_or(0)),
            );
        }
        if inquiry.wait_us >= inquiry.timeout_us {
            (inquiry.wait_us, inquiry.processing_us) =
                (inquiry.timeout_us, inquiry.processing_us.min(inquiry.timeout_us));
        }
        inquiry.replies = node.siblings.len() as u32;
        let (wait_us, processing_us, is_counted, cache) =
            (inquiry.wait_us, inquiry.processing_us, visit.is_counted, visit.cache);
        visit.spent.transmit(f64::from(wait_us - processing_us), 0.0);
        visit.spent.process(processing_us.into());
        let bytes = self.count_queries(id, node.siblings.len() as u64) * u64::from(is_counted);
        self.nodes[cache as usize].siblings.iter().for_each(|&wire| self.wires[wire as usize].bytes += bytes);
        self.plan(Step::Decide, id);
    }

    /// The queries reach all the siblings that are equally far away.
    pub(super) fn poll(&mut self, id: u32) {
        let (cache, doc, mut inquiry) =
            (self.visits[id].cache as usize, self.visits[id].request.doc, self.visits[id].inquiry);
        let bytes = (QUERY_BYTES + REPLY_BYTES + 2 * self.workload.url_length(doc)) as f64;
        let latency_us = self.wires[self.nodes[cache].siblings[inquiry.polled as usize] as usize].link.latency_us;
        while let Some(&wire) = self.nodes[cache].siblings.get(inquiry.polled as usize) {
            let (link, sibling) = (self.wires[wire as usize].link, self.wires[wire as usize].to.unwrap_or(0));
            if link.latency_us > latency_us {
                break;
            }
            let sibling = &mut self.nodes[sibling as usize];
            let processing_us = sibling.processor.serve(self.now_us as f64, 1);
            let trip_us = latency_us + bytes * link.us_per_byte + processing_us;
            let is_hit = trip_us as f32 <= inquiry.timeout_us
                && sibling.offers(&self.numbers, doc, self.now_us + self.config.offer_fresh_for_us);
            let is_earlier = (trip_us as f32) < inquiry.wait_us;
            if if inquiry.chosen.is_some() { is_hit && is_earlier } else { is_hit || !is_earlier } {
                (inquiry.wait_us, inquiry.processing_us, inquiry.chosen) =
                    (trip_us as f32, processing_us as f32, is_hit.then_some(wire));
            }
            // Squid's running mean is over 50 replies.
            self.nodes[cache].mean_round_trip_us += (trip_us - self.nodes[cache].mean_round_trip_us) / 50.0;
            inquiry.polled += 1;
        }
        self.visits[id].inquiry = inquiry;
        self.poll_next(id);
    }

    pub(super) fn decide(&mut self, id: u32) {
        let visit = &mut self.visits[id];
        let (node, is_counted) = (&mut self.nodes[visit.cache as usize], u64::from(visit.is_counted));
        if visit.inquiry.replies > 0 {
            visit.spent.process(node.processor.serve(self.now_us as f64, visit.inquiry.replies as usize));
        }
        if let Some(wire) = visit.inquiry.chosen {
            node.sums.sibling_requests += is_counted;
            self.whole.sibling_requests += is_counted;
            visit.spent.transmit(self.wires[wire as usize].link.latency_us / 2.0, 0.0);
            return self.plan(Step::AtSibling, id);
        }
        let (cache, doc) = (visit.cache, visit.request.doc);
        let goes_by_lists = !matches!(node.config.cooperation, Cooperation::Icp { .. });
        if goes_by_lists && self.sibling_with_copy(cache, doc).is_some() {
            self.nodes[cache as usize].sums.false_misses += is_counted;
            self.whole.false_misses += is_counted;
        }
        self.go_up(id);
    }

    pub(super) fn ask_sibling(&mut self, id: u32) {
        let wire = self.visits[id].inquiry.chosen.unwrap_or(0) as usize;
        let (sibling, link) = (self.wires[wire].to.unwrap_or(0), self.wires[wire].link);
        let (delay_us, is_hit) =
            (self.nodes[sibling as usize].processor.serve(self.now_us as f64, 1), self.take_from(id, sibling, true));
        let visit = &mut self.visits[id];
        let (spent, bytes, is_counted) =
            (&mut visit.spent, visit.request.demand.size() * u64::from(is_hit), u64::from(visit.is_counted));
        spent.process(delay_us);
        spent.transmit(link.latency_us / 2.0, bytes as f64 * link.us_per_byte);
        self.wires[wire].bytes += bytes * is_counted;
        if is_hit {
            return self.plan(Step::Answer, id);
        }
        self.nodes[visit.cache as usize].sums.false_hits += is_counted;
        self.whole.false_hits += is_counted;
        visit.inquiry = Inquiry { replies: 1, ..Inquiry::default() };
        self.plan(Step::Decide, id);
    }
}
