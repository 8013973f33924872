//! Decides which lines were read before, by their content alone.
//!
//! The ledger knows a log by the hash of its first record, and has a mark for each line from there on. An input
//! follows a known log while the marks match, extends it past its end, and elsewhere begins a new one. Lines are
//! compared by position and never as a set, so equal lines are separate requests.

mod align;
mod marks;

use cachecast_formats::TraceError;
use cachecast_formats::trace::{Ledger, LogEntry};
use cachecast_formats::units::SECOND_US;
use foldhash::HashMap;

use crate::format::Kind;
use crate::parse::Line;
use align::Ahead;
use marks::{Mark, MarkCache, Position};

/// A longer step back in time suggests that an older rotation was joined on here.
const SEAM_US: i64 = 60 * SECOND_US;
/// A shuffled log steps back at every other line, and each search is a query.
const MOST_SEAMS: u32 = 1000;

/// Where an input begins or leaves a log, this many records are sought in the others, as the first may be edited.
const SOUGHT_RECORDS: u32 = 16;

/// Whether a line is news to the ledger.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Seen {
    /// Not read before, or not as a record. `line` counts up through its log.
    New {
        line: u64,
    },
    Before,
    /// No record, and in no log yet: as new as the next record is.
    LikeNextRecord,
}

#[derive(Clone, Copy)]
enum Place {
    /// Waiting for a record to tell the log by, since so many lines.
    Nowhere {
        lines: u64,
    },
    Following(Position),
    Extending(Position),
}

/// Follows one input through the ledger.
pub(crate) struct Recognizer {
    place: Place,
    /// The logs known before this input, by the hash of their first record. Filled at the first record.
    logs_by_hash: Option<HashMap<u64, Vec<usize>>>,
    /// How many lines of each log this input has used up. None is used twice: a log may repeat itself.
    used_lines: HashMap<usize, u64>,
    /// How many of the next records are to be sought inside the known logs.
    searches_left: u32,
    seams: u32,
    last_record: Option<Line>,
}

impl Recognizer {
    pub(crate) fn new() -> Self {
        let (place, used_lines) = (Place::Nowhere { lines: 0 }, HashMap::default());
        Self { place, logs_by_hash: None, used_lines, searches_left: SOUGHT_RECORDS, seams: 0, last_record: None }
    }

    /// Judges `lines` if that needs no ledger, as when the input has had no record so far.
    pub(crate) fn judge_alone(&mut self, lines: &[Line]) -> Option<Vec<Seen>> {
        let Place::Nowhere { lines: waiting } = &mut self.place else { return None };
        lines.iter().all(|line| line.kind != Kind::Record).then(|| {
            *waiting += lines.len() as u64;
            vec![Seen::LikeNextRecord; lines.len()]
        })
    }

    /// Judges `lines` and enters them in the ledger. `next_lines`, which follow them, are only looked at.
    pub(crate) fn judge(
        &mut self,
        ledger: &mut Ledger,
        lines: &[Line],
        next_lines: &[Line],
    ) -> Result<Vec<Seen>, TraceError> {
        self.logs_by_hash.get_or_insert_with(|| {
            let mut logs = HashMap::<_, Vec<_>>::default();
            ledger.logs.iter().enumerate().for_each(|(index, log)| logs.entry(log.first_hash).or_default().push(index));
            logs
        });
        let (mut marks, mut seen) = (MarkCache::new(ledger), Vec::with_capacity(lines.len()));
        for (index, line) in lines.iter().enumerate() {
            if let Place::Following(at) = self.place
                && !align::is_same(&mut marks, at, line)?
            {
                self.leave(&mut marks, at)?;
            }
            if line.kind == Kind::Record {
                if !matches!(self.place, Place::Following(_)) {
                    self.find_place(&mut marks, line, Ahead(&lines[index..], next_lines))?;
                }
                self.last_record = Some(*line);
            }
            seen.push(self.step(&mut marks, line)?);
        }
        Ok(seen)
    }

    /// Stops following a log at `at`, which is past its end or differs from the input.
    fn leave(&mut self, marks: &mut MarkCache, at: Position) -> Result<(), TraceError> {
        let is_end = at.line == marks.ledger.logs[at.log].lines;
        let can_extend = is_end && (at.begins_block() || marks.get(Position { line: at.line - 1, ..at })?.is_some());
        self.place = if can_extend { Place::Extending(at) } else { Place::Nowhere { lines: 0 } };
        self.used_lines.insert(at.log, if can_extend { u64::MAX } else { at.line });
        self.searches_left = SOUGHT_RECORDS;
        Ok(())
    }

    /// Looks for `record` in the known logs, and begins a new one if the input is in none.
    fn find_place(&mut self, marks: &mut MarkCache, record: &Line, ahead: Ahead) -> Result<(), TraceError> {
        if self.last_record.is_some_and(|last| last.end_us - record.end_us > SEAM_US) && self.seams < MOST_SEAMS {
            (self.searches_left, self.seams) = (self.searches_left.max(1), self.seams + 1);
        }
        let is_free = |at: Position| self.used_lines.get(&at.log).is_none_or(|&used| at.line >= used);
        let mut found = None;
        if let Some(logs) = self.logs_by_hash.as_ref().and_then(|logs| logs.get(&record.hash)) {
            let logs = logs.iter().copied().filter(|&log| is_free(Position { log, line: 0 }));
            found = align::at_start(marks, logs, ahead, self.last_record.is_none())?;
        }
        if found.is_none() && self.searches_left > 0 {
            found = align::inside(marks, ahead, is_free)?;
        }
        self.searches_left = self.searches_left.saturating_sub(1);
        if let Some(at) = found {
            self.place = Place::Following(at);
        } else if let Place::Nowhere { lines: first_record } = self.place {
            let log = marks.ledger.logs.len();
            marks.ledger.logs.push(LogEntry { first_hash: record.hash, first_record, lines: 0, open_end: false });
            self.used_lines.insert(log, u64::MAX);
            self.place = Place::Extending(Position { log, line: 0 });
        }
        Ok(())
    }

    /// Enters `line` at the current place, and moves on.
    fn step(&mut self, marks: &mut MarkCache, line: &Line) -> Result<Seen, TraceError> {
        let time_us = self.last_record.map_or(0, |record| record.start_us);
        let (at, is_new) = match self.place {
            Place::Nowhere { lines } => {
                self.place = Place::Nowhere { lines: lines + 1 };
                return Ok(Seen::LikeNextRecord);
            }
            Place::Extending(at) => {
                self.place = Place::Extending(at.next());
                marks.set(at, Mark::of(line), time_us)?;
                let log = &mut marks.ledger.logs[at.log];
                (log.lines, log.open_end) = (at.line + 1, line.is_open);
                (at, true)
            }
            Place::Following(at) => {
                self.place = Place::Following(at.next());
                let Some(old) = marks.get(at)? else { return Ok(Seen::Before) };
                let log = &mut marks.ledger.logs[at.log];
                let is_closed_now = log.open_end && at.line + 1 == log.lines && !line.is_open;
                log.open_end &= !is_closed_now;
                if is_closed_now || old.updated(line) != old {
                    marks.set(at, old.updated(line), time_us)?;
                }
                (at, line.kind == Kind::Record && !old.was_record())
            }
        };
        Ok(if is_new { Seen::New { line: marks.ledger.logs[at.log].first_record + at.line } } else { Seen::Before })
    }
}
