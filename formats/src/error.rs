//! What can go wrong with a trace.

use std::path::PathBuf;

/// Why a trace could not be read or written. Each message ends with the next step.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages are the documentation")]
pub enum TraceError {
    #[error("{} is not a trace folder; make one with `cachecast collect LOG --trace DIR`", .0.display())]
    NotATrace(PathBuf),
    #[error("{} has trace format version {found}, newer than the {known} that this cachecast reads; upgrade cachecast", .path.display())]
    NewerFormat { path: PathBuf, found: i64, known: i64 },
    #[error("segment {} is damaged ({why}); restore it from a backup, or collect the logs into a new trace", .path.display())]
    DamagedSegment { path: PathBuf, why: String },
    #[error("cannot use the catalog {}: {why}; check the disk's free space and the file's owner, or restore it from a backup", .path.display())]
    Catalog { path: PathBuf, why: String },
    #[error("another cachecast {job} is writing to {}; run this again when it has finished", .path.display())]
    Busy { path: PathBuf, job: &'static str },
    #[error("cannot {action} {}: {cause}; {}", .path.display(), advice(.cause))]
    Io { action: &'static str, path: PathBuf, cause: std::io::Error },
    #[error("cannot encode a segment: {0}; this is a fault in cachecast, please report it")]
    Encode(String),
}

fn advice(cause: &std::io::Error) -> &'static str {
    use std::io::ErrorKind::*;
    match cause.kind() {
        StorageFull | QuotaExceeded | FileTooLarge => "free some room and run this again, nothing is lost",
        PermissionDenied | ReadOnlyFilesystem => "run this as its owner",
        _ => "check the path and run this again",
    }
}

impl TraceError {
    /// For `map_err` on a file operation.
    pub fn io(action: &'static str, path: impl Into<PathBuf>) -> impl FnOnce(std::io::Error) -> Self {
        move |cause| Self::Io { action, path: path.into(), cause }
    }
}
