//! What became of each log's lines.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use cachecast_formats::units::{counted, show_count, show_share};

use crate::log;

/// How many skipped lines, and how many unknown codes, are shown for a log.
pub(crate) const MOST_SHOWN: usize = 5;

/// Above this share of skipped lines, the cause is hardly a stray line.
const ALARMING_SHARE: f64 = 0.01;

/// What became of some logs.
#[derive(Debug)]
pub struct Report {
    /// The logs, in the order in which they were read.
    pub logs: Vec<LogReport>,
    /// Whether a log held a record, or the trace already had one.
    pub has_requests: bool,
}

/// What became of one log.
#[derive(Debug, Default)]
pub struct LogReport {
    /// Its name in messages.
    pub name: String,
    /// Records that were new.
    pub added: u64,
    /// Records that were read before.
    pub duplicates: u64,
    /// Lines that are no record, blank lines and headings aside.
    pub skipped: u64,
    /// The start of a last line that is left for the next run, as it has no line end yet.
    pub waiting: Option<String>,
    /// Why it was not read to its end, or gave nothing.
    pub error: Option<LogError>,
    /// The skipped lines that no earlier run has told of.
    pub(crate) newly_skipped: Skipped,
    pub(crate) unknown_codes: BTreeMap<String, u64>,
    /// The new records whose time, as a spreadsheet's count of days, would fall in this century.
    pub(crate) like_day_numbers: u64,
}

/// A count of skipped lines, and the first few with their numbers.
#[derive(Debug, Default)]
pub(crate) struct Skipped {
    pub(crate) count: u64,
    pub(crate) shown: Vec<(u64, String)>,
}

impl Skipped {
    pub(crate) fn add(&mut self, line_number: u64, text: impl FnOnce() -> String) {
        self.count += 1;
        if self.shown.len() < MOST_SHOWN {
            self.shown.push((line_number, text()));
        }
    }

    pub(crate) fn append(&mut self, other: Self) {
        self.count += other.count;
        self.shown.extend(other.shown.into_iter().take(MOST_SHOWN - self.shown.len()));
    }
}

/// What is wrong with a log. Each message ends with the next step.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages are the documentation")]
#[non_exhaustive]
pub enum LogError {
    #[error("cannot read {name}: {cause}; {}", advice(.cause))]
    Unreadable { name: String, cause: io::Error },
    #[error(
        "{name} is cut off or damaged after {} ({cause}); run this again on a whole copy, which adds only the rest",
        counted(*.lines, "line")
    )]
    Damaged { name: String, lines: u64, cause: io::Error },
    #[error(
        "{name} holds no record. Its first line is\n  {first_line}\nFormats tried: {}.\n\
         {}",
        .formats.join("; "),
        likely_cause(.first_line)
    )]
    NoRecord { name: String, first_line: String, formats: Vec<String> },
    #[error(
        "{name}:{line}: the date can be read day first or month first:\n  {text}\nSay which with --date-order dmy or --date-order mdy"
    )]
    AmbiguousDate { name: String, line: u64, text: String },
    #[error("{name}: more than 1% of its lines ({}) are no record, so --strict takes nothing; mend the cause, or leave --strict out", show_count(*.skipped))]
    TooManySkipped { name: String, skipped: u64 },
}

/// Why `line` may be no record, and what to do about it.
fn likely_cause(line: &str) -> &'static str {
    let has = |words: &[&str]| words.iter().any(|word| line.contains(word));
    if has(&["[error]", "[warn]", "[notice]", "[crit]", "[alert]", "[emerg]", "[info]", " kid1| "]) {
        "Likely cause: these are lines of the error log. No request is lost; give that log a file of its own."
    } else if line.starts_with("(longer than") {
        "Likely cause: the file is not a log, or has lost its line ends."
    } else if line.starts_with("oracleGeneral") {
        "Likely cause: records of size 0, which libCacheSim passes over too."
    } else if line == "[" || line.starts_with("[{") {
        "Likely cause: a JSON array. Put one object on each line, as `jq -c '.[]'` does."
    } else if line.starts_with('{') {
        "Likely cause: JSON that is cut off or has unusual keys. Name them with --columns time=KEY,url=KEY, or give --config."
    } else if has(&["GET", "POST", "HEAD", "CONNECT", "TCP_"]) {
        "Likely cause: a format of its own, or lines cut short. Give the cache's configuration with --config, or its format with --log-format."
    } else if line.matches([',', ';', '\t', '|']).count() > 0 {
        "Likely cause: a CSV with other column names (give them as in --columns time=ts,url=path), or rows that do not fit their header."
    } else {
        "Likely cause: this is not an access log, or another program writes to it too."
    }
}

fn advice(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::PermissionDenied => "run this as a user who may read it, such as one in the group adm",
        io::ErrorKind::IsADirectory => "name the log files in it",
        _ => "check the path",
    }
}

impl LogReport {
    pub(crate) fn new(path: &Path) -> Self {
        let name = if log::is_stdin(path) { PathBuf::from("standard input") } else { path.into() };
        Self { name: name.display().to_string(), ..Self::default() }
    }

    /// Its records, new or not.
    pub fn records(&self) -> u64 {
        self.added + self.duplicates
    }

    fn skipped_share(&self) -> f64 {
        self.skipped as f64 / (self.skipped + self.records()).max(1) as f64
    }

    pub(crate) fn skips_too_much(&self) -> bool {
        self.skipped_share() > ALARMING_SHARE
    }

    /// What its owner should know, and was not told by an earlier run.
    pub fn warnings(&self) -> Vec<String> {
        let (name, Skipped { count, shown }) = (&self.name, &self.newly_skipped);
        let mut warnings = Vec::new();
        if *count > 0 {
            let mut text = format!("{name}: skipped {} with no record", counted(*count, "line"));
            text.extend(shown.iter().map(|(number, line)| format!("\n  {name}:{number}: {line}")));
            if self.skips_too_much() {
                let cause = shown.last().map_or("", |(_, line)| likely_cause(line));
                text += &format!("\n{} OF THIS LOG'S LINES WERE SKIPPED. {cause}", show_share(self.skipped_share()));
            }
            warnings.push(text);
        }
        if self.added > 0 && self.like_day_numbers == self.added {
            warnings.push(format!(
                "{name}: its times were read as seconds of 1 January 1970, but look like a spreadsheet's day numbers; \
                 if they are, save the column as dates"
            ));
        }
        if !self.unknown_codes.is_empty() {
            let codes = self.unknown_codes.iter().map(|(code, &count)| format!("{code} ({})", show_count(count)));
            let codes = codes.collect::<Vec<_>>().join(", ");
            warnings.push(format!(
                "{name}: unknown cache status {codes}; these requests are kept, as neither hit nor miss"
            ));
        }
        warnings
    }
}
