//! The trace store: a folder of immutable Parquet segments, and a SQLite catalog that lists them.

mod catalog;
mod decode;
mod dictionary;
mod encode;
mod figures;
mod ledger;
mod observations;
mod segment;
mod writer;

use std::path::{Path, PathBuf};

pub use figures::ServerFigures;
pub use ledger::{Ledger, LogEntry, Marks};
pub use observations::{Notebook, Observation, Observer, ProbeSample};
pub use segment::{SEGMENT_BYTES, SEGMENT_REQUESTS, Segment};
pub use writer::{Pruned, TraceWriter};

use crate::{Requests, TraceError};
use catalog::Catalog;

/// The version of the layout that this release writes.
pub const FORMAT_VERSION: i64 = 1;

/// A trace opened for reading. Nothing is ever written through it.
pub struct Trace {
    folder: PathBuf,
    catalog: Catalog,
}

impl Trace {
    /// Opens the trace in `folder`, which may be read-only.
    pub fn open(folder: &Path) -> Result<Self, TraceError> {
        Ok(Self { folder: folder.into(), catalog: Catalog::open_for_reading(folder)? })
    }

    /// The folder that holds it.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Whether the robot has had any answer.
    pub fn has_observations(&self) -> Result<bool, TraceError> {
        Ok(!self.catalog.rows("SELECT 1 FROM observations LIMIT 1", [], |_| Ok(()))?.is_empty())
    }

    /// Its requests, as committed at this moment.
    pub fn requests(&self) -> Result<Requests, TraceError> {
        let mut requests = Requests::default();
        self.catalog.segments(&self.folder)?.into_iter().for_each(|(_, segment)| requests.add(segment));
        Ok(requests)
    }
}

/// Creates or opens a file that only its owner can read.
fn private_file() -> std::fs::OpenOptions {
    let mut options = std::fs::OpenOptions::new();
    std::os::unix::fs::OpenOptionsExt::mode(options.write(true).create(true), 0o600);
    options
}

/// Takes the lock that lets one `job` at a time write to the trace. The system frees it when the process ends.
fn lock(folder: &Path, job: &'static str) -> Result<std::fs::File, TraceError> {
    let path = folder.join(format!("{job}.lock"));
    let file = private_file().open(&path).map_err(TraceError::io("write", &path))?;
    // Cron jobs that overlap for a moment should not fail.
    for _ in 0..100 {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(std::fs::TryLockError::WouldBlock) => std::thread::sleep(std::time::Duration::from_millis(50)),
            Err(std::fs::TryLockError::Error(cause)) => return Err(TraceError::io("lock", &path)(cause)),
        }
    }
    Err(TraceError::Busy { path: folder.into(), job })
}
