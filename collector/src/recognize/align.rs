//! Finds the place in a known log at which some lines were read before.

use cachecast_formats::TraceError;

use super::marks::{Mark, MarkCache, Position};
use crate::format::Kind;
use crate::parse::Line;

/// Two logs may begin with the same few records, such as a health check's, but not with this many.
const SURE_RECORDS: usize = 8;
/// With no exact hash to go by, this many marks rule out chance.
const SURE_LINES: usize = 12;
/// Bounds the work on a log of equal lines, where every place matches.
const MOST_COMPARED_LINES: usize = 512;

/// The lines from a record on: the rest of its chunk, and all of the next.
#[derive(Clone, Copy)]
pub(super) struct Ahead<'a>(pub(super) &'a [Line], pub(super) &'a [Line]);

impl Ahead<'_> {
    fn lines(&self) -> impl Iterator<Item = &Line> {
        self.0.iter().chain(self.1)
    }

    fn records(&self, lines: usize) -> impl Iterator<Item = &Line> {
        self.lines().take(lines).filter(|line| line.kind == Kind::Record)
    }
}

/// Whether `line` may be the one that was read at `at`.
pub(super) fn is_same(marks: &mut MarkCache, at: Position, line: &Line) -> Result<bool, TraceError> {
    let log = marks.ledger.logs[at.log];
    let may_have_grown = log.open_end && at.line + 1 == log.lines;
    Ok(at.line < log.lines && (may_have_grown || marks.get(at)?.is_none_or(|mark| mark.fits(line))))
}

fn matching_lines(marks: &mut MarkCache, mut at: Position, ahead: Ahead, most: usize) -> Result<usize, TraceError> {
    let mut count = 0;
    for line in ahead.lines().take(most) {
        if !is_same(marks, at, line)? {
            break;
        }
        (at, count) = (at.next(), count + 1);
    }
    Ok(count)
}

/// The start of the best of `logs`, which all begin with the first record of `ahead`.
pub(super) fn at_start(
    marks: &mut MarkCache,
    logs: impl Iterator<Item = usize>,
    ahead: Ahead,
    begins_input: bool,
) -> Result<Option<Position>, TraceError> {
    let mut best = None;
    for log in logs {
        let lines = matching_lines(marks, Position { log, line: 0 }, ahead, usize::MAX)?;
        let is_whole_log = lines as u64 == marks.ledger.logs[log].lines;
        // An input may end with the line that the next rotation begins with; those are two requests.
        let is_whole_input = begins_input && lines == ahead.0.len() + ahead.1.len();
        if is_whole_log || is_whole_input || ahead.records(lines).nth(SURE_RECORDS - 1).is_some() {
            best = best.max(Some((lines, is_whole_log, log)));
        }
    }
    Ok(best.map(|(_, _, log)| Position { log, line: 0 }))
}

/// The place of `ahead` inside any known log, among those that `is_free` allows.
pub(super) fn inside(
    marks: &mut MarkCache,
    ahead: Ahead,
    is_free: impl Fn(Position) -> bool,
) -> Result<Option<Position>, TraceError> {
    let Some(first) = ahead.0.first() else { return Ok(None) };
    marks.flush();
    let (mut best, mut best_lines) = (None, SURE_LINES - 1);
    for block in marks.ledger.marks_around(first.start_us)? {
        for index in 0..block.marks.len() {
            let at = Position { log: block.log, line: block.first_line + index as u64 };
            let mut pairs = block.marks[index..].iter().zip(ahead.lines()).take(SURE_LINES);
            if best_lines == MOST_COMPARED_LINES || !pairs.all(|(&mark, line)| Mark(mark).fits(line)) || !is_free(at) {
                continue;
            }
            // Pruned marks match anything, so they are no evidence.
            if marks.get(Position { line: at.line + SURE_LINES as u64 - 1, ..at })?.is_none() {
                continue;
            }
            let lines = matching_lines(marks, at, ahead, MOST_COMPARED_LINES)?;
            // Equal lines of one instant may well be on both sides of a rotation.
            if lines > best_lines && ahead.records(lines).any(|record| record.end_us != first.end_us) {
                (best, best_lines) = (Some(at), lines);
            }
        }
    }
    Ok(best)
}
