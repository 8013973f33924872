//! Where words go: results to standard output, progress and warnings to standard error.

use std::io::{IsTerminal, Write};

use cachecast_formats::text::printable;
use indicatif::{ProgressBar, ProgressStyle};

/// How results are printed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Text,
    Json,
}

/// A mistake in the call itself, which ends with exit code 2.
#[derive(Debug)]
pub(crate) struct WrongCall(pub(crate) String);

impl std::fmt::Display for WrongCall {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for WrongCall {}

/// Anything may quote a log, so no control character but the tab gets through.
pub(crate) fn safe_line(line: &str) -> String {
    line.split('\t').map(|part| printable(part.as_bytes())).collect::<Vec<_>>().join("\t")
}

fn safe_lines(text: &str) -> String {
    text.lines().map(|line| safe_line(line) + "\n").collect()
}

/// Prints a result.
pub(crate) fn print(text: &str) -> anyhow::Result<()> {
    Ok(std::io::stdout().write_all(safe_lines(text).as_bytes())?)
}

/// Prints a result as one JSON object.
pub(crate) fn print_json(result: &impl serde::Serialize) -> anyhow::Result<()> {
    Ok(writeln!(std::io::stdout(), "{}", serde_json::to_string_pretty(result)?)?)
}

/// Under cron any output becomes a mail, so a job's summary is for terminals unless it is asked for.
pub(crate) fn wants_summary(verbose: bool) -> bool {
    verbose || std::io::stdout().is_terminal()
}

pub(crate) fn print_summary(text: &str, verbose: bool) -> anyhow::Result<()> {
    if wants_summary(verbose) { print(text) } else { Ok(()) }
}

/// Writes `kind: message` to standard error.
pub(crate) fn tell(kind: &str, message: &str) {
    // There is nowhere left to report that standard error is closed.
    let _ = write!(std::io::stderr(), "{kind}: {}", safe_lines(message));
}

pub(crate) fn warn(message: &str) {
    tell("warning", message);
}

/// A bar with the time left, drawn only on a terminal and cleared when dropped.
pub(crate) fn progress_bar(doing: &'static str, steps: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}% {eta} left");
    ProgressBar::new(steps).with_message(doing).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

/// The same for work whose length is not known beforehand.
pub(crate) fn progress_counter(doing: &'static str, is_shown: bool) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg}: {human_pos} requests replayed in {elapsed}");
    let bar = if is_shown { ProgressBar::no_length() } else { ProgressBar::hidden() };
    bar.with_message(doing).with_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()))
}

/// `cachecast ... | head` is no failure.
pub(crate) fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<std::io::Error>());
    causes.any(|cause| cause.kind() == std::io::ErrorKind::BrokenPipe)
}
