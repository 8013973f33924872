//! The `INPUT...` of a command, and the flags that say how logs are read.

use std::path::PathBuf;

use anyhow::{anyhow, bail};
use cachecast_collector::{Family, Options, Report};
use cachecast_formats::trace::Trace;
use cachecast_formats::{Requests, url};
use indicatif::ProgressBar;

use crate::output;

#[derive(clap::Args)]
pub(crate) struct InputArgs {
    /// Trace folders, log files, or - for a log on standard input
    #[arg(value_name = "INPUT", required = true)]
    pub(crate) inputs: Vec<PathBuf>,
    #[command(flatten)]
    log_flags: LogFlags,
}

/// The requests of all inputs.
pub(crate) struct Input {
    pub(crate) requests: Requests,
    /// The inputs that were trace folders.
    pub(crate) traces: Vec<Trace>,
}

impl InputArgs {
    /// Opens the traces and reads the logs; if `quiet`, without warnings or progress.
    pub(crate) fn open(&self, quiet: bool) -> anyhow::Result<Input> {
        let (folders, logs): (Vec<_>, Vec<_>) =
            self.inputs.iter().cloned().partition(|path| path.as_os_str() != "-" && path.is_dir());
        let mut input = Input { requests: Requests::default(), traces: Vec::new() };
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
        let read = cachecast_collector::read(&logs, &self.log_flags.options(), &|bytes| bar.set_position(bytes));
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
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Auto,
    Squid,
    Nginx,
    Dec,
    Csv,
}

impl LogFlags {
    pub(crate) fn options(&self) -> Options {
        let family = match self.format {
            LogFormat::Auto => None,
            LogFormat::Squid => Some(Family::Squid),
            LogFormat::Nginx => Some(Family::Nginx),
            LogFormat::Dec => Some(Family::Dec),
            LogFormat::Csv => Some(Family::Csv),
        };
        Options { family, site: self.host.clone(), source: self.source.clone() }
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
