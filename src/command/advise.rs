//! `cachecast advise`

use std::path::PathBuf;

use anyhow::{Context, bail};
use cachecast_formats::Flags;
use cachecast_formats::units::parse_percent;
use cachecast_replayer::{Advisor, Experiment, Filter, Goal, Question, Ranks, Sweep, Validation, Validator, Workload};

use crate::assumptions::AssumptionArgs;
use crate::cluster::{self, ClusterArgs};
use crate::input::{Input, InputArgs};
use crate::output::{self, Format, WrongCall};
use crate::page;
use crate::report::advice::AdviceReport;
use crate::report::{Basis, rows};
use crate::targets;
use crate::twin::TwinArgs;

/// Find the best configuration within your limits, and the lines to change
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cachecast advise trace --config /etc/nginx/nginx.conf --write-config new.conf")]
#[command(mut_arg("sample", |sample| sample.hide(true)), mut_arg("preload", |preload| preload.hide(true)))]
pub(crate) struct Args {
    /// The most room that the cache may take [default: any]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_size: Option<u64>,
    /// The most requests that may, at worst, get an outdated answer [default: 1%, or today's worst case if that is more]
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    max_stale: Option<f64>,
    /// What to make lowest: retrieval-time, origin-bytes or origin-requests
    #[arg(long, default_value = "retrieval-time")]
    goal: Goal,
    /// Write a copy of --config with the advised changes
    #[arg(long, value_name = "FILE", requires = "config", help_heading = "Output")]
    write_config: Option<PathBuf>,
    /// Also write a page with charts
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,
    /// Also write the current and the advised result, then the front, to a CSV file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    csv: Option<PathBuf>,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    twin: TwinArgs,
    #[command(flatten)]
    assumptions: AssumptionArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
}

fn parse_size(text: &str) -> Result<u64, String> {
    let bytes = crate::grid::parse_limit(text)?;
    Some(bytes).filter(|&bytes| bytes > 0).ok_or("expected a size above zero, such as 4G".into())
}

pub(crate) fn run(mut args: Args, format: Format, ranks: &Ranks) -> anyhow::Result<()> {
    cluster::locate(ranks, args.input.files_mut())?;
    args.advise(format, ranks)
}

fn validate(workload: &Workload, twin: &Experiment) -> anyhow::Result<Validation> {
    let mut validator = Validator::new(workload.summary(), workload.options().warmup_us);
    Sweep::new(workload, std::slice::from_ref(twin)).run_watched(|_, request| {
        validator.add(request);
        anyhow::Ok(())
    })?;
    Ok(validator.finish())
}

impl Args {
    fn question(&self, first_us: i64) -> anyhow::Result<Question> {
        let mut question = Question::default();
        if let Some(config) = &self.input.log_flags.config {
            question.twin = self.twin.twins(config, first_us)?.pop();
        }
        (question.goal, question.max_stale) = (self.goal, self.max_stale);
        (question.max_bytes, question.wants_curves) =
            (self.max_size.filter(|&bytes| bytes < u64::MAX), self.html.is_some());
        Ok(question)
    }

    /// Finds every mistake that can be found before the trace is read.
    fn prepare(&self, ranks: &Ranks) -> anyhow::Result<Question> {
        if self.twin.changes_anything() || self.twin.preload.is_some() || self.assumptions.options().sample.is_some() {
            bail!(WrongCall("advise chooses its own values and sample, and starts from --config as it stands; leave out --set, --sample and --preload, and use --warmup for a warm cache".into()));
        }
        self.assumptions.start_threads()?;
        let question = self.question(0)?;
        let inputs = self.input.files()?;
        if ranks.is_first() {
            targets::check_all([&self.write_config, &self.html, &self.csv, &self.cluster.resume], &inputs)?;
        }
        Ok(question)
    }

    fn load(&self, question: &Question, input: &Input, ranks: &Ranks) -> anyhow::Result<Workload> {
        let (mut options, extent) =
            (self.assumptions.options().for_advice(question.twin.as_ref()), input.requests.extent());
        if options.filter == Filter::All && extent.flags.has(Flags::PRIVATE) {
            bail!(WrongCall(
                "--filter all would cache this log's private answers, which is never advised; leave it out".into()
            ));
        }
        if question.twin.is_some() && extent.columns.has_text(cachecast_formats::Text::CacheStatus) {
            options = options.with_names();
        }
        Ok(Workload::load(input.requests.clone(), &input.traces, self.cluster.options(ranks, options))?)
    }

    fn advise(&self, format: Format, ranks: &Ranks) -> anyhow::Result<()> {
        let planned = ranks.agree(self.prepare(ranks))?;
        let input = ranks.agree(self.input.open(!ranks.is_first()))?;
        let workload = ranks.agree(self.load(&planned, &input, ranks))?;
        let question = ranks.agree(self.question(workload.summary().first_us))?;
        self.cluster.keep_results(ranks)?;
        let bar = output::progress_counter("searching", ranks.is_first());
        let advance = |requests| bar.inc(requests);
        let advisor = ranks.agree(Advisor::new(&workload, (input.requests, &input.traces), ranks, &advance))?;
        let advice = advisor.advise(&question)?;
        if !ranks.is_first() {
            return Ok(());
        }
        let today = &advice.experiments[0];
        let is_checkable = today.twin().is_some() && workload.summary().has_logged_statuses;
        let validation = is_checkable.then(|| validate(&workload, today)).transpose()?;
        let basis = Basis::of(&workload, &advice.experiments)?;
        let report = AdviceReport::new(advice, validation, basis, self.goal);
        let written = self.write_files(&report, &workload);
        bar.finish_and_clear();
        let printed = if format == Format::Json { output::print_json(&report) } else { output::print(&report.text()) };
        report.warnings.iter().for_each(|warning| output::warn(warning));
        written.and(printed)
    }

    fn write_files(&self, report: &AdviceReport, workload: &Workload) -> anyhow::Result<()> {
        let advice = &report.advice;
        if let Some((path, twin)) = self.write_config.as_ref().zip(advice.experiments[0].twin()) {
            let config = twin.config();
            targets::write_like(path, &config.main.path, &config.copy_with(&advice.edits))
                .with_context(|| format!("cannot write {}", path.display()))?;
            if advice.edits.is_empty() {
                output::tell("note", &format!("{} is an unchanged copy, as no change is advised", path.display()));
            }
            let first = config.paths().next();
            if config.changed_files(&advice.edits).iter().any(|(file, _)| Some(file.path.as_path()) != first) {
                output::tell(
                    "note",
                    &format!(
                        "in {}, each changed file that was included stands in the place of its include",
                        path.display()
                    ),
                );
            }
        }
        if let Some(path) = &self.csv {
            rows::write_results(
                path,
                &[&[advice.current.clone(), advice.recommended.clone()], &advice.front[..]].concat(),
            )?;
        }
        if let Some(path) = &self.html {
            let named = report.compared().into_iter().map(|(name, _)| name.to_owned()).zip(&advice.experiments);
            let named: Vec<_> = named.filter(|(name, _)| name != "no cache").rev().collect();
            page::advice::page(report, &page::profiles(workload, named)?).write(path)?;
        }
        Ok(())
    }
}
