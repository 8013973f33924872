//! The kinds of thing that can be simulated, and what a sweep asks of each.

use crate::tally::Recorder;
use crate::workload::{Block, Needs};
use crate::{CacheConfig, CacheResult, Capacity, Workload};

/// One configuration to replay a workload through.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Experiment {
    /// A single textbook cache.
    Cache(CacheConfig),
}

impl From<CacheConfig> for Experiment {
    fn from(config: CacheConfig) -> Self {
        Self::Cache(config)
    }
}

/// What a result is headed with.
pub(crate) struct Label {
    pub(crate) name: String,
    pub(crate) capacity: Capacity,
    pub(crate) policy: String,
    pub(crate) consistency: String,
}

/// What a simulation runs on.
#[derive(Clone, Copy)]
pub(crate) struct Stage<'w> {
    pub(crate) workload: &'w Workload,
    /// The share of the documents that it gets to see.
    pub(crate) sample: Option<f64>,
    /// Someone wants to see what became of each request.
    pub(crate) is_watched: bool,
}

/// An experiment under way.
pub(crate) trait Simulation: Send {
    /// Replays the next block, and tells `recorder` what became of its requests.
    fn replay(&mut self, block: &Block, recorder: &mut Recorder);

    /// Lets what is still under way come to its end.
    fn finish(&mut self) -> Ending;
}

/// What a simulation knows beyond its verdicts on the requests.
#[derive(Default)]
pub(crate) struct Ending {
    pub(crate) peak_bytes: u64,
    pub(crate) messages: u64,
    /// Empty if there is only one.
    pub(crate) caches: Vec<CacheResult>,
}

impl Experiment {
    /// Whether lifetimes depend on known changes, so that an unseen change can alter which requests hit.
    pub fn hangs_on_stamps(&self) -> bool {
        match self {
            Self::Cache(config) => config.consistency.hangs_on_stamps(),
        }
    }

    /// Whether a policy weighs fetch times.
    pub fn weighs_fetch_times(&self) -> bool {
        match self {
            Self::Cache(config) => config.policy.weighs_fetch_times(),
        }
    }

    pub(crate) fn needs(&self) -> Needs {
        match self {
            Self::Cache(config) => config.needs(),
        }
    }

    pub(crate) fn label(&self) -> Label {
        match self {
            Self::Cache(config) => Label {
                name: config.name(),
                capacity: config.capacity,
                policy: config.policy.to_string(),
                consistency: config.consistency.to_string(),
            },
        }
    }

    pub(crate) fn cache_names(&self) -> Vec<String> {
        match self {
            Self::Cache(_) => vec!["cache".into()],
        }
    }

    pub(crate) fn start<'w>(
        &'w self,
        workload: &'w Workload,
        sample: Option<f64>,
        is_watched: bool,
    ) -> Box<dyn Simulation + 'w> {
        let stage = Stage { workload, sample, is_watched };
        match self {
            Self::Cache(config) => config.start(stage),
        }
    }
}
