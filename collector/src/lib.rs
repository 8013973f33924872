//! Access logs in, requests out.
//!
//! [`collect`] adds logs to a trace, and [`read`] holds them for one command. Both take a log through the same steps:
//!
//! 1. `log` undoes compression and encoding, and cuts the text into chunks of whole lines.
//! 2. `parse` reads chunks side by side, choosing for each line a row of the table in `format`.
//! 3. `recognize` decides, in order, which lines were read before.
//! 4. `store` encodes the rest as segments, and commits them together with the record of what was read.
//!
//! ```
//! let folder = tempfile::tempdir()?;
//! let (logs, trace) = ([folder.path().join("access.log")], folder.path().join("trace"));
//! std::fs::write(&logs[0], "192.0.2.1 - - [06/Mar/2024:10:00:00 +0000] \"GET /a HTTP/1.1\" 200 512\n")?;
//!
//! let collect = || cachecast_collector::collect(&logs, &trace, &Default::default(), &|_bytes_read| {});
//! assert_eq!(collect()?.logs[0].added, 1);
//! assert_eq!(collect()?.logs[0].duplicates, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod format;
mod log;
mod parse;
mod pipeline;
mod recognize;
mod report;
mod store;

use std::path::{Path, PathBuf};

use cachecast_formats::{Requests, TraceError};

pub use format::{ColumnNames, DateOrder, Family, Template};
pub use report::{LogError, LogReport, Report};

/// How logs are read.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The only formats to try; all of them if `None`.
    pub family: Option<Family>,
    /// The scheme and host for logs that have only paths, as `url::site_prefix` gives them.
    pub site: Option<String>,
    /// The source of every request, in place of its log's path.
    pub source: Option<String>,
    /// Layouts to try, in this order, before the known formats.
    pub templates: Vec<Template>,
    /// CSV columns and JSON keys that do not go by their usual names.
    pub columns: ColumnNames,
    /// How to read `03/06/2024`, unless the log itself shows it.
    pub date_order: Option<DateOrder>,
    /// Seconds east of UTC of a time that names no zone.
    pub zone_s: i64,
    /// Takes nothing unless every log is sound and at most 1% of its lines are skipped.
    pub strict: bool,
    /// Hashes clients with the trace's secret, in this run and all later ones.
    pub anonymize: bool,
    /// Reads a CSV of keys, which has no times: every row starts then.
    pub keys_at_us: Option<i64>,
}

/// Adds the lines of `logs` that it has not read yet to the trace in `folder`, which the first request creates.
///
/// The path `-` is standard input. `progress` is told how many bytes of the files have been read.
/// A fault of one log is in the report, and does not stop the others.
pub fn collect(
    logs: &[PathBuf],
    folder: &Path,
    options: &Options,
    progress: &dyn Fn(u64),
) -> Result<Report, TraceError> {
    let mut store = store::Store::in_trace(folder, options.strict)?;
    pipeline::run(logs, options, &mut store, progress)
}

/// A time in any spelling that a log may use, in microseconds since the epoch. Without a zone it is UTC.
pub fn parse_time_us(text: &str) -> Option<i64> {
    format::Clock::default()
        .read(text)
        .map(|stamp| stamp.time_us)
        .filter(|&time_us| time_us <= cachecast_formats::MAX_TIME_US)
}

/// Reads `logs` as [`collect`] does, but into no trace.
pub fn read(logs: &[PathBuf], options: &Options, progress: &dyn Fn(u64)) -> Result<(Requests, Report), TraceError> {
    if let ([path], None | Some(Family::Oracle)) = (logs, options.family)
        && let Some(file) = format::oracle::OracleFile::open(path)
    {
        let mut requests = Requests::default();
        requests.add(file);
        return Ok((requests, Report { logs: Vec::new(), has_requests: true }));
    }
    let mut store = store::Store::temporary();
    let report = pipeline::run(logs, options, &mut store, progress)?;
    Ok((store.into_requests(), report))
}

/// Unpacks and parses a log on this thread alone, and says how many records it has.
#[cfg(fuzzing)]
pub fn parse_in_memory(bytes: &[u8], options: &Options) -> usize {
    let Ok(text) = log::decoded(Box::new(std::io::Cursor::new(bytes.to_vec()))) else { return 0 };
    let parser = parse::Parser::new(options, String::new(), None);
    let chunks = log::Chunks::new(text, 1 << 16).map_while(Result::ok).take(2);
    chunks.map(|chunk| parser.parse(chunk, parser.first_layout()).batch.len()).sum()
}
