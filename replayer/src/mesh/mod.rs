//! Any graph of caches, as one discrete-event simulation.
//!
//! A request becomes a `Visit` at each cache that it reaches. `journey` takes it from a cache's own store up to its
//! parent or the origin and back down; `neighbours` is the detour to the siblings in between.

mod config;
mod digest;
mod directory;
mod journey;
mod neighbours;
mod node;
mod numbers;
mod result;
mod routing;
mod shelf;
mod stock;

use std::ops::Range;

pub use config::{Clients, Cooperation, MeshConfig, MeshFault, NodeConfig, ParentRule, Partition, Peer};
pub(crate) use result::distinct;
pub use result::{Flow, LinkResult, MeshResult, NodeResult, PartitionResult};

use crate::agenda::Agenda;
use crate::analysis::WindowCounts;
use crate::late::LateVerdicts;
use crate::memory::{LOOKAHEAD, Slab};
use crate::sweep::{Ending, Simulation, Stage};
use crate::tally::Recorder;
use crate::workload::Block;
use crate::{Doc, Workload};
use directory::Directory;
use journey::Visit;
use node::{Node, Wire};
use numbers::Numbers;
use result::{FlowSums, Message};

#[derive(Clone, Copy, Debug)]
enum Step {
    /// A visit reaches its cache.
    Arrive,
    /// It has waited its turn there.
    Look,
    /// Its ICP queries reach the next of the siblings.
    Poll,
    /// Its query reaches the central directory.
    Consult,
    /// It knows which sibling to try, if any.
    Decide,
    /// It reaches that sibling.
    AtSibling,
    /// The answer reaches its cache.
    Answer,
    /// For a cache, not a visit: a query comes whose reply nobody waits for.
    IdleQuery,
    /// For a cache: some copy's time is up.
    RemoveDue,
    /// For a cache: its digest is built and sent.
    Publish,
}

pub(crate) struct Mesh<'w> {
    config: &'w MeshConfig,
    workload: &'w Workload,
    nodes: Vec<Node<'w>>,
    wires: Vec<Wire>,
    /// The cache of each of the workload's clients.
    entries: Vec<u32>,
    agenda: Agenda<(Step, u32)>,
    now_us: i64,
    counted_us: Range<i64>,
    visits: Slab<Visit>,
    numbers: Numbers,
    /// Copies lately evicted, by cache. Each waits until what it takes to forget it has been prefetched.
    evicted: std::collections::VecDeque<(u32, Doc)>,
    window_counts: WindowCounts,
    verdicts: LateVerdicts,
    directory: Directory,
    digest_keys: digest::Keys,
    whole: FlowSums,
    bytes: u64,
    peak_bytes: u64,
    /// Copies that the last change of a store removed.
    gone: Vec<Doc>,
}

impl<'w> Mesh<'w> {
    pub(crate) fn new(config: &'w MeshConfig, stage: Stage<'w>) -> Self {
        let workload = stage.workload;
        let (nodes, wires) = node::build(config, stage);
        let mut mesh = Self {
            config,
            workload,
            entries: config.entries(workload.askers()).into_iter().map(|entry| entry.unwrap_or(0)).collect(),
            directory: Directory::new(config, workload),
            nodes,
            wires,
            agenda: Agenda::new(workload),
            now_us: workload.summary().first_us,
            counted_us: workload.counted_us(),
            visits: Slab::default(),
            numbers: Numbers::new(config.nodes.len(), workload.documents()),
            evicted: Default::default(),
            window_counts: WindowCounts::new(workload.documents()),
            verdicts: LateVerdicts::default(),
            digest_keys: digest::Keys::default(),
            whole: FlowSums::default(),
            bytes: 0,
            peak_bytes: 0,
            gone: Vec::new(),
        };
        (0..mesh.nodes.len() as u32).for_each(|cache| mesh.plan_digest(cache));
        mesh
    }

    /// Lets everything happen that is due by `time_us`.
    #[inline]
    fn advance(&mut self, time_us: i64) {
        while let Some((at_us, (step, subject))) = self.agenda.take_due(time_us) {
            self.now_us = at_us;
            self.take(step, subject);
        }
    }

    #[inline]
    fn take(&mut self, step: Step, subject: u32) {
        match step {
            Step::Arrive => self.arrive(subject),
            Step::Look => self.look(subject),
            Step::Poll => self.poll(subject),
            Step::Consult => self.consult(subject),
            Step::Decide => self.decide(subject),
            Step::AtSibling => self.ask_sibling(subject),
            Step::Answer => self.receive(subject),
            Step::IdleQuery => _ = self.nodes[subject as usize].processor.serve(self.now_us as f64, 1),
            Step::RemoveDue => self.remove_due(subject),
            Step::Publish => self.publish_digest(subject),
        }
    }

    /// Counts messages that `cache` causes.
    #[inline]
    fn count_messages(&mut self, cache: u32, kind: Message, messages: u64, bytes: u64) {
        for sums in [&mut self.whole, &mut self.nodes[cache as usize].sums] {
            sums.messages[kind as usize] += messages;
            sums.message_bytes += bytes;
        }
    }
}

impl Simulation for Mesh<'_> {
    fn replay(&mut self, block: &Block, recorder: &mut Recorder) {
        let ticket = self.verdicts.open(block, recorder);
        let entry = |mesh: &Self, row: usize| mesh.entries[block.askers[row] as usize];
        for row in 0..block.len() {
            if let Some(&doc) = block.docs.get(row + LOOKAHEAD) {
                self.numbers.prefetch_for_all(entry(self, row + LOOKAHEAD), doc);
                self.workload.prefetch_url_length(doc);
                let near = row + LOOKAHEAD / 2;
                self.nodes[entry(self, near) as usize].prefetch_copy(&self.numbers, block.docs[near]);
            }
            let request = block.event(row);
            self.advance(request.time_us);
            self.forget_evicted();
            self.now_us = request.time_us;
            self.enter(entry(self, row), &request, ticket(row), block.is_counted);
        }
        self.verdicts.record_finished(recorder);
    }

    fn stored_bytes(&self) -> u64 {
        self.bytes
    }

    fn finish(&mut self, recorder: &mut Recorder) -> Ending {
        self.advance(i64::MAX);
        self.verdicts.record_finished(recorder);
        self.ending()
    }
}
