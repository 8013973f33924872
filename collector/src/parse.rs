//! Turns one chunk into requests. Chunks are independent but for their [`Layout`], so they are parsed side by side.

use cachecast_formats::Batch;
use cachecast_formats::text::{excerpt, printable};
use xxhash_rust::xxh3::xxh3_64;

use crate::Options;
use crate::format::escape::as_text;
use crate::format::wrapper::{self, Unwrapped};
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
    options: Options,
    formats: Vec<&'static Format>,
    source: String,
    secret: Option<Vec<u8>>,
}

/// What parsing a chunk carries from line to line.
struct State<'a> {
    layout: Layout,
    rows: Rows<'a>,
    last_format: Option<&'static Format>,
}

impl Parser {
    /// With a `secret`, clients are hashed.
    pub(crate) fn new(options: &Options, source: String, secret: Option<Vec<u8>>) -> Self {
        Self { options: options.clone(), formats: format::formats(options.family), source, secret }
    }

    pub(crate) fn first_layout(&self) -> Layout {
        Layout::new(&self.options)
    }

    pub(crate) fn format_names(&self) -> Vec<String> {
        let templates = self.options.templates.iter().map(|template| template.name());
        templates.chain(self.formats.iter().map(|format| format.name)).map(String::from).collect()
    }

    pub(crate) fn parse(&self, chunk: Chunk, layout_before: Layout) -> Parsed {
        let (mut lines, mut line_count, mut state) = self.parse_lines(&chunk.0, layout_before.clone());
        // A later date showed how the earlier ones are to be read.
        if state.rows.clock.met_ambiguous_date && state.layout.date_order.is_some() {
            let mut layout = layout_before.clone();
            layout.date_order = state.layout.date_order;
            (lines, line_count, state) = self.parse_lines(&chunk.0, layout);
        }
        let (batch, layout_after) = (state.rows.finish(), state.layout);
        Parsed { chunk, lines, batch, line_count: line_count.into(), layout_before, layout_after }
    }

    fn parse_lines(&self, text: &[u8], layout: Layout) -> (Vec<Line>, u32, State<'_>) {
        let rows = Rows::new(&self.options, &self.source, self.secret.as_deref());
        let mut state = State { layout, rows, last_format: None };
        state.rows.clock.date_order = state.layout.date_order;
        let (mut lines, mut index, mut start) = (Vec::<Line>::with_capacity(text.len() / 100), 0, 0);
        let mut met_ambiguous_date = false;
        let open_end = text.last().is_some_and(|&byte| byte != b'\n').then_some(text.len());
        for end in memchr::memchr_iter(b'\n', text).chain(open_end) {
            let (bytes, is_open) = (trim(&text[start..end]), end == text.len());
            if !is_blank(bytes) {
                let mut kind = match end - start > MAX_LINE_BYTES {
                    true => Kind::Overlong,
                    false => self.parse_wrapped(bytes, &text[start..end], is_open, &mut state),
                };
                if std::mem::take(&mut state.rows.clock.met_ambiguous_date) {
                    met_ambiguous_date = true;
                    kind = if kind == Kind::Unreadable { Kind::AmbiguousDate } else { kind };
                }
                let joined_lines = std::mem::take(&mut state.rows.joined_lines);
                lines
                    .iter_mut()
                    .rev()
                    .take(joined_lines)
                    .filter(|line| line.kind == Kind::Unreadable)
                    .for_each(|line| line.kind = Kind::Heading);
                let (hash, (start_us, end_us)) = (xxh3_64(bytes), state.rows.last_span_us());
                lines.push(Line { hash, kind, is_open, start_us, end_us, index, offset_bytes: start as u32 });
            }
            (start, index) = (end + 1, index + 1);
        }
        state.rows.clock.met_ambiguous_date = met_ambiguous_date;
        state.layout.date_order = state.rows.clock.date_order;
        (lines, index, state)
    }

    /// Reads what is inside the line's wrapper, or else the line as it is.
    fn parse_wrapped(&self, trimmed: &[u8], whole: &[u8], is_open: bool, state: &mut State) -> Kind {
        let line = as_text(trimmed);
        state.rows.wrapper_host.clear();
        if let Some(Unwrapped { mut text, host, piece }) = wrapper::unwrap(&line) {
            if let Some((stream, goes_on)) = piece {
                let begun = &mut state.layout.begun_lines[stream];
                if goes_on {
                    // A piece may end in blanks that belong to the line.
                    let blanks = whole.iter().rev().take_while(|&&byte| byte == b' ').count();
                    if begun.len() <= MAX_LINE_BYTES {
                        begun.extend([&*text, &" ".repeat(blanks)]);
                    }
                    return Kind::Heading;
                } else if begun.len() + text.len() > MAX_LINE_BYTES {
                    begun.clear();
                    return Kind::Overlong;
                } else if !begun.is_empty() {
                    text = (std::mem::take(begun) + &text).into();
                }
            }
            state.rows.wrapper_host.push_str(&printable(host.as_bytes()));
            match self.parse_line(text.trim_ascii(), is_open, state) {
                Kind::Unreadable => state.rows.wrapper_host.clear(),
                kind => return kind,
            }
        }
        self.parse_line(&line, is_open, state)
    }

    fn parse_line(&self, line: &str, is_open: bool, state: &mut State) -> Kind {
        let State { layout, rows, last_format } = state;
        rows.is_plain = line.bytes().fold(true, |plain, byte| plain & (b' '..=b'~').contains(&byte));
        if let Some(kind) = self.options.templates.iter().find_map(|template| template.parse(line, rows)) {
            return kind;
        }
        if let Some(format) = last_format {
            match (format.parse)(line, layout, rows) {
                Some(kind) => return kind,
                // The start of a combined line would pass for a whole one of the Common Log Format.
                None if is_open => return Kind::Unreadable,
                None => {}
            }
        } else if is_open && !self.options.templates.is_empty() && rows.last_span_us() != (0, 0) {
            return Kind::Unreadable;
        }
        let tried = *last_format;
        for &format in self.formats.iter().filter(|&&format| tried.is_none_or(|tried| !std::ptr::eq(tried, format))) {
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
