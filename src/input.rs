//! The `INPUT...` of a command: trace folders, and logs that are read on the fly.

use std::path::{Path, PathBuf};

use anyhow::{anyhow, bail};
use cachecast_collector::{Family, Report};
use cachecast_formats::Requests;
use cachecast_formats::trace::Trace;
use cachecast_replayer::{Workload, WorkloadOptions};
use indicatif::ProgressBar;

use crate::log_flags::LogFlags;
use crate::{config, output};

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
    pub(crate) fn files(&self) -> anyhow::Result<Vec<PathBuf>> {
        let mut files = self.inputs.clone();
        for path in self.log_flags.config.iter().chain(&self.log_flags.log_config) {
            files.push(path.clone());
            files.extend(config::read(path)?.paths().map(Path::to_path_buf));
        }
        Ok(files)
    }

    /// Those that it names, to be pointed at copies.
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
