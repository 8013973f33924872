//! Where words go: results to standard output, progress and warnings to standard error.

use std::io::{IsTerminal, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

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

/// Writes a file that, if new, no more people can read than can read `model`.
pub(crate) fn write_like(path: &Path, model: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let (mut options, mode) =
        (std::fs::OpenOptions::new(), model.metadata().map_or(0o600, |model| model.mode() & 0o666 | 0o600));
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode)
        .write(true)
        .create(true)
        .truncate(true)
        .open(path)?
        .write_all(bytes)
}

/// Checks each of a call's output files, and that no two are the same.
pub(crate) fn check_targets<const N: usize>(targets: [&Option<PathBuf>; N], inputs: &[PathBuf]) -> anyhow::Result<()> {
    let targets: Vec<_> = targets.into_iter().flatten().collect();
    for (place, path) in targets.iter().enumerate() {
        if targets[..place].iter().any(|other| std::path::absolute(other).ok() == std::path::absolute(path).ok())
            && !path.starts_with("/dev")
        {
            anyhow::bail!(WrongCall(format!("{} is named for two outputs; give each its own file", path.display())));
        }
        check_target(path, inputs)?;
    }
    Ok(())
}

/// Refuses, before any long work, a file that cannot be written or that is one of the inputs.
pub(crate) fn check_target(path: &Path, inputs: &[PathBuf]) -> anyhow::Result<()> {
    let identity =
        |path: &Path| path.metadata().ok().filter(|found| found.is_file()).map(|found| (found.dev(), found.ino()));
    if identity(path).is_some() && inputs.iter().any(|input| identity(input) == identity(path)) {
        anyhow::bail!(WrongCall(format!("{} is an input and would be overwritten; name another file", path.display())));
    }
    let is_new = path.symlink_metadata().is_err();
    if is_new || identity(path).is_some() || path.is_dir() {
        let opened = std::fs::OpenOptions::new().append(true).create(true).open(path);
        opened.map_err(|cause| {
            anyhow::anyhow!("cannot write {}: {cause}; name a file in a folder of yours", path.display())
        })?;
    }
    if is_new {
        std::fs::remove_file(path)?;
    }
    Ok(())
}

/// `cachecast ... | head` is no failure.
pub(crate) fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<std::io::Error>());
    causes.any(|cause| cause.kind() == std::io::ErrorKind::BrokenPipe)
}
