//! The kinds of thing that can be simulated, and what a sweep asks of each.

use crate::mesh::distinct;
use crate::tally::Recorder;
use crate::workload::{Block, Needs};
use crate::{
    CacheConfig, CacheResult, Capacity, MeshConfig, MeshResult, ReplayError, TwinConfig, TwinResult, Workload,
};

/// One configuration to replay a workload through.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Experiment {
    /// A single textbook cache.
    Cache(CacheConfig),
    /// A graph of them.
    Mesh(MeshConfig),
    /// The twin of a real NGINX or Squid.
    Twin(Box<TwinConfig>),
}

impl From<TwinConfig> for Experiment {
    fn from(config: TwinConfig) -> Self {
        Self::Twin(Box::new(config))
    }
}

impl From<MeshConfig> for Experiment {
    fn from(config: MeshConfig) -> Self {
        Self::Mesh(config)
    }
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
    /// Replays the next block, and tells `recorder` what became of its requests, now or in a later call.
    fn replay(&mut self, block: &Block, recorder: &mut Recorder);

    /// What it holds now.
    fn stored_bytes(&self) -> u64;

    /// Lets what is still under way come to its end.
    fn finish(&mut self, recorder: &mut Recorder) -> Ending;
}

/// What a simulation knows beyond its verdicts on the requests.
#[derive(Default)]
pub(crate) struct Ending {
    pub(crate) peak_bytes: u64,
    pub(crate) messages: u64,
    /// Empty if there is only one.
    pub(crate) caches: Vec<CacheResult>,
    pub(crate) mesh: Option<MeshResult>,
    pub(crate) twin: Option<TwinResult>,
}

impl Experiment {
    /// Its textbook caches.
    fn cache_configs(&self) -> Vec<&CacheConfig> {
        match self {
            Self::Cache(config) => vec![config],
            Self::Mesh(mesh) => mesh.cache_configs().collect(),
            Self::Twin(_) => Vec::new(),
        }
    }

    /// Its configuration, if it is a twin.
    pub fn twin(&self) -> Option<&TwinConfig> {
        if let Self::Twin(twin) = self { Some(twin) } else { None }
    }

    /// Whether lifetimes depend on known changes, so that an unseen change can alter which requests hit.
    pub fn hangs_on_stamps(&self) -> bool {
        self.cache_configs().iter().any(|config| config.consistency.hangs_on_stamps())
    }

    /// Whether a policy weighs fetch times.
    pub fn weighs_fetch_times(&self) -> bool {
        self.cache_configs().iter().any(|config| config.policy.weighs_fetch_times())
    }

    pub(crate) fn needs(&self) -> Needs {
        match self {
            Self::Cache(config) => config.needs(),
            Self::Mesh(mesh) => mesh.needs(),
            Self::Twin(twin) => twin.needs(),
        }
    }

    /// Whether it can run on `workload`, of which it `needs` so much.
    pub(crate) fn check(&self, workload: &Workload, needs: Needs) -> Result<(), ReplayError> {
        let name = || self.label().name;
        workload.check_suits(needs, name)?;
        if workload.options.sample.is_some() && !workload.options.is_for_search && !matches!(self, Self::Cache(_)) {
            return Err(ReplayError::CannotSample(name()));
        }
        let Self::Mesh(mesh) = self else { return Ok(()) };
        mesh.check().map_err(|fault| ReplayError::Mesh { name: name(), fault })?;
        match workload.askers().iter().zip(mesh.entries(workload.askers())).find(|(_, entry)| entry.is_none()) {
            Some((asker, _)) => {
                Err(ReplayError::Unserved { name: name(), client: asker.client.clone(), log: asker.source.clone() })
            }
            None => Ok(()),
        }
    }

    /// All that tells it from any other.
    pub(crate) fn spelled_out(&self) -> String {
        self.twin().map_or_else(|| format!("{self:?}"), TwinConfig::spelled_out)
    }

    pub(crate) fn label(&self) -> Label {
        let (name, capacity) = match self {
            Self::Cache(config) => (config.name(), config.capacity),
            Self::Mesh(mesh) => (mesh.name.clone(), mesh.capacity),
            Self::Twin(twin) => {
                let (capacity, policy, consistency) = twin.outline();
                return Label { name: twin.name(), capacity, policy: policy.into(), consistency: consistency.into() };
            }
        };
        let each = |name: fn(&CacheConfig) -> String| distinct(self.cache_configs().into_iter().map(name));
        Label {
            name,
            capacity,
            policy: each(|config| config.policy.to_string()),
            consistency: each(|config| config.consistency.to_string()),
        }
    }

    pub(crate) fn cache_names(&self) -> Vec<String> {
        match self {
            Self::Cache(_) => vec!["cache".into()],
            Self::Twin(twin) => twin.cache_names(),
            Self::Mesh(mesh) => mesh.nodes.iter().map(|node| node.name.clone()).collect(),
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
            Self::Mesh(mesh) => mesh.start(stage),
            Self::Twin(twin) => twin.start(workload),
        }
    }
}
