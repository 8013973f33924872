//! `cachecast replay`

use std::path::{Path, PathBuf};

use anyhow::bail;
use cachecast_replayer::{Experiment, Ranks, ReplayResult, Summary, Sweep, Workload};

use crate::assumptions::AssumptionArgs;
use crate::cluster::{self, ClusterArgs};
use crate::grid::GridArgs;
use crate::input::{Input, InputArgs};
use crate::output::{self, Format, WrongCall};
use crate::page;
use crate::report::replay::show_name;
use crate::report::rows::{self, RequestList};
use crate::report::{Basis, ReplayReport};
use crate::scenario::{self, GroupArgs, Scenario};
use crate::targets;
use crate::twin::TwinArgs;

/// Replay logs or a trace through cache configurations
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cachecast replay access.log --size 64M..1G --consistency ttl:10m,alex:0.2")]
#[command(mut_arg("inputs", |inputs| inputs.required(false).required_unless_present("scenario")))]
pub(crate) struct Args {
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    grid: GridArgs,
    #[command(flatten)]
    groups: GroupArgs,
    #[command(flatten)]
    twin: TwinArgs,
    #[command(flatten)]
    assumptions: AssumptionArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Also write the results to a CSV file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    csv: Option<PathBuf>,
    /// Also write a page with charts
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,
    /// Write what became of each request to a CSV file (one configuration only)
    #[arg(long, value_name = "FILE", help_heading = "Output", conflicts_with = "sample")]
    requests: Option<PathBuf>,
}

/// Experiments that replay the same requests: those of the flags, or of scenarios that name the same logs.
#[derive(Default)]
struct Job {
    scenarios: Vec<Scenario>,
    logs: Vec<(PathBuf, String)>,
    takes_inputs: bool,
}

pub(crate) fn run(mut args: Args, format: Format, ranks: &Ranks) -> anyhow::Result<()> {
    cluster::locate(ranks, args.input.files_mut().chain(&mut args.twin.preload).chain(&mut args.groups.scenario))?;
    args.replay(format, ranks)
}

fn list_requests(sweep: &Sweep, path: &Path) -> anyhow::Result<Vec<ReplayResult>> {
    let mut list = RequestList::create(path)?;
    let results = sweep.run_watched(|_, request| list.add(request))?;
    list.finish().map(|()| results)
}

impl Args {
    fn replay(&self, format: Format, ranks: &Ranks) -> anyhow::Result<()> {
        let (jobs, mut reports) = (ranks.agree(self.prepare(ranks))?, Vec::new());
        self.cluster.keep_results(ranks)?;
        for job in jobs {
            reports.extend(self.run_job(&job, ranks)?);
        }
        let mut text: String = reports.iter().map(ReplayReport::text).collect::<Vec<_>>().join("\n");
        let Some(report) = reports.into_iter().reduce(ReplayReport::joined) else { return Ok(()) };
        if self.grid.is_open()
            && self.input.log_flags.config.is_none()
            && self.groups.scenario.is_none()
            && !self.groups.makes_meshes()
        {
            text += &report.next_steps(&self.input.inputs);
        }
        // A closed pipe must not cost the file.
        let printed = if format == Format::Json { output::print_json(&report) } else { output::print(&text) };
        self.csv.iter().try_for_each(|path| rows::write_results(path, &report.results))?;
        self.html.iter().try_for_each(|path| page::replay::page(&report).write(path)).and(printed)
    }

