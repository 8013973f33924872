//! One configuration, replayed with each request in view: what `validate` and `explain` share.

use std::path::PathBuf;

use anyhow::bail;
use cachecast_replayer::{Experiment, ReplayedRequest, Sweep, Workload};

use crate::assumptions::AssumptionArgs;
use crate::input::InputArgs;
use crate::output::{self, WrongCall};
use crate::report::Basis;
use crate::twin::TwinArgs;

#[derive(clap::Args)]
pub(crate) struct SingleArgs {
    #[command(flatten)]
    pub(crate) input: InputArgs,
    #[command(flatten)]
    twin: TwinArgs,
    #[command(flatten)]
    assumptions: AssumptionArgs,
}

pub(crate) struct Single {
    pub(crate) workload: Workload,
    pub(crate) basis: Basis,
    experiments: Vec<Experiment>,
}

impl SingleArgs {
    /// Every file that the call reads.
    pub(crate) fn files(&self) -> anyhow::Result<Vec<PathBuf>> {
        Ok(self.input.files()?.into_iter().chain(self.twin.preload.clone()).collect())
    }

    /// Loads the inputs for the twin of `--config`, or else for what `otherwise` makes of the trace.
    pub(crate) fn load(
        &self,
        otherwise: impl Fn(&cachecast_replayer::Summary) -> anyhow::Result<Vec<Experiment>>,
    ) -> anyhow::Result<Single> {
        let experiments = |summary: &cachecast_replayer::Summary| match &self.input.log_flags.config {
            Some(config) => Ok(self.twin.twins(config, summary.first_us)?.into_iter().map(Experiment::from).collect()),
            None => otherwise(summary),
        };
        let planned = experiments(&Default::default())?;
        if planned.len() > 1 || self.assumptions.options().sample.is_some() {
            bail!(WrongCall("this command follows every request through one configuration; give one value for each flag, and no --sample".into()));
        }
        self.assumptions.start_threads()?;
        let options = self.assumptions.options().suited_to(&planned).with_names();
        let workload = self.input.log_flags.load(self.input.open(false)?, self.twin.preload.as_deref(), options)?;
        let experiments = experiments(workload.summary())?;
        Ok(Single { basis: Basis::of(&workload, &experiments)?, workload, experiments })
    }
}

impl Single {
    pub(crate) fn watch(&self, mut watch: impl FnMut(&ReplayedRequest) -> anyhow::Result<()>) -> anyhow::Result<()> {
        let bar = output::progress_bar("replaying", self.workload.summary().replayed);
        let watched = Sweep::new(&self.workload, &self.experiments)
            .with_progress(&|requests| bar.inc(requests))
            .run_watched(|_, request| watch(request));
        bar.finish_and_clear();
        watched.map(drop)
    }
}
