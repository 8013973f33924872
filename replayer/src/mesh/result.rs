//! What a mesh adds to a result: where answers came from, and what finding them cost.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Mesh;
use super::journey::Spent;
use super::node::Node;
use crate::analysis::WindowCounts;
use crate::sweep::Ending;
use crate::{CacheResult, Workload};

/// Who had the document, as one cache sees it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Supplier {
    Local,
    Sibling,
    /// A parent, or any cache that the parent asked.
    Parent,
    Origin,
}

#[derive(Clone, Copy)]
pub(super) enum Message {
    Query,
    Reply,
    Notice,
    Digest,
    Invalidation,
}

const MESSAGE_NAMES: [&str; 5] = ["query", "reply", "notice", "digest", "invalidation"];

pub(super) struct Answered {
    pub(super) size: u64,
    pub(super) supplier: Supplier,
    pub(super) spent: Spent,
    pub(super) spent_before: Spent,
}

#[derive(Default)]
pub(super) struct FlowSums {
    answers: [u64; 4],
    answer_bytes: [u64; 4],
    spent: Spent,
    pub(super) messages: [u64; MESSAGE_NAMES.len()],
    pub(super) message_bytes: u64,
    pub(super) sibling_requests: u64,
    pub(super) parent_requests: u64,
    pub(super) false_hits: u64,
    pub(super) false_misses: u64,
}

impl FlowSums {
    #[inline(always)]
    pub(super) fn count(&mut self, answered: &Answered) {
        let Answered { size, supplier, spent, spent_before } = *answered;
        self.answers[supplier as usize] += 1;
        self.answer_bytes[supplier as usize] = self.answer_bytes[supplier as usize].saturating_add(size);
        self.spent.total_us += spent.total_us - spent_before.total_us;
        self.spent.transmission_us += spent.transmission_us - spent_before.transmission_us;
        self.spent.processing_us += spent.processing_us - spent_before.processing_us;
    }

    fn flow(&self, workload: &Workload) -> Flow {
        let requests: u64 = self.answers.iter().sum();
        let per_request = |sum: f64| (requests > 0).then(|| sum / requests as f64);
        let mean_ms = |sum_us: f64| per_request(sum_us / 1e3).filter(|_| workload.knows_times());
        let ([local_hits, sibling_hits, parent_hits, _], bytes) =
            (self.answers, self.answer_bytes.map(|bytes| workload.known_bytes(bytes)));
        let messages = MESSAGE_NAMES.iter().zip(self.messages).filter(|(_, count)| *count > 0);
        Flow {
            local_hits,
            sibling_hits,
            parent_hits,
            local_bytes: bytes[0],
            sibling_bytes: bytes[1],
            parent_bytes: bytes[2],
            messages_by_kind: messages.map(|(name, count)| (name.to_string(), count)).collect(),
            message_bytes: self.message_bytes,
            messages_per_request: per_request(self.messages.iter().sum::<u64>() as f64),
            sibling_requests_per_request: per_request(self.sibling_requests as f64),
            parent_requests_per_request: per_request(self.parent_requests as f64),
            false_hits: self.false_hits,
            false_misses: self.false_misses,
            mean_transmission_ms: mean_ms(self.spent.transmission_us),
            mean_processing_ms: mean_ms(self.spent.processing_us),
            mean_wait_ms: mean_ms(self.spent.total_us),
        }
    }
}

/// What became of the requests that came to a mesh, or to one of its caches from clients and children.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Flow {
    /// Answered by the cache they came to.
    pub local_hits: u64,
    /// Answered by its sibling.
    pub sibling_hits: u64,
    /// Answered by a cache further up.
    pub parent_hits: u64,
    /// The bytes of the local hits.
    pub local_bytes: Option<u64>,
    /// The bytes of the sibling hits.
    pub sibling_bytes: Option<u64>,
    /// The bytes of the parent hits.
    pub parent_bytes: Option<u64>,
    /// Messages caused: `query`, `reply`, `notice`, `digest` and `invalidation`.
    pub messages_by_kind: BTreeMap<String, u64>,
    /// Their bytes, invalidations aside.
    pub message_bytes: u64,
    /// Messages over requests.
    pub messages_per_request: Option<f64>,
    /// Requests for documents that were sent to siblings, over requests.
    pub sibling_requests_per_request: Option<f64>,
    /// The same for parents.
    pub parent_requests_per_request: Option<f64>,
    /// A sibling was asked for a copy that it did not have.
    pub false_hits: u64,
    /// A digest or a directory did not show a copy that a sibling had.
    pub false_misses: u64,
    /// The mean time on the mesh's links.
    pub mean_transmission_ms: Option<f64>,
    /// The mean time in processors and their queues.
    pub mean_processing_ms: Option<f64>,
    /// The mean wait in all, the client's own link aside.
    pub mean_wait_ms: Option<f64>,
}

/// The traffic between a cache and one that it asks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkResult {
    /// The cache that asks.
    pub from: String,
    /// The cache that is asked; `None` for the origins.
    pub to: Option<String>,
    /// Whether that is a sibling.
    pub is_sibling: bool,
    /// Documents and messages, in both directions.
    pub bytes: Option<u64>,
}

