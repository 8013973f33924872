//! Which caches hold each document, now and a moment ago.
//!
//! One list serves the central directory, every replica, and the count of false misses: each reader sees it as it was
//! when the latest notice to have reached it was sent. A notice costs the same however many caches have a copy.

use std::collections::VecDeque;

use super::node::Processor;
use super::{Cooperation, MeshConfig};
use crate::memory::{prefetch, zeroed};
use crate::slab::Slab;
use crate::{Doc, Workload};

/// The place of a holding that stands for the end of any list.
const END: u32 = 0;

#[derive(Clone, Copy, Default)]
pub(super) struct Holding {
    pub(super) cache: u32,
    doc: Doc,
    added_us: i64,
    removed_us: i64,
    /// Its neighbours among the document's holdings.
    earlier: u32,
    later: u32,
}

impl Holding {
    pub(super) fn was_held_at(&self, time_us: i64) -> bool {
        (self.added_us..self.removed_us).contains(&time_us)
    }
}

pub(super) struct Directory {
    holdings: Slab<Holding>,
    /// Each document's latest holding. It is empty if no cache needs a directory.
    latest: Vec<u32>,
    /// The holdings that last, and in order of their end those that some reader may still see.
    lasting: foldhash::HashMap<(Doc, u32), u32>,
    ended: VecDeque<u32>,
    /// No notice is under way for longer.
    longest_delay_us: i64,
    pub(super) processor: Processor,
}

impl Directory {
    pub(super) fn new(config: &MeshConfig, workload: &Workload) -> Self {
        use Cooperation::*;
        let is_needed =
            config.nodes.iter().any(|node| matches!(node.cooperation, Digest { .. } | Shared { .. } | Crisp | Relais));
        let links =
            config.nodes.iter().flat_map(|node| &node.siblings).map(|peer| peer.link).chain([config.directory_link]);
        let mut holdings = Slab::default();
        holdings.add(Holding::default());
        Self {
            holdings,
            latest: zeroed(if is_needed { workload.documents() } else { 0 }),
            lasting: Default::default(),
            ended: VecDeque::new(),
            longest_delay_us: links.map(|link| link.latency_us as i64).max().unwrap_or(0),
            processor: Processor::new(config.directory_messages_per_s, workload),
        }
    }

    #[inline(always)]
    pub(super) fn is_kept(&self) -> bool {
        !self.latest.is_empty()
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, doc: Doc) {
        if self.is_kept() {
            prefetch(&self.latest, doc);
        }
    }

    pub(super) fn note(&mut self, doc: Doc, cache: u32, is_held: bool, now_us: i64) {
        self.forget_ended_by(now_us - self.longest_delay_us);
        let ended = if is_held {
            let earlier = self.latest[doc as usize];
            let holding = Holding { cache, doc, added_us: now_us, removed_us: i64::MAX, earlier, later: END };
            let place = self.holdings.add(holding);
            (self.holdings[earlier].later, self.latest[doc as usize]) = (place, place);
            self.lasting.insert((doc, cache), place)
        } else {
            self.lasting.remove(&(doc, cache))
        };
        if let Some(place) = ended {
            self.holdings[place].removed_us = now_us;
            self.ended.push_back(place);
        }
    }

    fn forget_ended_by(&mut self, time_us: i64) {
        while let Some(&place) = self.ended.front().filter(|&&place| self.holdings[place].removed_us <= time_us) {
            let Holding { doc, earlier, later, .. } = self.holdings[place];
            self.holdings[earlier].later = later;
            *if later == END { &mut self.latest[doc as usize] } else { &mut self.holdings[later].earlier } = earlier;
            self.holdings.free(place);
            self.ended.pop_front();
        }
    }

    /// The latest first.
    pub(super) fn holdings(&self, doc: Doc) -> impl Iterator<Item = &Holding> {
        let holding = |place: u32| (place != END).then(|| &self.holdings[place]);
        let latest = self.latest.get(doc as usize).copied().and_then(holding);
        std::iter::successors(latest, move |later| holding(later.earlier))
    }
}
