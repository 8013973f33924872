//! `cachecast prune`

use std::path::PathBuf;

use cachecast_formats::trace::TraceWriter;
use cachecast_formats::units::{counted, now_us, parse_duration_us, show_count, show_time};

use crate::output::{self, Format};

/// Remove old requests from a trace
///
/// Also removes what the robot and the probe saw before then. The logs still count as read, so collecting them
/// again does not bring the requests back.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cachecast prune trace --keep 30d")]
pub(crate) struct Args {
    /// The trace folder
    trace: PathBuf,
    /// How much to keep, counted back from now, such as 30d or 12h
    #[arg(long, value_name = "DURATION", value_parser = parse_duration_us)]
    keep: i64,
    /// Print the summary even if the output is no terminal
    #[arg(long, short)]
    verbose: bool,
}

#[derive(serde::Serialize)]
struct Totals {
    removed: u64,
    kept: u64,
    observations: u64,
}

pub(crate) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let cutoff_us = now_us().saturating_sub(args.keep);
    let pruned = TraceWriter::open(&args.trace)?.prune(cutoff_us)?;
    let (trace, cutoff) = (args.trace.display(), show_time(cutoff_us));
    if pruned.kept == 0 {
        output::warn(&format!(
            "{trace} is now empty: it had no request since {cutoff} UTC, as --keep counts back from now; \
             check that `cachecast collect` still runs"
        ));
    }
    if format == Format::Json {
        return output::print_json(&Totals {
            removed: pruned.requests,
            kept: pruned.kept,
            observations: pruned.observations,
        });
    }
    let summary = format!(
        "Removed {} and {} from before {cutoff} UTC; {trace} keeps {}.",
        counted(pruned.requests, "request"),
        counted(pruned.observations, "observation"),
        show_count(pruned.kept)
    );
    output::print_summary(&summary, args.verbose)
}
