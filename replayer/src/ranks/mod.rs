//! Shares work among the processes of an MPI job, and keeps what is finished.

mod desk;
mod files;
mod journal;
mod wire;

use std::sync::{Mutex, OnceLock};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::ReplayError;
use journal::Journal;
use wire::Wire;

/// This process's place among those that run the same command.
///
/// Every rank must make the same calls in the same order. Alone, each call simply does its work.
pub struct Ranks {
    rank: i32,
    count: i32,
    /// Holds the copies that came from the first rank. It goes before MPI ends, when a launcher may kill the process.
    copies: OnceLock<tempfile::TempDir>,
    wire: Option<Wire>,
    journal: Mutex<Option<Journal>>,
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
    /// A process that is part of no job.
    pub fn alone() -> Self {
        Self { rank: 0, count: 1, copies: OnceLock::new(), wire: None, journal: Mutex::new(None) }
    }

    /// Joins the job if a launcher started this process as one of several. Otherwise MPI is left alone.
    pub fn join() -> Self {
        let Some((rank, count)) = launched_as() else { return Self::alone() };
        match Wire::open() {
            Some((wire, rank, count)) => Self { rank, count, wire: Some(wire), ..Self::alone() },
            None => Self { rank, count, ..Self::alone() },
        }
    }

    /// Its number, from 0.
    pub fn rank(&self) -> usize {
        self.rank as usize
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
        self.wire.is_some() || self.count == 1
    }

    /// Every rank's `own` value, in their order.
    fn gather<T: Serialize + DeserializeOwned>(&self, own: T) -> Vec<T> {
        let Some(wire) = &self.wire else { return vec![own] };
        if !self.is_first() {
            wire.tell(0, &own);
            return wire.hear(Some(0)).1;
        }
        let all: Vec<T> = [own].into_iter().chain((1..self.count).map(|rank| wire.hear(Some(rank)).1)).collect();
        (1..self.count).for_each(|rank| wire.tell(rank, &all));
        all
    }

    /// Goes on only if every rank succeeded, so that none waits for one that has given up.
    pub fn agree<T, E: std::fmt::Display + From<ReplayError>>(&self, own: Result<T, E>) -> Result<T, E> {
        let failures = self.gather(own.as_ref().err().map(|error| format!("{error:#}")));
        let first = (0..).zip(failures).find_map(|(rank, message)| Some(ReplayError::Rank { rank, message: message? }));
        own.and_then(|value| first.map_or(Ok(value), |error| Err(error.into())))
    }

    /// Goes on only if every rank has the same `own` as the first. The error says that the other has `something_else`.
    pub fn check_same(&self, own: &str, something_else: &str) -> Result<(), ReplayError> {
        let all = self.gather(own.to_owned());
        match all.iter().position(|other| *other != all[0]) {
            Some(rank) => Err(ReplayError::Rank { rank: rank as i32, message: something_else.into() }),
            None => Ok(()),
        }
    }
}
