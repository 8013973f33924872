//! Counts the judged lines of one log, and picks out the requests to keep.

use cachecast_formats::{Batch, Number, Outcome, Text};

use crate::LogReport;
use crate::format::Kind;
use crate::parse::Parsed;
use crate::recognize::Seen;
use crate::report::{MOST_SHOWN, Skipped};

pub(super) struct Tally<'a> {
    pub(super) report: &'a mut LogReport,
    /// Lines so far, blank ones too.
    pub(super) lines: u64,
    pub(super) first_line: Option<String>,
    /// The number and text of the first line whose date can be read in two ways.
    pub(super) ambiguous_date: Option<(u64, String)>,
    /// Skipped lines that are news only if the next record is.
    undecided: Skipped,
}

impl<'a> Tally<'a> {
    pub(super) fn new(report: &'a mut LogReport) -> Self {
        Self { report, lines: 0, first_line: None, ambiguous_date: None, undecided: Skipped::default() }
    }

    /// Counts a chunk, and gives its new requests.
    pub(super) fn sift(&mut self, parsed: Parsed, seen: &[Seen]) -> Batch {
        if self.first_line.is_none() {
            self.first_line = parsed.lines.first().map(|line| parsed.excerpt(line));
        }
        // For each row, its line in its log; negative if it was read before.
        let mut row_lines = Vec::with_capacity(parsed.batch.len());
        for (line, &seen) in parsed.lines.iter().zip(seen) {
            let line_start_us = line.start_us;
            match (line.kind, seen) {
                (Kind::Heading, _) => {}
                (Kind::Record, Seen::New { line }) => {
                    self.warn_of_undecided();
                    self.report.added += 1;
                    self.report.like_day_numbers +=
                        u64::from((36_526_000_000..73_051_000_000).contains(&line_start_us));
                    row_lines.push(line as i64);
                }
                (Kind::Record, _) => {
                    self.undecided = Skipped::default();
                    self.report.duplicates += 1;
                    row_lines.push(-1);
                }
                (kind, _) => {
                    self.report.skipped += 1;
                    let prefix = if kind == Kind::Overlong { "(longer than 1 MB) " } else { "" };
                    let (number, text) =
                        (self.lines + u64::from(line.index) + 1, || prefix.to_owned() + &parsed.excerpt(line));
                    if kind == Kind::AmbiguousDate {
                        self.ambiguous_date.get_or_insert_with(|| (number, text()));
                    }
                    match seen {
                        Seen::New { .. } => self.report.newly_skipped.add(number, text),
                        Seen::LikeNextRecord => self.undecided.add(number, text),
                        Seen::Before => {}
                    }
                }
            }
        }
        self.lines += parsed.line_count;
        let mut batch = parsed.batch;
        if row_lines.contains(&-1) {
            batch = batch.filtered(|row| row_lines[row] >= 0);
            row_lines.retain(|&line| line >= 0);
        }
        *batch.numbers_mut(Number::Line) = row_lines;
        self.count_unknown_codes(&batch);
        batch
    }

    pub(super) fn warn_of_undecided(&mut self) {
        if self.undecided.count > 0 {
            self.report.newly_skipped.append(std::mem::take(&mut self.undecided));
        }
    }

    fn count_unknown_codes(&mut self, batch: &Batch) {
        let codes = &mut self.report.unknown_codes;
        for row in (0..batch.len()).filter(|&row| batch.flags(row).outcome() == Outcome::UnknownCode) {
            let code = cachecast_formats::text::excerpt(batch.text(Text::CacheStatus, row).as_bytes(), 40);
            if codes.len() < MOST_SHOWN || codes.contains_key(&code) {
                *codes.entry(code).or_default() += 1;
            }
        }
    }
}
