//! `cachecast enrich`

use std::path::PathBuf;

use cachecast_formats::units::{counted, show_count};
use cachecast_prober::{Tally, enrich, plan_enrich};
use serde_json::{Value, json};

use crate::contact::{self, ContactFlags};
use crate::output::{self, Format};

/// Ask the origins when each document last changed, so that a replay can count outdated answers
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cachecast enrich trace --connect-to www.example.com=10.0.0.5:8080 --budget 4h")]
pub(crate) struct Args {
    /// The trace folder that `cachecast collect` made
    trace: PathBuf,
    #[command(flatten)]
    contact: ContactFlags,
}

pub(crate) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let settings = args.contact.settings();
    if args.contact.dry_run {
        let plan = plan_enrich(&args.trace, &settings)?;
        return contact::print_plan(&plan, fields(&plan.tally), format);
    }
    let tally = contact::run_with_progress("asking", |progress| enrich(&args.trace, &settings, progress))?;
    match format {
        Format::Json => output::print_json(&fields(&tally)),
        Format::Text => output::print_summary(&summary(&tally), args.contact.verbose),
    }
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
        return "Nothing to ask: no document was fetched since its last answer. Collect newer logs first.".into();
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
