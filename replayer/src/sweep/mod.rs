//! Runs many experiments over one workload, on all the threads of rayon's pool.

mod experiment;
mod profile;
mod ranks;
mod running;
mod turns;

use rayon::prelude::*;

pub use experiment::Experiment;
pub(crate) use experiment::{Ending, Simulation, Stage};
pub use profile::{Profile, Slice};
pub use ranks::Ranks;
use running::Running;

use crate::served::Served;
use crate::workload::{Block, Needs};
use crate::{ReplayError, ReplayResult, ReplayedRequest, Workload};

/// About what a simulation keeps for each document.
const STATE_BYTES_PER_DOCUMENT: u64 = 48;

/// Experiments to run over one workload.
pub struct Sweep<'a> {
    workload: &'a Workload,
    experiments: &'a [Experiment],
    progress: &'a (dyn Fn(u64) + Sync),
    end_row: u64,
}

impl<'a> Sweep<'a> {
    /// The workload must have been loaded with options [suited to](crate::WorkloadOptions::suited_to) the experiments.
    pub fn new(workload: &'a Workload, experiments: &'a [Experiment]) -> Self {
        Self { workload, experiments, progress: &|_| {}, end_row: u64::MAX }
    }

    /// Tells `progress` of each batch of requests that an experiment has replayed.
    #[must_use]
    pub fn with_progress(self, progress: &'a (dyn Fn(u64) + Sync)) -> Self {
        Self { progress, ..self }
    }

    /// Leaves out the blocks that begin with `end_row` or later.
    pub(crate) fn until_row(self, end_row: u64) -> Self {
        Self { end_row, ..self }
    }

    /// The results, in the order of the experiments. They do not depend on the number of threads.
    pub fn run(&self) -> Result<Vec<ReplayResult>, ReplayError> {
        self.run_some(&self.experiments.iter().collect::<Vec<_>>())
    }

    fn run_some(&self, experiments: &[&'a Experiment]) -> Result<Vec<ReplayResult>, ReplayError> {
        for experiment in experiments {
            experiment.check(self.workload, experiment.needs())?;
        }
        if let Some(blocks) = self.workload.blocks_in_memory() {
            return Ok(self.run_in_turns(experiments, blocks));
        }
        // Decoding again is the cost of streaming, so as many as fit in memory share each pass.
        let fitting = self.workload.options.memory_bytes
            / (STATE_BYTES_PER_DOCUMENT * self.workload.documents() as u64 + (1 << 20));
        let mut results = Vec::new();
        for wave in experiments.chunks(rayon::current_num_threads().max(fitting as usize)) {
            let mut wave: Vec<Running> =
                wave.iter().map(|experiment| Running::new(experiment, self.workload, false)).collect();
            self.workload.for_each_stretch(|blocks| {
                wave.par_iter_mut()
                    .with_max_len(1)
                    .for_each(|running| blocks.iter().for_each(|block| self.step(running, block)));
                Ok::<_, ReplayError>(())
            })?;
            results.extend(wave.iter_mut().map(Running::finish));
        }
        Ok(results)
    }

    /// Runs the experiments one after another, and shows every request after the warm-up to `watch`
    /// with its experiment's place. The workload must have been loaded [with names](crate::WorkloadOptions::with_names).
    pub fn run_watched<E: From<ReplayError>>(
        &self,
        mut watch: impl FnMut(usize, &ReplayedRequest) -> Result<(), E>,
    ) -> Result<Vec<ReplayResult>, E> {
        let run = |(place, experiment): (usize, &'a Experiment)| {
            experiment.check(self.workload, Needs { urls: true, statuses: true, ..experiment.needs() })?;
            let (mut running, caches) = (Running::new(experiment, self.workload, true), experiment.cache_names());
            let mut show = |running: &mut Running| {
                let mut blocks = running.recorder.watched.iter_mut().flat_map(std::mem::take);
                blocks.try_for_each(|(block, served)| {
                    (0..block.len())
                        .try_for_each(|row| watch(place, &self.describe(&block, row, served[row], experiment, &caches)))
                })
            };
            self.workload.for_each_stretch(|blocks| {
                blocks.iter().try_for_each(|block| {
                    self.step(&mut running, block);
                    show(&mut running)
                })
            })?;
            let result = running.finish();
            show(&mut running).map(|()| result)
        };
        self.experiments.iter().enumerate().map(run).collect()
    }

    fn describe<'r>(
        &'r self,
        block: &Block,
        row: usize,
        served: Served,
        experiment: &'r Experiment,
        caches: &'r [String],
    ) -> ReplayedRequest<'r> {
        let (workload, request) = (self.workload, block.event(row));
        let twin = experiment.twin();
        let client_us = workload.options.client_link.transfer_us(request.demand.size());
        ReplayedRequest {
            time_us: request.time_us,
            url: workload.url(request.doc),
            logged: workload.logged_status(block, row),
            simulated: served.status,
            word: twin.map_or(served.status.name(), |twin| twin.word(served.status)),
            rule: twin.map_or("", |twin| twin.rule(served.rule)),
            generation: served.generation,
            size: request.demand.size(),
            reason: served.reason,
            cache: &caches[served.cache as usize],
            delivered_stamp: workload.history().stamp(served.delivered),
            ideal_stamp: workload.history().stamp(request.version),
            freshness: served.freshness,
            retrieval_ms: workload.knows_times().then(|| (f64::from(served.retrieval_us) + client_us) / 1e3),
        }
    }

    fn step(&self, running: &mut Running, block: &Block) {
        if block.first_row < self.end_row {
            running.replay(block);
            (self.progress)(block.len() as u64);
        }
    }
}
