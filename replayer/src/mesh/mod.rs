//! Any graph of caches, as one discrete-event simulation.
//!
//! A request is a `Trip`, with a `Visit` at each cache that it reaches. `journey` takes it from a cache's own store up to its
//! parent or the origin and back down; `neighbours` is the detour to the siblings in between.

mod config;
mod cooperation;
mod digest;
mod directory;
mod fault;
mod journey;
mod neighbours;
mod node;
mod result;
mod routing;
mod stock;
mod stores;
mod trip;

use std::collections::VecDeque;
use std::ops::Range;

pub use config::{Clients, MeshConfig, NodeConfig, Partition, Peer};
pub use cooperation::{Cooperation, ParentRule};
pub use fault::MeshFault;
pub(crate) use result::distinct;
pub use result::{Flow, LinkResult, MeshResult, NodeResult, PartitionResult};

use crate::agenda::Agenda;
use crate::analysis::WindowCounts;
use crate::cache::Age;
use crate::late::LateVerdicts;
use crate::slab::Slab;
use crate::sweep::{Ending, Simulation, Stage};
use crate::tally::Recorder;
use crate::workload::Block;
use crate::{Doc, Workload};
use directory::Directory;
use node::{Node, SiblingWires, Wire};
use result::FlowSums;
use routing::UrlRouters;
use stores::{Cells, Ring, Shelves, Stores};
use trip::{Trip, Visit};

/// Requests are prefetched for this many at once, so that the processor looks up their pages side by side.
const BURST: usize = 8;

#[derive(Clone, Copy, Debug)]
enum Step {
    /// A trip reaches a cache.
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
    /// For a cache, not a trip: a query comes whose reply nobody waits for.
    IdleQuery,
    /// For a cache: some copy's time is up.
    RemoveDue,
    /// For a cache: its digest is built and sent.
    Publish,
}

/// What one trip's step means for another trip. It is done as soon as that step is.
enum Errand {
    /// A new one, which fetches the successor of a stale copy.
    Refresh(Box<Trip>),
    /// One that waited for a fetch into the partition `place`.
    Release { trip: u32, place: usize, age: Age },
}

/// All of a mesh but its trips, so that a step can change both one trip and these.
struct Caches<'w, S> {
    config: &'w MeshConfig,
    workload: &'w Workload,
    nodes: Vec<Node<S>>,
    wires: Vec<Wire>,
    sibling_wires: SiblingWires,
    routers: UrlRouters,
    agenda: Agenda<(Step, u32)>,
    errands: VecDeque<Errand>,
    now_us: i64,
    counted_us: Range<i64>,
    /// The visits that wait for a parent.
    visits: Slab<Visit>,
    cells: Cells,
    window_counts: WindowCounts,
    verdicts: LateVerdicts,
    directory: Directory,
    digests: Vec<digest::Digest>,
    digest_keys: digest::Keys,
    whole: FlowSums,
    bytes: u64,
    peak_bytes: u64,
    /// Documents that the last change of a store removed, if a directory is to hear of them.
    gone: Vec<Doc>,
}

impl<'w, S: Stores<'w>> Caches<'w, S> {
    fn new(config: &'w MeshConfig, stage: Stage<'w>) -> Self {
        let (workload, mut routers) = (stage.workload, UrlRouters::default());
        let (nodes, wires) = node::build(config, stage, &mut routers);
        let mut caches = Self {
            config,
            workload,
            sibling_wires: SiblingWires::new(&nodes, &wires),
            nodes,
            wires,
            routers,
            agenda: Agenda::new(workload),
            errands: VecDeque::new(),
            now_us: workload.summary().first_us,
            counted_us: workload.counted_us(),
            visits: Slab::default(),
            cells: Cells::new(config.nodes.len(), workload.documents()),
            window_counts: WindowCounts::new(workload.documents()),
            verdicts: LateVerdicts::default(),
            directory: Directory::new(config, workload),
            digests: config.nodes.iter().map(|_| Default::default()).collect(),
            digest_keys: digest::Keys::default(),
            whole: FlowSums::default(),
            bytes: 0,
            peak_bytes: 0,
            gone: Vec::new(),
        };
        (0..config.nodes.len() as u32).for_each(|cache| caches.plan_digest(cache));
        caches
    }
}

struct Mesh<'w, S> {
    caches: Caches<'w, S>,
    trips: Slab<Trip>,
    /// The cache of each of the workload's clients.
    entries: Vec<u32>,
}

