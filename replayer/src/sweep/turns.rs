//! Keeps every thread busy to the end of a sweep.
//!
//! A thread runs one experiment through, then draws the next. Only the last few take turns, so that they end together.

use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::{Running, Source, Sweep};
use crate::ReplayError;
use crate::workload::Block;

/// A turn is this part of the trace.
const TURNS: usize = 24;
/// About what a simulation keeps for each document.
const STATE_BYTES_PER_DOCUMENT: u64 = 48;

/// An experiment's place, its state, and the blocks that it has yet to replay.
type Job<'a> = (usize, Running<'a>, &'a [Block]);

impl<'a> Sweep<'a> {
    fn begin(&self, source: &dyn Source) -> Option<(usize, Running<'a>)> {
        source.draw().map(|place| (place, Running::new(&self.experiments[place], self.workload, false)))
    }

    /// How many experiments may be under way at once: what fits in memory, and one a thread at least.
    fn fitting(&self) -> usize {
        let each_bytes = STATE_BYTES_PER_DOCUMENT * self.workload.documents() as u64 + (1 << 20);
        rayon::current_num_threads().max((self.workload.options.memory_bytes / each_bytes) as usize)
    }

    pub(super) fn run_in_turns(&self, source: &dyn Source, blocks: &'a [Block]) {
        let (parked, threads) = (Mutex::new(Vec::<Job>::new()), rayon::current_num_threads());
        // The very last may be the slowest, so it has to begin well before the others end. One thread has no idler.
        let last_few = if threads == 1 { 0 } else { (self.fitting() - threads).clamp(threads, 2 * threads) };
        // Parks a job, if one is given, and takes a new one, or else the one that is furthest behind.
        let swap = |job: Option<Job<'a>>| {
            let new = self.begin(source).map(|(place, running)| (place, running, blocks));
            let mut parked = parked.lock().unwrap_or_else(PoisonError::into_inner);
            parked.extend(job);
            new.or_else(|| (0..parked.len()).max_by_key(|&job| parked[job].2.len()).map(|job| parked.remove(job)))
        };
        rayon::broadcast(|_| {
            let mut job = swap(None);
            while let Some((place, mut running, left)) = job {
                let (turn, left) = left.split_at(blocks.len().div_ceil(TURNS).min(left.len()));
                turn.iter().for_each(|block| self.step(&mut running, block));
                job = if left.is_empty() {
                    source.deliver(place, { running }.finish());
                    swap(None)
                } else if source.waiting().is_some_and(|waiting| waiting < last_few) {
                    swap(Some((place, running, left)))
                } else {
                    Some((place, running, left))
                };
            }
        });
    }

    /// Decoding again is the cost of streaming, so as many as fit in memory share each pass.
    pub(super) fn run_in_waves(&self, source: &dyn Source) -> Result<(), ReplayError> {
        loop {
            let most = self.fitting().min(self.experiments.len().div_ceil(source.ranks()));
            let mut wave: Vec<_> = std::iter::from_fn(|| self.begin(source)).take(most).collect();
            if wave.is_empty() {
                return Ok(());
            }
            self.workload.for_each_stretch(|blocks| {
                let replay =
                    |(_, running): &mut (usize, Running)| blocks.iter().for_each(|block| self.step(running, block));
                wave.par_iter_mut().with_max_len(1).for_each(replay);
                Ok::<_, ReplayError>(())
            })?;
            wave.into_iter().for_each(|(place, mut running)| source.deliver(place, running.finish()));
        }
    }
}
