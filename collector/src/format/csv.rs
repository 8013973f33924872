//! Separated values under a header.

use std::borrow::Cow;
use std::sync::Arc;

use cachecast_formats::text::from_spreadsheet_cell;
use cachecast_formats::units::{parse_bytes, parse_duration_us};

use super::fields::{Field, Fields, Writer};
use super::{ColumnNames, Kind, Layout, Rows};

const SEPARATORS: [u8; 5] = *b",;\t| ";

/// A quote that stays open for longer than this was a stray one.
const MOST_ROW_BYTES: usize = 16 << 10;

#[derive(PartialEq)]
pub(super) struct Header {
    separator: u8,
    width: usize,
    /// The columns that make up each field.
    places: Vec<(Field, Vec<usize>)>,
}

pub(super) fn parse(line: &str, layout: &mut Layout, rows: &mut Rows) -> Option<Kind> {
    if let Some(header) = layout.csv_header.clone() {
        let (begun, pieces) = std::mem::take(&mut layout.csv_begun_row);
        if let Some(kind) = row(line, &header, rows) {
            return Some(kind);
        }
        // A quoted cell may hold line ends.
        let joined = if pieces == 0 { line.into() } else { format!("{begun}\n{line}") };
        if cells(&joined, header.separator).is_none() && joined.len() < MOST_ROW_BYTES {
            layout.csv_begun_row = (joined, pieces + 1);
        } else if pieces > 0 {
            rows.is_plain = false;
            return row(&joined, &header, rows).map(|_| Kind::Record).inspect(|_| rows.joined_lines = pieces);
        }
    }
    // Excel's hint at the separator.
    if line.len() == 5 && line.starts_with("sep=") {
        return Some(Kind::Heading);
    }
    let header = SEPARATORS
        .into_iter()
        .find_map(|separator| header(line, separator, &layout.columns, rows.keys_at_us.is_none()));
    if header.is_none() && layout.csv_header.is_none() && rows.keys_at_us.is_some() {
        // A list of keys needs no header.
        layout.csv_header = Some(Arc::new(Header { separator: b'\t', width: 1, places: vec![(Field::Url, vec![0])] }));
        return parse(line, layout, rows);
    }
    (layout.csv_header, layout.csv_begun_row) = (Some(Arc::new(header?)), Default::default());
    Some(Kind::Heading)
}

fn header(line: &str, separator: u8, columns: &ColumnNames, has_times: bool) -> Option<Header> {
    // Looking up names is slow, and most lines that get here are junk of another kind.
    let names = cells(line, separator).filter(|names| (1..=1000).contains(&names.len()) && !line.starts_with('{'))?;
    let width = names.iter().rposition(|name| !name.is_empty())? + 1;
    Some(Header { separator, width, places: columns.place_in(&names, has_times)? })
}

fn row(line: &str, header: &Header, rows: &mut Rows) -> Option<Kind> {
    let cells = cells(line, header.separator)?;
    cells.get(header.width..)?.iter().all(|surplus| surplus.is_empty()).then_some(())?;
    let mut fields = Fields::default();
    for (field, columns) in &header.places {
        let mut parts = columns.iter().map(|&column| from_spreadsheet_cell(&cells[column]));
        let text = match parts.next()? {
            only if columns.len() == 1 => Cow::Borrowed(only),
            first => parts.fold(first.replace('+', "%2B"), |joined, part| join(*field, joined, part)).into(),
        };
        let text = match field {
            Field::Method | Field::CacheStatus if text.bytes().any(|byte| byte.is_ascii_lowercase()) => {
                text.to_ascii_uppercase().into()
            }
            Field::Size if text.ends_with(char::is_alphabetic) => {
                parse_bytes(&text).map_or(text, |bytes| bytes.to_string().into())
            }
            Field::DurationMs if text.ends_with('s') => {
                parse_duration_us(&text).map_or(text, |us| (us as f64 / 1e3).to_string().into())
            }
            Field::Size | Field::SizeWithHeaders | Field::Status => plain_number(text, true, header.separator),
            Field::Start
            | Field::LastModified
            | Field::DurationMs
            | Field::DurationS
            | Field::UpstreamMs
            | Field::UpstreamS => plain_number(text, false, header.separator),
            _ => text,
        };
        fields.set(*field, text);
    }
    rows.is_plain &= !line.contains('"');
    fields.push(Writer::Table, rows)
}

