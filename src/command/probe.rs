//! `cachecast probe`

use std::path::{Path, PathBuf};

use cachecast_formats::text::excerpt;
use cachecast_formats::trace::{ProbeSample, ServerFigures, Trace};
use cachecast_formats::units::{parse_bytes, show_bandwidth, show_count, show_duration, spell_bytes};
use cachecast_prober::{Sampling, Tally, plan_probe, probe};
use serde_json::{Value, json};

use crate::contact::{self, ContactFlags};
use crate::output::{self, Format};
use crate::report::table::table;

/// Measure each server's latency and bandwidth, so that a replay can tell how long users wait
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cachecast probe trace --connect-to www.example.com=10.0.0.5:8080 --rounds 5")]
pub(crate) struct Args {
    /// The trace folder that `cachecast collect` made
    trace: PathBuf,
    /// How often to fetch each server's root page and one large document
    #[arg(long, value_name = "N", default_value = "3", value_parser = rounds, allow_negative_numbers = true)]
    rounds: u32,
    /// Stop reading a document at this size
    #[arg(long, value_name = "SIZE", default_value = "1M", value_parser = byte_cap)]
    max_bytes: u64,
    #[command(flatten)]
    contact: ContactFlags,
}

fn rounds(text: &str) -> Result<u32, &'static str> {
    text.parse().ok().filter(|rounds| (1..=10_000).contains(rounds)).ok_or("expected 1 to 10000 rounds, such as 5")
}

fn byte_cap(text: &str) -> Result<u64, String> {
    let least = ProbeSample::SMALLEST_TIMED_BYTES;
    let too_small = || format!("less than {} cannot be timed; expected a size such as 256K or 1M", spell_bytes(least));
    Some(parse_bytes(text)?).filter(|&bytes| bytes >= least).ok_or_else(too_small)
}

pub(crate) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let (settings, sampling) = (args.contact.settings(), Sampling { rounds: args.rounds, max_bytes: args.max_bytes });
    if args.contact.dry_run {
        let plan = plan_probe(&args.trace, &settings, sampling)?;
        return contact::print_plan(&plan, fields(&figures(&args.trace)?, &plan.tally), format);
    }
    let tally = contact::run_with_progress("probing", |progress| probe(&args.trace, &settings, sampling, progress))?;
    let servers = figures(&args.trace)?;
    match format {
        Format::Json => output::print_json(&fields(&servers, &tally)),
        Format::Text => output::print_summary(&summary(&servers, &tally), args.contact.verbose),
    }
}

/// From the samples of all runs so far.
fn figures(trace: &Path) -> anyhow::Result<Vec<ServerFigures>> {
    Ok(ServerFigures::from_samples(&Trace::open(trace)?.probe_samples()?))
}

fn fields(servers: &[ServerFigures], tally: &Tally) -> Value {
    let server = |figures: &ServerFigures| {
        json!({
            "server": figures.server,
            "latency_ms": figures.latency_us / 1000.0,
            "bytes_per_s": figures.bytes_per_s,
            "samples": figures.latencies_us.len(),
        })
    };
    json!({ "servers": servers.iter().map(server).collect::<Value>(), "outcomes": tally.outcomes() })
}

fn server_table(servers: &[ServerFigures]) -> String {
    let show = |latency_us: Option<&i64>| latency_us.copied().map(show_duration).unwrap_or_default();
    let row = |figures: &ServerFigures| {
        vec![
            excerpt(figures.server.as_bytes(), 60),
            show_duration(figures.latency_us as i64),
            show(figures.latencies_us.first()),
            show(figures.latencies_us.last()),
            figures.bytes_per_s.map_or("unknown".into(), show_bandwidth),
            show_count(figures.latencies_us.len() as u64),
        ]
    };
    table(&["server", "latency", "fastest", "slowest", "bandwidth", "samples"], 1, servers.iter().map(row))
}

fn summary(servers: &[ServerFigures], tally: &Tally) -> String {
    let mut text = if servers.is_empty() {
        "No server has been measured.".into()
    } else {
        server_table(servers).trim_end().to_owned()
    };
    if servers.iter().any(|figures| figures.bytes_per_s.is_none()) {
        text += "\nA bandwidth is unknown where no document was large enough to time; a higher --max-bytes may help.";
    }
    if tally.outcomes().is_empty() {
        return text + "\nThe trace has no document that may be asked for; `cachecast enrich --dry-run` says why.";
    }
    format!("{text}\nThis run's requests:\n{}", contact::show_outcomes(tally))
}
