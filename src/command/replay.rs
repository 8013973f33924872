//! `cachecast replay`

use std::path::{Path, PathBuf};

use anyhow::bail;
use cachecast_replayer::{Experiment, Ranks, ReplayResult, Summary, Sweep, Workload};

use crate::assumptions::AssumptionArgs;
use crate::grid::GridArgs;
use crate::input::InputArgs;
use crate::output::{self, Format, WrongCall};
use crate::report::rows::{self, RequestList};
use crate::report::{Basis, ReplayReport};

/// Replay logs or a trace through cache configurations
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  cachecast replay access.log --size 64M..1G --policy lru,size --consistency ttl:10m,alex:0.2"
)]
pub(crate) struct Args {
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    grid: GridArgs,
    #[command(flatten)]
    assumptions: AssumptionArgs,
    /// Also write the results to a CSV file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    csv: Option<PathBuf>,
    /// Write what became of each request to a CSV file (one configuration only)
    #[arg(long, value_name = "FILE", help_heading = "Output", conflicts_with = "sample")]
    requests: Option<PathBuf>,
}

pub(crate) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let ranks = Ranks::join();
    let done = replay(&args, format, &ranks);
    // Any rank's failure has reached the first, which alone reports it and sets the job's exit code.
    if ranks.is_first() { done } else { Ok(()) }
}

fn replay(args: &Args, format: Format, ranks: &Ranks) -> anyhow::Result<()> {
    if !ranks.can_cooperate() {
        bail!(
            "{} copies were launched, but this cachecast cannot reach the others through MPI; \
             install it with `cargo install --locked --path . --features mpi`, or run it without the launcher",
            ranks.count()
        );
    } else if ranks.count() > 1 && args.input.inputs.iter().any(|input| input == Path::new("-")) {
        bail!(WrongCall("only one rank can read standard input; collect it into a trace first".into()));
    }
    let (workload, experiments) = ranks.agree(args.load(ranks))?;
    let bar = output::progress_bar(
        "replaying",
        workload.summary().replayed * experiments.len().div_ceil(ranks.count()) as u64,
    );
    let advance = |requests| bar.inc(requests * u64::from(ranks.is_first()));
    let sweep = Sweep::new(&workload, &experiments).with_progress(&advance);
    let results = match &args.requests {
        Some(path) if ranks.is_first() => list_requests(&sweep, path)?,
        Some(_) => return Ok(()),
        None => ranks.run(&sweep)?,
    };
    bar.finish_and_clear();
    if !ranks.is_first() {
        return Ok(());
    }
    let report = ReplayReport::new(Basis::of(&workload, &args.assumptions.options())?, &experiments, results);
    match format {
        Format::Json => output::print_json(&report)?,
        Format::Text if args.grid.is_open() => {
            output::print(&(report.text() + &report.next_steps(&args.input.inputs)))?
        }
        Format::Text => output::print(&report.text())?,
    }
    args.csv.as_ref().map_or(Ok(()), |path| rows::write_results(path, &report.results))
}

fn list_requests(sweep: &Sweep, path: &Path) -> anyhow::Result<Vec<ReplayResult>> {
    let mut list = RequestList::create(path)?;
    let results = sweep.run_watched(|_, request| list.add(request))?;
    list.finish().map(|()| results)
}

impl Args {
    fn experiments(&self, summary: &Summary) -> anyhow::Result<Vec<Experiment>> {
        let experiments: Vec<_> =
            self.grid.configs(summary, self.requests.is_some())?.into_iter().map(Experiment::from).collect();
        if self.requests.is_some() && experiments.len() > 1 {
            bail!(WrongCall(format!(
                "--requests lists one configuration's requests, and these flags make {}; \
                 give one of each, as in --size 100M --policy lru --consistency ttl:1h",
                experiments.len()
            )));
        }
        Ok(experiments)
    }

    fn load(&self, ranks: &Ranks) -> anyhow::Result<(Workload, Vec<Experiment>)> {
        self.assumptions.start_threads()?;
        let mut options = self.assumptions.options().suited_to(&self.experiments(&Summary::default())?);
        if self.requests.is_some() {
            options = options.with_names();
        }
        for path in self.csv.iter().chain(&self.requests).filter(|_| ranks.is_first()) {
            output::check_target(path, &self.input.inputs)?;
        }
        let input = self.input.open(!ranks.is_first())?;
        let workload = Workload::load(input.requests, &input.traces, options)?;
        let experiments = self.experiments(workload.summary())?;
        Ok((workload, experiments))
    }
}
