//! Which caches hold each document, now and a moment ago.
//!
//! One list serves the central directory, every replica, and the count of false misses: each reader sees it as it was
//! when the latest notice to have reached it was sent. So a look-up costs by a document's copies, not by the caches.

use super::node::Processor;
use super::{Cooperation, MeshConfig};
use crate::{Doc, Workload};

#[derive(Clone, Copy)]
pub(super) struct Holding {
    pub(super) cache: u32,
    added_us: i64,
    removed_us: i64,
}

impl Holding {
    pub(super) fn was_held_at(&self, time_us: i64) -> bool {
        (self.added_us..self.removed_us).contains(&time_us)
    }
}

pub(super) struct Directory {
    /// `None` if no cache needs it.
    holdings: Option<foldhash::HashMap<Doc, Vec<Holding>>>,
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
        Self {
            holdings: is_needed.then(Default::default),
            longest_delay_us: links.map(|link| link.latency_us as i64).max().unwrap_or(0),
            processor: Processor::new(config.directory_messages_per_s, workload),
        }
    }

    pub(super) fn is_kept(&self) -> bool {
        self.holdings.is_some()
    }

    pub(super) fn note(&mut self, doc: Doc, cache: u32, is_held: bool, now_us: i64) {
        let Some(all) = &mut self.holdings else { return };
        let holdings = all.entry(doc).or_default();
        holdings.retain(|holding| holding.removed_us > now_us - self.longest_delay_us);
        if is_held {
            holdings.push(Holding { cache, added_us: now_us, removed_us: i64::MAX });
        } else if let Some(holding) = holdings.iter_mut().rfind(|holding| holding.cache == cache) {
            holding.removed_us = now_us;
        }
    }

    /// The latest first.
    pub(super) fn holdings(&self, doc: Doc) -> impl Iterator<Item = &Holding> {
        self.holdings.as_ref().and_then(|all| all.get(&doc)).into_iter().flatten().rev()
    }
}
