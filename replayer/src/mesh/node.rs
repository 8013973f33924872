//! One cache of a running mesh: its stores, its links and its processor.

use super::digest::Digest;
use super::numbers::{Cell, Numbers};
use super::result::FlowSums;
use super::routing::Router;
use super::shelf::{self, Shelf};
use super::{Cooperation, MeshConfig, NodeConfig, Peer};
use crate::analysis::MeanEntropy;
use crate::cache::Found;
use crate::sweep::Stage;
use crate::{Doc, Link, MissReason, Workload};

/// Handles one message at a time, in the order they come.
pub(super) struct Processor {
    pub(super) service_us: f64,
    busy_until_us: f64,
}

impl Processor {
    pub(super) fn new(messages_per_s: Option<f64>, workload: &Workload) -> Self {
        let service_us = messages_per_s.filter(|_| workload.knows_times()).map_or(0.0, |rate| 1e6 / rate);
        Self { service_us, busy_until_us: 0.0 }
    }

    /// How long after `time_us` it is done with messages that come then.
    #[inline(always)]
    pub(super) fn serve(&mut self, time_us: f64, messages: usize) -> f64 {
        if self.service_us == 0.0 {
            return 0.0;
        }
        let delay_us = (self.busy_until_us - time_us).max(0.0) + messages as f64 * self.service_us;
        self.busy_until_us = time_us + delay_us;
        delay_us
    }
}

/// A link from a cache to one that it asks, or to the origins.
pub(super) struct Wire {
    pub(super) from: u32,
    /// `None` for the origins.
    pub(super) to: Option<u32>,
    pub(super) link: Link,
    /// In both directions.
    pub(super) bytes: u64,
}

pub(super) struct Part<'w> {
    pub(super) shelf: Box<dyn Shelf + 'w>,
    pub(super) requests: u64,
    pub(super) hits: u64,
    pub(super) hit_bytes: u64,
}

/// A document that a cache has seen.
#[derive(Clone, Copy)]
pub(super) struct Seen {
    pub(super) doc: Doc,
    pub(super) is_listed: bool,
    /// Of the last copy stored.
    pub(super) size: u64,
}

pub(super) struct Node<'w> {
    pub(super) config: &'w NodeConfig,
    /// Its place among the mesh's caches.
    pub(super) place: u32,
    /// By its own numbers.
    pub(super) seen: Vec<Seen>,
    /// Whether it gives the numbers of evicted documents back, and those that it has.
    pub(super) forgets: bool,
    spare: Vec<Doc>,
    /// Holds every document that has a copy, and some that no longer have.
    pub(super) listed: Vec<Doc>,
    pub(super) parts: Vec<Part<'w>>,
    pub(super) processor: Processor,
    pub(super) parents: Vec<u32>,
    pub(super) parent_router: Router,
    pub(super) origin: Option<u32>,
    /// Wires, the shortest round trip first.
    pub(super) siblings: Vec<u32>,
    pub(super) sibling_wires: foldhash::HashMap<u32, u32>,
    /// Itself and its siblings in the order of the mesh, and which of them owns a document.
    pub(super) group: Vec<u32>,
    pub(super) owner_router: Router,
    /// The wires of the caches that keep its digest, or a replica of its directory.
    pub(super) digest_readers: Vec<u32>,
    pub(super) replicas: Vec<u32>,
    pub(super) digest: Digest,
    pub(super) mean_round_trip_us: f64,
    /// The visits that wait for each fetch under way.
    pub(super) waiting: foldhash::HashMap<Doc, Vec<u32>>,
    pub(super) planned_removal_us: i64,
    pub(super) sums: FlowSums,
    pub(super) peak_bytes: u64,
    pub(super) entering: MeanEntropy,
    pub(super) leaving: MeanEntropy,
}

