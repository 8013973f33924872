//! Runs many experiments over one workload, on all the threads of rayon's pool.

mod experiment;
mod profile;
mod running;
mod source;
mod turns;

pub use experiment::Experiment;
pub(crate) use experiment::{Ending, Simulation, Stage};
pub use profile::{Profile, Slice};
use running::Running;
pub(crate) use source::Source;

use crate::served::Served;
use crate::workload::{Block, Needs};
use crate::{ReplayError, ReplayResult, ReplayedRequest, Workload};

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
        let source = source::InOrder::new(self.experiments.len());
        self.check().and_then(|()| self.run_from(&source)).map(|()| source.into_results())
    }

    pub(crate) fn check(&self) -> Result<(), ReplayError> {
        self.experiments.iter().try_for_each(|experiment| experiment.check(self.workload, experiment.needs()))
    }

    /// Runs the experiments that this process gets to draw.
    pub(crate) fn run_from(&self, source: &dyn Source) -> Result<(), ReplayError> {
        let Some(blocks) = self.workload.blocks_in_memory() else { return self.run_in_waves(source) };
        self.run_in_turns(source, blocks);
        Ok(())
    }

    /// Tells of the progress that one experiment made elsewhere, or earlier.
    pub(crate) fn count_as_replayed(&self) {
        (self.progress)(self.workload.summary().replayed.min(self.end_row));
    }

    /// For each experiment, a hash of all that its result depends on.
    pub(crate) fn fingerprints(&self) -> Result<Vec<u128>, ReplayError> {
        let workload = self
            .workload
            .fingerprint
            .ok_or_else(|| ReplayError::UnsuitedWorkload("sharing or keeping results".into()))?;
        let all = |experiment: &Experiment| {
            format!("{} {workload} {} {}", env!("CARGO_PKG_VERSION"), self.end_row, experiment.spelled_out())
        };
        Ok(self.experiments.iter().map(|experiment| xxhash_rust::xxh3::xxh3_128(all(experiment).as_bytes())).collect())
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