impl MeshConfig {
    pub(crate) fn start<'w>(&'w self, stage: Stage<'w>) -> Box<dyn Simulation + 'w> {
        if self.nodes.iter().all(|node| Ring::suits(&node.partitions, stage)) {
            Box::new(Mesh::<Ring>::new(self, stage))
        } else {
            Box::new(Mesh::<Shelves>::new(self, stage))
        }
    }
}

impl<'w, S: Stores<'w>> Mesh<'w, S> {
    fn new(config: &'w MeshConfig, stage: Stage<'w>) -> Self {
        let entries = config.entries(stage.workload.askers()).into_iter().map(|entry| entry.unwrap_or(0)).collect();
        Self { caches: Caches::new(config, stage), trips: Slab::default(), entries }
    }

    /// Asks for the copies that the next requests will use, and for the cells of those after them.
    #[inline(never)]
    fn prefetch(&self, entries: &[u32], docs: &[Doc]) {
        let (Caches { nodes, cells, workload, .. }, coming) = (&self.caches, entries.iter().zip(docs));
        coming.clone().take(BURST).for_each(|(&entry, &doc)| nodes[entry as usize].stores.prefetch_copy(cells, doc));
        for (&entry, &doc) in coming.skip(BURST).take(BURST) {
            cells.prefetch_row(entry, doc);
            workload.prefetch_url_length(doc);
            self.caches.directory.prefetch(doc);
        }
    }

    /// Lets everything happen that is due by `time_us`.
    fn advance(&mut self, time_us: i64) {
        while let Some((at_us, (step, subject))) = self.caches.agenda.take_due(time_us) {
            self.caches.now_us = at_us;
            match step {
                Step::Arrive => self.go_on(subject, Caches::arrive),
                Step::Look => self.go_on(subject, Caches::look),
                Step::Poll => self.caches.poll(&mut self.trips[subject]),
                Step::Consult => self.caches.consult(&mut self.trips[subject]),
                Step::Decide => self.caches.decide(&mut self.trips[subject]),
                Step::AtSibling => self.caches.ask_sibling(&mut self.trips[subject]),
                Step::Answer => self.go_on(subject, Caches::receive),
                Step::IdleQuery => _ = self.caches.nodes[subject as usize].processor.serve(at_us as f64, 1),
                Step::RemoveDue => self.caches.remove_due(subject),
                Step::Publish => self.caches.publish_digest(subject),
            }
        }
    }

    /// Takes a step that may end a trip or leave errands.
    #[inline(always)]
    fn go_on(&mut self, id: u32, step: impl FnOnce(&mut Caches<'w, S>, &mut Trip)) {
        let trip = &mut self.trips[id];
        step(&mut self.caches, trip);
        if trip.has_ended {
            self.trips.free(id);
        }
        if !self.caches.errands.is_empty() {
            self.run_errands();
        }
    }

    #[inline(never)]
    fn run_errands(&mut self) {
        while let Some(errand) = self.caches.errands.pop_front() {
            match errand {
                Errand::Refresh(trip) => {
                    let id = self.trips.add_with(|id| Trip { id, ..*trip });
                    self.caches.go_up(&mut self.trips[id]);
                }
                Errand::Release { trip: id, place, age } => {
                    self.caches.release(&mut self.trips[id], place, age);
                    if self.trips[id].has_ended {
                        self.trips.free(id);
                    }
                }
            }
        }
    }
}

impl<'w, S: Stores<'w>> Simulation for Mesh<'w, S> {
    fn replay(&mut self, block: &Block, recorder: &mut Recorder) {
        let ticket = self.caches.verdicts.open(block, recorder);
        let entries: Vec<u32> = block.askers.iter().map(|&asker| self.entries[asker as usize]).collect();
        for (row, (&entry, &time_us)) in entries.iter().zip(&block.times_us).enumerate() {
            if row.is_multiple_of(BURST) {
                self.prefetch(&entries[row..], &block.docs[row..]);
            }
            self.advance(time_us);
            self.caches.now_us = time_us;
            let id = self.trips.add_with(
                #[inline(always)]
                |id| Trip::new(id, block.event(row), ticket(row), block.is_counted, entry),
            );
            self.go_on(id, Caches::enter);
        }
        self.caches.verdicts.record_finished(recorder);
    }

    fn stored_bytes(&self) -> u64 {
        self.caches.bytes
    }

    fn finish(&mut self, recorder: &mut Recorder) -> Ending {
        self.advance(i64::MAX);
        self.caches.verdicts.record_finished(recorder);
        self.caches.ending()
    }
}
