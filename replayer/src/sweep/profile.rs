//! One experiment seen closely: by the size of the document, by the wait, and over time.

use super::{Running, Sweep};
use crate::periods::Periods;
use crate::served::Served;
use crate::workload::Block;
use crate::{Experiment, ReplayError, Workload};

const PERIODS: usize = 48;
/// Each doubling of the wait is split into so many classes.
const WAITS_A_DOUBLING: f64 = 4.0;

/// Some requests, and how many of them hit. In a sample both are estimates.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Slice {
    /// Where they begin: the least size in bytes, or the time in epoch seconds.
    pub from: f64,
    /// How many there were.
    pub requests: f64,
    /// How many hit.
    pub hits: f64,
    /// For a period, what was stored at its end.
    pub stored_bytes: Option<u64>,
}

/// The distributions behind one result.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Profile {
    /// By each doubling of the size; empty if sizes are not known.
    pub by_size: Vec<Slice>,
    /// By equal periods.
    pub over_time: Vec<Slice>,
    /// Waits in milliseconds, each with the share of the requests that stay within it; empty if times are not known.
    pub within_ms: Vec<(f64, f64)>,
    /// The same with no cache.
    pub no_cache_within_ms: Vec<(f64, f64)>,
}

struct Profiler<'a> {
    workload: &'a Workload,
    clock: Periods,
    weights: Vec<f64>,
    by_size: [Slice; 42],
    over_time: [Slice; PERIODS],
    waits: [Vec<f64>; 2],
}

impl Profiler<'_> {
    fn add(&mut self, block: &Block, served: &[Served]) {
        for (row, (served, demand)) in served.iter().zip(&block.demands).enumerate() {
            let (weight, period) = (self.weights[demand.class()], self.clock.of(block.times_us[row]));
            for slice in [&mut self.by_size[demand.size().max(1).ilog2() as usize], &mut self.over_time[period]] {
                slice.requests += weight;
                slice.hits += if served.status.is_hit() { weight } else { 0.0 };
            }
            let client_us = self.workload.options.client_link.transfer_us(demand.size());
            for (waits, wait_us) in self.waits.iter_mut().zip([served.retrieval_us, block.fetch_us(row)]) {
                let class = (((f64::from(wait_us) + client_us).log2() * WAITS_A_DOUBLING) as usize).min(255);
                waits[class] += weight;
            }
        }
    }

    fn finish(self) -> Profile {
        let within = |waits: &Vec<f64>| {
            let (total, mut sum) = (waits.iter().sum::<f64>(), 0.0);
            let first = waits.iter().position(|&count| count > 0.0).unwrap_or(0).saturating_sub(1);
            let last = waits.iter().rposition(|&count| count > 0.0).filter(|_| self.workload.knows_times());
            let point = |class: usize| {
                sum += waits[class];
                (((class + 1) as f64 / WAITS_A_DOUBLING).exp2() / 1e3, sum / total)
            };
            (first..last.map_or(0, |last| last + 1)).map(point).collect()
        };
        let slices = |slices: &[Slice], from: &dyn Fn(usize) -> f64| {
            (0..)
                .zip(slices)
                .filter(|(_, slice)| slice.requests > 0.0)
                .map(|(place, &slice)| Slice { from: from(place), ..slice })
                .collect()
        };
        let sizes = if self.workload.summary().has_sizes { &self.by_size[..] } else { &[] };
        Profile {
            by_size: slices(sizes, &|power| (power as f64).exp2()),
            over_time: slices(&self.over_time, &|period| self.clock.start_s(period)),
            within_ms: within(&self.waits[0]),
            no_cache_within_ms: within(&self.waits[1]),
        }
    }
}

impl<'a> Sweep<'a> {
    /// Replays one experiment again for its distributions. The workload must have been loaded
    /// [with times](crate::WorkloadOptions::with_times).
    pub fn profile(&self, experiment: &'a Experiment) -> Result<Profile, ReplayError> {
        let workload = self.workload;
        experiment.check(workload, crate::workload::Needs { times: true, ..experiment.needs() })?;
        let mut running = Running::new(experiment, workload, true);
        let mut profiler = Profiler {
            workload,
            clock: Periods::new(workload.counted_us(), PERIODS),
            weights: workload.weights(),
            by_size: [Slice::default(); 42],
            over_time: [Slice::default(); PERIODS],
            waits: [vec![0.0; 256], vec![0.0; 256]],
        };
        let take = |running: &mut Running, profiler: &mut Profiler| {
            running
                .recorder
                .watched
                .iter_mut()
                .flat_map(std::mem::take)
                .for_each(|(block, served)| profiler.add(&block, &served));
        };
        workload.for_each_stretch(|blocks| {
            for block in blocks {
                let mut start = 0;
                while let Some(period) = block.times_us.get(start).map(|&time_us| profiler.clock.of(time_us)) {
                    let end =
                        block.times_us.partition_point(|&time_us| profiler.clock.of(time_us) <= period).max(start + 1);
                    match end - start == block.len() {
                        true => self.step(&mut running, block),
                        false => self.step(&mut running, &block.slice(start..end)),
                    }
                    profiler.over_time[period].stored_bytes = workload.known_bytes(running.stored_bytes());
                    take(&mut running, &mut profiler);
                    start = end;
                }
            }
            Ok::<_, ReplayError>(())
        })?;
        running.finish();
        take(&mut running, &mut profiler);
        Ok(profiler.finish())
    }
}
