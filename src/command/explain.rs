//! `cachecast explain`

use std::path::PathBuf;

use anyhow::bail;
use cachecast_formats::text::{excerpt, spreadsheet_cell};
use cachecast_formats::units::{show_bytes, show_count, show_time};
use cachecast_formats::url;
use cachecast_replayer::{Experiment, MissCounter, Offender};
use serde_json::json;

use crate::grid::GridArgs;
use crate::output::{self, Format};
use crate::report::rows::{CsvFile, RequestList};
use crate::report::table::{ms_cell, table};
use crate::single::{Single, SingleArgs};
use crate::targets;

const MOST_LISTED: usize = 10;
/// A longer story is for --csv or --json.
const MOST_STEPS_SHOWN: usize = 200;

/// Tell why a document missed, or which ones miss most
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cachecast explain access.log --config /etc/nginx/nginx.conf --url /img/1.jpg")]
pub(crate) struct Args {
    /// The document whose story to tell, as a URL or a path
    #[arg(long, value_name = "URL")]
    url: Option<String>,
    /// Also write the rows to a CSV file
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    #[command(flatten)]
    single: SingleArgs,
    #[command(flatten)]
    grid: GridArgs,
}

pub(crate) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    args.grid.refuse_beside(args.single.input.log_flags.config.is_some())?;
    targets::check_all([&args.csv], &args.single.files()?)?;
    let single = args
        .single
        .load(|summary| Ok(args.grid.configs(summary, true)?.into_iter().map(Experiment::from).collect()))?;
    let (text, mut fields) = match &args.url {
        Some(url) => story(&single, url, args.csv.as_deref().map(RequestList::create).transpose()?)?,
        None => offenders(&single, args.csv.as_deref())?,
    };
    fields["notes"] = json!(single.basis.notes);
    fields["not_modelled"] = json!(single.basis.not_modelled);
    if format == Format::Json {
        output::print_json(&fields)
    } else {
        output::print(&format!("{text}\n{}", single.basis.notes_text()))
    }
}

fn story(single: &Single, wanted: &str, mut list: Option<RequestList>) -> anyhow::Result<(String, serde_json::Value)> {
    let (mut steps, mut rows) = (Vec::new(), Vec::new());
    single.watch(|request| {
        // Either side may lack the site.
        if request.url != wanted && url::split(request.url).2 != wanted && request.url != url::split(wanted).2 {
            return Ok(());
        }
        let reason = request.reason.map(|reason| reason.name());
        steps.push(json!({
            "time": request.time_us as f64 / 1e6,
            "url": request.url,
            "logged": request.logged,
            "simulated": request.word,
            "reason": reason,
            "rule": request.rule,
            "freshness": request.freshness.name(),
            "retrieval_ms": request.retrieval_ms,
        }));
        if rows.len() < MOST_STEPS_SHOWN {
            let time = format!("{}.{:03}", show_time(request.time_us), request.time_us.rem_euclid(1_000_000) / 1000);
            let why = request.reason.map_or(request.freshness.name(), |reason| reason.in_words());
            rows.push(
                [&time, request.logged, request.word, why, &ms_cell(request.retrieval_ms), request.rule]
                    .map(String::from)
                    .into(),
            );
        }
        list.as_mut().map_or(Ok(()), |list| list.add(request))
    })?;
    list.map_or(Ok(()), RequestList::finish)?;
    if steps.is_empty() {
        bail!(
            "no request asks for {wanted}; give the URL with its query as the log has it, or leave --url out to see which miss most"
        );
    }
    let mut text = format!("{wanted}\n{}", table(&["time (UTC)", "logged", "simulated", "why", "wait", "by"], 6, rows));
    if steps.len() > MOST_STEPS_SHOWN {
        text +=
            &format!("… and {} more, which --csv FILE lists.\n", show_count((steps.len() - MOST_STEPS_SHOWN) as u64));
    }
    Ok((text, json!({ "url": wanted, "requests": steps })))
}

fn offenders(single: &Single, csv: Option<&std::path::Path>) -> anyhow::Result<(String, serde_json::Value)> {
    let mut counter = MissCounter::default();
    single.watch(|request| {
        counter.add(request);
        Ok(())
    })?;
    let lists: [(&str, Vec<Offender>); 4] = [
        ("groups_by_count", counter.groups(MOST_LISTED, false)),
        ("groups_by_bytes", counter.groups(MOST_LISTED, true)),
        ("documents_by_count", counter.documents(MOST_LISTED, false)),
        ("documents_by_bytes", counter.documents(MOST_LISTED, true)),
    ];
    let (mut text, mut fields) = (String::new(), json!({}));
    let mut file =
        csv.map(|path| CsvFile::create(path, &["list", "url", "misses", "bytes", "reason", "rule"])).transpose()?;
    for (name, list) in &lists {
        let row = |one: &Offender| {
            vec![
                excerpt(one.url.as_bytes(), 60),
                show_count(one.misses),
                show_bytes(one.bytes),
                one.reason.replace('_', " "),
                one.rule.clone(),
            ]
        };
        text += &format!(
            "{}\n",
            table(&[&name.replace('_', " "), "misses", "bytes", "mostly", "by"], 5, list.iter().map(row))
        );
        fields[name] = json!(list);
        if let Some(file) = &mut file {
            let (misses, bytes) = (|one: &Offender| one.misses.to_string(), |one: &Offender| one.bytes.to_string());
            list.iter().try_for_each(|one| {
                file.add::<&str>(&[
                    name,
                    &spreadsheet_cell(&one.url),
                    &misses(one),
                    &bytes(one),
                    one.reason,
                    &spreadsheet_cell(&one.rule),
                ])
            })?;
        }
    }
    file.map_or(Ok(()), CsvFile::finish)?;
    Ok((text + "Add --url to follow one document, request by request.\n", fields))
}
