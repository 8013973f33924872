//! `cachecast generate`

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use anyhow::bail;
use cachecast_formats::trace::{SEGMENT_REQUESTS, Segment, TraceWriter};
use cachecast_formats::units::{counted, parse_duration_us, parse_percent};
use cachecast_formats::{Batch, Columns, Requests, Run};
use cachecast_replayer::{SizeLaw, Traffic};

use crate::export::{self, Kind};
use crate::output::{self, Format, WrongCall};
use crate::targets;

/// Make seeded synthetic traffic, for benchmarks and studies
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cachecast generate --requests 100k --documents 20k --trace synthetic")]
#[command(group = clap::ArgGroup::new("target").required(true).multiple(true))]
pub(crate) struct Args {
    /// Write a new trace folder
    #[arg(long, value_name = "DIR", group = "target")]
    trace: Option<PathBuf>,
    /// Write a CSV file
    #[arg(long, value_name = "FILE", group = "target")]
    csv: Option<PathBuf>,
    /// Write an oracleGeneral file
    #[arg(long, value_name = "FILE", group = "target")]
    oracle: Option<PathBuf>,
    /// How many requests; k, M and G are powers of 1000
    #[arg(long, value_name = "N", default_value = "1M", value_parser = count(1.0..=1e11))]
    requests: u64,
    /// The size of the catalogue
    #[arg(long, value_name = "N", default_value = "200k", value_parser = count(1.0..=4e9))]
    documents: u64,
    /// The slope of popularity by rank
    #[arg(long, value_name = "ALPHA", default_value = "0.8", value_parser = number(0.0..=10.0))]
    zipf: f64,
    /// How many times over the trace each rank passes to another document
    #[arg(long, value_name = "N", default_value = "0", value_parser = number(0.0..=1e6))]
    drift: f64,
    /// The share of requests that repeat one of the last thousand
    #[arg(long, value_name = "PERCENT", default_value = "0%", value_parser = parse_share)]
    locality: f64,
    /// lognormal:MEDIAN:SIGMA, pareto:LEAST:ALPHA or fixed:SIZE
    #[arg(long, value_name = "LAW", default_value = "lognormal:8K:1.5")]
    sizes: SizeLaw,
    /// About how long the trace lasts
    #[arg(long, value_name = "DURATION", default_value = "1d", value_parser = parse_duration_us)]
    duration: i64,
    /// Give requests a Last-Modified, and let documents change about this often
    #[arg(long, value_name = "DURATION", value_parser = parse_duration_us)]
    change_every: Option<i64>,
    /// The share of documents that change at all
    #[arg(long, value_name = "PERCENT", default_value = "30%", value_parser = parse_share)]
    changing: f64,
    /// How many clients
    #[arg(long, value_name = "N", default_value = "1000", value_parser = count(1.0..=65_536.0))]
    clients: u64,
    /// How many origin servers
    #[arg(long, value_name = "N", default_value = "100", value_parser = count(1.0..=1e7))]
    servers: u64,
    /// Put clients in groups: group N has the source groupN and the addresses 10.N.0.0/16
    #[arg(long, value_name = "N", default_value = "1", value_parser = count(1.0..=255.0))]
    groups: u64,
    /// The share of a group's requests that go to the common catalogue, not its own
    #[arg(long, value_name = "PERCENT", default_value = "50%", value_parser = parse_share)]
    shared: f64,
    /// The same seed gives the same traffic
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

fn number(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let units = [('k', 1e3), ('K', 1e3), ('M', 1e6), ('G', 1e9)];
        let (digits, unit) =
            units.iter().find_map(|&(letter, unit)| Some((text.strip_suffix(letter)?, unit))).unwrap_or((text, 1.0));
        let number = digits.parse::<f64>().ok().map(|number| number * unit).filter(|number| range.contains(number));
        number.ok_or_else(|| format!("expected a number from {} to {}, such as 2", range.start(), range.end()))
    }
}

fn count(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<u64, String> + Clone {
    move |text| number(range.clone())(text).map(|count| count.round() as u64)
}

/// `30%`, or `0.3`.
fn parse_share(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|share| (0.0..=1.0).contains(share)).map_or_else(|| parse_percent(text), Ok)
}

pub(crate) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let mut traffic = Traffic::default();
    (traffic.requests, traffic.documents, traffic.seed) = (args.requests, args.documents, args.seed);
    (traffic.zipf, traffic.drift, traffic.locality, traffic.sizes) = (args.zipf, args.drift, args.locality, args.sizes);
    (traffic.duration_us, traffic.change_every_us, traffic.changing) =
        (args.duration, args.change_every, args.changing);
    (traffic.clients, traffic.servers) = (args.clients as u32, args.servers as u32);
    (traffic.groups, traffic.shared) = (args.groups as u32, args.shared);
    let files =
        [(Kind::Csv, &args.csv), (Kind::Oracle, &args.oracle)].map(|(kind, path)| Some(kind).zip(path.as_deref()));
    files.iter().flatten().try_for_each(|(_, path)| targets::check(path, &[]))?;
    if let Some(folder) = &args.trace {
        write_trace(&traffic, folder)?;
    }
    let mut requests = Requests::default();
    requests.add(traffic);
    files
        .into_iter()
        .flatten()
        .try_for_each(|(kind, path)| export::write_file(kind, path, &requests, None).map(drop))?;
    match format {
        Format::Json => output::print_json(&serde_json::json!({ "requests": args.requests })),
        Format::Text => output::print(&format!("Generated {}.", counted(args.requests, "request"))),
    }
}

fn write_trace(traffic: &Traffic, folder: &Path) -> anyhow::Result<()> {
    let mut writer = TraceWriter::create(folder)?;
    if !writer.is_empty()? {
        bail!(WrongCall(format!("{} already holds requests; name a new folder", folder.display())));
    }
    let (mut reader, bar) = (traffic.open(Columns::ALL)?, output::progress_bar("generating", traffic.requests));
    let mut next_batches = || {
        let mut batches: Vec<Batch> = Vec::new();
        while batches.iter().map(Batch::len).sum::<usize>() < SEGMENT_REQUESTS {
            let mut batch = Batch::default();
            reader.read(&mut batch)?;
            if batch.is_empty() {
                break;
            }
            bar.inc(batch.len() as u64);
            batches.push(batch);
        }
        anyhow::Ok(batches)
    };
    let mut batches = next_batches()?;
    while !batches.is_empty() {
        let (next, segment) = rayon::join(&mut next_batches, || Segment::encode(&batches));
        writer.stage(&segment?)?;
        batches = next?;
    }
    bar.finish_and_clear();
    Ok(writer.commit(&mut writer.ledger()?)?)
}
