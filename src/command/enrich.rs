//! `cachecast enrich`

use std::path::PathBuf;
use std::time::Duration;

use cachecast_formats::trace::Trace;
use cachecast_formats::units::{counted, show_count, show_share};
use cachecast_prober::{Round, Tally, enrich, plan_enrich};
use serde_json::{Value, json};

use crate::contact::{self, ContactFlags};
use crate::output::{self, Format};

/// Ask the origins when each document last changed, so that a replay can count outdated answers
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cachecast enrich trace --connect-to www.example.com=10.0.0.5:8080 --budget 4h")]
pub(crate) struct Args {
    /// The trace folder that `cachecast collect` made
    trace: PathBuf,
    /// Keep watching the busiest documents, asking again this often until --budget [default: 24h] ends
    #[arg(long, value_name = "DURATION", value_parser = contact::some_time)]
    every: Option<Duration>,
    /// Ask only for so many of the most requested documents [default with --every: 1000]
    #[arg(long, value_name = "N", value_parser = parse_top)]
    top: Option<usize>,
    #[command(flatten)]
    contact: ContactFlags,
}

fn parse_top(text: &str) -> Result<usize, &'static str> {
    text.parse().ok().filter(|&top| top > 0).ok_or("expected a number of documents, such as 1000")
}

pub(crate) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let (mut settings, mut round) = (args.contact.settings(), Round::default());
    (round.every, round.top) = (args.every, args.top.or(args.every.map(|_| 1000)));
    // A watcher that cron starts daily must make way for the next, which sees what is busy by then.
    settings.budget = settings.budget.or(args.every.map(|_| Duration::from_secs(86_400 - 60)));
    if args.contact.dry_run {
        let plan = plan_enrich(&args.trace, &settings, round)?;
        return contact::print_plan(&plan, fields(&plan.tally), format);
    }
    let tally = contact::run_with_progress("asking", |progress| enrich(&args.trace, &settings, round, progress))?;
    if format == Format::Text && !output::wants_summary(args.contact.verbose) {
        return Ok(());
    }
    let certain_share = cachecast_replayer::certain_share(&Trace::open(&args.trace)?)?;
    if format == Format::Json {
        let mut fields = fields(&tally);
        fields["certain_share"] = certain_share.into();
        return output::print_json(&fields);
    }
    let certain = certain_share
        .map(|share| format!("The document's version is now certain for {} of the requests.\n", show_share(share)));
    output::print(&(summary(&tally) + &certain.unwrap_or_default()))
}

fn fields(tally: &Tally) -> Value {
    json!({
        "checked": tally.checked(),
        "stamped": tally.stamped(),
        "failed": tally.failed(),
        "refused": tally.refused(),
        "pending": tally.pending(),
        "outcomes": tally.outcomes(),
    })
}

fn summary(tally: &Tally) -> String {
    if tally.outcomes().is_empty() {
        return "Nothing to ask: no document was fetched since its last answer. Collect newer logs first.\n".into();
    }
    format!(
        "Checked {}, {} with a believable Last-Modified; {} failed, {} refused, {} left for the next run.\n{}",
        counted(tally.checked(), "document"),
        show_count(tally.stamped()),
        show_count(tally.failed()),
        show_count(tally.refused()),
        show_count(tally.pending()),
        contact::show_outcomes(tally),
    )
}
