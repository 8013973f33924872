//! One cache of a running mesh: its stores, its links and its processor.

use std::ops::Range;

use super::result::FlowSums;
use super::routing::{Router, UrlRouters};
use super::stores::{Cells, Stores};
use super::{Cooperation, MeshConfig, NodeConfig, Peer};
use crate::analysis::MeanEntropy;
use crate::cache::Found;
use crate::memory::zeroed;
use crate::sweep::Stage;
use crate::{Doc, Link, Workload};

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
    pub(super) fn serve(&mut self, time_us: f64, messages: u32) -> f64 {
        if self.service_us == 0.0 {
            return 0.0;
        }
        let queued_us = self.busy_until_us - time_us;
        let delay_us = if queued_us > 0.0 { queued_us } else { 0.0 } + f64::from(messages) * self.service_us;
        self.busy_until_us = time_us + delay_us;
        delay_us
    }
}

/// A link from a cache to one that it asks, or to the origins.
pub(super) struct Wire {
    pub(super) from: u32,
    /// A cache, or `ORIGINS`.
    pub(super) to: u32,
    pub(super) link: Link,
    /// In both directions, ICP's queries and replies aside.
    pub(super) bytes: u64,
}

pub(super) const ORIGINS: u32 = u32::MAX;

/// The wire from each cache to each of its siblings.
pub(super) struct SiblingWires {
    caches: usize,
    /// A row for each cache, of wires plus one.
    rows: Vec<u32>,
}

impl SiblingWires {
    pub(super) fn new<S>(nodes: &[Node<S>], wires: &[Wire]) -> Self {
        let mut rows = zeroed(nodes.len() * nodes.len());
        for (row, node) in rows.chunks_mut(nodes.len()).zip(nodes) {
            node.siblings.clone().for_each(|wire| row[wires[wire as usize].to as usize] = wire + 1);
        }
        Self { caches: nodes.len(), rows }
    }

    #[inline(always)]
    pub(super) fn between(&self, cache: u32, sibling: u32) -> Option<u32> {
        self.rows[cache as usize * self.caches + sibling as usize].checked_sub(1)
    }
}

/// What a cache keeps about its siblings for the ways of cooperating other than ICP.
pub(super) struct Peers {
    /// Itself and its siblings in the order of the mesh, and which of them owns a document.
    pub(super) group: Vec<u32>,
    pub(super) owner_router: Router,
    /// The wires of the caches that keep its digest, or a replica of its directory.
    pub(super) digest_readers: Vec<u32>,
    pub(super) replicas: Vec<u32>,
}

/// The fields are in the order of a request's needs, which so lie on few of the processor's cache lines.
#[repr(C, align(64))]
pub(super) struct Node<S> {
    pub(super) processor: Processor,
    pub(super) planned_removal_us: i64,
    pub(super) cooperation: Cooperation,
    /// Wires. Those to siblings have the shortest round trip first.
    pub(super) parents: Range<u32>,
    pub(super) siblings: Range<u32>,
    /// The visits that wait for each fetch under way, once there has been one to wait for.
    pub(super) waiting: Option<Box<Waiting>>,
    pub(super) peak_bytes: u64,
    pub(super) entering: MeanEntropy,
    pub(super) leaving: MeanEntropy,
    pub(super) mean_round_trip_us: f64,
    /// What ICP has put on each of the wires to its siblings.
    pub(super) query_bytes: u64,
    /// The wire to the origins, if it has no parent.
    pub(super) origin: u32,
    pub(super) router: Router,
    pub(super) sums: FlowSums,
    pub(super) stores: S,
    pub(super) peers: Box<Peers>,
}

type Waiting = foldhash::HashMap<Doc, Vec<u32>>;

impl<'w, S: Stores<'w>> Node<S> {
    /// Whether it has a copy of `doc` that is fresh at `time_us`.
    #[inline(always)]
    pub(super) fn offers(&self, cells: &Cells, doc: Doc, time_us: i64) -> bool {
        matches!(self.stores.holder(cells, doc, time_us), Some((_, Found::Fresh(_))))
    }
}

pub(super) fn build<'w, S: Stores<'w>>(
    mesh: &MeshConfig,
    stage: Stage<'w>,
    routers: &mut UrlRouters,
) -> (Vec<Node<S>>, Vec<Wire>) {
    let (mut wires, workload) = (Vec::new(), stage.workload);
    let node = |(cache, config): (u32, &NodeConfig)| {
        let mut lay = |peers: &[Peer]| {
            let first = wires.len() as u32;
            for &Peer { cache: to, link } in peers {
                let link = if workload.knows_times() { link } else { Link::INSTANT };
                wires.push(Wire { from: cache, to: to as u32, link, bytes: 0 });
            }
            first..wires.len() as u32
        };
        let mut peers = if config.cooperation == Cooperation::None { Vec::new() } else { config.siblings.clone() };
        peers.sort_by(|a, b| a.link.latency_us.total_cmp(&b.link.latency_us));
        let (siblings, parents) = (lay(&peers), lay(&config.parents));
        let origins = Peer { cache: ORIGINS as usize, link: config.origin_link.unwrap_or(Link::INSTANT) };
        let origin = lay(parents.is_empty().then_some(origins).as_slice()).start;
        let mut group: Vec<u32> = peers.iter().map(|peer| peer.cache as u32).chain([cache]).collect();
        group.sort_unstable();
        let owner_rule = if let Cooperation::Owner(rule) = config.cooperation { rule } else { Default::default() };
        Node {
            processor: Processor::new(config.messages_per_s, workload),
            planned_removal_us: i64::MAX,
            cooperation: config.cooperation,
            waiting: None,
            peak_bytes: 0,
            entering: MeanEntropy::default(),
            leaving: MeanEntropy::default(),
            mean_round_trip_us: peers.iter().map(|peer| peer.link.latency_us).sum::<f64>() / peers.len().max(1) as f64,
            query_bytes: 0,
            router: routers.router(
                config.parent_rule,
                config.parents.iter().map(|peer| peer.cache as u32).collect(),
                mesh,
            ),
            sums: FlowSums::default(),
            peers: Box::new(Peers {
                owner_router: routers.router(owner_rule, group.clone(), mesh),
                group,
                digest_readers: Vec::new(),
                replicas: Vec::new(),
            }),
            parents,
            siblings,
            origin,
            stores: S::new(cache, &config.partitions, stage),
        }
    };
    let mut nodes: Vec<Node<S>> = (0..).zip(&mesh.nodes).map(node).collect();
    for reader in 0..nodes.len() {
        for wire in nodes[reader].siblings.clone() {
            let owner = &mut nodes[wires[wire as usize].to as usize].peers;
            match mesh.nodes[reader].cooperation {
                Cooperation::Digest { .. } => owner.digest_readers.push(wire),
                Cooperation::Relais => owner.replicas.push(wire),
                _ => {}
            }
        }
    }
    (nodes, wires)
}