/// A mesh as a whole.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MeshResult {
    /// The ways in which its caches cooperate.
    pub cooperation: String,
    /// What became of the clients' requests.
    #[serde(flatten)]
    pub flow: Flow,
    /// What is stored at the end beyond one copy of each document.
    pub duplicated_bytes: Option<u64>,
    /// The links that carried anything.
    pub links: Vec<LinkResult>,
}

/// One partition of a cache.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PartitionResult {
    /// Its room and rules.
    pub name: String,
    /// The smallest document it takes.
    pub min_bytes: u64,
    /// The largest; `None` for no limit.
    pub max_bytes: Option<u64>,
    /// The cacheable requests that came to it.
    pub requests: u64,
    /// The requests that it answered, siblings' too.
    pub hits: u64,
    /// Their bytes.
    pub hit_bytes: Option<u64>,
    /// The most it stored.
    pub peak_bytes: Option<u64>,
}

/// One cache of a mesh.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeResult {
    /// What became of its requests.
    #[serde(flatten)]
    pub flow: Flow,
    /// The most it stored.
    pub peak_bytes: Option<u64>,
    /// What it stores at the end that an earlier cache has too.
    pub duplicated_bytes: Option<u64>,
    /// The mean entropy, in bits, of the requests that came to it: at a parent, the merged stream.
    pub entropy_in: Option<f64>,
    /// The mean entropy of the requests that it sent up.
    pub entropy_out: Option<f64>,
    /// Its partitions.
    pub partitions: Vec<PartitionResult>,
}

fn node_result(node: &mut Node, is_stored: &mut [bool], counts: &mut WindowCounts, workload: &Workload) -> CacheResult {
    node.take_stock();
    let known = |bytes: u64| workload.known_bytes(bytes);
    let copies = node.listed.iter().map(|&own| node.seen[own as usize]);
    let duplicated_bytes =
        copies.filter(|seen| std::mem::replace(&mut is_stored[seen.doc as usize], true)).map(|seen| seen.size).sum();
    let partition = |(part, config): (&super::node::Part, &super::Partition)| PartitionResult {
        name: config.config.name(),
        min_bytes: *config.sizes.start(),
        max_bytes: Some(*config.sizes.end()).filter(|&bytes| bytes < u64::MAX),
        requests: part.requests,
        hits: part.hits,
        hit_bytes: known(part.hit_bytes),
        peak_bytes: known(part.shelf.peak_bytes()),
    };
    let details = NodeResult {
        flow: node.sums.flow(workload),
        peak_bytes: known(node.peak_bytes),
        duplicated_bytes: known(duplicated_bytes),
        entropy_in: node.entering.finish(counts),
        entropy_out: node.leaving.finish(counts),
        partitions: node.parts.iter().zip(&node.config.partitions).map(partition).collect(),
    };
    let (requests, hits) = (node.sums.answers.iter().sum(), node.parts.iter().map(|part| part.hits).sum());
    CacheResult { name: node.config.name.clone(), requests, hits, mesh: Some(details) }
}

/// The distinct names, in the order they first occur.
pub(crate) fn distinct(names: impl Iterator<Item = String>) -> String {
    let mut distinct: Vec<String> = Vec::new();
    for name in names {
        if !distinct.contains(&name) {
            distinct.push(name);
        }
    }
    distinct.join("+")
}

impl Mesh<'_> {
    pub(super) fn ending(&mut self) -> Ending {
        for cache in 0..self.nodes.len() {
            let invalidations = self.nodes[cache].parts.iter().map(|part| part.shelf.invalidations()).sum();
            self.count_messages(cache as u32, Message::Invalidation, invalidations, 0);
        }
        let mut is_stored = vec![false; self.workload.documents()];
        let caches: Vec<_> = self
            .nodes
            .iter_mut()
            .map(|node| node_result(node, &mut is_stored, &mut self.window_counts, self.workload))
            .collect();
        let name = |cache: u32| self.config.nodes[cache as usize].name.clone();
        let link = |(number, wire): (usize, &super::node::Wire)| LinkResult {
            from: name(wire.from),
            to: wire.to.map(name),
            is_sibling: wire.to.and_then(|to| self.nodes[wire.from as usize].sibling_wires.get(&to))
                == Some(&(number as u32)),
            bytes: self.workload.known_bytes(wire.bytes),
        };
        let cooperating =
            self.nodes.iter().filter(|node| !node.siblings.is_empty()).map(|node| node.config.cooperation.to_string());
        let duplicated_bytes =
            caches.iter().filter_map(|cache| cache.mesh.as_ref()).map(|cache| cache.duplicated_bytes).sum();
        let mesh = MeshResult {
            cooperation: Some(distinct(cooperating)).filter(|names| !names.is_empty()).unwrap_or("none".into()),
            flow: self.whole.flow(self.workload),
            duplicated_bytes,
            links: self.wires.iter().enumerate().filter(|(_, wire)| wire.bytes > 0).map(link).collect(),
        };
        Ending {
            peak_bytes: self.peak_bytes,
            messages: self.whole.messages.iter().sum(),
            caches,
            mesh: Some(mesh),
            twin: None,
        }
    }
}
