//! Gathers batches into segments, for a trace or for the moment.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cachecast_formats::trace::{Ledger, SEGMENT_BYTES, SEGMENT_REQUESTS, Segment, TraceWriter};
use cachecast_formats::{Batch, Requests, TraceError};

/// Segments of logs read on the fly go to a temporary file once this much is held.
const MOST_HELD_BYTES: usize = 128 << 20;

pub(crate) struct Store {
    /// The trace's folder; `None` for logs read on the fly.
    folder: Option<PathBuf>,
    /// Opened at the first record, so that a mistyped log name leaves no empty trace behind.
    writer: Option<TraceWriter>,
    ledger: Option<Ledger>,
    batches: Vec<Batch>,
    /// Nothing counts until the run is known to be good.
    commits_at_end: bool,
    held: Held,
}

/// The segments of logs read on the fly.
#[derive(Default)]
struct Held {
    requests: Requests,
    bytes: usize,
    spill_file: Option<Arc<File>>,
}

impl Held {
    fn add(&mut self, mut segment: Segment) -> Result<(), TraceError> {
        self.bytes += segment.memory_bytes();
        if self.bytes > MOST_HELD_BYTES && self.spill_file.is_none() {
            let failed = TraceError::io("create a temporary file in", std::env::temp_dir());
            self.spill_file = Some(Arc::new(tempfile::tempfile().map_err(failed)?));
        }
        if let Some(file) = &self.spill_file {
            segment.spill(file)?;
        }
        self.requests.add(segment);
        Ok(())
    }
}

impl Store {
    pub(crate) fn temporary() -> Self {
        Self {
            folder: None,
            writer: None,
            ledger: None,
            batches: Vec::new(),
            commits_at_end: false,
            held: Held::default(),
        }
    }

    pub(crate) fn in_trace(folder: &Path, commits_at_end: bool) -> Result<Self, TraceError> {
        let writer = match TraceWriter::open(folder) {
            Err(TraceError::NotATrace(_)) => None,
            writer => Some(writer?),
        };
        Ok(Self { folder: Some(folder.into()), writer, commits_at_end, ..Self::temporary() })
    }

    /// Whether a later run can pick up what this one leaves.
    pub(crate) fn is_lasting(&self) -> bool {
        self.folder.is_some()
    }

    pub(crate) fn ledger(&mut self) -> Result<&mut Ledger, TraceError> {
        if let (Some(folder), None) = (&self.folder, &self.writer) {
            self.writer = Some(TraceWriter::create(folder)?);
        }
        let ledger = match self.ledger.take() {
            Some(ledger) => ledger,
            None => self.writer.as_ref().map_or_else(Ledger::temporary, TraceWriter::ledger)?,
        };
        Ok(self.ledger.insert(ledger))
    }

    /// The key to hash clients with, if this run or an earlier one asked for that.
    pub(crate) fn secret(&mut self, is_asked_for: bool) -> Result<Option<Vec<u8>>, TraceError> {
        if !is_asked_for && !self.writer.as_ref().map_or(Ok(false), TraceWriter::is_anonymized)? {
            return Ok(None);
        }
        let mut fresh = [0; 32];
        getrandom::fill(&mut fresh).map_err(|cause| {
            TraceError::io("read", "the system's random numbers")(std::io::Error::other(cause.to_string()))
        })?;
        self.ledger()?;
        self.writer.as_ref().map_or(Ok(fresh.into()), |writer| writer.secret(fresh)).map(Some)
    }

    /// Adds requests. The ledger must hold their lines and no later ones, as it may be committed with them.
    pub(crate) fn add(&mut self, batch: Batch) -> Result<(), TraceError> {
        if !batch.is_empty() {
            self.batches.push(batch);
        }
        let total = |measure: fn(&Batch) -> usize| self.batches.iter().map(measure).sum::<usize>();
        if total(Batch::len) >= SEGMENT_REQUESTS || total(Batch::bytes) >= SEGMENT_BYTES {
            if self.commits_at_end { self.stage()? } else { self.commit()? }
        }
        Ok(())
    }

    fn stage(&mut self) -> Result<(), TraceError> {
        if !self.batches.is_empty() {
            let segment = Segment::encode(&std::mem::take(&mut self.batches))?;
            match &mut self.writer {
                Some(writer) => writer.stage(&segment)?,
                None => self.held.add(segment)?,
            }
        }
        Ok(())
    }

    pub(crate) fn commit(&mut self) -> Result<(), TraceError> {
        self.stage()?;
        match (&mut self.writer, &mut self.ledger) {
            (Some(writer), Some(ledger)) => writer.commit(ledger),
            _ => Ok(()),
        }
    }

    /// Whether the trace holds requests, of this run or an earlier one.
    pub(crate) fn trace_has_requests(&self) -> Result<bool, TraceError> {
        self.writer.as_ref().map_or(Ok(false), |writer| Ok(!writer.is_empty()?))
    }

    pub(crate) fn into_requests(self) -> Requests {
        self.held.requests
    }
}
