//! `cachecast collect`

use std::path::PathBuf;

use cachecast_collector::LogReport;
use cachecast_formats::units::{counted, show_count};

use crate::input;
use crate::log_flags::LogFlags;
use crate::output::{self, Format};

/// Add access logs to a trace, each line once
///
/// Reads the usual formats of Squid and NGINX, JSON lines, CSV, DEC proxy traces and oracleGeneral, plain or compressed, and tells
/// them apart by content. Lines that the trace has read before are recognised, so it is safe to run every night on
/// all rotations of a log.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cachecast collect access.log* --host www.example.com --trace trace")]
pub(crate) struct Args {
    /// Log files in any order, or - for standard input
    #[arg(value_name = "LOG", required = true)]
    logs: Vec<PathBuf>,
    /// The trace folder; created if there is none
    #[arg(long, value_name = "DIR")]
    trace: PathBuf,
    /// Store a keyed hash of each client, not its address, in this run and all later ones
    #[arg(long)]
    anonymize: bool,
    /// Print the summary even if the output is no terminal
    #[arg(long, short)]
    verbose: bool,
    #[command(flatten)]
    log_flags: LogFlags,
}

#[derive(serde::Serialize)]
struct Totals {
    added: u64,
    skipped: u64,
    duplicates: u64,
    /// Last lines without a line end, left for the next run.
    waiting: u64,
}

pub(crate) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let mut options = args.log_flags.options(false)?;
    options.anonymize = args.anonymize;
    let bar = input::reading_bar(&args.logs);
    let report = cachecast_collector::collect(&args.logs, &args.trace, &options, &|bytes| bar.set_position(bytes));
    bar.finish_and_clear();
    let report = report?;
    input::warn(&report);

    let total = |count: fn(&LogReport) -> u64| report.logs.iter().map(count).sum();
    let totals = Totals {
        added: total(|log| log.added),
        skipped: total(|log| log.skipped),
        duplicates: total(|log| log.duplicates),
        waiting: total(|log| log.waiting.is_some().into()),
    };
    let printed = match format {
        _ if !report.has_requests => Ok(()),
        Format::Json => output::print_json(&totals),
        Format::Text => output::print_summary(&summary(&totals, &args), args.verbose),
    };
    input::verdict(&report).and(printed)
}

fn summary(totals: &Totals, args: &Args) -> String {
    let trace = args.trace.display();
    let mut text = format!(
        "Added {} to {trace}; {} read before, {} skipped.\n",
        counted(totals.added, "request"),
        show_count(totals.duplicates),
        counted(totals.skipped, "line")
    );
    if totals.waiting > 0 {
        text += &format!("Left for the next run: {} with no line end yet.\n", counted(totals.waiting, "last line"));
    }
    text + &format!("Next: cachecast replay {trace}\n")
}
