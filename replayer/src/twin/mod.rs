//! Twins of NGINX and Squid: caches that follow a real configuration file, and the real program's rules.
//!
//! A twin never reads the status that the real cache logged.

mod keys;
mod nginx;
mod origin;
mod pattern;
mod set;
mod squid;
mod traffic;

use cachecast_formats::config::{Config, ConfigError, Dialect, Directive, Edit};
use serde::{Deserialize, Serialize};

use crate::advice::knob::{Knobs, Ladders};
use crate::sweep::Simulation;
use crate::workload::Needs;
use crate::{Capacity, Status, Workload};

/// A directive that bears on caching, and that the twin cannot follow or follows only in part.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Remark {
    /// Its file.
    pub file: String,
    /// Its line.
    pub line: usize,
    /// The directive as written.
    pub directive: String,
    /// What the twin does in its place, and the log field that would settle it.
    pub why: String,
}

/// What reading a configuration gives besides its settings.
#[derive(Clone, Debug, Default, PartialEq)]
struct Notes {
    /// The lines that verdicts refer to; the first is none.
    rules: Vec<String>,
    remarks: Vec<Remark>,
}

/// A place in [`Notes::rules`].
pub(crate) type RuleId = u32;

fn spelled(directive: &Directive) -> String {
    [&directive.name].into_iter().chain(&directive.args).map(String::as_str).collect::<Vec<_>>().join(" ")
}

impl Notes {
    fn rule(&mut self, directive: &Directive) -> RuleId {
        self.add_rule(format!("{}: {}", directive.place, spelled(directive)))
    }

    fn add_rule(&mut self, text: String) -> RuleId {
        self.rules.push(text);
        self.rules.len() as RuleId - 1
    }

    fn remark(&mut self, directive: &Directive, why: impl Into<String>) {
        let (file, line) = (directive.place.file.path.display().to_string(), directive.place.line);
        self.remarks.push(Remark { file, line, directive: spelled(directive), why: why.into() });
    }
}

#[derive(Clone, Debug, PartialEq)]
enum Settings {
    Nginx(nginx::Site),
    Squid(squid::Settings),
}

/// A cache as its own configuration file describes it.
#[derive(Clone, Debug, PartialEq)]
pub struct TwinConfig {
    config: Config,
    /// The settings that differ from the file.
    changes: Vec<String>,
    settings: Settings,
    notes: Notes,
    /// When the real process started, if not with the log's first line.
    pub started_us: Option<i64>,
}

impl TwinConfig {
    /// Reads the directives that bear on caching.
    pub fn new(config: Config) -> Result<Self, ConfigError> {
        let mut notes = Notes { rules: vec![String::new()], remarks: Vec::new() };
        for (place, why) in &config.unread_includes {
            let (file, why) = (
                place.file.path.display().to_string(),
                format!("{why}, so what it says is left out; `nginx -T` output holds every file"),
            );
            notes.remarks.push(Remark { file, line: place.line, directive: "include".into(), why });
        }
        let settings = match config.dialect {
            Dialect::Nginx => Settings::Nginx(nginx::Site::read(&config, &mut notes)?),
            Dialect::Squid => Settings::Squid(squid::Settings::read(&config, &mut notes)?),
        };
        notes.remarks.sort_by(|a, b| (&a.file, a.line).cmp(&(&b.file, b.line)));
        notes.remarks.dedup();
        Ok(Self { config, changes: Vec::new(), settings, notes, started_us: None })
    }

    /// The same cache with `directive`, or a parameter such as `max_size`, set to `value` wherever it applies.
    pub fn with(&self, directive: &str, value: &str) -> Result<Self, String> {
        let mut config = self.config.clone();
        set::apply(&mut config, directive, value)?;
        let changed = Self::new(config).map_err(|error| match error {
            ConfigError::Mistake { what, .. } => what,
            other => other.to_string(),
        })?;
        let changes = self.changes.iter().cloned().chain([format!("{directive}={value}")]).collect();
        Ok(Self { changes, started_us: self.started_us, ..changed })
    }

