//! Finished results, a line of JSON each, so that a job that was killed goes on where it was.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use crate::{ReplayError, ReplayResult};

const FIRST_LINE: &[u8] = b"cachecast results\n";

pub(super) struct Journal {
    path: PathBuf,
    file: File,
    /// By the fingerprint of the release, the requests, the assumptions and the experiment.
    results: foldhash::HashMap<u128, ReplayResult>,
}

fn failed(path: &Path) -> impl Fn(io::Error) -> ReplayError {
    move |cause| ReplayError::Journal { path: path.into(), cause }
}

impl Journal {
    pub(super) fn open(path: &Path) -> Result<Self, ReplayError> {
        let open = || {
            let (mut file, mut bytes) = (File::options().read(true).append(true).create(true).open(path)?, Vec::new());
            // Some shared file systems have no locks, which is no reason to refuse them.
            if matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock)) {
                return Err(io::Error::other("another job is using it"));
            }
            (&file).take(FIRST_LINE.len() as u64).read_to_end(&mut bytes)?;
            if !file.metadata()?.is_file() || !FIRST_LINE.starts_with(&bytes) {
                return Err(io::Error::other("it holds something else"));
            }
            file.write_all(&FIRST_LINE[bytes.len()..])?;
            file.read_to_end(&mut bytes)?;
            // A line that a kill cut short is left behind, and its experiment is run again.
            if bytes.len() > FIRST_LINE.len() && !bytes.ends_with(b"\n") {
                file.write_all(b"\n")?;
            }
            let entry = |line| {
                let (key, result): (String, _) = serde_json::from_slice(line).ok()?;
                Some((u128::from_str_radix(&key, 16).ok()?, result))
            };
            let results = bytes.split(|&byte| byte == b'\n').filter_map(entry).collect();
            Ok(Self { path: path.into(), file, results })
        };
        open().map_err(failed(path))
    }

    pub(super) fn len(&self) -> usize {
        self.results.len()
    }

    pub(super) fn find(&self, key: u128) -> Option<ReplayResult> {
        self.results.get(&key).cloned()
    }

    pub(super) fn keep(&mut self, key: u128, result: &ReplayResult) -> Result<(), ReplayError> {
        let line = serde_json::to_string(&(format!("{key:032x}"), result)).map_err(io::Error::from);
        line.and_then(|line| self.file.write_all((line + "\n").as_bytes())).map_err(failed(&self.path))
    }
}
