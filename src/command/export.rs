//! `cachecast export`

use std::path::{Path, PathBuf};

use anyhow::bail;
use cachecast_formats::units::{counted, show_count};

use crate::export::{self, Kind, Mask};
use crate::input::InputArgs;
use crate::output::{self, Format, WrongCall};

/// Write the requests of logs or a trace as CSV or as libCacheSim's oracleGeneral
///
/// With no file named, CSV goes to standard output. Files are private to their owner.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cachecast export trace --anonymize --csv shared.csv")]
pub(crate) struct Args {
    /// Write a CSV file, which cachecast can read back
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write an oracleGeneral file
    #[arg(long, value_name = "FILE")]
    oracle: Option<PathBuf>,
    /// Write the kind of file that the extension names: .csv, or .oracleGeneral, .oracle or .bin
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The kind of --output, whatever its extension
    #[arg(long, value_enum, value_name = "KIND", conflicts_with_all = ["csv", "oracle"])]
    to: Option<Kind>,
    /// Hash clients, URLs, sources and ETags, so that the file can be shared
    #[arg(long)]
    anonymize: bool,
    /// Print the summary even if the output is no terminal
    #[arg(long, short)]
    verbose: bool,
    #[command(flatten)]
    input: InputArgs,
}

impl Args {
    /// The files to write, each known to be writable; none for standard output.
    fn targets(&self) -> anyhow::Result<Vec<(Kind, &Path)>> {
        let named = [(Kind::Csv, &self.csv), (Kind::Oracle, &self.oracle)];
        let mut targets: Vec<_> = named.into_iter().filter_map(|(kind, path)| Some((kind, path.as_deref()?))).collect();
        if let Some(path) = self.output.as_deref().filter(|path| path.as_os_str() != "-") {
            let Some(kind) = self.to.or_else(|| Kind::of(path)) else {
                bail!(WrongCall(format!(
                    "cannot tell what to write to {}; add --to csv or --to oracle",
                    path.display()
                )));
            };
            targets.push((kind, path));
        }
        if let [(Kind::Csv, path)] = targets[..]
            && path.as_os_str() == "-"
        {
            targets.clear();
        }
        if targets.is_empty() && self.to == Some(Kind::Oracle)
            || targets.iter().any(|(_, path)| path.as_os_str() == "-")
        {
            bail!(WrongCall(
                "only one CSV, by itself, can go to standard output; name a file with --output FILE".into()
            ));
        }
        for (index, &(_, path)) in targets.iter().enumerate() {
            if targets[..index].iter().any(|&(_, earlier)| earlier == path) {
                bail!(WrongCall(format!("{} is named twice; give each export its own file", path.display())));
            }
            if let Some(trace) = self.input.inputs.iter().find(|input| lies_in(path, input)) {
                bail!(WrongCall(format!(
                    "{} is inside the trace {}; name a file outside it",
                    path.display(),
                    trace.display()
                )));
            }
            crate::targets::check(path, &self.input.files()?)?;
        }
        Ok(targets)
    }
}

fn lies_in(path: &Path, folder: &Path) -> bool {
    let place = path.canonicalize().or_else(|_| export::folder_of(path).canonicalize());
    folder.is_dir() && place.is_ok_and(|place| folder.canonicalize().is_ok_and(|folder| place.starts_with(folder)))
}

pub(crate) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let targets = args.targets()?;
    if targets.is_empty() && format == Format::Json {
        bail!(WrongCall("--json and the CSV cannot share standard output; add --csv FILE".into()));
    }
    let input = args.input.open(false)?;
    let mask = args.anonymize.then(|| Mask::for_traces(&input.traces)).transpose()?;
    if targets.is_empty() {
        return export::csv::write(&input.requests, mask.as_ref(), std::io::stdout().lock()).map(drop);
    }
    let (mut files, mut summary) = (Vec::new(), String::new());
    for (kind, path) in targets {
        let totals = export::write_file(kind, path, &input.requests, mask.as_ref())?;
        summary += &format!("Wrote {} to {}.\n", counted(totals.exported, "request"), path.display());
        let reasons = [
            (totals.no_document, "for no document"),
            (totals.no_size, "without a size"),
            (totals.too_large, "of 4 GiB or more"),
            (totals.too_late, "after the year 2106"),
        ];
        let left_out = reasons.iter().filter(|(count, _)| *count > 0);
        summary.extend(left_out.map(|(count, why)| format!("  left out: {} {why}\n", show_count(*count))));
        if totals.exported == 0 {
            output::warn(&format!(
                "{} is empty: no request has a document of a size that fits; use --csv",
                path.display()
            ));
        }
        files.push(serde_json::json!({
            "file": path.to_string_lossy(),
            "kind": kind,
            "exported": totals.exported,
            "left_out": {
                "no_document": totals.no_document,
                "no_size": totals.no_size,
                "too_large": totals.too_large,
                "too_late": totals.too_late,
            },
        }));
    }
    match format {
        Format::Json => output::print_json(&serde_json::json!({ "files": files })),
        Format::Text => output::print_summary(&summary, args.verbose),
    }
}
