//! The tables that meshes add to a report.

use cachecast_formats::units::{show_bytes, show_count, three_digits};
use cachecast_replayer::{CacheResult, Flow, ReplayResult};

use super::replay::show_name;
use super::table::{bytes_cell, ms_cell, share_of, table};

/// With more meshes than this, each one's caches and links are left to `--json`.
const MOST_DETAILED: usize = 3;
const MOST_LINKS: usize = 12;

const FLOW_HEADINGS: [&str; 8] = [
    "local\nhits",
    "sibling\nhits",
    "parent\nhits",
    "messages\na request",
    "to\nsiblings",
    "to\nparents",
    "on\nlinks",
    "in\nqueues",
];

fn number_cell(number: Option<f64>) -> String {
    number.map_or("-".into(), three_digits)
}

fn flow_cells(flow: &Flow, requests: u64) -> impl Iterator<Item = String> {
    let hits = [flow.local_hits, flow.sibling_hits, flow.parent_hits].map(|hits| share_of(hits, requests));
    let rates = [flow.messages_per_request, flow.sibling_requests_per_request, flow.parent_requests_per_request]
        .map(number_cell);
    hits.into_iter().chain(rates).chain([flow.mean_transmission_ms, flow.mean_processing_ms].map(ms_cell))
}

fn headings<'a>(before: &[&'a str], after: &[&'a str]) -> Vec<&'a str> {
    [before, &FLOW_HEADINGS, after].concat()
}

pub(super) fn text(results: &[ReplayResult]) -> String {
    let meshes: Vec<_> = results.iter().filter_map(|result| Some((result, result.mesh.as_ref()?))).collect();
    if meshes.is_empty() {
        return String::new();
    }
    let rows = meshes.iter().map(|(result, mesh)| {
        let more =
            [show_count(mesh.flow.false_hits), show_count(mesh.flow.false_misses), bytes_cell(mesh.duplicated_bytes)];
        [show_name(result)].into_iter().chain(flow_cells(&mesh.flow, result.requests)).chain(more).collect()
    });
    let mut text = format!(
        "How the caches work together\n{}\n",
        table(&headings(&["mesh"], &["false\nhits", "false\nmisses", "stored\ntwice"]), 1, rows)
    );
    if meshes.len() > MOST_DETAILED {
        return text + "For each cache, partition and link, use --json or replay up to three meshes.\n\n";
    }
    for (result, mesh) in meshes {
        let cache_headings = headings(&["cache", "requests"], &["wait", "entropy\nin", "entropy\nout"]);
        text += &format!(
            "The caches of {}\n{}",
            show_name(result),
            table(&cache_headings, 1, result.caches.iter().flat_map(cache_rows))
        );
        let mut links: Vec<_> = mesh.links.iter().collect();
        links.sort_by_key(|link| std::cmp::Reverse(link.bytes));
        let link_rows = links.iter().take(MOST_LINKS).map(|link| {
            let kind = if link.is_sibling { " (sibling)" } else { "" };
            vec![format!("{} → {}{kind}", link.from, link.to.as_deref().unwrap_or("origin")), bytes_cell(link.bytes)]
        });
        text += &format!("\n{}\n", table(&["busiest links", "bytes"], 1, link_rows));
    }
    text
}

fn cache_rows(cache: &CacheResult) -> Vec<Vec<String>> {
    let Some(node) = &cache.mesh else { return Vec::new() };
    let more = [ms_cell(node.flow.mean_wait_ms), number_cell(node.entropy_in), number_cell(node.entropy_out)];
    let own = [cache.name.clone(), show_count(cache.requests)]
        .into_iter()
        .chain(flow_cells(&node.flow, cache.requests))
        .chain(more)
        .collect();
    let partitions = node.partitions.iter().filter(|_| node.partitions.len() > 1).map(|part| {
        let sizes =
            format!("  {} to {}", show_bytes(part.min_bytes), part.max_bytes.map_or("any size".into(), show_bytes));
        vec![sizes, show_count(part.requests), share_of(part.hits, part.requests)]
    });
    [own].into_iter().chain(partitions).collect()
}
