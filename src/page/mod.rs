//! The self-contained page that `--html` writes. Templates escape all text, so what a log says stays text.

pub(crate) mod advice;
mod axis;
mod bars;
mod chart;
mod mesh;
mod profile;
pub(crate) mod replay;
mod results;
pub(crate) mod stats;
pub(crate) mod validation;

use std::path::Path;

use anyhow::Context;
use cachecast_formats::text::excerpt;
use cachecast_replayer::{Experiment, Profile, Sweep, Workload};
use maud::{DOCTYPE, Markup, PreEscaped, html};
use rayon::prelude::*;

use crate::report::Basis;

/// Nothing may be loaded, whatever the page holds.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:";
const MOST_CELL_CHARS: usize = 160;

pub(crate) struct Page {
    title: &'static str,
    /// What the reader should take away, in a sentence.
    finding: String,
    body: Markup,
}

impl Page {
    pub(crate) fn write(&self, path: &Path) -> anyhow::Result<()> {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy" content=(POLICY);
                    title { "cachecast: " (self.title) }
                    link rel="icon" href="data:,";
                    style { (PreEscaped(include_str!("page.css"))) }
                }
                body {
                    main {
                        h1 { (self.finding) }
                        (self.body)
                        footer { (self.title) ", by cachecast " (env!("CARGO_PKG_VERSION")) }
                    }
                    script { (PreEscaped(include_str!("page.js"))) }
                }
            }
        };
        std::fs::write(path, page.0).with_context(|| format!("cannot write {}", path.display()))
    }
}

/// Text from a log or a configuration, without what would reorder or flood the page.
fn plain(text: &str) -> String {
    excerpt(text.as_bytes(), MOST_CELL_CHARS)
}

/// Headline figures: a name, the figure, and a few words below it.
fn tiles(tiles: &[(&str, String, String)]) -> Markup {
    html! { dl.tiles { @for (name, figure, more) in tiles { div { dt { (name) } dd { (figure) } dd.more { (more) } } } } }
}

/// Figures side by side under a heading; nothing if there are none.
fn section(heading: &str, figures: impl IntoIterator<Item = Markup>) -> Markup {
    let figures: String = figures.into_iter().map(|figure| figure.0).collect();
    html! { @if !figures.is_empty() { section { h2 { (heading) } div.figures { (PreEscaped(figures)) } } } }
}

/// A table's cell: its text, and for a figure the number that it sorts by.
struct Cell(String, Option<f64>);

impl Cell {
    fn text(text: &str) -> Self {
        Self(plain(text), None)
    }

    /// What is not known sorts first.
    fn figure<T: Copy>(figure: Option<T>, number: impl Fn(T) -> f64, show: impl Fn(T) -> String) -> Self {
        Self(figure.map_or(crate::report::table::NOT_KNOWN.into(), show), Some(figure.map_or(-1e99, number)))
    }

    fn count(count: u64) -> Self {
        Self(cachecast_formats::units::show_count(count), Some(count as f64))
    }

    fn bytes(bytes: Option<u64>) -> Self {
        Self::figure(bytes, |bytes| bytes as f64, cachecast_formats::units::show_bytes)
    }

    fn share(share: Option<f64>) -> Self {
        Self::figure(share, |share| share, cachecast_formats::units::show_share)
    }
}

/// A table that sorts by any column; nothing if it has no rows.
fn table(title: &str, headings: &[&str], rows: impl IntoIterator<Item = Vec<Cell>>) -> Markup {
    let rows: Vec<_> = rows.into_iter().collect();
    html! {
        @if let Some(first) = rows.first() {
            figure.wide[headings.len() > 4] {
                @if !title.is_empty() { figcaption { (title) } }
                div.scroll { table {
                    thead { tr { @for (heading, cell) in headings.iter().zip(first) {
                        th.text[cell.1.is_none()] scope="col" { button type="button" { (heading) } }
                    } } }
                    tbody { @for row in &rows { tr { @for Cell(text, key) in row {
                        td.text[key.is_none()] data-key=[key.map(|key| format!("{key:.5e}"))] { (text) }
                    } } } }
                } }
            }
        }
    }
}

fn assumptions(basis: &Basis) -> Markup {
    html! { section { h2 { "What these figures assume" } ul.notes { @for note in basis.all_notes() { li { (excerpt(note.as_bytes(), 1000)) } } } } }
}

/// Replays each of the named experiments again, for the distributions that a page shows.
pub(crate) fn profiles(
    workload: &Workload,
    named: Vec<(String, &Experiment)>,
) -> anyhow::Result<Vec<(String, Profile)>> {
    let sweep = Sweep::new(workload, &[]);
    named.into_par_iter().map(|(name, experiment)| Ok((name, sweep.profile(experiment)?))).collect()
}