/// A date and its clock make a time, a host and its path a URL, and anything else a key like `milk+north`.
fn join(field: Field, joined: String, part: &str) -> String {
    match field {
        // The clock's column may hold the date as well.
        Field::Start | Field::LastModified if !part.contains(':') || part.find(':') > Some(2) => part.into(),
        Field::Start | Field::LastModified => format!("{joined} {part}"),
        _ if part.starts_with('/') => joined + part,
        _ => format!("{joined}+{}", part.replace('+', "%2B")),
    }
}

/// A number without marks between its thousands, and with a point for its decimals. Other text stays as it is.
///
/// `1,234` and `1.234` are thousands in a count of bytes. Elsewhere a point is decimal, and so is a
/// comma unless commas separate the cells, which they never do where they are decimal.
fn plain_number(text: Cow<'_, str>, is_whole: bool, separator: u8) -> Cow<'_, str> {
    const SPACES: [char; 5] = [' ', '\'', '’', '\u{a0}', '\u{202f}'];
    if text.bytes().all(|byte| byte.is_ascii_digit())
        || !text.chars().all(|c| c.is_ascii_digit() || ".,".contains(c) || SPACES.contains(&c))
    {
        return text;
    }
    let is_grouped = |number: &str, marks: &[char]| {
        let mut groups = number.split(marks);
        let first = groups.next().unwrap_or("");
        (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && groups.all(|group| group.len() == 3 && !group.contains(['.', ',']))
    };
    let decimal_at = text.rfind(['.', ',']).filter(|&at| {
        let mark = char::from(text.as_bytes()[at]);
        let is_thousands =
            text.matches(mark).count() > 1 || mark == ',' && separator == b',' || is_whole && !text.ends_with(".000");
        !(is_thousands && is_grouped(&text, &[mark]))
    });
    let (whole, fraction) = decimal_at.map_or((&*text, None), |at| (&text[..at], Some(&text[at + 1..])));
    let marks = [&SPACES[..], &['.', ',']].concat();
    if whole.contains(&marks[..]) && !is_grouped(whole, &marks) {
        return text;
    }
    let digits = whole.replace(&marks[..], "");
    fraction.map_or(digits.clone(), |fraction| format!("{digits}.{fraction}")).into()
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
            let cell = inside[..end].trim();
            cells.push(if cell.contains('"') { cell.replace("\"\"", "\"").into() } else { cell.into() });
            rest = inside[end + 1..].trim_start_matches(|c| c == ' ' && separator != b' ');
        } else {
            let end = rest.bytes().position(|byte| byte == separator).unwrap_or(rest.len());
            cells.push(rest[..end].trim().into());
            rest = &rest[end..];
        }
        if rest.is_empty() {
            return Some(cells);
        }
        rest = rest.strip_prefix(char::from(separator))?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_lose_their_local_spelling() {
        for (text, is_whole, separator, plain) in [
            ("1,234", true, b',', "1234"),
            ("1.234", true, b';', "1234"),
            ("512.000", true, b',', "512.000"),
            ("1234,0", true, b';', "1234.0"),
            ("1 234 567,5", false, b';', "1234567.5"),
            ("1.709.719.200,25", false, b';', "1709719200.25"),
            ("1,709,719,200.25", false, b',', "1709719200.25"),
            ("1,234", false, b';', "1.234"),
            ("1.234", false, b',', "1.234"),
            ("06.03.2024", false, b';', "06.03.2024"),
        ] {
            assert_eq!(plain_number(text.into(), is_whole, separator), plain);
        }
    }
}
