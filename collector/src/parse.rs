//! Turns one chunk into requests. Chunks are independent but for their [`Layout`], so they are parsed side by side.

use std::borrow::Cow;

use cachecast_formats::Batch;
use cachecast_formats::text::{excerpt, printable};
use xxhash_rust::xxh3::xxh3_64;

use crate::Options;
use crate::format::{self, Format, Kind, Layout, Rows};
use crate::log::{Chunk, MAX_LINE_BYTES};

/// How much of a line a message shows.
pub(crate) const EXCERPT_CHARS: usize = 200;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// A line that is not blank.
#[derive(Clone, Copy)]
pub(crate) struct Line {
    pub(crate) hash: u64,
    pub(crate) kind: Kind,
    /// It has no line end.
    pub(crate) is_open: bool,
    /// When a record's request began.
    pub(crate) start_us: i64,
    /// When a record's request ended, which is the order of most logs.
    pub(crate) end_us: i64,
    /// How many lines of the chunk come before it, blank ones too.
    pub(crate) index: u32,
    offset_bytes: u32,
}

/// A chunk and what it holds: one row of `batch` for each of its `lines` that is a record.
pub(crate) struct Parsed {
    pub(crate) chunk: Chunk,
    pub(crate) lines: Vec<Line>,
    pub(crate) batch: Batch,
    /// Its lines, blank ones too.
    pub(crate) line_count: u64,
    pub(crate) layout_before: Layout,
    pub(crate) layout_after: Layout,
}

impl Parsed {
    /// The start of one of its lines, fit to be shown.
    pub(crate) fn excerpt(&self, line: &Line) -> String {
        let mut lines = self.chunk.0[line.offset_bytes as usize..].split(|&byte| byte == b'\n');
        excerpt(trim(lines.next().unwrap_or_default()), EXCERPT_CHARS)
    }
}

/// How the lines of one log are read.
pub(crate) struct Parser {
    formats: Vec<&'static Format>,
    source: String,
    site: Option<String>,
}

impl Parser {
    pub(crate) fn new(options: &Options, source: String) -> Self {
        Self { formats: format::formats(options.family), source, site: options.site.clone() }
    }

    pub(crate) fn format_names(&self) -> Vec<&'static str> {
        self.formats.iter().map(|format| format.name).collect()
    }

    pub(crate) fn parse(&self, chunk: Chunk, layout_before: Layout) -> Parsed {
        let (text, mut layout) = (&chunk.0, layout_before.clone());
        let mut rows = Rows::new(&self.source, self.site.as_deref());
        let (mut lines, mut line_count) = (Vec::with_capacity(text.len() / 100), 0);
        let (mut start, mut last_format) = (0, None);
        let open_end = text.last().is_some_and(|&byte| byte != b'\n').then_some(text.len());
        for end in memchr::memchr_iter(b'\n', text).chain(open_end) {
            let (bytes, is_open) = (trim(&text[start..end]), end == text.len());
            if !is_blank(bytes) {
                rows.is_plain = bytes.iter().fold(true, |plain, byte| plain & (b' '..=b'~').contains(byte));
                let kind = match end - start > MAX_LINE_BYTES {
                    true => Kind::Overlong,
                    false => self.parse_line(&as_text(bytes), is_open, &mut last_format, &mut layout, &mut rows),
                };
                let (hash, (start_us, end_us)) = (xxh3_64(bytes), rows.last_span_us());
                lines.push(Line {
                    hash,
                    kind,
                    is_open,
                    start_us,
                    end_us,
                    index: line_count,
                    offset_bytes: start as u32,
                });
            }
            (start, line_count) = (end + 1, line_count + 1);
        }
        Parsed {
            chunk,
            lines,
            batch: rows.finish(),
            line_count: line_count.into(),
            layout_before,
            layout_after: layout,
        }
    }

    fn parse_line(
        &self,
        line: &str,
        is_open: bool,
        last_format: &mut Option<&'static Format>,
        layout: &mut Layout,
        rows: &mut Rows,
    ) -> Kind {
        if let Some(format) = last_format {
            match (format.parse)(line, layout, rows) {
                Some(kind) => return kind,
                // The start of a combined line would pass for a whole one of the Common Log Format.
                None if is_open => return Kind::Unreadable,
                None => {}
            }
        }
        for &format in &self.formats {
            if let Some(kind) = (format.parse)(line, layout, rows) {
                *last_format = Some(format);
                return kind;
            }
        }
        Kind::Unreadable
    }
}

/// A line without what editors and transfers add. Tabs stay, as they may separate empty cells.
fn trim(mut line: &[u8]) -> &[u8] {
    line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line);
    while let [b' ' | b'\r', rest @ ..] | [rest @ .., b' ' | b'\r'] = line {
        line = rest;
    }
    line
}

/// A spreadsheet writes a blank row as its separators.
fn is_blank(line: &[u8]) -> bool {
    line.iter().all(|byte| b" \t,;".contains(byte))
}

fn as_text(line: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(line) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => Cow::Owned(line.split(|&byte| byte == b'\t').map(printable).collect::<Vec<_>>().join("\t")),
    }
}
