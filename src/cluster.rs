//! Running a command as several MPI ranks.

use std::path::PathBuf;

use anyhow::bail;
use cachecast_replayer::Ranks;

use crate::input::{Input, LogFlags};

#[derive(clap::Args)]
pub(crate) struct ClusterArgs {
    #[arg(skip)]
    pub(crate) resume: Option<PathBuf>,
}

impl ClusterArgs {
    pub(crate) fn keep_results(&self, _: &Ranks) -> anyhow::Result<()> {
        Ok(())
    }
}

pub(crate) fn run(command: impl FnOnce(&Ranks) -> anyhow::Result<()>) -> anyhow::Result<()> {
    let ranks = Ranks::join();
    let done = if ranks.can_cooperate() {
        command(&ranks)
    } else {
        (|| {
            bail!(
                "{} copies were launched, but this cachecast cannot reach the others through MPI; install it with `cargo install --locked --path . --features mpi`, or run it without the launcher",
                ranks.count()
            )
        })()
    };
    if ranks.is_first() { done } else { Ok(()) }
}

pub(crate) fn open(ranks: &Ranks, flags: &LogFlags, inputs: &[PathBuf]) -> anyhow::Result<Input> {
    ranks.agree(flags.open(inputs, !ranks.is_first()))
}
