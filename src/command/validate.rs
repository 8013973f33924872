//! `cachecast validate`

use std::path::PathBuf;

use anyhow::bail;
use cachecast_replayer::{Validation, Validator};

use crate::output::{self, Format};
use crate::report::Basis;
use crate::report::rows::{CsvFile, RequestList};
use crate::report::validation::text;
use crate::single::SingleArgs;
use crate::targets;

/// Show how often the twin of a configuration gives the status that the real cache logged
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cachecast validate access.log --config /etc/nginx/nginx.conf --warmup 1h")]
#[command(mut_arg("config", |config| config.required(true)))]
pub(crate) struct Args {
    #[command(flatten)]
    single: SingleArgs,
    /// Write each request's logged and simulated status to a CSV file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    requests: Option<PathBuf>,
    /// Write the matrix of logged against simulated status to a CSV file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    csv: Option<PathBuf>,
    /// Also write a page with charts
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,
}

#[derive(serde::Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    validation: &'a Validation,
    #[serde(flatten)]
    basis: &'a Basis,
}

pub(crate) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    targets::check_all([&args.requests, &args.csv, &args.html], &args.single.files()?)?;
    let single = args.single.load(|_| Ok(Vec::new()))?;
    if !single.workload.summary().has_logged_statuses {
        bail!(
            "the log has no cache status to hold the twin against; add $upstream_cache_status to log_format, or use `cachecast replay --config`"
        );
    }
    let mut validator = Validator::new(single.workload.summary(), single.basis.options.warmup_us);
    let mut list = args.requests.as_deref().map(RequestList::create).transpose()?;
    single.watch(|request| {
        validator.add(request);
        list.as_mut().map_or(Ok(()), |list| list.add(request))
    })?;
    list.map_or(Ok(()), RequestList::finish)?;
    let validation = validator.finish();
    if let Some(path) = &args.csv {
        let mut file = CsvFile::create(path, &["logged", "simulated", "requests"])?;
        for (logged, row) in &validation.matrix {
            let cell = cachecast_formats::text::spreadsheet_cell;
            row.iter().try_for_each(|(simulated, count)| {
                file.add::<&str>(&[&cell(logged), &cell(simulated), &count.to_string()])
            })?;
        }
        file.finish()?;
    }
    args.html.iter().try_for_each(|path| crate::page::validation::page(&validation, &single.basis).write(path))?;
    match format {
        Format::Json => output::print_json(&Report { validation: &validation, basis: &single.basis }),
        Format::Text => {
            output::print(&(text(&validation) + "\n" + &single.basis.heading() + &single.basis.notes_text()))
        }
    }
}
