//! The SQLite file of a trace: opening it safely, and its list of segments.

use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, OpenFlags, OptionalExtension, Params, Row};

use super::{FORMAT_VERSION, Segment, private_file};
use crate::{Columns, Extent, Flags, TraceError};

const FILE: &str = "trace.sqlite";
pub(super) const SEGMENTS: &str = "segments";

/// The robot commits every second or so, and a replay may read a large catalog for longer.
const PATIENCE: Duration = Duration::from_secs(120);

pub(super) struct Catalog {
    pub(super) db: Connection,
    path: PathBuf,
    /// Holds the private copy, if the catalog had to be recovered for reading.
    _copy: Option<tempfile::TempDir>,
}

fn failure(path: &Path) -> impl Fn(rusqlite::Error) -> TraceError {
    move |cause| TraceError::Catalog { path: path.into(), why: cause.to_string() }
}

fn create_tables(db: &Connection) -> rusqlite::Result<()> {
    let version = format!(
        "PRAGMA user_version = {FORMAT_VERSION}; INSERT INTO meta VALUES ('format_version', {FORMAT_VERSION});"
    );
    db.execute_batch(&format!("BEGIN; {} {version} COMMIT;", include_str!("schema.sql")))
}

fn connect(path: &Path, flags: OpenFlags) -> rusqlite::Result<(Connection, i64)> {
    let db = Connection::open_with_flags(path, flags)?;
    db.busy_timeout(PATIENCE)?;
    let in_header: i64 = db.query_row("PRAGMA user_version", [], |row| row.get(0))?;
    if in_header > FORMAT_VERSION {
        return Ok((db, in_header));
    }
    let query = "SELECT CAST(value AS INTEGER) FROM meta WHERE key = 'format_version'";
    let in_table = db.query_row(query, [], |row| row.get(0))?;
    Ok((db, in_table))
}

impl Catalog {
    /// A catalog that lives and dies with the process.
    pub(super) fn in_memory() -> Result<Self, TraceError> {
        let path = PathBuf::from(":memory:");
        let db = Connection::open_in_memory().and_then(|db| create_tables(&db).map(|()| db)).map_err(failure(&path))?;
        Ok(Self { db, path, _copy: None })
    }

    pub(super) fn exists_in(folder: &Path) -> Result<bool, TraceError> {
        Ok(folder.is_dir() && folder.join(FILE).try_exists().map_err(TraceError::io("read", folder))?)
    }

    /// Writes an empty catalog under another name first, so that none is ever half made.
    pub(super) fn create(folder: &Path) -> Result<(), TraceError> {
        let (draft, path) = (folder.join("trace.sqlite.new"), folder.join(FILE));
        private_file().truncate(true).open(&draft).map_err(TraceError::io("write", &draft))?;
        let db = Connection::open(&draft).map_err(failure(&path))?;
        db.pragma_update(None, "journal_mode", "OFF").and_then(|()| create_tables(&db)).map_err(failure(&path))?;
        drop(db);
        std::fs::rename(&draft, &path).map_err(TraceError::io("write", &path))
    }

    pub(super) fn open_for_writing(folder: &Path) -> Result<Self, TraceError> {
        if !Self::exists_in(folder)? {
            return Err(TraceError::NotATrace(folder.into()));
        }
        let path = folder.join(FILE);
        let opened = connect(&path, OpenFlags::SQLITE_OPEN_READ_WRITE);
        Self::checked(opened, path, None)
    }

    pub(super) fn open_for_reading(folder: &Path) -> Result<Self, TraceError> {
        let path = folder.join(FILE);
        if !Self::exists_in(folder)? {
            // The first `collect` died before it had a catalog: the trace is empty.
            let was_begun = folder.join("collect.lock").exists() && !folder.join(SEGMENTS).exists();
            return if was_begun { Self::in_memory() } else { Err(TraceError::NotATrace(folder.into())) };
        }
        let opened = connect(&path, OpenFlags::SQLITE_OPEN_READ_ONLY);
        let journal = format!("{FILE}-journal");
        if opened.is_ok() || !folder.join(&journal).exists() {
            return Self::checked(opened, path, None);
        }
        // A writer died in mid-commit. Rolling that back is a write, so it is done on a copy.
        let copy = tempfile::tempdir().map_err(TraceError::io("write", std::env::temp_dir()))?;
        for name in [FILE, &journal] {
            let mut from = std::fs::File::open(folder.join(name)).map_err(TraceError::io("read", folder.join(name)))?;
            let copied =
                private_file().open(copy.path().join(name)).and_then(|mut to| std::io::copy(&mut from, &mut to));
            copied.map_err(TraceError::io("write", copy.path()))?;
        }
        Self::checked(connect(&copy.path().join(FILE), OpenFlags::SQLITE_OPEN_READ_WRITE), path, Some(copy))
    }

    fn checked(
        opened: rusqlite::Result<(Connection, i64)>,
        path: PathBuf,
        copy: Option<tempfile::TempDir>,
    ) -> Result<Self, TraceError> {
        let (db, found) = opened.map_err(failure(&path))?;
        if found > FORMAT_VERSION {
            return Err(TraceError::NewerFormat { path, found, known: FORMAT_VERSION });
        }
        Ok(Self { db, path, _copy: copy })
    }

    /// Runs `work`, and names the catalog in its error.
    pub(super) fn with<T>(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T, TraceError> {
        work(&self.db).map_err(failure(&self.path))
    }

    /// Runs `work` so that all of it takes effect or none.
    pub(super) fn atomically<T>(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T, TraceError> {
        self.with(|db| {
            let transaction = rusqlite::Transaction::new_unchecked(db, rusqlite::TransactionBehavior::Immediate)?;
            let result = work(db)?;
            transaction.commit().map(|()| result)
        })
    }

    pub(super) fn rows<T>(
        &self,
        query: &str,
        params: impl Params,
        read: impl FnMut(&Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>, TraceError> {
        self.with(|db| db.prepare_cached(query)?.query_map(params, read)?.collect())
    }

    pub(super) fn setting(&self, key: &str) -> Result<Option<i64>, TraceError> {
        self.with(|db| db.query_row("SELECT value FROM meta WHERE key = ?", [key], |row| row.get(0)).optional())
    }

    /// The committed segments with their ids, oldest first.
    pub(super) fn segments(&self, folder: &Path) -> Result<Vec<(i64, Segment)>, TraceError> {
        let query = "SELECT id, file, checksum, requests, first_us, last_us, columns, flags FROM segments ORDER BY id";
        self.rows(query, [], |row| {
            let extent = Extent {
                requests: row.get(3)?,
                first_us: row.get(4)?,
                last_us: row.get(5)?,
                columns: Columns(row.get(6)?),
                flags: Flags(row.get(7)?),
            };
            let path = folder.join(SEGMENTS).join(row.get::<_, String>(1)?);
            Ok((row.get(0)?, Segment::listed(path, row.get::<_, i64>(2)? as u64, extent)))
        })
    }
}
