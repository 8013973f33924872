//! Takes logs, oldest first, from their files to the store.

mod feed;
mod tally;

use std::cmp::Reverse;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use cachecast_formats::TraceError;
use cachecast_formats::text::{excerpt, printable};

use crate::log::{self, Chunks};
use crate::parse::{EXCERPT_CHARS, Parser};
use crate::recognize::Recognizer;
use crate::store::Store;
use crate::{LogError, LogReport, Options, Report};
use feed::Feed;
use tally::Tally;

/// A log's first record is sought in this many chunks of this size.
const PEEKED_CHUNKS: usize = 64;
const PEEKED_CHUNK_BYTES: usize = 16 << 10;

pub(crate) fn run(
    paths: &[PathBuf],
    options: &Options,
    store: &mut Store,
    progress: &dyn Fn(u64),
) -> Result<Report, TraceError> {
    let mut paths: Vec<_> = paths.iter().collect();
    if paths.len() > 1 {
        // Of rotations that begin in the same second, the one with the higher number is the older.
        paths.sort_by_cached_key(|&path| (first_start_us(path, options).unwrap_or(i64::MAX), Reverse(path)));
    }
    let bytes_read = Arc::new(AtomicU64::new(0));
    let (mut logs, secret) = (Vec::new(), store.secret(options.anonymize)?);
    for path in paths {
        let mut report = LogReport::new(path);
        let source =
            options.source.as_ref().map_or_else(|| log::source_name(path), |name| printable(name.as_bytes()).into());
        let parser = Arc::new(Parser::new(options, source, secret.clone()));
        let feed = log::open(path, bytes_read.clone())
            .and_then(|log| Feed::start(log.text, parser.clone(), log.is_live && store.is_lasting()));
        match feed {
            Ok(feed) => read_log(feed, &parser, store, &mut report, &|| progress(bytes_read.load(Ordering::Relaxed)))?,
            Err(cause) => report.error = Some(LogError::Unreadable { name: report.name.clone(), cause }),
        }
        if options.strict && report.error.is_none() && report.skips_too_much() {
            report.error = Some(LogError::TooManySkipped { name: report.name.clone(), skipped: report.skipped });
        }
        logs.push(report);
    }
    if options.strict && logs.iter().any(|log| log.error.is_some()) {
        return Ok(Report { logs, has_requests: false });
    }
    store.commit()?;
    let has_requests = logs.iter().any(|log| log.records() > 0) || store.trace_has_requests()?;
    Ok(Report { logs, has_requests })
}

/// When a log's first request began. `None` also for a pipe, which can be read only once.
fn first_start_us(path: &Path, options: &Options) -> Option<i64> {
    if log::is_stdin(path) || !path.is_file() {
        return None;
    }
    let parser = Parser::new(options, String::new(), None);
    let mut layout = parser.first_layout();
    for chunk in Chunks::new(log::open(path, Arc::default()).ok()?.text, PEEKED_CHUNK_BYTES).take(PEEKED_CHUNKS) {
        let parsed = parser.parse(chunk.ok()?, layout);
        if !parsed.batch.is_empty() {
            return Some(parsed.batch.start_us(0));
        }
        layout = parsed.layout_after;
    }
    None
}

fn read_log(
    mut feed: Feed,
    parser: &Parser,
    store: &mut Store,
    report: &mut LogReport,
    show_progress: &dyn Fn(),
) -> Result<(), TraceError> {
    let (mut recognizer, mut tally) = (Recognizer::new(), Tally::new(report));
    let mut chunks = feed.by_ref().peekable();
    while let Some(parsed) = chunks.next() {
        let next_lines = chunks.peek().map_or(&[][..], |next| &next.lines);
        let seen = match recognizer.judge_alone(&parsed.lines) {
            Some(seen) => seen,
            None => recognizer.judge(store.ledger()?, &parsed.lines, next_lines)?,
        };
        store.add(tally.sift(parsed, &seen))?;
        show_progress();
    }
    if tally.report.records() > 0 {
        tally.warn_of_undecided();
    }
    let Tally { lines, first_line, ambiguous_date, .. } = tally;
    let name = report.name.clone();
    report.waiting =
        feed.open_line.map(|line| excerpt(line.trim_ascii(), EXCERPT_CHARS)).filter(|line| !line.is_empty());
    report.error = match (feed.error, first_line) {
        (Some(cause), _) if lines == 0 && cause.raw_os_error().is_some() => Some(LogError::Unreadable { name, cause }),
        (Some(cause), _) => Some(LogError::Damaged { name, lines, cause }),
        (None, _) if ambiguous_date.is_some() => {
            ambiguous_date.map(|(line, text)| LogError::AmbiguousDate { name, line, text })
        }
        (None, Some(first_line)) if report.records() == 0 && report.skipped > 0 => {
            Some(LogError::NoRecord { name, first_line, formats: parser.format_names() })
        }
        (None, _) => None,
    };
    Ok(())
}
