//! Adds segments to a trace and takes old ones out, so that a crash leaves the old trace or the new one.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use rusqlite::{Connection, params};

use super::catalog::{Catalog, SEGMENTS};
use super::{Ledger, Segment, lock, private_file};
use crate::{Batch, Columns, Extent, Run, TraceError};

/// The one process that may change a trace's requests.
pub struct TraceWriter {
    folder: PathBuf,
    catalog: Rc<Catalog>,
    next_id: i64,
    staged: Vec<Staged>,
    _lock: File,
}

/// A segment that is on disk but not yet listed.
struct Staged {
    id: i64,
    file: String,
    checksum: u64,
    extent: Extent,
}

/// What [`TraceWriter::prune`] removed.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Pruned {
    /// Requests removed.
    pub requests: u64,
    /// Requests that remain.
    pub kept: u64,
    /// Answers of the robot and samples of the probe removed.
    pub observations: u64,
}

fn create_private_folder(folder: &Path) -> Result<(), TraceError> {
    fs::DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(folder)
        .map_err(TraceError::io("create the folder", folder))
}

fn sync_folder(folder: &Path) -> Result<(), TraceError> {
    File::open(folder).and_then(|folder| folder.sync_all()).map_err(TraceError::io("write", folder))
}

/// Writes a file that is either whole under its name or not there.
fn write_whole(path: &Path, bytes: &[u8]) -> Result<(), TraceError> {
    let draft = path.with_extension("new");
    let write = || {
        let mut file = private_file().truncate(true).open(&draft)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&draft, path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&draft))).map_err(TraceError::io("write", path))
}

