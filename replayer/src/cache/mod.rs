//! One textbook cache: its configuration, and the two loops that simulate it.

mod admission;
mod bare;
mod copies;
mod store;
mod timed;

use cachecast_formats::units::spell_bytes;

pub use admission::Admission;

use crate::consistency::Rule;
use crate::policy::{Params, Policy, WithPolicy};
use crate::sweep::{Simulation, Stage};
use crate::workload::Needs;
use crate::{Consistency, OnExpiry, PolicyChoice};
pub(crate) use copies::{Age, Copies, Found};
pub(crate) use store::Store;

/// How much a cache holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Capacity {
    /// So many bytes.
    Bytes(u64),
    /// So many documents, whatever their size.
    Items(u64),
    /// Everything.
    Unbounded,
}

impl std::fmt::Display for Capacity {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Bytes(bytes) => f.write_str(&spell_bytes(*bytes)),
            Self::Items(items) => write!(f, "{items}items"),
            Self::Unbounded => f.write_str("inf"),
        }
    }
}

/// A cache to simulate.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CacheConfig {
    /// Its room.
    pub capacity: Capacity,
    /// Which copy goes when the room is full.
    pub policy: PolicyChoice,
    /// How long a copy is fresh.
    pub consistency: Consistency,
    /// What happens to it then.
    pub on_expiry: OnExpiry,
    /// The lifetime where the rule needs a stamp and none is known.
    pub default_ttl_us: i64,
    /// Smaller documents are not stored.
    pub min_object_bytes: u64,
    /// Larger documents are not stored.
    pub max_object_bytes: u64,
    /// Which of the others are stored.
    pub admission: Admission,
    /// Whether a request waits for a fetch of its document that is under way.
    pub collapse: bool,
}

impl CacheConfig {
    /// An LRU cache that stores everything and whose copies never expire.
    pub fn new(capacity: Capacity) -> Self {
        Self {
            capacity,
            policy: PolicyChoice::default(),
            consistency: Consistency::default(),
            on_expiry: OnExpiry::default(),
            default_ttl_us: 0,
            min_object_bytes: 0,
            max_object_bytes: u64::MAX,
            admission: Admission::Always,
            collapse: false,
        }
    }

    /// Its size, policy and consistency, and whatever else is not the default.
    pub fn name(&self) -> String {
        let extras = [
            (self.on_expiry != OnExpiry::default()).then(|| format!(" {}", self.on_expiry)),
            (self.min_object_bytes > 0).then(|| format!(" min-object={}", spell_bytes(self.min_object_bytes))),
            (self.max_object_bytes < u64::MAX).then(|| format!(" max-object={}", spell_bytes(self.max_object_bytes))),
            (self.admission != Admission::Always).then(|| format!(" admit={}", self.admission)),
            self.collapse.then(|| " collapse".into()),
        ];
        let extras: String = extras.into_iter().flatten().collect();
        format!("{} {} {}{extras}", self.capacity, self.policy, self.consistency)
    }

    pub(crate) fn needs(&self) -> Needs {
        Needs {
            times: self.consistency.rule != Rule::Forever,
            header_lifetimes: matches!(self.consistency.rule, Rule::Headers { .. }),
            changes: matches!(self.consistency.rule, Rule::Headers { .. } | Rule::Alex { .. }),
            next_uses: self.policy.is_clairvoyant(),
            ..Needs::default()
        }
    }

    /// The policy to run. Where nothing is ever evicted all give the same result, and FIFO is the cheapest.
    pub(crate) fn working_policy(&self) -> PolicyChoice {
        if self.capacity == Capacity::Unbounded { PolicyChoice::fifo() } else { self.policy.clone() }
    }

    pub(crate) fn start<'w>(&self, stage: Stage<'w>) -> Box<dyn Simulation + 'w> {
        self.working_policy().dispatch(Start { config: self, stage })
    }
}

struct Start<'c, 'w> {
    config: &'c CacheConfig,
    stage: Stage<'w>,
}

impl<'w> WithPolicy for Start<'_, 'w> {
    type Output = Box<dyn Simulation + 'w>;

    fn with<P: Policy>(self, params: &Params) -> Self::Output {
        let (Self { config, stage }, workload) = (&self, self.stage.workload);
        let store = Store::new(config, *stage, |room| P::new(room, params));
        let is_timeless =
            config.consistency.rule == Rule::Forever && !workload.knows_times() && workload.history().is_empty();
        if is_timeless && !stage.is_watched && stage.sample.is_none() {
            Box::new(bare::BareCache::new(store, workload.documents()))
        } else {
            Box::new(timed::TimedCache::new(store, config, workload))
        }
    }
}
