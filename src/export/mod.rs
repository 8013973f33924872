//! Requests as files for other tools and other people.

pub(crate) mod csv;
mod mask;
mod oracle;

use std::fs::File;
use std::io::Seek;
use std::path::Path;

use cachecast_formats::Requests;

pub(crate) use mask::Mask;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    Csv,
    Oracle,
}

impl Kind {
    /// The kind that a file's extension names.
    pub(crate) fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "csv" => Some(Self::Csv),
            "oraclegeneral" | "oracle" | "bin" => Some(Self::Oracle),
            _ => None,
        }
    }
}

/// How many requests were written, and how many the format has no place for.
#[derive(Default)]
pub(crate) struct Totals {
    pub(crate) exported: u64,
    pub(crate) no_document: u64,
    pub(crate) no_size: u64,
    pub(crate) too_large: u64,
    pub(crate) too_late: u64,
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Writes a private file that is whole or absent, since half an export looks like a shorter trace.
pub(crate) fn write_file(kind: Kind, path: &Path, requests: &Requests, mask: Option<&Mask>) -> anyhow::Result<Totals> {
    let fill = |file: &File| match kind {
        Kind::Csv => csv::write(requests, mask, file),
        Kind::Oracle => oracle::write(requests, mask, file),
    };
    let write = || {
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            // A pipe or a device can be neither replaced nor read backwards.
            let mut draft = tempfile::tempfile()?;
            let totals = fill(&draft)?;
            draft.rewind()?;
            std::io::copy(&mut draft, &mut File::options().write(true).open(path)?)?;
            return Ok(totals);
        }
        let path = path.canonicalize().unwrap_or_else(|_| path.into());
        let draft = tempfile::NamedTempFile::new_in(folder_of(&path))?;
        let totals = fill(draft.as_file())?;
        draft.persist(&path).map_err(|failure| failure.error)?;
        Ok(totals)
    };
    write().map_err(|error: anyhow::Error| {
        match error.is::<std::io::Error>() && !crate::output::is_closed_pipe(&error) {
            true => anyhow::anyhow!("cannot write {}: {error}; name a folder of yours that has room", path.display()),
            false => error,
        }
    })
}
