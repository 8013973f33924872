//! Changes to a cache's stores, and who is told of them: directories by notice, siblings by digest.

use super::result::Message;
use super::stores::{Cells, Gone, Stores};
use super::trip::Trip;
use super::{Caches, Cooperation, Step};
use crate::cache::Age;
use crate::{Capacity, Doc, MissReason};

impl<'w, S: Stores<'w>> Caches<'w, S> {
    /// Changes a cache's stores, and tells the directories what left them.
    #[inline(always)]
    fn change<T>(&mut self, cache: u32, change: impl FnOnce(&mut S, &mut Cells, Gone) -> T) -> T {
        let (stores, gone) =
            (&mut self.nodes[cache as usize].stores, self.directory.is_kept().then_some(&mut self.gone));
        let bytes_before = stores.bytes();
        let result = change(stores, &mut self.cells, gone);
        self.bytes = self.bytes.wrapping_add(stores.bytes()).wrapping_sub(bytes_before);
        while let Some(doc) = self.gone.pop() {
            self.announce(cache, doc, false);
        }
        result
    }

    /// Notes why the visited cache lacks the document, and drops its copy if it has one.
    #[inline(never)]
    pub(super) fn discard(&mut self, trip: &Trip, place: usize, reason: MissReason) {
        self.change(trip.visit.cache, |stores, cells, gone| {
            stores.discard(cells, place, trip.request.doc, reason, gone)
        });
    }

    /// Gives the visited cache's copy the age of one that confirms it.
    #[inline(never)]
    pub(super) fn renew(&mut self, trip: &Trip, place: usize, from: Age) {
        self.nodes[trip.visit.cache as usize].stores.renew(&self.cells, place, &trip.request, from);
        self.plan_removal(trip.visit.cache, place);
    }

    /// Stores the answer to a fetch that took off for the partition `place`.
    #[inline(always)]
    pub(super) fn store(&mut self, trip: &Trip, place: usize) {
        let (cache, now_us) = (trip.visit.cache, self.now_us);
        self.remove_due(cache);
        let is_stored = self.change(
            cache,
            #[inline(always)]
            |stores, cells, gone| stores.land(cells, place, &trip.request, trip.answer.age, now_us, gone),
        );
        if !is_stored {
            return;
        }
        let node = &mut self.nodes[cache as usize];
        node.peak_bytes = node.peak_bytes.max(node.stores.bytes());
        self.peak_bytes = self.peak_bytes.max(self.bytes);
        if self.directory.is_kept() {
            self.announce(cache, trip.request.doc, true);
        }
        self.plan_removal(cache, place);
    }

    #[inline(always)]
    fn plan_removal(&mut self, cache: u32, place: usize) {
        let node = &mut self.nodes[cache as usize];
        let next_us = node.stores.next_removal_us(place);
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
        if S::REMOVES_IN_TIME && self.nodes[cache as usize].planned_removal_us <= self.now_us {
            self.remove_now(cache);
        }
    }

    #[inline(never)]
    fn remove_now(&mut self, cache: u32) {
        let (node, now_us) = (&mut self.nodes[cache as usize], self.now_us);
        node.planned_removal_us = i64::MAX;
        for place in 0..node.stores.parts().len() {
            self.change(cache, |stores, _, gone| stores.remove_due(place, now_us, gone));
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
        let docs = node.stores.copies().into_iter().map(|(doc, _)| doc);
        let offered = docs.filter(|&doc| node.offers(&self.cells, doc, offered_until_us));
        let keys: Vec<_> = offered.map(|doc| self.digest_keys.of(doc, self.workload)).collect();
        let (digest, capacity) = (&mut self.digests[cache as usize], self.config.nodes[cache as usize].capacity());
        digest.rebuild(&keys, if let Capacity::Bytes(bytes) = capacity { bytes } else { 0 });
        if self.counted_us.contains(&self.now_us) {
            let (bytes, readers) = (digest.bytes(), node.peers.digest_readers.len() as u64);
            node.peers.digest_readers.iter().for_each(|&wire| self.wires[wire as usize].bytes += bytes);
            node.sums.count_messages(Message::Digest, readers, readers * bytes);
        }
        self.plan_digest(cache);
    }
}
