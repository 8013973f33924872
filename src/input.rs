//! The `INPUT...` of a command, and the flags that say how logs are read.

use std::path::{Path, PathBuf};

use anyhow::{anyhow, bail};
use cachecast_collector::{ColumnNames, DateOrder, Family, Options, Report, Template};
use cachecast_formats::config::Config;
use cachecast_formats::trace::Trace;
use cachecast_formats::{Requests, url};
use cachecast_replayer::{Workload, WorkloadOptions};
use indicatif::ProgressBar;

use crate::output;

#[derive(clap::Args)]
pub(crate) struct InputArgs {
    /// Trace folders, log files, or - for a log on standard input
    #[arg(value_name = "INPUT", required = true)]
    pub(crate) inputs: Vec<PathBuf>,
    #[command(flatten)]
    pub(crate) log_flags: LogFlags,
}

/// The requests of all inputs.
#[derive(Default)]
pub(crate) struct Input {
    pub(crate) requests: Requests,
    /// The inputs that were trace folders.
    pub(crate) traces: Vec<Trace>,
}

impl Input {
    pub(crate) fn append(&mut self, other: Self) {
        self.requests.append(other.requests);
        self.traces.extend(other.traces);
    }
}

impl InputArgs {
    /// Every file that the call reads, so that none is written over.
    pub(crate) fn files(&self) -> Vec<PathBuf> {
        self.inputs.iter().chain(&self.log_flags.config).chain(&self.log_flags.log_config).cloned().collect()
    }

    /// The same, to be pointed at copies.
    pub(crate) fn files_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        self.inputs.iter_mut().chain(&mut self.log_flags.config).chain(&mut self.log_flags.log_config)
    }

    /// Opens the traces and reads the logs; if `quiet`, without warnings or progress.
    pub(crate) fn open(&self, quiet: bool) -> anyhow::Result<Input> {
        self.log_flags.open(&self.inputs, quiet)
    }
}

impl LogFlags {
    /// Makes a workload of `input`, with caches that the keys in `preload` fill first.
    pub(crate) fn load(
        &self,
        input: Input,
        preload: Option<&Path>,
        options: WorkloadOptions,
    ) -> anyhow::Result<Workload> {
        let Some(path) = preload else { return Ok(Workload::load(input.requests, &input.traces, options)?) };
        let (mut reading, first_us) = (self.options(true)?, input.requests.extent().first_us);
        anyhow::ensure!(
            first_us > 0,
            "--preload needs a moment before the first request, which is at 0; shift the log's times"
        );
        (reading.family, reading.templates, reading.keys_at_us) = (Some(Family::Csv), Vec::new(), Some(first_us - 1));
        let (keys, report) = cachecast_collector::read(&[path.into()], &reading, &|_| {})?;
        warn(&report);
        verdict(&report)?;
        Ok(Workload::load_preloaded(input.requests, keys, &input.traces, options)?)
    }