impl TraceWriter {
    /// Opens the trace in `folder`, creating it private to its owner if there is none.
    pub fn create(folder: &Path) -> Result<Self, TraceError> {
        create_private_folder(folder)?;
        if fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_none()) {
            // Someone else's empty folder may be ours to fill but not to close; its files are private anyway.
            let _ = fs::set_permissions(folder, fs::Permissions::from_mode(0o700));
        }
        let lock = lock(folder, "collect")?;
        if !Catalog::exists_in(folder)? {
            if fs::read_dir(folder.join(SEGMENTS)).is_ok_and(|mut entries| entries.next().is_some()) {
                let why = "it is missing, though there are segments".into();
                return Err(TraceError::Catalog { path: folder.join("trace.sqlite"), why });
            }
            Catalog::create(folder)?;
        }
        Self::locked(folder, Catalog::open_for_writing(folder)?, lock)
    }

    /// Opens a trace that exists.
    pub fn open(folder: &Path) -> Result<Self, TraceError> {
        let catalog = Catalog::open_for_writing(folder)?;
        Self::locked(folder, catalog, lock(folder, "collect")?)
    }

    fn locked(folder: &Path, catalog: Catalog, lock: File) -> Result<Self, TraceError> {
        create_private_folder(&folder.join(SEGMENTS))?;
        let next_id = catalog.segments(folder)?.last().map_or(1, |(id, _)| id + 1);
        let writer = Self { folder: folder.into(), catalog: Rc::new(catalog), next_id, staged: vec![], _lock: lock };
        writer.remove_unlisted()?;
        Ok(writer)
    }

    /// Clears away what an interrupted run left, and what was pruned.
    fn remove_unlisted(&self) -> Result<(), TraceError> {
        let segments = self.catalog.segments(&self.folder)?;
        let listed: std::collections::HashSet<_> = segments.iter().map(|(_, segment)| segment.path()).collect();
        let folder = self.folder.join(SEGMENTS);
        for entry in fs::read_dir(&folder).map_err(TraceError::io("read", &folder))?.flatten() {
            let path = entry.path();
            let is_ours = entry.file_name().to_string_lossy().starts_with("requests-");
            if is_ours && !listed.contains(path.as_path()) {
                fs::remove_file(&path).map_err(TraceError::io("remove", &path))?;
            }
        }
        Ok(())
    }

    /// Which lines the trace has read.
    pub fn ledger(&self) -> Result<Ledger, TraceError> {
        Ledger::load(self.catalog.clone())
    }

    /// Whether no request has been committed.
    pub fn is_empty(&self) -> Result<bool, TraceError> {
        Ok(self.catalog.segments(&self.folder)?.is_empty())
    }

    /// Whether an earlier run asked for clients to be hashed.
    pub fn is_anonymized(&self) -> Result<bool, TraceError> {
        Ok(self.catalog.setting("anonymized")?.is_some())
    }

    /// The secret that hashes this trace's clients from now on, made with `fresh` if it has none yet.
    pub fn secret(&self, fresh: [u8; 32]) -> Result<Vec<u8>, TraceError> {
        let path = self.folder.join("secret");
        if !path.exists() && !self.is_anonymized()? {
            write_whole(&path, &fresh)?;
            sync_folder(&self.folder)?;
        }
        self.catalog.with(|db| db.execute("INSERT OR IGNORE INTO meta VALUES ('anonymized', 1)", []))?;
        fs::read(&path).map_err(TraceError::io("read", &path))
    }

    /// Puts a segment on disk. It counts from the next [`commit`](Self::commit).
    pub fn stage(&mut self, segment: &Segment) -> Result<(), TraceError> {
        self.next_id += 1;
        self.stage_as(self.next_id - 1, segment)
    }

    fn stage_as(&mut self, id: i64, segment: &Segment) -> Result<(), TraceError> {
        let file = format!("requests-{id:06}-{:08x}.parquet", segment.checksum as u32);
        write_whole(&self.folder.join(SEGMENTS).join(&file), &segment.bytes()?)?;
        self.staged.push(Staged { id, file, checksum: segment.checksum, extent: segment.extent() });
        Ok(())
    }

    /// Lists the staged segments and saves the ledger, in one step.
    pub fn commit(&mut self, ledger: &mut Ledger) -> Result<(), TraceError> {
        self.commit_with(|db| ledger.save(db))
    }

    fn commit_with<T>(&mut self, more: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T, TraceError> {
        sync_folder(&self.folder.join(SEGMENTS))?;
        let staged = std::mem::take(&mut self.staged);
        self.catalog.atomically(|db| {
            for Staged { id, file, checksum, extent } in staged {
                let Extent { requests, first_us, last_us, columns, flags } = extent;
                let row = params![id, file, checksum as i64, requests, first_us, last_us, columns.0, flags.0];
                db.execute("REPLACE INTO segments VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)?;
            }
            more(db)
        })
    }

    /// Removes every request and observation from before `cutoff_us`. Their logs still count as read.
    pub fn prune(&mut self, cutoff_us: i64) -> Result<Pruned, TraceError> {
        let mut pruned = Pruned::default();
        for (id, segment) in self.catalog.segments(&self.folder)? {
            let extent = segment.extent();
            let mut kept = if extent.last_us < cutoff_us { 0 } else { extent.requests };
            if extent.first_us < cutoff_us && kept > 0 {
                let rest = requests_from(&segment, cutoff_us)?;
                kept = rest.extent().requests;
                self.stage_as(id, &rest)?;
            }
            pruned.kept += kept;
            pruned.requests += extent.requests.saturating_sub(kept);
        }
        pruned.observations = self.commit_with(|db| {
            db.execute("DELETE FROM segments WHERE last_us < ?", [cutoff_us])?;
            // A log's first marks stay, since they tell it from another that begins with the same record.
            db.execute("DELETE FROM marks WHERE last_us < ? AND first_line > 0", [cutoff_us])?;
            let answers = db.execute("DELETE FROM observations WHERE asked_us < ?", [cutoff_us])?;
            Ok((answers + db.execute("DELETE FROM probe_samples WHERE asked_us < ?", [cutoff_us])?) as u64)
        })?;
        self.remove_unlisted().map(|()| pruned)
    }
}

impl Drop for TraceWriter {
    fn drop(&mut self) {
        if !self.staged.is_empty() {
            // Other tools read the folder without the catalog. If this fails, the next writer tries again.
            let _ = self.remove_unlisted();
        }
    }
}

fn requests_from(segment: &Segment, cutoff_us: i64) -> Result<Segment, TraceError> {
    let (mut reader, mut kept) = (segment.open(Columns::ALL)?, Vec::new());
    loop {
        let mut batch = Batch::default();
        reader.read(&mut batch)?;
        if batch.is_empty() {
            return Segment::encode(&kept);
        }
        kept.push(batch.filtered(|row| batch.start_us(row) >= cutoff_us));
    }
}
