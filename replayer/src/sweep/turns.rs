//! Keeps every thread busy to the end of a sweep.
//!
//! A thread runs one experiment through, then the next. Only the last few take turns, so that they end together.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use super::{Experiment, Running, Sweep};
use crate::ReplayResult;
use crate::workload::Block;

/// A turn is this part of the trace.
const TURNS: usize = 24;

/// An experiment's place, its state once it has begun, and the blocks that it has yet to replay.
type Job<'a> = (usize, Option<Running<'a>>, &'a [Block]);

impl<'a> Sweep<'a> {
    pub(super) fn run_in_turns(&self, experiments: &[&'a Experiment], blocks: &'a [Block]) -> Vec<ReplayResult> {
        let jobs: Mutex<VecDeque<Job>> =
            Mutex::new((0..experiments.len()).map(|place| (place, None, blocks)).collect());
        let (jobs, threads) = (|| jobs.lock().unwrap_or_else(PoisonError::into_inner), rayon::current_num_threads());
        let work = |_: rayon::BroadcastContext| {
            let (mut results, mut job) = (Vec::new(), jobs().pop_front());
            while let Some((place, running, left)) = job {
                let mut running = running.unwrap_or_else(|| Running::new(experiments[place], self.workload, false));
                let (turn, left) = left.split_at(blocks.len().div_ceil(TURNS).min(left.len()));
                turn.iter().for_each(|block| self.step(&mut running, block));
                if left.is_empty() {
                    results.push((place, running.finish()));
                    drop(running);
                    job = jobs().pop_front();
                    continue;
                }
                let mut jobs = jobs();
                let is_endgame = jobs.len() < threads;
                jobs.push_front((place, Some(running), left));
                let candidates = 0..if is_endgame { jobs.len() } else { 1 };
                let furthest_behind = candidates.rev().max_by_key(|&job| jobs[job].2.len());
                job = furthest_behind.and_then(|job| jobs.remove(job));
            }
            results
        };
        let mut results: Vec<_> = rayon::broadcast(work).into_iter().flatten().collect();
        results.sort_by_key(|&(place, _)| place);
        results.into_iter().map(|(_, result)| result).collect()
    }
}
