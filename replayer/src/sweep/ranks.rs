//! Shares a sweep among the processes of an MPI job.

use super::Sweep;
use crate::{ReplayError, ReplayResult};

/// This process's place among those that run the same command.
///
/// Every rank must make the same calls in the same order. Alone, each call simply does its work.
pub struct Ranks {
    rank: i32,
    count: i32,
    #[cfg(feature = "mpi")]
    universe: Option<mpi::environment::Universe>,
}

/// The rank and the number of ranks, as mpirun, mpiexec or srun announce them.
fn launched_as() -> Option<(i32, i32)> {
    let number = |name| std::env::var(name).ok()?.parse().ok();
    let launchers = [
        ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
        ("PMI_RANK", "PMI_SIZE"),
        ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ];
    launchers.into_iter().find_map(|(rank, count)| number(rank).zip(number(count))).filter(|&(_, count)| count > 1)
}

impl Ranks {
    /// Joins the job if a launcher started this process as one of several. Otherwise MPI is left alone.
    pub fn join() -> Self {
        let launched = launched_as();
        let (rank, count) = launched.unwrap_or((0, 1));
        #[cfg(feature = "mpi")]
        {
            use mpi::traits::Communicator;
            let universe = launched.and_then(|_| mpi::initialize_with_threading(mpi::Threading::Funneled));
            let place = universe.as_ref().map(|(universe, _)| (universe.world().rank(), universe.world().size()));
            // A launcher that MPI does not understand leaves each process in a world of its own.
            let (rank, count) = place.filter(|&(_, size)| size > 1).unwrap_or((rank, count));
            Self { rank, count, universe: universe.map(|(universe, _)| universe).filter(|u| u.world().size() > 1) }
        }
        #[cfg(not(feature = "mpi"))]
        Self { rank, count }
    }

    /// Whether this is the rank that prints.
    pub fn is_first(&self) -> bool {
        self.rank == 0
    }

    /// How many processes run the command.
    pub fn count(&self) -> usize {
        self.count as usize
    }

    /// False if there are several processes that have no way to talk, and would each do all the work.
    pub fn can_cooperate(&self) -> bool {
        #[cfg(feature = "mpi")]
        if self.universe.is_some() {
            return true;
        }
        self.count == 1
    }

    /// Every rank's `own` outcome, or the first failure among them.
    #[cfg(feature = "mpi")]
    fn share<T>(universe: &mpi::environment::Universe, own: Result<T, String>) -> Result<Vec<T>, ReplayError>
    where
        T: serde::Serialize + serde::de::DeserializeOwned,
    {
        use mpi::traits::{Communicator, Root};
        let world = universe.world();
        let own = serde_json::to_vec(&own).unwrap_or_default();
        let from_rank = |rank| {
            let mut bytes = if rank == world.rank() { own.clone() } else { Vec::new() };
            let mut len = bytes.len();
            world.process_at_rank(rank).broadcast_into(&mut len);
            bytes.resize(len, 0);
            world.process_at_rank(rank).broadcast_into(&mut bytes[..]);
            let outcome: Result<T, String> =
                serde_json::from_slice(&bytes).unwrap_or_else(|cause| Err(cause.to_string()));
            outcome.map_err(|message| ReplayError::Rank { rank, message })
        };
        // Every broadcast must take place, whatever the earlier ones brought.
        (0..world.size()).map(from_rank).collect::<Vec<_>>().into_iter().collect()
    }

    /// Goes on only if every rank succeeded, so that none waits for one that has given up.
    pub fn agree<T, E: std::fmt::Display + From<ReplayError>>(&self, own: Result<T, E>) -> Result<T, E> {
        #[cfg(feature = "mpi")]
        if let Some(universe) = &self.universe {
            let all = Self::share(universe, own.as_ref().map(drop).map_err(|error| format!("{error:#}")));
            return own.and_then(|value| all.map(|_| value).map_err(E::from));
        }
        own
    }

    /// Runs this rank's part of `sweep`, and returns all the results in order.
    pub fn run(&self, sweep: &Sweep) -> Result<Vec<ReplayResult>, ReplayError> {
        #[cfg(feature = "mpi")]
        if let Some(universe) = &self.universe {
            let part: Vec<_> = sweep.experiments.iter().skip(self.rank as usize).step_by(self.count()).collect();
            let parts = Self::share(universe, sweep.run_some(&part).map_err(|error| error.to_string()))?;
            let mut parts: Vec<_> = parts.into_iter().map(Vec::into_iter).collect();
            return Ok((0..sweep.experiments.len()).filter_map(|place| parts[place % self.count()].next()).collect());
        }
        sweep.run()
    }
}