    pub(crate) fn edited(&self, edits: &[Edit], changes: Vec<String>) -> Result<Self, ConfigError> {
        Ok(Self { changes, started_us: self.started_us, ..Self::new(self.config.edited(edits)?)? })
    }

    /// What advice may change.
    pub(crate) fn knobs(&self, workload: &Workload, ladders: &Ladders) -> Result<Knobs, crate::ReplayError> {
        match &self.settings {
            Settings::Nginx(site) => site.knobs(&self.config, workload, ladders),
            Settings::Squid(settings) => settings.knobs(&self.config, workload, ladders),
        }
    }

    /// The configuration that it follows.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Whose twin it is.
    pub fn dialect(&self) -> Dialect {
        self.config.dialect
    }

    /// Its file's name, and what was changed.
    pub fn name(&self) -> String {
        let file = self.config.main.path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        [file].iter().chain(&self.changes).map(String::as_str).collect::<Vec<_>>().join(" ")
    }

    /// The directives that it does not follow in full.
    pub fn remarks(&self) -> &[Remark] {
        &self.notes.remarks
    }

    /// What the real program logs for `status`.
    pub fn word(&self, status: Status) -> &'static str {
        match (self.dialect(), status) {
            (Dialect::Nginx, status) => status.name(),
            (Dialect::Squid, Status::Hit) => "TCP_HIT",
            (Dialect::Squid, Status::Revalidated) => "TCP_REFRESH_UNMODIFIED",
            (Dialect::Squid, Status::Expired) => "TCP_REFRESH_MODIFIED",
            (Dialect::Squid, _) => "TCP_MISS",
        }
    }

    /// All that tells it from any other, wherever its files lie.
    pub(crate) fn spelled_out(&self) -> String {
        let lines: Vec<_> =
            self.config.all().into_iter().map(|line| (spelled(line), line.block.as_ref().map(Vec::len))).collect();
        format!("{} {:?} {lines:?}", self.name(), self.started_us)
    }

    pub(crate) fn rule(&self, rule: RuleId) -> &str {
        &self.notes.rules[rule as usize]
    }

    /// Its room, its policy, and the directive that gives lifetimes.
    pub(crate) fn outline(&self) -> (Capacity, &'static str, &'static str) {
        match &self.settings {
            Settings::Nginx(site) => (site.capacity(), "lru", "proxy_cache_valid"),
            Settings::Squid(settings) => (settings.capacity(), settings.policy_name(), "refresh_pattern"),
        }
    }

    pub(crate) fn cache_names(&self) -> Vec<String> {
        match &self.settings {
            Settings::Nginx(site) => site.zone_names(),
            Settings::Squid(_) => vec!["squid".into()],
        }
    }

    pub(crate) fn needs(&self) -> Needs {
        Needs { times: true, changes: self.dialect() == Dialect::Squid, urls: true, replies: true, ..Needs::default() }
    }

    pub(crate) fn start<'w>(&'w self, workload: &'w Workload) -> Box<dyn Simulation + 'w> {
        let started_us = self.started_us.unwrap_or(workload.summary().first_us);
        match &self.settings {
            Settings::Nginx(site) => Box::new(nginx::Nginx::new(site, workload, started_us)),
            Settings::Squid(settings) => Box::new(squid::Squid::new(settings, workload, started_us)),
        }
    }
}

/// What a twin adds to a result.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TwinResult {
    /// The most that its files took, in whole blocks.
    pub peak_disk_bytes: u64,
    /// The most keys that it knew at once.
    pub peak_keys: u64,
    /// The `keys_zone` that those need, for NGINX.
    pub keys_zone_needed_bytes: Option<u64>,
    /// How many entries each limit evicted, by the limit's directive.
    pub evicted_by: std::collections::BTreeMap<String, u64>,
}
