//! The results of `replay` as text and as JSON.

use std::path::PathBuf;

use cachecast_formats::units::{show_bytes, show_count};
use cachecast_replayer::{Experiment, Network, ReplayResult, TwinResult};
use serde::Serialize;

use super::Basis;
use super::table::{NOT_KNOWN, bytes_cell, ms_cell, share_cell, share_of, show_ms, table};
use crate::sizes::show_capacity;

#[derive(Serialize)]
pub(crate) struct ReplayReport {
    #[serde(flatten)]
    pub(crate) basis: Basis,
    pub(crate) results: Vec<ReplayResult>,
    /// For a page: the distributions behind a few of the results, by name.
    #[serde(skip)]
    pub(crate) profiles: Vec<(String, cachecast_replayer::Profile)>,
}

type Column<'a> = (String, Box<dyn Fn(&ReplayResult) -> String + 'a>);

fn column<'a>(heading: &str, cell: impl Fn(&ReplayResult) -> String + 'a) -> Column<'a> {
    (heading.into(), Box::new(cell))
}

/// The result's name with its size in round figures.
pub(crate) fn show_name(result: &ReplayResult) -> String {
    match result.name.split_once(' ') {
        Some((size, rest))
            if size.parse::<crate::sizes::Size>().is_ok()
                && rest.starts_with(result.policy.split('+').next().unwrap_or("")) =>
        {
            format!("{} {rest}", show_capacity(result.size, result.items))
        }
        _ => result.name.clone(),
    }
}

/// The reasons that occur in any result, the most common first.
pub(crate) fn miss_reasons(results: &[ReplayResult]) -> Vec<&str> {
    let mut totals = std::collections::BTreeMap::<&str, u64>::new();
    results
        .iter()
        .flat_map(|result| &result.misses)
        .for_each(|(reason, count)| *totals.entry(reason).or_default() += count);
    let mut reasons: Vec<_> = totals.keys().copied().collect();
    reasons.sort_by_key(|reason| std::cmp::Reverse(totals[reason]));
    reasons
}

impl ReplayReport {
    pub(crate) fn new(mut basis: Basis, experiments: &[Experiment], results: Vec<ReplayResult>) -> Self {
        if basis.network.is_some() && results.iter().any(|result| result.mean_latency_ms.is_none()) {
            basis.notes.push("The wait for the first byte is not known: this log times only the last.".into());
        }
        if basis.network.is_none() && experiments.iter().any(Experiment::weighs_fetch_times) {
            basis.notes.push("With no fetch times, cost=time acts as cost=1.".into());
        }
        if results.iter().any(|result| result.mesh.is_some()) {
            let note = "Links between caches take 1 ms a round trip at 1 Gbit/s unless --peer-link or the scenario says \
                        otherwise, and never fill up. Entropy is in bits, over windows of 100,000 requests.";
            basis.notes.push(note.into());
        }
        Self { basis, results, profiles: Vec::new() }
    }

    /// With the results of a report on other requests. The basis stays that of the first.
    pub(crate) fn joined(mut self, other: Self) -> Self {
        self.results.extend(other.results);
        self
    }

    pub(crate) fn text(&self) -> String {
        let mut text = self.basis.heading();
        if let Some(ms) = self.results.first().and_then(|result| result.no_cache_retrieval_ms) {
            text += &format!("With no cache, users would wait {} on average.\n", show_ms(ms));
        }
        text += &format!("\nWhat users get\n{}", self.table(self.user_columns()));
        text += &format!("\nWhat the origins carry, and why requests miss\n{}\n", self.table(self.origin_columns()));
        text += &super::mesh::text(&self.results);
        if self.results.iter().any(|result| result.twin.is_some()) {
            text += &format!("What the cache needs, and which limit evicts\n{}\n", self.table(self.twin_columns()));
        }
        text + &self.basis.notes_text()
    }

    fn table(&self, columns: Vec<Column>) -> String {
        let headings: Vec<_> =
            ["cache"].into_iter().chain(columns.iter().map(|(heading, _)| heading.as_str())).collect();
        let row =
            |result| [show_name(result)].into_iter().chain(columns.iter().map(|(_, cell)| cell(result))).collect();
        table(&headings, 1, self.results.iter().map(row))
    }

