//! `cachecast stats`

use std::path::PathBuf;

use cachecast_formats::text::spreadsheet_cell;
use cachecast_replayer::{Filter, Stats};

use crate::input::InputArgs;
use crate::output::{self, Format};
use crate::report::rows::{CsvFile, cell};
use crate::targets;
use crate::{page, report};

/// Describe the traffic in logs or a trace
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cachecast stats access.log --html traffic.html")]
pub(crate) struct Args {
    /// What may be cached: http, classic (also no ? and no cgi-bin) or all
    #[arg(long, default_value = "http")]
    filter: Filter,
    /// Also write the lists of the busiest and of the uncacheable to a CSV file
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Also write a page with charts
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    #[command(flatten)]
    input: InputArgs,
}

pub(crate) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    targets::check_all([&args.csv, &args.html], &args.input.files()?)?;
    let input = args.input.open(false)?;
    let stats = Stats::of(input.requests, &input.traces, args.filter)?;
    if let Some(path) = &args.csv {
        let mut file = CsvFile::create(path, &["list", "name", "requests", "bytes"])?;
        for (list, portions) in
            report::stats::lists(&stats).into_iter().chain([("uncacheable", &stats.uncacheable[..])])
        {
            for one in portions {
                file.add::<&str>(&[list, &spreadsheet_cell(&one.name), &one.requests.to_string(), &cell(one.bytes)])?;
            }
        }
        file.finish()?;
    }
    args.html.iter().try_for_each(|path| page::stats::page(&stats).write(path))?;
    if format == Format::Json { output::print_json(&stats) } else { output::print(&report::stats::text(&stats)) }
}
