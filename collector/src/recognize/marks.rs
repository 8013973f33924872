//! The ledger's byte for each line: seven bits of its hash, and whether it was a record.
//!
//! Seven bits say little about one line, but a log is only ever recognised by a run of them.

use cachecast_formats::TraceError;
use cachecast_formats::trace::{Ledger, Marks};

use crate::format::Kind;
use crate::parse::Line;

/// Marks are stored, and pruned, in blocks that begin at multiples of this.
const BLOCK_LINES: u64 = 4096;

const WAS_RECORD: u8 = 0x80;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Mark(pub(super) u8);

impl Mark {
    pub(super) fn of(line: &Line) -> Self {
        Self(line.hash as u8 & !WAS_RECORD | if line.kind == Kind::Record { WAS_RECORD } else { 0 })
    }

    pub(super) fn fits(self, line: &Line) -> bool {
        (self.0 ^ line.hash as u8) & !WAS_RECORD == 0
    }

    pub(super) fn was_record(self) -> bool {
        self.0 & WAS_RECORD != 0
    }

    /// The mark of `line`, which stands where this one's did. A request once added stays added.
    pub(super) fn updated(self, line: &Line) -> Self {
        Self(Self::of(line).0 | self.0 & WAS_RECORD)
    }
}

/// A line of a log in the ledger.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Position {
    pub(super) log: usize,
    pub(super) line: u64,
}

impl Position {
    pub(super) fn next(self) -> Self {
        Self { line: self.line + 1, ..self }
    }

    pub(super) fn begins_block(self) -> bool {
        self.line.is_multiple_of(BLOCK_LINES)
    }
}

/// Reads and writes the ledger's marks through the block used last.
pub(super) struct MarkCache<'a> {
    pub(super) ledger: &'a mut Ledger,
    /// Empty if it is new or was pruned.
    block: Option<Marks>,
    is_changed: bool,
}

impl<'a> MarkCache<'a> {
    pub(super) fn new(ledger: &'a mut Ledger) -> Self {
        Self { ledger, block: None, is_changed: false }
    }

    fn block(&mut self, at: Position) -> Result<&mut Marks, TraceError> {
        let first_line = at.line - at.line % BLOCK_LINES;
        if self.block.as_ref().is_some_and(|block| (block.log, block.first_line) != (at.log, first_line)) {
            self.flush();
        }
        if self.block.is_none() {
            self.block = self.ledger.marks_at(at.log, first_line)?;
        }
        let empty = || Marks { log: at.log, first_line, first_us: i64::MAX, last_us: 0, marks: Vec::new() };
        Ok(self.block.get_or_insert_with(empty))
    }

    /// The mark of a line that was read; `None` if it was pruned.
    pub(super) fn get(&mut self, at: Position) -> Result<Option<Mark>, TraceError> {
        Ok(self.block(at)?.marks.get((at.line % BLOCK_LINES) as usize).copied().map(Mark))
    }

    /// Replaces a mark, or adds the one after a log's last. `time_us` is that of the nearest record.
    pub(super) fn set(&mut self, at: Position, mark: Mark, time_us: i64) -> Result<(), TraceError> {
        let block = self.block(at)?;
        match block.marks.get_mut((at.line % BLOCK_LINES) as usize) {
            Some(old) => *old = mark.0,
            None => block.marks.push(mark.0),
        }
        (block.first_us, block.last_us) = (block.first_us.min(time_us), block.last_us.max(time_us));
        self.is_changed = true;
        Ok(())
    }

    /// Hands what was changed to the ledger.
    pub(super) fn flush(&mut self) {
        if let Some(block) = self.block.take().filter(|_| std::mem::take(&mut self.is_changed)) {
            self.ledger.put(block);
        }
    }
}

impl Drop for MarkCache<'_> {
    fn drop(&mut self) {
        self.flush();
    }
}