    fn user_columns(&self) -> Vec<Column<'_>> {
        let mut columns = vec![
            column("hits", |result| share_of(result.hits, result.requests)),
            column("byte hits", |result| share_cell(result.byte_hit_ratio)),
        ];
        if self.basis.options.sample.is_some() {
            columns.insert(1, column("±", |result| share_cell(result.hit_ratio_error)));
        }
        if self.results.iter().any(|result| result.revalidated > 0) {
            columns.push(column("revalidated", |result| share_of(result.revalidated, result.requests)));
        }
        if self.basis.network.is_some() {
            columns.extend([
                column("first byte", |result| ms_cell(result.mean_latency_ms)),
                column("mean wait", |result| ms_cell(result.mean_retrieval_ms)),
                column("95% within", |result| ms_cell(result.retrieval_percentiles_ms.map(|within| within.p95))),
                column("wait saved", |result| share_cell(result.retrieval_reduction)),
            ]);
        } else if self.basis.options.network != Network::None {
            columns.push(column("mean wait", |_| NOT_KNOWN.into()));
        }
        columns.push(column("outdated", |result| self.basis.outdated(result)));
        columns
    }

    fn origin_columns(&self) -> Vec<Column<'_>> {
        let mut columns = vec![
            column("origin\nrequests", |result| show_count(result.origin_requests)),
            column("origin\nbytes", |result| bytes_cell(result.origin_bytes)),
            column("peak\nstored", |result| bytes_cell(result.peak_bytes)),
        ];
        if self.results.iter().any(|result| result.messages > 0) {
            columns.push(column("messages", |result| show_count(result.messages)));
        }
        columns.extend(miss_reasons(&self.results).into_iter().map(|reason| {
            column(&reason.replace('_', "\n"), move |result| {
                result.misses.get(reason).map_or("-".into(), |&count| share_of(count, result.requests))
            })
        }));
        columns
    }

    fn twin_columns(&self) -> Vec<Column<'_>> {
        let of = |heading, cell: fn(&TwinResult) -> String| {
            column(heading, move |result| result.twin.as_ref().map_or(String::new(), cell))
        };
        let mut columns = vec![
            of("peak disk", |twin| show_bytes(twin.peak_disk_bytes)),
            of("peak keys", |twin| show_count(twin.peak_keys)),
        ];
        let Some(first) = self.results.iter().find_map(|result| result.twin.as_ref()) else { return columns };
        if first.keys_zone_needed_bytes.is_some() {
            columns.push(of("keys_zone needed", |twin| show_bytes(twin.keys_zone_needed_bytes.unwrap_or(0))));
        }
        let evictions = |result: &ReplayResult, limit: &String| {
            result.twin.as_ref().and_then(|twin| twin.evicted_by.get(limit).copied()).unwrap_or(0)
        };
        columns.extend(
            first
                .evicted_by
                .keys()
                .map(|limit| column(&format!("by {limit}"), move |result| show_count(evictions(result, limit)))),
        );
        columns
    }

    /// What to run after a first look.
    pub(crate) fn next_steps(&self, inputs: &[PathBuf]) -> String {
        let input = match inputs {
            [one] if one.as_os_str() != "-" => one.display().to_string(),
            _ => "INPUT...".into(),
        };
        let is_trace = inputs.iter().all(|input| input.is_dir());
        let (trace, mut steps) = (if is_trace { &input } else { "trace" }, Vec::new());
        let lacks_times = self.basis.network.is_none() && self.basis.options.network != Network::None;
        if !is_trace && (lacks_times || !self.basis.summary.has_history) {
            steps.push((format!("collect {input} --trace trace"), "keep the log as a trace"));
        }
        if !self.basis.summary.has_history {
            steps.push((format!("enrich {trace}"), "learn when documents change"));
        }
        if lacks_times {
            steps.push((format!("probe {trace}"), "measure the origins"));
        }
        let input = if steps.is_empty() { &input } else { trace };
        let size = self
            .results
            .iter()
            .filter_map(|result| result.size)
            .max()
            .map_or("inf".into(), cachecast_formats::units::spell_bytes);
        let lifetime =
            self.results.iter().map(|result| result.consistency.as_str()).find(|rule| rule.starts_with("ttl"));
        let choices = format!("--size {size} --policy lru,size --consistency {}", lifetime.unwrap_or("ttl:1h"));
        steps.push((format!("replay {input} {choices}"), "try your own choices"));
        steps.push((
            format!("advise {input} --max-size {size}"),
            "search for the best; add --config for the lines to change",
        ));
        let steps: String = steps.iter().map(|(call, why)| format!("  cachecast {call}  # {why}\n")).collect();
        format!("\nNext:\n{steps}")
    }
}