    /// Finds every mistake that can be found before the trace is read.
    fn prepare(&self, ranks: &Ranks) -> anyhow::Result<Vec<Job>> {
        let has_twin = self.input.log_flags.config.is_some();
        self.grid.refuse_beside(has_twin)?;
        if has_twin && (self.groups.makes_meshes() || self.groups.scenario.is_some()) {
            bail!(WrongCall(
                "--config makes one cache's twin, not a mesh; use --log-config for the log's layout alone".into()
            ));
        }
        self.assumptions.start_threads()?;
        let mut jobs =
            Vec::from_iter(self.groups.scenario.is_none().then(|| Job { takes_inputs: true, ..Job::default() }));
        for scenario in self.groups.scenario.as_deref().map(scenario::read).transpose()?.unwrap_or_default() {
            self.experiments(&Job { scenarios: vec![scenario.clone()], ..Job::default() }, &Summary::default())?;
            let (logs, takes_inputs) = (scenario.logs(ranks.is_first())?, scenario.takes_inputs());
            match jobs.last_mut().filter(|job| job.logs == logs && job.takes_inputs == takes_inputs) {
                Some(job) => job.scenarios.push(scenario),
                None => jobs.push(Job { scenarios: vec![scenario], logs, takes_inputs }),
            }
        }
        match (jobs.iter().any(|job| job.takes_inputs), self.input.inputs.is_empty()) {
            (true, true) => bail!(WrongCall("the scenario has caches with no log; name a trace or a log for them, as in replay access.log --scenario FILE".into())),
            (false, false) if ranks.is_first() => output::warn("the scenario's caches name their own logs, so INPUT is not replayed"),
            _ => {}
        }
        let count: usize =
            jobs.iter().map(|job| Ok(self.experiments(job, &Summary::default())?.len())).sum::<anyhow::Result<_>>()?;
        if self.requests.is_some() && count > 1 {
            bail!(WrongCall(format!(
                "--requests lists one configuration's requests, and this call makes {count}; \
                 give one of each, as in --size 100M --policy lru --consistency ttl:1h"
            )));
        }
        let (mut inputs, logs) = (self.input.files()?, jobs.iter().flat_map(|job| &job.logs).map(|(path, _)| path));
        inputs.extend(logs.chain(&self.groups.scenario).chain(&self.twin.preload).cloned());
        if ranks.is_first() {
            targets::check_all([&self.csv, &self.requests, &self.html, &self.cluster.resume], &inputs)?;
        }
        Ok(jobs)
    }

    fn experiments(&self, job: &Job, summary: &Summary) -> anyhow::Result<Vec<Experiment>> {
        if let Some(config) = &self.input.log_flags.config {
            return Ok(self.twin.twins(config, summary.first_us)?.into_iter().map(Experiment::from).collect());
        }
        let wants_one = self.requests.is_some() || !job.scenarios.is_empty() || self.groups.sets_sizes();
        let caches = self.grid.configs(summary, wants_one)?;
        if job.scenarios.is_empty() {
            return Ok(self.groups.experiments(caches, summary.distinct_bytes)?);
        }
        let mut experiments = Vec::new();
        for (scenario, base) in
            job.scenarios.iter().flat_map(|scenario| caches.iter().map(move |base| (scenario, base)))
        {
            for mut mesh in scenario.meshes(base, self.groups.peer_link, summary.distinct_bytes)? {
                mesh.name.extend((caches.len() > 1).then(|| format!(" ({})", base.name())));
                experiments.push(mesh.into());
            }
        }
        Ok(experiments)
    }

    fn open(&self, job: &Job, ranks: &Ranks) -> anyhow::Result<Input> {
        let open = |paths: &[PathBuf]| ranks.agree(self.input.log_flags.open(paths, !ranks.is_first()));
        let mut input = if job.takes_inputs { open(&self.input.inputs)? } else { Default::default() };
        for (path, source) in &job.logs {
            let log = open(&[ranks.locate(path)?])?;
            input.append(Input { requests: log.requests.with_source(source), ..log });
        }
        Ok(input)
    }

    fn load(&self, job: &Job, input: Input, ranks: &Ranks) -> anyhow::Result<(Workload, Vec<Experiment>)> {
        let mut options = self.assumptions.options().suited_to(&self.experiments(job, &Summary::default())?);
        if self.requests.is_some() {
            options = options.with_names();
        } else if self.html.is_some() {
            options = options.with_times();
        }
        let workload =
            self.input.log_flags.load(input, self.twin.preload.as_deref(), self.cluster.options(ranks, options))?;
        let experiments = self.experiments(job, workload.summary())?;
        Ok((workload, experiments))
    }

    /// The report, on the first rank.
    fn run_job(&self, job: &Job, ranks: &Ranks) -> anyhow::Result<Option<ReplayReport>> {
        let (workload, experiments) = ranks.agree(self.load(job, self.open(job, ranks)?, ranks))?;
        let bar = output::progress_bar("replaying", workload.summary().replayed * experiments.len() as u64);
        let advance = |requests| bar.inc(requests * u64::from(ranks.is_first()));
        let sweep = Sweep::new(&workload, &experiments).with_progress(&advance);
        let results = match &self.requests {
            Some(path) => ranks.agree(if ranks.is_first() { list_requests(&sweep, path) } else { Ok(Vec::new()) })?,
            None => ranks.run(&sweep)?,
        };
        bar.finish_and_clear();
        let report = || {
            let mut report = ReplayReport::new(Basis::of(&workload, &experiments)?, &experiments, results);
            let profiled = page::replay::profiled(&report).into_iter().filter(|_| self.html.is_some());
            let named = profiled.map(|place| (show_name(&report.results[place]), &experiments[place]));
            report.profiles = page::profiles(&workload, named.collect())?;
            Ok(report)
        };
        ranks.agree(ranks.is_first().then(report).transpose())
    }
}
