//! Aligned text.

use cachecast_formats::units::{show_bytes, show_count, show_share, three_digits};
use cachecast_replayer::Goal;
use comfy_table::{CellAlignment, Table, presets};

pub(crate) const NOT_KNOWN: &str = "not known";

/// A table's cell for a figure that is not known.
const UNKNOWN_CELL: &str = "?";

const PROSE_WIDTH: usize = 110;

/// A table whose first `labels` columns are words and the rest figures.
pub(crate) fn table<H: ToString>(headings: &[H], labels: usize, rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING);
    if !headings.is_empty() {
        table.set_header(headings.iter().map(H::to_string));
    }
    table.add_rows(rows);
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        column.set_cell_alignment(if index < labels { CellAlignment::Left } else { CellAlignment::Right });
    }
    table.trim_fmt() + "\n"
}

/// Names beside their values.
pub(crate) fn facts(facts: &[(&str, String)]) -> String {
    table::<&str>(&[], 2, facts.iter().map(|(name, value)| vec![name.to_string(), value.clone()]))
}

/// Prose broken into lines, those after the first indented.
pub(crate) fn paragraph(text: &str) -> String {
    let (mut lines, mut width) = (String::new(), 0);
    for word in text.split(' ') {
        if width > 0 {
            let is_full = width + 1 + word.chars().count() > PROSE_WIDTH;
            lines += if is_full { "\n  " } else { " " };
            width = if is_full { 2 } else { width + 1 };
        }
        lines += word;
        width += word.chars().count();
    }
    lines + "\n"
}

pub(crate) fn show_ms(ms: f64) -> String {
    if ms.abs() >= 10_000.0 { format!("{} s", three_digits(ms / 1e3)) } else { format!("{} ms", three_digits(ms)) }
}

/// A goal's figure, with its unit.
pub(crate) fn show_cost(goal: Goal, cost: f64) -> String {
    match goal {
        Goal::RetrievalTime => show_ms(cost),
        Goal::OriginBytes => show_bytes(cost as u64),
        _ => show_count(cost as u64),
    }
}

pub(crate) fn ms_cell(ms: Option<f64>) -> String {
    ms.map_or(UNKNOWN_CELL.into(), show_ms)
}

pub(crate) fn bytes_cell(bytes: Option<u64>) -> String {
    bytes.map_or(UNKNOWN_CELL.into(), show_bytes)
}

pub(crate) fn share_cell(share: Option<f64>) -> String {
    share.map_or(UNKNOWN_CELL.into(), show_share)
}

/// `part` of `whole` as a percentage.
pub(crate) fn share_of(part: u64, whole: u64) -> String {
    share_cell((whole > 0).then(|| part as f64 / whole as f64))
}
