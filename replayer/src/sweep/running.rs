//! One experiment under way, with the smaller samples that show a sample's error.

use super::{Experiment, Simulation};
use crate::tally::Recorder;
use crate::workload::{Block, CERTAIN, PARTS};
use crate::{ReplayResult, Workload};

/// Student's t for 95% and the seven degrees of freedom of eight parts.
const T_95: f64 = 2.365;

pub(super) struct Running<'a> {
    experiment: &'a Experiment,
    workload: &'a Workload,
    simulation: Box<dyn Simulation + 'a>,
    pub(super) recorder: Recorder,
    parts: Vec<(Box<dyn Simulation + 'a>, Recorder)>,
}

impl<'a> Running<'a> {
    pub(super) fn new(experiment: &'a Experiment, workload: &'a Workload, is_watched: bool) -> Self {
        let share = workload.options.sample;
        let part =
            |_| (experiment.start(workload, share.map(|share| share / PARTS as f64), true), Recorder::new(workload));
        let mut recorder = Recorder::new(workload);
        recorder.watched = is_watched.then(Vec::new);
        Self {
            experiment,
            workload,
            simulation: experiment.start(workload, share, is_watched),
            recorder,
            parts: (0..if share.is_some() && !workload.options.is_for_search { PARTS } else { 0 }).map(part).collect(),
        }
    }

    pub(super) fn replay(&mut self, block: &Block) {
        self.simulation.replay(block, &mut self.recorder);
        if self.parts.is_empty() {
            return;
        }
        let mut rows = vec![Vec::new(); PARTS];
        let sampled = block.demands.iter().enumerate().filter(|(_, demand)| demand.class() != CERTAIN);
        sampled.for_each(|(row, demand)| rows[demand.part()].push(row));
        for ((simulation, recorder), rows) in self.parts.iter_mut().zip(rows) {
            simulation.replay(&block.select(&rows), recorder);
        }
    }

    pub(super) fn stored_bytes(&self) -> u64 {
        self.simulation.stored_bytes()
    }

    pub(super) fn finish(&mut self) -> ReplayResult {
        let ending = self.simulation.finish(&mut self.recorder);
        let mut result = ReplayResult::new(self.experiment, self.workload, &self.recorder, ending);
        result.hit_ratio_error = (!self.parts.is_empty()).then(|| self.hit_ratio_error());
        result
    }

    fn hit_ratio_error(&self) -> f64 {
        let all = self.workload.strata().all;
        let hit_ratio = |part: &Recorder| {
            let hits = |class: usize| {
                let counts = [part, &self.recorder]
                    .map(|recorder| &recorder.classes[class])
                    .into_iter()
                    .find(|counts| counts.requests > 0);
                counts.map_or(0.0, |counts| all[class] as f64 * counts.hits as f64 / counts.requests as f64)
            };
            (0..all.len()).map(hits).sum::<f64>() / all.iter().sum::<u64>().max(1) as f64
        };
        let ratios: Vec<f64> = self.parts.iter().map(|(_, recorder)| hit_ratio(recorder)).collect();
        let (count, whole) = (PARTS as f64, hit_ratio(&self.recorder));
        let mean = ratios.iter().sum::<f64>() / count;
        let variance = ratios.iter().map(|ratio| (ratio - mean).powi(2)).sum::<f64>() / (count - 1.0);
        // A scaled cache that holds few documents is biased, the more the smaller it is.
        T_95 * (variance / count).sqrt() + (mean - whole).abs() / (count - 1.0)
    }
}