    pub(crate) fn open(&self, inputs: &[PathBuf], quiet: bool) -> anyhow::Result<Input> {
        let (folders, logs): (Vec<_>, Vec<_>) =
            inputs.iter().cloned().partition(|path| path.as_os_str() != "-" && path.is_dir());
        let mut input = Input::default();
        let mut opened = std::collections::HashSet::new();
        // A trace named twice still holds each request once.
        for folder in folders.iter().filter(|&folder| opened.insert(folder.canonicalize().unwrap_or(folder.clone()))) {
            let trace = Trace::open(folder)?;
            input.requests.append(trace.requests()?);
            input.traces.push(trace);
        }
        if logs.is_empty() {
            if input.requests.extent().requests == 0 {
                bail!("the trace holds no request; add some with `cachecast collect LOG --trace DIR`");
            }
            return Ok(input);
        }
        let bar = if quiet { ProgressBar::hidden() } else { reading_bar(&logs) };
        let read = cachecast_collector::read(&logs, &self.options(quiet)?, &|bytes| bar.set_position(bytes));
        bar.finish_and_clear();
        let (requests, mut report) = read?;
        input.requests.append(requests);
        report.has_requests |= input.requests.extent().requests > 0;
        if !quiet {
            warn(&report);
        }
        verdict(&report).map(|()| input)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading logs")]
pub(crate) struct LogFlags {
    /// Try only this kind of log
    #[arg(long, value_enum, default_value_t = LogFormat::Auto)]
    format: LogFormat,
    /// The site of a log that has only paths, such as www.example.com or https://www.example.com
    #[arg(long, value_name = "NAME", value_parser = url::site_prefix)]
    host: Option<String>,
    /// The cache that wrote the logs [default: each log's path, without its rotation suffix]
    #[arg(long, value_name = "NAME", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    source: Option<String>,
    /// The cache's nginx.conf or squid.conf, which tells how its log is laid out and what its twin does
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// The configuration that the log was written under, if that is another
    #[arg(long, value_name = "FILE")]
    log_config: Option<PathBuf>,
    /// The log's layout: an NGINX log_format or a Squid logformat
    #[arg(long, value_name = "STRING", allow_hyphen_values = true)]
    log_format: Option<Template>,
    /// CSV columns or JSON keys with unusual names, as in time=ts,url=product+store
    #[arg(long, value_name = "LIST")]
    columns: Option<ColumnNames>,
    /// How to read a date such as 03/06/2024: dmy or mdy
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// The zone of times that name none, such as +01:00 [default: UTC]
    #[arg(long, value_name = "OFFSET", allow_hyphen_values = true, value_parser = parse_zone)]
    timezone: Option<i64>,
    /// Fail, and take nothing, if more than 1% of a log's lines are skipped
    #[arg(long)]
    strict: bool,
}

fn parse_zone(text: &str) -> Result<i64, &'static str> {
    cachecast_formats::http::zone_offset_s(text).ok_or("expected an offset such as +01:00 or -0330")
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Auto,
    Squid,
    Nginx,
    Dec,
    Csv,
    Oracle,
}

impl LogFlags {
    pub(crate) fn options(&self, quiet: bool) -> anyhow::Result<Options> {
        let mut options = Options::default();
        options.family = match self.format {
            LogFormat::Auto => None,
            LogFormat::Squid => Some(Family::Squid),
            LogFormat::Nginx => Some(Family::Nginx),
            LogFormat::Dec => Some(Family::Dec),
            LogFormat::Csv => Some(Family::Csv),
            LogFormat::Oracle => Some(Family::Oracle),
        };
        (options.site, options.source) = (self.host.clone(), self.source.clone());
        (options.columns, options.date_order) = (self.columns.clone().unwrap_or_default(), self.date_order);
        (options.zone_s, options.strict) = (self.timezone.unwrap_or(0), self.strict);
        options.templates.extend(self.log_format.clone());
        if let Some(path) = self.log_config.as_ref().or(self.config.as_ref()) {
            let config = Config::read(path)?;
            let (templates, unusable) = Template::all_in(&config);
            // Other sites' formats and absent includes matter only if they may have hidden this log's.
            if templates.is_empty() && !quiet {
                unusable.iter().for_each(|why| output::warn(why));
                config.unread_includes.iter().for_each(|(place, why)| output::warn(&format!("{place}: {why}")));
            }
            options.templates.extend(templates);
        }
        Ok(options)
    }
}

/// A bar over the bytes of `logs`; none for pipes, whose length is not known.
pub(crate) fn reading_bar(logs: &[PathBuf]) -> ProgressBar {
    match logs.iter().filter_map(|path| path.metadata().ok()).map(|file| file.len()).sum() {
        0 => ProgressBar::hidden(),
        bytes => output::progress_bar("reading", bytes),
    }
}

pub(crate) fn warn(report: &Report) {
    report.logs.iter().flat_map(|log| log.warnings()).for_each(|warning| output::warn(&warning));
}

/// Fails if a log could not be read, or there is no request at all.
pub(crate) fn verdict(report: &Report) -> anyhow::Result<()> {
    let errors: Vec<_> = report.logs.iter().filter_map(|log| log.error.as_ref()).map(ToString::to_string).collect();
    if !errors.is_empty() {
        bail!("{}", errors.join("\nerror: "));
    }
    if report.has_requests {
        return Ok(());
    }
    Err(match report.logs.iter().find_map(|log| Some((&log.name, log.waiting.as_ref()?))) {
        Some((name, line)) => anyhow!(
            "{name} holds no record yet. Its last line has no line end, so it may be half written:\n  {line}\n\
             End the line, or run this again later"
        ),
        None => {
            let names: Vec<_> = report.logs.iter().map(|log| log.name.as_str()).collect();
            anyhow!("no request in {}: empty, or only a header; name a log that has some", names.join(", "))
        }
    })
}
