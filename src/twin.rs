//! The flags that make a twin of `--config`, and that warm a cache before the log begins.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use cachecast_formats::units::parse_duration_us;
use cachecast_replayer::TwinConfig;

use crate::grid::MOST_RESULTS;
use crate::output::WrongCall;

#[derive(clap::Args)]
#[command(next_help_heading = "The twin of --config")]
pub(crate) struct TwinArgs {
    /// Try other values of a directive, as in max_size=1g,4g or cache_mem=64MB (repeatable)
    #[arg(long, value_name = "DIRECTIVE=LIST", requires = "config")]
    set: Vec<Change>,
    /// When the real cache started: a date, epoch seconds, or how long before the log, as in 3d [default: with the log]
    #[arg(long, value_name = "TIME", requires = "config", allow_hyphen_values = true)]
    started: Option<Started>,
    /// Fill the cache first with the keys in this CSV file, which has a url column or one URL a line
    #[arg(long, value_name = "FILE")]
    pub(crate) preload: Option<PathBuf>,
}

#[derive(Clone)]
struct Change {
    directive: String,
    values: Vec<String>,
}

impl FromStr for Change {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (directive, values) = text.split_once('=').ok_or("expected DIRECTIVE=LIST, as in max_size=1g,4g")?;
        Ok(Self {
            directive: directive.trim().into(),
            values: values.split(',').map(|value| value.trim().into()).collect(),
        })
    }
}

#[derive(Clone, Copy)]
enum Started {
    At { time_us: i64 },
    BeforeTheLog { by_us: i64 },
}

impl FromStr for Started {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let at = cachecast_collector::parse_time_us(text).map(|time_us| Self::At { time_us });
        let before = || parse_duration_us(text.trim_start_matches('-')).ok().map(|by_us| Self::BeforeTheLog { by_us });
        at.or_else(before).ok_or(
            "expected a time such as 2026-03-06T10:00:00Z or 1772791200, or a duration before the log such as 3d",
        )
    }
}

impl TwinArgs {
    pub(crate) fn changes_anything(&self) -> bool {
        !self.set.is_empty()
    }

    /// The twin of `config` under each combination of `--set`, for a log that begins at `first_us`.
    pub(crate) fn twins(&self, config: &Path, first_us: i64) -> anyhow::Result<Vec<TwinConfig>> {
        let mut twin = TwinConfig::new(crate::config::read(config)?)?;
        twin.started_us = self.started.map(|started| match started {
            Started::At { time_us } => time_us,
            Started::BeforeTheLog { by_us } => first_us - by_us,
        });
        let mut twins = vec![twin];
        for Change { directive, values } in &self.set {
            anyhow::ensure!(
                twins.len() * values.len() <= MOST_RESULTS / 10,
                WrongCall("--set makes more than 10,000 combinations; shorten its lists".into())
            );
            let changed = |twin: &TwinConfig, value: &String| {
                twin.with(directive, value).map_err(|why| WrongCall(format!("--set {directive}={value}: {why}")))
            };
            twins = twins
                .iter()
                .flat_map(|twin| values.iter().map(move |value| changed(twin, value)))
                .collect::<Result<_, _>>()?;
        }
        Ok(twins)
    }
}
