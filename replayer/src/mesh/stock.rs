//! Changes to a cache's stores, and who is told of them: directories by notice, siblings by digest.

use super::register::Exit;
use super::result::Message;
use super::shelf::{Parts, Shelf};
use super::trip::Trip;
use super::{Caches, Cooperation, Step};
use crate::{Capacity, Doc, MissReason};

impl<'w, P: Parts<'w>> Caches<'w, P> {
    /// Changes a partition, which tells its exit what it removes.
    #[inline(always)]
    fn change<T>(&mut self, cache: u32, place: usize, change: impl FnOnce(&mut P::Shelf, Exit) -> T) -> T {
        let node = &mut self.nodes[cache as usize];
        let (shelf, gone) = (&mut node.parts.get_mut(place).shelf, self.directory.is_kept().then_some(&mut self.gone));
        let bytes_before = shelf.bytes();
        let result = change(shelf, Exit { register: &mut node.register, numbers: &mut self.numbers, gone });
        self.bytes = self.bytes.wrapping_add(shelf.bytes()).wrapping_sub(bytes_before);
        while let Some(doc) = self.gone.pop() {
            self.announce(cache, doc, false);
        }
        result
    }

    /// Drops a copy that is held.
    #[inline(never)]
    pub(super) fn discard(&mut self, cache: u32, place: usize, own: Doc, reason: MissReason) {
        self.change(cache, place, |shelf, mut exit| {
            shelf.discard(own, reason);
            exit.pass(own, false);
        });
    }

    /// Stores the answer to a fetch that took off for the partition `place`.
    #[inline(always)]
    pub(super) fn store(&mut self, trip: &Trip, place: usize) {
        let (cache, own, now_us) = (trip.visit.cache, trip.visit.own, self.now_us);
        self.remove_due(cache);
        let node = &self.nodes[cache as usize];
        let held = if node.parts.count() == 1 { None } else { node.holder(own, now_us) };
        if let Some((other, _)) = held.filter(|(other, _)| *other != place) {
            self.discard(cache, other, own, MissReason::Evicted);
        }
        let is_stored = self.change(
            cache,
            place,
            #[inline(always)]
            |shelf, exit| shelf.land(&trip.own_request(), shelf.age_from(&trip.request, trip.answer.age), now_us, exit),
        );
        if !is_stored {
            return;
        }
        let node = &mut self.nodes[cache as usize];
        node.peak_bytes = node.peak_bytes.max(node.bytes());
        self.peak_bytes = self.peak_bytes.max(self.bytes);
        let entry = &mut node.register.entries[own as usize];
        entry.size = trip.request.demand.size();
        if self.directory.is_kept() {
            if !node.peers.digest_readers.is_empty() && !std::mem::replace(&mut entry.is_listed, true) {
                node.peers.listed.push(own);
            }
            self.announce(cache, trip.request.doc, true);
        }
        self.plan_removal(cache, place);
    }

    #[inline(always)]
    pub(super) fn plan_removal(&mut self, cache: u32, place: usize) {
        let node = &mut self.nodes[cache as usize];
        let next_us = node.parts.get(place).shelf.next_removal_us();
        if let Some(at_us) = next_us.filter(|&at_us| at_us < node.planned_removal_us) {
            self.plan_removal_at(cache, at_us);
        }
    }

    #[inline(never)]
    fn plan_removal_at(&mut self, cache: u32, at_us: i64) {
        self.nodes[cache as usize].planned_removal_us = at_us;
        // Past the trace's end only fetches under way still matter, and each clears its own cache.
        if at_us < self.counted_us.end {
            self.agenda.add(at_us.max(self.now_us), (Step::RemoveDue, cache));
        }
    }

    /// Removes the cache's copies whose time is up.
    #[inline(always)]
    pub(super) fn remove_due(&mut self, cache: u32) {
        if self.nodes[cache as usize].planned_removal_us <= self.now_us {
            self.remove_now(cache);
        }
    }

    #[inline(never)]
    fn remove_now(&mut self, cache: u32) {
        let (node, now_us) = (&mut self.nodes[cache as usize], self.now_us);
        node.planned_removal_us = i64::MAX;
        for place in 0..node.parts.count() {
            self.change(cache, place, |shelf, exit| shelf.remove_due(now_us, exit));
            self.plan_removal(cache, place);
        }
    }

    /// Tells the directories that a cache has gained or lost a copy.
    #[inline(never)]
    fn announce(&mut self, cache: u32, doc: Doc, is_held: bool) {
        let (node, now_us) = (&self.nodes[cache as usize], self.now_us);
        self.directory.note(doc, cache, is_held, now_us);
        let (is_central, replicas) = (node.cooperation == Cooperation::Crisp, node.peers.replicas.len());
        let (bytes, is_counted) = (self.query_bytes(doc), self.counted_us.contains(&now_us));
        if is_central {
            self.directory.processor.serve(now_us as f64, 1);
        }
        for replica in 0..replicas {
            let wire = &mut self.wires[self.nodes[cache as usize].peers.replicas[replica] as usize];
            wire.bytes += bytes * u64::from(is_counted);
            self.nodes[wire.from as usize].processor.serve(now_us as f64, 1);
        }
        let notices = (u64::from(is_central) + replicas as u64) * u64::from(is_counted);
        self.nodes[cache as usize].sums.count_messages(Message::Notice, notices, notices * bytes);
    }

    /// A cache builds its digest as often as the most eager of its readers wants it.
    pub(super) fn plan_digest(&mut self, cache: u32) {
        let period_us = |&wire: &u32| match self.nodes[self.wires[wire as usize].from as usize].cooperation {
            Cooperation::Digest { period_us } => Some(period_us.max(1)),
            _ => None,
        };
        let period_us = self.nodes[cache as usize].peers.digest_readers.iter().filter_map(period_us).min();
        if let Some(at_us) =
            period_us.map(|period_us| self.now_us + period_us).filter(|&at_us| at_us < self.counted_us.end)
        {
            self.agenda.add(at_us, (Step::Publish, cache));
        }
    }

    pub(super) fn publish_digest(&mut self, cache: u32) {
        let (node, offered_until_us) = (&mut self.nodes[cache as usize], self.now_us + self.config.offer_fresh_for_us);
        let mut listed = std::mem::take(&mut node.peers.listed);
        listed.retain(|&own| {
            let is_held = node.holder(own, 0).is_some();
            node.register.entries[own as usize].is_listed = is_held;
            is_held
        });
        let docs = listed.iter().map(|&own| node.register.entries[own as usize].doc);
        let offered = docs.filter(|&doc| node.offers(&self.numbers, doc, offered_until_us));
        let keys: Vec<_> = offered.map(|doc| self.digest_keys.of(doc, self.workload)).collect();
        let (peers, capacity) = (&mut node.peers, self.config.nodes[cache as usize].capacity());
        peers.listed = listed;
        peers.digest.rebuild(&keys, if let Capacity::Bytes(bytes) = capacity { bytes } else { 0 });
        if self.counted_us.contains(&self.now_us) {
            let (bytes, readers) = (peers.digest.bytes(), peers.digest_readers.len() as u64);
            peers.digest_readers.iter().for_each(|&wire| self.wires[wire as usize].bytes += bytes);
            node.sums.count_messages(Message::Digest, readers, readers * bytes);
        }
        self.plan_digest(cache);
    }
}
