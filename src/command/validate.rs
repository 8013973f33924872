//! `cachecast validate`

use std::path::PathBuf;

use anyhow::bail;
use cachecast_formats::units::{counted, show_count, show_share, show_time};
use cachecast_replayer::{Validation, Validator};

use crate::output::{self, Format};
use crate::report::Basis;
use crate::report::rows::{CsvFile, RequestList};
use crate::report::table::{paragraph, table};
use crate::single::SingleArgs;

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
}

#[derive(serde::Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    validation: &'a Validation,
    #[serde(flatten)]
    basis: &'a Basis,
}

pub(crate) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    args.requests
        .iter()
        .chain(&args.csv)
        .try_for_each(|path| output::check_target(path, &args.single.input.files()))?;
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
    match format {
        Format::Json => output::print_json(&Report { validation: &validation, basis: &single.basis }),
        Format::Text => {
            output::print(&(text(&validation) + "\n" + &single.basis.heading() + &single.basis.notes_text()))
        }
    }
}

fn text(validation: &Validation) -> String {
    let overall = validation.overall;
    let mut text = paragraph(&format!(
        "The twin gives the logged status for {:.2}% of {}. Hit ratio: {} logged, {} simulated.",
        100.0 * overall.agreement,
        counted(overall.requests, "request"),
        show_share(overall.hit_ratio.logged),
        show_share(overall.hit_ratio.simulated),
    ));
    let words: std::collections::BTreeSet<&str> =
        validation.matrix.values().flat_map(|row| row.keys()).map(String::as_str).collect();
    let rows = validation.matrix.iter().map(|(logged, row)| {
        [logged.clone()]
            .into_iter()
            .chain(words.iter().map(|&word| row.get(word).map_or("-".into(), |&count| show_count(count))))
            .collect()
    });
    text += &format!(
        "\n{}",
        table(&["logged \\ simulated"].into_iter().chain(words.iter().copied()).collect::<Vec<_>>(), 1, rows)
    );
    let periods = validation.over_time.iter().map(|period| {
        let (own, ratios) = (period.agreement, period.agreement.hit_ratio);
        [show_time((period.start * 1e6) as i64), show_count(own.requests)]
            .into_iter()
            .chain([own.agreement, ratios.logged, ratios.simulated].map(show_share))
            .collect()
    });
    text +=
        &format!("\n{}", table(&["from (UTC)", "requests", "agreement", "hits logged", "hits simulated"], 1, periods));
    if !validation.groups.is_empty() {
        text += "\nWhere they part most\n";
    }
    for group in &validation.groups {
        let (differing, requests) = (show_count(group.differing), show_count(group.requests));
        let most = format!("mostly {} logged and {} simulated", group.logged, group.simulated);
        text += &paragraph(&format!(
            "{}: {differing} of {requests}, {most}. Likely cause: {}.",
            group.group, group.likely_cause
        ));
    }
    text
}
