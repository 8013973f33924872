//! Running as one of several MPI ranks, and going on after a kill.

use std::path::PathBuf;

use anyhow::bail;
use cachecast_formats::units::counted;
use cachecast_replayer::{Ranks, WorkloadOptions};

use crate::output;

#[derive(clap::Args)]
pub(crate) struct ClusterArgs {
    /// Keep each finished result in this file, and skip those that it already holds
    #[arg(long, value_name = "FILE", help_heading = "Machine")]
    pub(crate) resume: Option<PathBuf>,
}

impl ClusterArgs {
    pub(crate) fn keep_results(&self, ranks: &Ranks) -> anyhow::Result<()> {
        let Some(path) = &self.resume else { return Ok(()) };
        let kept = ranks.keep_results(path)?;
        if kept > 0 && std::io::IsTerminal::is_terminal(&std::io::stderr()) {
            output::tell("note", &format!("{} holds {}", path.display(), counted(kept as u64, "result")));
        }
        Ok(())
    }

    pub(crate) fn options(&self, ranks: &Ranks, options: WorkloadOptions) -> WorkloadOptions {
        if ranks.count() > 1 || self.resume.is_some() { options.with_fingerprint() } else { options }
    }
}

/// Runs `command` on every rank of the job, if there is one. Any failure reaches the first, which alone reports it.
pub(crate) fn run(command: impl FnOnce(&Ranks) -> anyhow::Result<()>) -> anyhow::Result<()> {
    let ranks = Ranks::join();
    let done = check(&ranks).and_then(|()| command(&ranks));
    if ranks.is_first() { done } else { Ok(()) }
}

fn check(ranks: &Ranks) -> anyhow::Result<()> {
    match (ranks.count(), ranks.can_cooperate()) {
        (1, _) => return Ok(()),
        (_, true) => {}
        (count, false) if cfg!(feature = "mpi") => bail!(
            "{count} copies were launched, but MPI does not join them; use the mpirun of the MPI that cachecast was built with, or `srun --mpi=pmix`"
        ),
        (count, false) => bail!(
            "{count} copies were launched, but this cachecast was built without MPI; install it with \
             `cargo install --locked --path . --features mpi`, or run it without the launcher"
        ),
    }
    // Unwinding would end in MPI's last barrier and wait there for ever. A plain exit makes the launcher end the job.
    let rank = ranks.rank();
    std::panic::set_hook(Box::new(move |fault| {
        output::tell("error", &format!("rank {rank} met a fault in cachecast, which is worth reporting: {fault}"));
        std::process::exit(1);
    }));
    Ok(ranks
        .check_same(env!("CARGO_PKG_VERSION"), "it runs another release than rank 0; install the same on every host")?)
}

/// Points each of `paths` to where this rank can read it.
pub(crate) fn locate<'a>(ranks: &Ranks, paths: impl IntoIterator<Item = &'a mut PathBuf>) -> anyhow::Result<()> {
    paths.into_iter().try_for_each(|path| ranks.locate(path).map(|found| *path = found))?;
    Ok(())
}
