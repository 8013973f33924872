//! Separated values under a header, one row to a line.

use std::borrow::Cow;
use std::sync::Arc;

use cachecast_formats::Flags;
use cachecast_formats::text::from_spreadsheet_cell;

use super::fields::{Field, Fields};
use super::{Kind, Layout, Rows};

const SEPARATORS: [u8; 4] = *b",;\t|";

const COLUMNS: &[(&str, Field)] = &[
    ("time", Field::Start),
    ("url", Field::Url),
    ("scheme", Field::Scheme),
    ("host", Field::Host),
    ("client", Field::Client),
    ("method", Field::Method),
    ("status", Field::Status),
    ("size", Field::Size),
    ("duration_ms", Field::DurationMs),
    ("last_modified", Field::LastModified),
    ("cache_status", Field::CacheStatus),
    ("content_type", Field::ContentType),
    ("range", Field::Range),
    ("cache_control", Field::CacheControl),
    ("etag", Field::Etag),
];

#[derive(PartialEq)]
pub(super) struct Header {
    separator: u8,
    /// What each column holds; `None` for one that is passed over.
    columns: Vec<Option<Field>>,
}

pub(super) fn parse(line: &str, layout: &mut Layout, rows: &mut Rows) -> Option<Kind> {
    layout.csv_header.as_ref().and_then(|header| row(line, header, rows)).or_else(|| {
        layout.csv_header = Some(Arc::new(SEPARATORS.into_iter().find_map(|separator| header(line, separator))?));
        Some(Kind::Heading)
    })
}

fn header(line: &str, separator: u8) -> Option<Header> {
    let field = |name: &Cow<str>| {
        let name = name.replace([' ', '-'], "_");
        COLUMNS.iter().find(|(known, _)| name.eq_ignore_ascii_case(known)).map(|&(_, field)| field)
    };
    let columns: Vec<_> = cells(line, separator)?.iter().map(field).collect();
    [Field::Start, Field::Url]
        .iter()
        .all(|&needed| columns.contains(&Some(needed)))
        .then_some(Header { separator, columns })
}

fn row(line: &str, header: &Header, rows: &mut Rows) -> Option<Kind> {
    let mut cells = cells(line, header.separator)?;
    let surplus = cells.get(header.columns.len()..)?;
    surplus.iter().all(|cell| cell.is_empty()).then_some(())?;
    for (column, cell) in header.columns.iter().zip(&mut cells) {
        if matches!(column, Some(Field::Method | Field::CacheStatus)) && cell.bytes().any(|b| b.is_ascii_lowercase()) {
            cell.to_mut().make_ascii_uppercase();
        }
    }
    let mut fields = Fields::default();
    for (column, cell) in header.columns.iter().zip(&cells) {
        if let Some(field) = *column {
            fields.set(field, from_spreadsheet_cell(cell));
        }
    }
    for (field, default) in [(Field::Method, "GET"), (Field::Status, "200")] {
        if fields.text(field).is_empty() {
            fields.set(field, default);
        }
    }
    let mut flags = Flags::default();
    flags.set_if(Flags::FROM_ORIGIN, !fields.has(Field::CacheStatus));
    flags.set_if(Flags::QUERY_CUT, fields.text(Field::Url).ends_with('?'));
    fields.push(flags, rows)
}

/// The cells of a line, quoted as RFC 4180 has it. `None` if a quote is left open.
fn cells(line: &str, separator: u8) -> Option<Vec<Cow<'_, str>>> {
    let (mut cells, mut rest) = (Vec::with_capacity(16), line);
    loop {
        rest = rest.trim_start_matches(' ');
        if let Some(inside) = rest.strip_prefix('"') {
            let mut end = inside.find('"')?;
            while inside[end + 1..].starts_with('"') {
                end += 2 + inside[end + 2..].find('"')?;
            }
            let cell = &inside[..end];
            cells.push(if cell.contains('"') { cell.replace("\"\"", "\"").into() } else { cell.into() });
            rest = inside[end + 1..].trim_start_matches(' ');
        } else {
            let end = rest.bytes().position(|byte| byte == separator).unwrap_or(rest.len());
            cells.push(rest[..end].trim_ascii().into());
            rest = &rest[end..];
        }
        if rest.is_empty() {
            return Some(cells);
        }
        rest = rest.strip_prefix(char::from(separator))?;
    }
}