impl Node<'_> {
    #[inline(always)]
    pub(super) fn prefetch_copy(&self, numbers: &Numbers, doc: Doc) {
        if let Some(own) = self.known(numbers, doc) {
            self.parts.iter().for_each(|part| part.shelf.prefetch(own));
        }
    }

    /// Its own number for a document, which it has at least for each that it holds or is fetching.
    #[inline(always)]
    pub(super) fn known(&self, numbers: &Numbers, doc: Doc) -> Option<Doc> {
        numbers.get(self.place, doc).own()
    }

    #[inline(always)]
    pub(super) fn number(&mut self, numbers: &mut Numbers, doc: Doc) -> Doc {
        let cell = numbers.get(self.place, doc);
        cell.own().unwrap_or_else(|| {
            let own = self.spare.pop().unwrap_or_else(|| {
                self.seen.push(Seen { doc, is_listed: false, size: 0 });
                self.seen.len() as Doc - 1
            });
            self.seen[own as usize].doc = doc;
            let absence = if cell == Cell::UNSEEN { MissReason::FirstRequest } else { MissReason::Evicted };
            self.parts[0].shelf.discard(own, absence);
            numbers.set(self.place, doc, Cell::of(own));
            own
        })
    }

    /// Takes back the number of a document, if all there is to know of it is that it was evicted.
    #[inline(always)]
    pub(super) fn forget(&mut self, numbers: &mut Numbers, own: Doc) {
        let doc = self.seen[own as usize].doc;
        let is_evicted = matches!(self.parts[0].shelf.find(own, 0), Found::Nothing(MissReason::Evicted));
        if is_evicted && self.known(numbers, doc) == Some(own) {
            numbers.set(self.place, doc, Cell::EVICTED);
            self.spare.push(own);
        }
    }

    #[inline(always)]
    pub(super) fn part_for(&self, size: u64) -> Option<usize> {
        self.config.partitions.iter().position(|partition| partition.sizes.contains(&size))
    }

    /// The partition that has a copy, whose size may have been another than today's.
    #[inline(always)]
    pub(super) fn holder(&self, own: Doc, time_us: i64) -> Option<(usize, Found)> {
        let mut finds = self.parts.iter().map(|part| part.shelf.find(own, time_us)).enumerate();
        finds.find(|(_, found)| !matches!(found, Found::Nothing(_)))
    }

    /// Whether it has a copy of `doc` that is fresh at `time_us`.
    #[inline(always)]
    pub(super) fn offers(&self, numbers: &Numbers, doc: Doc, time_us: i64) -> bool {
        matches!(self.known(numbers, doc).and_then(|own| self.holder(own, time_us)), Some((_, Found::Fresh(_))))
    }

    pub(super) fn bytes(&self) -> u64 {
        self.parts.iter().fold(0, |sum, part| sum.wrapping_add(part.shelf.bytes()))
    }

    /// Leaves just the documents with a copy in `listed`.
    pub(super) fn take_stock(&mut self) {
        let mut listed = std::mem::take(&mut self.listed);
        listed.retain(|&own| {
            self.seen[own as usize].is_listed = self.holder(own, 0).is_some();
            self.seen[own as usize].is_listed
        });
        self.listed = listed;
    }
}

pub(super) fn build<'w>(mesh: &'w MeshConfig, stage: Stage<'w>) -> (Vec<Node<'w>>, Vec<Wire>) {
    let (mut wires, workload) = (Vec::new(), stage.workload);
    let mut wire = |from: usize, to: Option<usize>, link: Link| {
        let link = if workload.knows_times() { link } else { Link::INSTANT };
        wires.push(Wire { from: from as u32, to: to.map(|to| to as u32), link, bytes: 0 });
        wires.len() as u32 - 1
    };
    let member = |cache: usize| (mesh.nodes[cache].name.as_str(), mesh.nodes[cache].weight);
    let node = |(cache, config): (usize, &'w NodeConfig)| {
        let mut peers: Vec<&Peer> =
            config.siblings.iter().filter(|_| config.cooperation != Cooperation::None).collect();
        peers.sort_by(|a, b| a.link.latency_us.total_cmp(&b.link.latency_us));
        let siblings: Vec<u32> = peers.iter().map(|peer| wire(cache, Some(peer.cache), peer.link)).collect();
        let mut group: Vec<usize> = peers.iter().map(|peer| peer.cache).chain([cache]).collect();
        group.sort_unstable();
        let owner_rule = if let Cooperation::Owner(rule) = config.cooperation { rule } else { Default::default() };
        let part = |config| Part { shelf: shelf::build(config, stage), requests: 0, hits: 0, hit_bytes: 0 };
        let parts: Vec<Part> = config.partitions.iter().map(|partition| part(&partition.config)).collect();
        Node {
            config,
            place: cache as u32,
            seen: Vec::new(),
            forgets: matches!(&parts[..], [only] if only.shelf.forgets()),
            spare: Vec::new(),
            listed: Vec::new(),
            parts,
            processor: Processor::new(config.messages_per_s, workload),
            parents: config.parents.iter().map(|peer| wire(cache, Some(peer.cache), peer.link)).collect(),
            parent_router: Router::new(
                config.parent_rule,
                &config.parents.iter().map(|peer| member(peer.cache)).collect::<Vec<_>>(),
            ),
            origin: config.parents.is_empty().then(|| wire(cache, None, config.origin_link.unwrap_or(Link::INSTANT))),
            sibling_wires: peers.iter().map(|peer| peer.cache as u32).zip(siblings.iter().copied()).collect(),
            siblings,
            owner_router: Router::new(owner_rule, &group.iter().map(|&cache| member(cache)).collect::<Vec<_>>()),
            group: group.into_iter().map(|cache| cache as u32).collect(),
            digest_readers: Vec::new(),
            replicas: Vec::new(),
            digest: Digest::default(),
            mean_round_trip_us: peers.iter().map(|peer| peer.link.latency_us).sum::<f64>() / peers.len().max(1) as f64,
            waiting: Default::default(),
            planned_removal_us: i64::MAX,
            sums: FlowSums::default(),
            peak_bytes: 0,
            entering: MeanEntropy::default(),
            leaving: MeanEntropy::default(),
        }
    };
    let mut nodes: Vec<Node> = mesh.nodes.iter().enumerate().map(node).collect();
    for reader in 0..nodes.len() {
        for wire in nodes[reader].siblings.clone() {
            match (mesh.nodes[reader].cooperation, wires[wire as usize].to) {
                (Cooperation::Digest { .. }, Some(owner)) => nodes[owner as usize].digest_readers.push(wire),
                (Cooperation::Relais, Some(owner)) => nodes[owner as usize].replicas.push(wire),
                _ => {}
            }
        }
    }
    (nodes, wires)
}
