//! What the robot and the probe saw.

use std::path::Path;

use rusqlite::params;

use super::{Trace, catalog::Catalog, lock};
use crate::TraceError;

/// An origin's answer to the robot about one document.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Observation {
    /// The hash of the URL as the trace has it.
    pub url_hash: u64,
    /// The URL that was asked for.
    pub url: String,
    /// When it was asked, by our clock.
    pub asked_us: i64,
    /// The robot's name for the kind of answer.
    pub outcome: String,
    /// The HTTP status.
    pub status: u16,
    /// Last-Modified in epoch seconds by the origin's clock, if it is to be believed.
    pub last_modified: Option<i64>,
    /// How far the origin's clock is ahead of ours.
    pub clock_ahead_s: i64,
    /// How long the answer had lain in a cache on the way.
    pub age_s: i64,
    /// The length of the body as it is sent.
    pub size: Option<u64>,
    /// The Content-Encoding that the size is of.
    pub content_encoding: String,
    /// The ETag.
    pub etag: String,
    /// The Cache-Control header.
    pub cache_control: String,
    /// Expires minus Date.
    pub expires_in_s: Option<i64>,
    /// The Vary header.
    pub vary: String,
    /// Whether the answer set a cookie.
    pub sets_cookie: bool,
}

impl Observation {
    /// When the origin is known to have had this version.
    pub fn seen_us(&self) -> i64 {
        self.asked_us.saturating_sub(self.age_s.saturating_mul(crate::units::SECOND_US))
    }
}

/// One timed GET.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ProbeSample {
    /// The hash of the server as the trace has it.
    pub server_hash: u64,
    /// The server's name.
    pub server: String,
    /// When it was asked.
    pub asked_us: i64,
    /// Looking up the name, if that was needed.
    pub dns_us: Option<i64>,
    /// Connecting, with the TLS handshake if there was one.
    pub connect_us: Option<i64>,
    /// From the request being sent to the answer's headers.
    pub first_byte_us: i64,
    /// Bytes of the body that were read.
    pub bytes: u64,
    /// From the headers to the last byte read.
    pub transfer_us: i64,
}

impl Trace {
    /// Shows each of the robot's answers to `visit`, oldest first.
    pub fn for_each_observation(&self, mut visit: impl FnMut(Observation)) -> Result<(), TraceError> {
        let read = |row: &rusqlite::Row| {
            visit(Observation {
                url_hash: row.get::<_, i64>(0)? as u64,
                url: row.get(1)?,
                asked_us: row.get(2)?,
                outcome: row.get(3)?,
                status: row.get(4)?,
                last_modified: row.get(5)?,
                clock_ahead_s: row.get(6)?,
                age_s: row.get(7)?,
                size: row.get(8)?,
                content_encoding: row.get(9)?,
                etag: row.get(10)?,
                cache_control: row.get(11)?,
                expires_in_s: row.get(12)?,
                vary: row.get(13)?,
                sets_cookie: row.get(14)?,
            });
            Ok(())
        };
        self.catalog.rows("SELECT * FROM observations ORDER BY rowid", [], read).map(drop)
    }

    /// Every sample that the probe has taken, oldest first.
    pub fn probe_samples(&self) -> Result<Vec<ProbeSample>, TraceError> {
        self.catalog.rows("SELECT * FROM probe_samples ORDER BY rowid", [], |row| {
            Ok(ProbeSample {
                server_hash: row.get::<_, i64>(0)? as u64,
                server: row.get(1)?,
                asked_us: row.get(2)?,
                dns_us: row.get(3)?,
                connect_us: row.get(4)?,
                first_byte_us: row.get(5)?,
                bytes: row.get(6)?,
                transfer_us: row.get(7)?,
            })
        })
    }
}

/// Who writes in a [`Notebook`]. One of each may be at work on a trace, beside the collector.
#[derive(Clone, Copy, Debug)]
pub enum Observer {
    /// The nightly robot.
    Robot,
    /// The robot that watches the busiest documents through the day.
    Watcher,
    /// The probe.
    Probe,
}

/// A trace opened to add observations.
pub struct Notebook {
    catalog: Catalog,
    _lock: std::fs::File,
}

impl Notebook {
    /// Opens the trace in `folder`, unless the same kind of observer is already at work on it.
    pub fn open(folder: &Path, observer: Observer) -> Result<Self, TraceError> {
        let catalog = Catalog::open_for_writing(folder)?;
        Ok(Self { catalog, _lock: lock(folder, ["enrich", "watch", "probe"][observer as usize])? })
    }

    /// Stores answers, all or none.
    pub fn add_observations(&self, observations: &[Observation]) -> Result<(), TraceError> {
        self.catalog.atomically(|db| {
            let mut insert = db.prepare_cached("INSERT INTO observations VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)")?;
            for o in observations {
                #[rustfmt::skip]
                insert.execute(params![
                    o.url_hash as i64, o.url, o.asked_us, o.outcome, o.status, o.last_modified, o.clock_ahead_s,
                    o.age_s, o.size, o.content_encoding, o.etag, o.cache_control, o.expires_in_s, o.vary, o.sets_cookie,
                ])?;
            }
            Ok(())
        })
    }

    /// Stores samples, all or none.
    pub fn add_probe_samples(&self, samples: &[ProbeSample]) -> Result<(), TraceError> {
        self.catalog.atomically(|db| {
            let mut insert = db.prepare_cached("INSERT INTO probe_samples VALUES (?,?,?,?,?,?,?,?)")?;
            for s in samples {
                #[rustfmt::skip]
                insert.execute(params![
                    s.server_hash as i64, s.server, s.asked_us, s.dns_us, s.connect_us, s.first_byte_us, s.bytes,
                    s.transfer_us,
                ])?;
            }
            Ok(())
        })
    }
}
