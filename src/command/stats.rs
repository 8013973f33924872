//! `cachecast stats`

use cachecast_formats::units::{show_bytes, show_count, show_time};
use cachecast_replayer::Stats;

use crate::input::InputArgs;
use crate::output::{self, Format};
use crate::report::table::{NOT_KNOWN, facts};

/// Describe the traffic in logs or a trace
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cachecast stats access.log")]
pub(crate) struct Args {
    #[command(flatten)]
    input: InputArgs,
}

pub(crate) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let stats = Stats::of(&args.input.open(false)?.requests)?;
    if format == Format::Json {
        return output::print_json(&stats);
    }
    let time = |seconds: Option<f64>| seconds.map_or(NOT_KNOWN.into(), |s| show_time((s * 1e6) as i64) + " UTC");
    output::print(&facts(&[
        ("requests", show_count(stats.requests)),
        ("GET requests", show_count(stats.get_requests)),
        ("bytes", stats.bytes.map_or(NOT_KNOWN.into(), show_bytes)),
        ("first", time(stats.first)),
        ("last", time(stats.last)),
        ("documents", show_count(stats.documents)),
        ("clients", stats.clients.map_or(NOT_KNOWN.into(), show_count)),
    ]))
}
