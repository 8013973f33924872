//! What a mesh adds to a result: where answers came from, and what finding them cost.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::node::{Node, Wire};
use super::stores::{Part, Stores};
use super::trip::Spent;
use super::{Caches, NodeConfig, Partition};
use crate::analysis::WindowCounts;
use crate::sweep::Ending;
use crate::{CacheResult, Doc, Workload};

/// Who had the document, as one cache sees it. The nearest comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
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

#[derive(Default)]
#[repr(C)]
pub(super) struct FlowSums {
    pub(super) parent_requests: u64,
    spent: Spent,
    answers: [u64; 4],
    answer_bytes: [u64; 4],
    message_bytes: u64,
    messages: [u64; MESSAGE_NAMES.len()],
    pub(super) sibling_requests: u64,
    pub(super) false_hits: u64,
    pub(super) false_misses: u64,
}

impl FlowSums {
    #[inline(always)]
    pub(super) fn count(&mut self, size: u64, supplier: Supplier, spent: Spent, spent_before: Spent) {
        self.answers[supplier as usize] += 1;
        self.answer_bytes[supplier as usize] = self.answer_bytes[supplier as usize].saturating_add(size);
        self.spent.total_us += spent.total_us - spent_before.total_us;
        self.spent.transmission_us += spent.transmission_us - spent_before.transmission_us;
        self.spent.processing_us += spent.processing_us - spent_before.processing_us;
    }

    #[inline(always)]
    pub(super) fn count_messages(&mut self, kind: Message, messages: u64, bytes: u64) {
        self.messages[kind as usize] += messages;
        self.message_bytes += bytes;
    }

    /// Counts queries and their replies, of which each pair has `bytes`.
    #[inline(always)]
    pub(super) fn count_exchanges(&mut self, queries: u64, bytes: u64) {
        self.count_messages(Message::Query, queries, queries * bytes);
        self.count_messages(Message::Reply, queries, 0);
    }

    /// Adds what a cache sent. Its answers are not added, since a request can visit several.
    fn add_sent(&mut self, cache: &Self) {
        self.messages.iter_mut().zip(cache.messages).for_each(|(sum, messages)| *sum += messages);
        self.message_bytes += cache.message_bytes;
        self.sibling_requests += cache.sibling_requests;
        self.parent_requests += cache.parent_requests;
        self.false_hits += cache.false_hits;
        self.false_misses += cache.false_misses;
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

fn node_result<'w, S: Stores<'w>>(
    (node, config): (&mut Node<S>, &NodeConfig),
    is_stored: &mut [bool],
    counts: &mut WindowCounts,
    workload: &Workload,
) -> CacheResult {
    let known = |bytes: u64| workload.known_bytes(bytes);
    let is_duplicate = |&(doc, _): &(Doc, u64)| std::mem::replace(&mut is_stored[doc as usize], true);
    let duplicated_bytes = node.stores.copies().into_iter().filter(is_duplicate).map(|(_, size)| size).sum();
    let partition = |(place, (part, config)): (usize, (&Part, &Partition))| PartitionResult {
        name: config.config.name(),
        min_bytes: *config.sizes.start(),
        max_bytes: Some(*config.sizes.end()).filter(|&bytes| bytes < u64::MAX),
        requests: part.requests,
        hits: part.hits,
        hit_bytes: known(part.hit_bytes),
        peak_bytes: known(node.stores.peak_bytes(place)),
    };
    let details = NodeResult {
        flow: node.sums.flow(workload),
        peak_bytes: known(node.peak_bytes),
        duplicated_bytes: known(duplicated_bytes),
        entropy_in: node.entering.finish(counts),
        entropy_out: node.leaving.finish(counts),
        partitions: node.stores.parts().iter().zip(&config.partitions).enumerate().map(partition).collect(),
    };
    let (requests, hits) = (node.sums.answers.iter().sum(), node.stores.parts().iter().map(|part| part.hits).sum());
    CacheResult { name: config.name.clone(), requests, hits, mesh: Some(details) }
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

impl<'w, S: Stores<'w>> Caches<'w, S> {
    pub(super) fn ending(&mut self) -> Ending {
        for node in &mut self.nodes {
            node.sums.count_messages(Message::Invalidation, node.stores.invalidations(), 0);
            self.whole.add_sent(&node.sums);
            node.siblings.clone().for_each(|wire| self.wires[wire as usize].bytes += node.query_bytes);
        }
        let mut is_stored = vec![false; self.workload.documents()];
        let nodes = self.nodes.iter_mut().zip(&self.config.nodes);
        let caches: Vec<_> =
            nodes.map(|node| node_result(node, &mut is_stored, &mut self.window_counts, self.workload)).collect();
        let link = |(number, wire): (u32, &Wire)| LinkResult {
            from: self.config.nodes[wire.from as usize].name.clone(),
            to: self.config.nodes.get(wire.to as usize).map(|node| node.name.clone()),
            is_sibling: self.nodes[wire.from as usize].siblings.contains(&number),
            bytes: self.workload.known_bytes(wire.bytes),
        };
        let cooperating =
            self.nodes.iter().filter(|node| !node.siblings.is_empty()).map(|node| node.cooperation.to_string());
        let duplicated_bytes =
            caches.iter().filter_map(|cache| cache.mesh.as_ref()).map(|cache| cache.duplicated_bytes).sum();
        let mesh = MeshResult {
            cooperation: Some(distinct(cooperating)).filter(|names| !names.is_empty()).unwrap_or("none".into()),
            flow: self.whole.flow(self.workload),
            duplicated_bytes,
            links: (0..).zip(&self.wires).filter(|(_, wire)| wire.bytes > 0).map(link).collect(),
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
