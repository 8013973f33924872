//! Changes to a cache's stores, and who is told of them: directories by notice, siblings by digest.

use super::result::Message;
use super::shelf::Shelf;
use super::{Cooperation, Mesh, Step};
use crate::cache::Age;
use crate::memory::{LOOKAHEAD, prefetch};
use crate::policy::Use;
use crate::workload::Event;
use crate::{Capacity, Doc, MissReason};

impl Mesh<'_> {
    /// Changes a partition, which lists in `gone` what it removes.
    #[inline(always)]
    pub(super) fn change<T>(
        &mut self,
        cache: u32,
        place: usize,
        change: impl FnOnce(&mut dyn Shelf, &mut Vec<Doc>) -> T,
    ) -> T {
        let shelf = &mut *self.nodes[cache as usize].parts[place].shelf;
        let bytes_before = shelf.bytes();
        let result = change(shelf, &mut self.gone);
        self.bytes = self.bytes.wrapping_add(shelf.bytes()).wrapping_sub(bytes_before);
        while let Some(own) = self.gone.pop() {
            if self.directory.is_kept() {
                self.announce(cache, own, false);
            }
            let node = &self.nodes[cache as usize];
            if node.forgets {
                prefetch(&node.seen, own);
                node.parts[0].shelf.prefetch(own);
                self.evicted.push_back((cache, own));
            }
        }
        result
    }

    /// Stores the answer to a fetch that took off, whose copy left the origin as `from` says.
    pub(super) fn store(&mut self, cache: u32, place: usize, request: &Event, newcomer: &Use, from: Age) {
        self.remove_due(cache);
        let (node, now_us, own) = (&self.nodes[cache as usize], self.now_us, newcomer.doc);
        if let Some((other, _)) =
            (node.parts.len() > 1).then(|| node.holder(own, now_us)).flatten().filter(|(other, _)| *other != place)
        {
            self.gone.push(own);
            self.change(cache, other, |shelf, _| shelf.discard(own, MissReason::Evicted));
        }
        if !self.change(cache, place, |shelf, gone| shelf.land(newcomer, shelf.age_from(request, from), now_us, gone)) {
            return;
        }
        let node = &mut self.nodes[cache as usize];
        let seen = &mut node.seen[own as usize];
        seen.size = newcomer.size;
        if !std::mem::replace(&mut seen.is_listed, true) {
            node.listed.push(own);
        }
        node.peak_bytes = node.peak_bytes.max(node.bytes());
        self.peak_bytes = self.peak_bytes.max(self.bytes);
        if self.directory.is_kept() {
            self.announce(cache, own, true);
        }
        self.plan_removal(cache, place);
    }

    /// Lets caches take back the numbers of all but their latest victims. No visit may be halfway through a step.
    #[inline(always)]
    pub(super) fn forget_evicted(&mut self) {
        while let Some((cache, own)) = (self.evicted.len() > LOOKAHEAD).then(|| self.evicted.pop_front()).flatten() {
            self.nodes[cache as usize].forget(&mut self.numbers, own);
            let (cache, own) = self.evicted[LOOKAHEAD / 2];
            self.numbers.prefetch(cache, self.nodes[cache as usize].seen[own as usize].doc);
        }
    }

    #[inline(always)]
    pub(super) fn plan_removal(&mut self, cache: u32, place: usize) {
        let node = &mut self.nodes[cache as usize];
        if let Some(at_us) = node.parts[place].shelf.next_removal_us().filter(|&at_us| at_us < node.planned_removal_us)
        {
            node.planned_removal_us = at_us;
            // Past the trace's end only fetches under way still matter, and each clears its own cache.
            if at_us < self.counted_us.end {
                self.agenda.add(at_us.max(self.now_us), (Step::RemoveDue, cache));
            }
        }
    }

    /// Removes the cache's copies whose time is up.
    #[inline(always)]
    pub(super) fn remove_due(&mut self, cache: u32) {
        let (node, now_us) = (&mut self.nodes[cache as usize], self.now_us);
        if node.planned_removal_us <= now_us {
            node.planned_removal_us = i64::MAX;
            for place in 0..node.parts.len() {
                self.change(cache, place, |shelf, gone| shelf.remove_due(now_us, gone));
                self.plan_removal(cache, place);
            }
        }
    }

    /// Tells the directories that a cache has gained or lost a copy.
    fn announce(&mut self, cache: u32, own: Doc, is_held: bool) {
        let (node, now_us) = (&self.nodes[cache as usize], self.now_us);
        let doc = node.seen[own as usize].doc;
        self.directory.note(doc, cache, is_held, now_us);
        let (is_central, replicas) = (node.config.cooperation == Cooperation::Crisp, node.replicas.len());
        let (bytes, is_counted) = (self.query_bytes(doc), self.counted_us.contains(&now_us));
        if is_central {
            self.directory.processor.serve(now_us as f64, 1);
        }
        for replica in 0..replicas {
            let wire = &mut self.wires[self.nodes[cache as usize].replicas[replica] as usize];
            wire.bytes += bytes * u64::from(is_counted);
            self.nodes[wire.from as usize].processor.serve(now_us as f64, 1);
        }
        let notices = (u64::from(is_central) + replicas as u64) * u64::from(is_counted);
        self.count_messages(cache, Message::Notice, notices, notices * bytes);
    }

    /// A cache builds its digest as often as the most eager of its readers wants it.
    pub(super) fn plan_digest(&mut self, cache: u32) {
        let period_us = |&wire: &u32| match self.nodes[self.wires[wire as usize].from as usize].config.cooperation {
            Cooperation::Digest { period_us } => Some(period_us.max(1)),
            _ => None,
        };
        let period_us = self.nodes[cache as usize].digest_readers.iter().filter_map(period_us).min();
        if let Some(at_us) =
            period_us.map(|period_us| self.now_us + period_us).filter(|&at_us| at_us < self.counted_us.end)
        {
            self.agenda.add(at_us, (Step::Publish, cache));
        }
    }

    pub(super) fn publish_digest(&mut self, cache: u32) {
        let (node, offered_until_us) = (&mut self.nodes[cache as usize], self.now_us + self.config.offer_fresh_for_us);
        node.take_stock();
        let offered = node
            .listed
            .iter()
            .map(|&own| node.seen[own as usize].doc)
            .filter(|&doc| node.offers(&self.numbers, doc, offered_until_us));
        let keys: Vec<_> = offered.map(|doc| self.digest_keys.of(doc, self.workload)).collect();
        node.digest.rebuild(&keys, if let Capacity::Bytes(bytes) = node.config.capacity() { bytes } else { 0 });
        if self.counted_us.contains(&self.now_us) {
            let (bytes, readers) = (node.digest.bytes(), node.digest_readers.len() as u64);
            node.digest_readers.iter().for_each(|&wire| self.wires[wire as usize].bytes += bytes);
            self.count_messages(cache, Message::Digest, readers, readers * bytes);
        }
        self.plan_digest(cache);
    }
}
