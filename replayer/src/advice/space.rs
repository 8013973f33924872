//! The configurations that advice chooses among: those of a real file, or textbook caches.

use cachecast_formats::config::Edit;
use cachecast_formats::units::{SECOND_US, spell_bytes, spell_duration};

use super::knob::{AGE_PERCENTS, Amount, Knob, Knobs, Ladders, Role, Value};
use crate::{CacheConfig, Capacity, Experiment, ReplayError, TwinConfig, Workload};

const POLICIES: [&str; 8] = ["lru", "sieve", "s3fifo", "arc", "lfuda", "gdsf", "gdsf:cost=time", "wtinylfu"];

/// For each knob, the place of its value.
pub(super) type Choice = Vec<usize>;

pub(super) struct Space<'a> {
    pub(super) knobs: Vec<Knob>,
    pub(super) left_alone: Vec<String>,
    pub(super) twin: Option<&'a TwinConfig>,
}

pub(super) fn with(choice: &Choice, knob: usize, value: usize) -> Choice {
    let mut choice = choice.clone();
    choice[knob] = value;
    choice
}

fn textbook(ladders: &Ladders, workload: &Workload, varies_lifetimes: bool) -> Knobs {
    let (summary, plain) = (workload.summary(), |spelled: &str| Value::new(spelled, Vec::new()));
    let sizes = ladders
        .sizes(ladders.max_bytes, 1)
        .into_iter()
        .map(|bytes| plain(&spell_bytes(bytes)).at(Amount::Bytes(bytes as f64)));
    let policies = POLICIES.into_iter().filter(|name| workload.knows_times() || !name.ends_with("time")).map(plain);
    let fixed = [0].into_iter().chain(ladders.lifetimes_s()).map(|seconds| {
        plain(&format!("ttl:{}", spell_duration(seconds * SECOND_US))).at(Amount::Seconds(seconds as f64))
    });
    let by_age = AGE_PERCENTS.into_iter().filter(|&percent| percent > 0 && summary.has_history).map(|percent| {
        let share = f64::from(percent) / 100.0;
        plain(&format!("alex:{share}")).at(Amount::Share(share))
    });
    let by_headers = summary.has_cache_control.then(|| plain("headers"));
    let lifetimes = fixed.chain(by_age).chain(by_headers).chain([plain("none")]);
    let lifetimes = if varies_lifetimes { lifetimes.collect() } else { vec![plain("none")] };
    let knobs = [("--size", Role::Size, sizes.collect()), ("--policy", Role::Policy, policies.collect())];
    let knobs = knobs.into_iter().chain([("--consistency", Role::Lifetime, lifetimes)]);
    Knobs {
        knobs: knobs.map(|(name, role, values)| Knob { name: name.into(), role, values }).collect(),
        ..Knobs::default()
    }
}

impl<'a> Space<'a> {
    pub(super) fn new(
        twin: Option<&'a TwinConfig>,
        workload: &Workload,
        ladders: &Ladders,
        varies_lifetimes: bool,
    ) -> Result<Self, ReplayError> {
        let Knobs { mut knobs, left_alone } = match twin {
            Some(twin) => twin.knobs(workload, ladders)?,
            None => textbook(ladders, workload, varies_lifetimes),
        };
        if twin.is_some() {
            let is_varied = |knob: &Knob| varies_lifetimes || !matches!(knob.role, Role::Lifetime | Role::Staleness);
            knobs.retain(|knob| knob.values.len() > 1 && is_varied(knob));
        }
        Ok(Self { knobs, left_alone, twin })
    }

    pub(super) fn today(&self) -> Choice {
        vec![0; self.knobs.len()]
    }

    /// Today's rules, with all the room that is allowed.
    pub(super) fn roomy(&self) -> Choice {
        let widest =
            |knob: &Knob| if matches!(knob.role, Role::Size | Role::Slack) { knob.values.len() - 1 } else { 0 };
        self.knobs.iter().map(widest).collect()
    }

    pub(super) fn value(&self, choice: &Choice, knob: usize) -> &Value {
        &self.knobs[knob].values[choice[knob]]
    }

    pub(super) fn edits(&self, choice: &Choice) -> Vec<Edit> {
        (0..choice.len()).flat_map(|knob| self.value(choice, knob).edits.clone()).collect()
    }

    /// What there is today: the file as it stands, or no cache.
    pub(super) fn current(&self) -> Experiment {
        self.twin.map_or_else(|| CacheConfig::new(Capacity::Bytes(0)).into(), |twin| twin.clone().into())
    }

    pub(super) fn experiment(&self, choice: &Choice) -> Result<Experiment, ReplayError> {
        let spelled = |knob| self.value(choice, knob).spelled.as_str();
        let Some(twin) = self.twin else {
            let bytes = if let Some(Amount::Bytes(bytes)) = self.value(choice, 0).amount { bytes as u64 } else { 0 };
            let mut config = CacheConfig::new(Capacity::Bytes(bytes));
            config.policy = spelled(1).parse().map_err(ReplayError::Advice)?;
            config.consistency = spelled(2).parse().map_err(ReplayError::Advice)?;
            return Ok(config.into());
        };
        let changed = (0..choice.len()).filter(|&knob| choice[knob] != 0);
        let changes = changed.map(|knob| format!("{}={}", self.knobs[knob].name, spelled(knob))).collect();
        Ok(twin.edited(&self.edits(choice), changes).map_err(|error| ReplayError::Advice(error.to_string()))?.into())
    }
}
