//! The record of which log lines a trace has already read.

use std::collections::BTreeMap;
use std::rc::Rc;

use rusqlite::{Connection, params};

use super::catalog::Catalog;
use crate::TraceError;

/// A log that has been read, in part or whole.
#[derive(Clone, Copy, Debug)]
pub struct LogEntry {
    /// The hash of its first record's line.
    pub first_hash: u64,
    /// How many lines come before that record.
    pub first_record: u64,
    /// How many lines have been read from that record on, blank ones aside.
    pub lines: u64,
    /// Its last line had no line end, and may since have grown.
    pub open_end: bool,
}

/// One byte for each of some consecutive lines of a log.
#[derive(Clone, Debug)]
pub struct Marks {
    /// The log's place in [`Ledger::logs`].
    pub log: usize,
    /// The first of the lines, counted from 0 at the log's first record.
    pub first_line: u64,
    /// The earliest start among their records.
    pub first_us: i64,
    /// The latest start among their records.
    pub last_us: i64,
    /// What the collector needs to know each line again.
    pub marks: Vec<u8>,
}

/// The logs read so far. Changes count once they are committed with the segments that they belong to.
pub struct Ledger {
    catalog: Rc<Catalog>,
    /// Every log, in the order first seen.
    pub logs: Vec<LogEntry>,
    changed: BTreeMap<(usize, u64), Marks>,
}

const SELECT_MARKS: &str = "SELECT log, first_line, first_us, last_us, marks FROM marks";

fn read_marks(row: &rusqlite::Row) -> rusqlite::Result<Marks> {
    Ok(Marks {
        log: row.get(0)?,
        first_line: row.get(1)?,
        first_us: row.get(2)?,
        last_us: row.get(3)?,
        marks: row.get(4)?,
    })
}

impl Ledger {
    /// A ledger for logs that are read on the fly.
    pub fn temporary() -> Result<Self, TraceError> {
        Self::load(Rc::new(Catalog::in_memory()?))
    }

    pub(super) fn load(catalog: Rc<Catalog>) -> Result<Self, TraceError> {
        let logs =
            catalog.rows("SELECT first_hash, first_record, lines, open_end FROM logs ORDER BY id", [], |row| {
                let first_hash = row.get::<_, i64>(0)? as u64;
                Ok(LogEntry { first_hash, first_record: row.get(1)?, lines: row.get(2)?, open_end: row.get(3)? })
            })?;
        Ok(Self { catalog, logs, changed: BTreeMap::new() })
    }

    /// The marks that hold `line` of `log`; `None` if they were pruned.
    pub fn marks_at(&self, log: usize, line: u64) -> Result<Option<Marks>, TraceError> {
        let holds = |marks: &Marks| line < marks.first_line + marks.marks.len() as u64;
        if let Some((_, marks)) = self.changed.range((log, 0)..=(log, line)).next_back().filter(|(_, m)| holds(m)) {
            return Ok(Some(marks.clone()));
        }
        let query = format!("{SELECT_MARKS} WHERE log = ? AND first_line <= ? ORDER BY first_line DESC LIMIT 1");
        Ok(self.catalog.rows(&query, params![log, line], read_marks)?.pop().filter(holds))
    }

    /// The marks of any log whose records span `time_us`.
    pub fn marks_around(&self, time_us: i64) -> Result<Vec<Marks>, TraceError> {
        let query = format!("{SELECT_MARKS} WHERE ? BETWEEN first_us AND last_us");
        let mut found = self.catalog.rows(&query, [time_us], read_marks)?;
        found.retain(|marks| marks.log < self.logs.len() && !self.changed.contains_key(&(marks.log, marks.first_line)));
        found
            .extend(self.changed.values().filter(|marks| (marks.first_us..=marks.last_us).contains(&time_us)).cloned());
        Ok(found)
    }

    /// Adds marks, or replaces those that begin at the same line.
    pub fn put(&mut self, marks: Marks) {
        self.changed.insert((marks.log, marks.first_line), marks);
    }

    pub(super) fn save(&mut self, db: &Connection) -> rusqlite::Result<()> {
        let mut last_saved = None;
        for marks in std::mem::take(&mut self.changed).into_values() {
            let row = params![marks.log, marks.first_line, marks.first_us, marks.last_us, marks.marks];
            db.prepare_cached("REPLACE INTO marks VALUES (?, ?, ?, ?, ?)")?.execute(row)?;
            if last_saved.replace(marks.log) != Some(marks.log) {
                let log = self.logs[marks.log];
                let row = params![marks.log, log.first_hash as i64, log.first_record, log.lines, log.open_end];
                db.execute("REPLACE INTO logs VALUES (?, ?, ?, ?, ?)", row)?;
            }
        }
        Ok(())
    }
}
