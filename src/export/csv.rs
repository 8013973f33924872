//! Requests as the CSV that the collector reads.

use std::borrow::Cow;
use std::io::{BufWriter, Write};

use cachecast_formats::text::spreadsheet_cell;
use cachecast_formats::units::{SECOND_US, spell_epoch};
use cachecast_formats::{Batch, Columns, Flags, Number, Requests, Text};

use super::{Mask, Totals};

#[derive(Clone, Copy)]
enum Cell {
    Number(Number),
    Text(Text),
}

const COLUMNS: [(&str, Cell); 14] = [
    ("time", Cell::Number(Number::Start)),
    ("url", Cell::Text(Text::Url)),
    ("size", Cell::Number(Number::Size)),
    ("client", Cell::Text(Text::Client)),
    ("method", Cell::Text(Text::Method)),
    ("status", Cell::Number(Number::Status)),
    ("duration_ms", Cell::Number(Number::Duration)),
    ("last_modified", Cell::Number(Number::LastModified)),
    ("cache_status", Cell::Text(Text::CacheStatus)),
    ("content_type", Cell::Text(Text::ContentType)),
    ("range", Cell::Text(Text::Range)),
    ("cache_control", Cell::Text(Text::CacheControl)),
    ("etag", Cell::Text(Text::Etag)),
    ("source", Cell::Text(Text::Source)),
];

pub(crate) fn write(requests: &Requests, mask: Option<&Mask>, out: impl Write) -> anyhow::Result<Totals> {
    let present = requests.extent().columns.and(Columns::of(&[Number::Start], &[Text::Url]));
    let is_present = |(_, cell): &(&str, Cell)| match *cell {
        Cell::Number(column) => present.has_number(column),
        Cell::Text(column) => present.has_text(column),
    };
    let (headings, cells): (Vec<_>, Vec<_>) = COLUMNS.into_iter().filter(is_present).unzip();
    let (mut out, mut totals) = (BufWriter::with_capacity(1 << 16, out), Totals::default());
    writeln!(out, "{}", headings.join(","))?;
    requests.scan(Columns::ALL, |batch, rows| {
        for row in rows {
            for (index, &cell) in cells.iter().enumerate() {
                match cell {
                    Cell::Number(column) => write_number(batch, column, row, &mut out)?,
                    Cell::Text(column) => write_text(&text(batch, column, row, mask), &mut out)?,
                }
                out.write_all(if index + 1 < cells.len() { b"," } else { b"\n" })?;
            }
            totals.exported += 1;
        }
        anyhow::Ok(())
    })?;
    out.flush()?;
    Ok(totals)
}

fn text<'a>(batch: &'a Batch, column: Text, row: usize, mask: Option<&Mask>) -> Cow<'a, str> {
    match (batch.text(column, row), mask) {
        // Traces of numbered objects hold only the hashes.
        ("", _) if column == Text::Url => {
            let id = batch.url_hash(row);
            mask.map_or(id, |mask| mask.id(id)).to_string().into()
        }
        (text, Some(mask)) => mask.text(column, text),
        (text, None) => text.into(),
    }
}

fn write_number(batch: &Batch, column: Number, row: usize, out: &mut impl Write) -> std::io::Result<()> {
    let Some(value) = batch.number(column, row) else { return Ok(()) };
    match column {
        // The missing fraction is what tells a replay to spread a second's requests over it.
        Number::Start if batch.flags(row).has(Flags::WHOLE_SECOND) && value % SECOND_US == 0 => {
            write!(out, "{}", value / SECOND_US)
        }
        Number::Start => out.write_all(spell_epoch(value).as_bytes()),
        Number::Duration if value % 1000 == 0 => write!(out, "{}", value / 1000),
        Number::Duration => write!(out, "{}.{:03}", value / 1000, value % 1000),
        _ => write!(out, "{value}"),
    }
}

fn write_text(text: &str, out: &mut impl Write) -> std::io::Result<()> {
    let cell = spreadsheet_cell(text);
    // Some spreadsheets also split at semicolons, and readers trim blanks.
    if cell.bytes().any(|byte| matches!(byte, b',' | b';' | b'"' | ..=b' ')) {
        write!(out, "\"{}\"", cell.replace('"', "\"\""))
    } else {
        out.write_all(cell.as_bytes())
    }
}
