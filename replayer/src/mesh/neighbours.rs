//! How a cache that missed looks for a copy among its siblings.

use super::result::Supplier;
use super::stores::Stores;
use super::trip::Trip;
use super::{Caches, Cooperation, Step};
use crate::agenda::after;
use crate::cache::Found;
use crate::{Doc, Status};

/// ICP's header and fields around the URL, and those of IPv4 and UDP. Directories are taken to talk as tersely.
const QUERY_BYTES: u64 = 25 + 28;
const REPLY_BYTES: u64 = 21 + 28;

/// A search among the siblings. Times are from the moment the queries left.
#[derive(Clone, Copy, Default)]
pub(super) struct Inquiry {
    /// The wire that the queries cross next.
    next: u32,
    /// Replies that the cache has yet to handle.
    replies: u32,
    /// The wire to the sibling that is to be tried.
    chosen: Option<u32>,
    /// The reply that ends the waiting: the first hit, else the last miss.
    wait_us: f32,
    processing_us: f32,
    timeout_us: f32,
}

impl<'w, S: Stores<'w>> Caches<'w, S> {
    pub(super) fn query_bytes(&self, doc: Doc) -> u64 {
        QUERY_BYTES + self.workload.url_length(doc)
    }

    /// Those of a query and its reply.
    #[inline(always)]
    fn exchange_bytes(&self, doc: Doc) -> u64 {
        QUERY_BYTES + REPLY_BYTES + 2 * self.workload.url_length(doc)
    }

    /// The wire to a sibling with a fresh copy.
    fn sibling_with_copy(&self, cache: u32, doc: Doc) -> Option<u32> {
        let holders = self
            .directory
            .holdings(doc)
            .map(|holding| holding.cache)
            .filter(|&holder| self.nodes[holder as usize].offers(&self.cells, doc, self.now_us));
        holders.filter_map(|holder| self.sibling_wires.between(cache, holder)).next()
    }

    /// The wire to a sibling that a directory lists, when notices reach it after `delay_us` of the wire's own.
    fn listed_sibling(&self, cache: u32, doc: Doc, delay_us: impl Fn(u32) -> f64) -> Option<u32> {
        self.directory.holdings(doc).find_map(|holding| {
            let wire = self.sibling_wires.between(cache, holding.cache)?;
            holding.was_held_at(self.now_us - delay_us(wire) as i64).then_some(wire)
        })
    }

    /// Makes a sibling's fresh copy the answer, if it has one.
    fn take_from(&mut self, trip: &mut Trip, sibling: u32, counts_as_use: bool) -> bool {
        let stores = &mut self.nodes[sibling as usize].stores;
        let Some((place, Found::Fresh(age))) = stores.holder(&self.cells, trip.request.doc, self.now_us) else {
            return false;
        };
        if counts_as_use {
            stores.look(&mut self.cells, &trip.request, place, self.now_us);
            stores.touch(&mut self.cells, place, &trip.request);
        }
        self.supply(trip, (sibling, place), age, Supplier::Sibling, Status::Hit);
        true
    }

    /// Whether shared memory gave the answer.
    pub(super) fn read_siblings_memory(&mut self, trip: &mut Trip, notify: bool) -> bool {
        let wire = self.sibling_with_copy(trip.visit.cache, trip.request.doc);
        wire.is_some_and(|wire| self.take_from(trip, self.wires[wire as usize].to, notify))
    }

    #[inline(always)]
    pub(super) fn ask_around(&mut self, trip: &mut Trip) {
        let node = &self.nodes[trip.visit.cache as usize];
        let Cooperation::Icp { timeout_us } = node.cooperation else { return self.consult_lists(trip) };
        let usual_us = (2.0 * node.mean_round_trip_us).clamp(5e3, 2e6);
        let timeout_us = timeout_us.map_or(usual_us, |us| us as f64) as f32;
        trip.inquiry = Inquiry { next: node.siblings.start, timeout_us, ..Inquiry::default() };
        self.poll_next(trip);
    }

    /// Goes by a directory or by digests, if the cache has any.
    fn consult_lists(&mut self, trip: &mut Trip) {
        let (cache, doc) = (trip.visit.cache, trip.request.doc);
        let node = &self.nodes[cache as usize];
        let chosen = match node.cooperation {
            Cooperation::Crisp => {
                trip.travel(self.directory_trip_us(self.query_bytes(doc)));
                return self.plan(Step::Consult, trip);
            }
            Cooperation::Digest { .. } => {
                let key = self.digest_keys.of(doc, self.workload);
                let may_hold = |&wire: &u32| self.digests[self.wires[wire as usize].to as usize].may_hold(key);
                node.siblings.clone().find(may_hold)
            }
            Cooperation::Relais => {
                self.listed_sibling(cache, doc, |wire| self.wires[wire as usize].link.latency_us / 2.0)
            }
            _ => return self.go_up(trip),
        };
        trip.inquiry = Inquiry { chosen, ..Inquiry::default() };
        self.decide(trip);
    }

    /// One way between a cache and the central directory.
    fn directory_trip_us(&self, bytes: u64) -> f64 {
        let link = self.config.directory_link;
        if self.workload.knows_times() { link.latency_us / 2.0 + bytes as f64 * link.us_per_byte } else { 0.0 }
    }

    pub(super) fn consult(&mut self, trip: &mut Trip) {
        let doc = trip.request.doc;
        let chosen = self.listed_sibling(trip.visit.cache, doc, |_| self.directory_trip_us(0));
        let bytes = self.exchange_bytes(doc);
        self.nodes[trip.visit.cache as usize].sums.count_exchanges(trip.is_counted.into(), bytes);
        trip.process(self.directory.processor.serve(self.now_us as f64, 1));
        trip.travel(self.directory_trip_us(bytes - self.query_bytes(doc)));
        trip.inquiry = Inquiry { chosen, replies: 1, ..Inquiry::default() };
        self.plan(Step::Decide, trip);
    }

    /// Plans the arrival of the next queries, unless the waiting is over by then.
    #[inline(always)]
    fn poll_next(&mut self, trip: &mut Trip) {
        let (inquiry, (began_us, sent_us)) = (&mut trip.inquiry, (trip.request.time_us, trip.spent.total_us));
        let siblings = self.nodes[trip.visit.cache as usize].siblings.clone();
        if inquiry.next < siblings.end {
            let end_us = if inquiry.chosen.is_some() { inquiry.wait_us } else { inquiry.timeout_us };
            let next_us = self.wires[inquiry.next as usize].link.latency_us / 2.0;
            if next_us <= f64::from(end_us) {
                return self.agenda.add(after(began_us, sent_us + next_us).max(self.now_us), (Step::Poll, trip.id));
            }
            inquiry.wait_us = end_us;
            self.send_idle_queries(inquiry.next..siblings.end, began_us, sent_us);
        }
        if inquiry.wait_us >= inquiry.timeout_us {
            (inquiry.wait_us, inquiry.processing_us) =
                (inquiry.timeout_us, inquiry.processing_us.min(inquiry.timeout_us));
        }
        inquiry.replies = siblings.end - siblings.start;
        let Inquiry { wait_us, processing_us, replies, .. } = *inquiry;
        trip.travel(f64::from(wait_us - processing_us));
        trip.process(processing_us.into());
        let bytes = self.exchange_bytes(trip.request.doc);
        if trip.is_counted {
            let node = &mut self.nodes[trip.visit.cache as usize];
            node.sums.count_exchanges(replies.into(), bytes);
            node.query_bytes += bytes;
        }
        self.plan(Step::Decide, trip);
    }

    fn send_idle_queries(&mut self, wires: std::ops::Range<u32>, began_us: i64, sent_us: f64) {
        for wire in &self.wires[wires.start as usize..wires.end as usize] {
            self.agenda.add(after(began_us, sent_us + wire.link.latency_us / 2.0), (Step::IdleQuery, wire.to));
        }
    }

    /// The queries reach all the siblings that are equally far away.
    #[inline(always)]
    pub(super) fn poll(&mut self, trip: &mut Trip) {
        let (cache, doc, inquiry) = (trip.visit.cache as usize, trip.request.doc, &mut trip.inquiry);
        let (bytes, mut mean_us) = (self.exchange_bytes(doc) as f64, self.nodes[cache].mean_round_trip_us);
        let unpolled = &self.wires[inquiry.next as usize..self.nodes[cache].siblings.end as usize];
        let (latency_us, offered_until_us) =
            (unpolled[0].link.latency_us, self.now_us + self.config.offer_fresh_for_us);
        for wire in unpolled.iter().take_while(|wire| wire.link.latency_us <= latency_us) {
            let sibling = &mut self.nodes[wire.to as usize];
            let processing_us = sibling.processor.serve(self.now_us as f64, 1);
            let trip_us = latency_us + bytes * wire.link.us_per_byte + processing_us;
            let is_hit = sibling.offers(&self.cells, doc, offered_until_us) && trip_us as f32 <= inquiry.timeout_us;
            let is_earlier = (trip_us as f32) < inquiry.wait_us;
            if if inquiry.chosen.is_some() { is_hit && is_earlier } else { is_hit || !is_earlier } {
                (inquiry.wait_us, inquiry.processing_us, inquiry.chosen) =
                    (trip_us as f32, processing_us as f32, is_hit.then_some(inquiry.next));
            }
            // Squid's running mean is over 50 replies.
            mean_us += (trip_us - mean_us) * (1.0 / 50.0);
            inquiry.next += 1;
        }
        self.nodes[cache].mean_round_trip_us = mean_us;
        self.poll_next(trip);
    }

    #[inline(always)]
    pub(super) fn decide(&mut self, trip: &mut Trip) {
        let (cache, is_counted) = (trip.visit.cache, u64::from(trip.is_counted));
        let node = &mut self.nodes[cache as usize];
        if trip.inquiry.replies > 0 {
            trip.process(node.processor.serve(self.now_us as f64, trip.inquiry.replies));
        }
        if let Some(wire) = trip.inquiry.chosen {
            node.sums.sibling_requests += is_counted;
            trip.travel(self.wires[wire as usize].link.latency_us / 2.0);
            return self.plan(Step::AtSibling, trip);
        }
        let goes_by_lists = !matches!(node.cooperation, Cooperation::Icp { .. });
        if goes_by_lists && self.sibling_with_copy(cache, trip.request.doc).is_some() {
            self.nodes[cache as usize].sums.false_misses += is_counted;
        }
        self.go_up(trip);
    }

    pub(super) fn ask_sibling(&mut self, trip: &mut Trip) {
        let wire = trip.inquiry.chosen.unwrap_or(0) as usize;
        let (sibling, link, is_counted) = (self.wires[wire].to, self.wires[wire].link, u64::from(trip.is_counted));
        trip.process(self.nodes[sibling as usize].processor.serve(self.now_us as f64, 1));
        let is_hit = self.take_from(trip, sibling, true);
        let bytes = trip.request.demand.size() * u64::from(is_hit);
        trip.transmit(link.latency_us / 2.0, bytes as f64 * link.us_per_byte);
        self.wires[wire].bytes += bytes * is_counted;
        if !is_hit {
            self.nodes[trip.visit.cache as usize].sums.false_hits += is_counted;
            trip.inquiry = Inquiry { replies: 1, ..Inquiry::default() };
        }
        self.plan(if is_hit { Step::Answer } else { Step::Decide }, trip);
    }
}
