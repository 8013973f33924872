//! The page of `stats`.

use cachecast_formats::units::{show_bytes, show_count, show_share};
use cachecast_replayer::{Stats, WorkingSet};
use maud::html;

use super::axis::{Axis, Unit};
use super::bars::bars;
use super::chart::{Series, Style, chart};
use super::{Cell, Page, section, table, tiles};
use crate::report::stats::{facts, finding, lists, reason_in_words};
use crate::report::table::NOT_KNOWN;

pub(crate) fn page(stats: &Stats) -> Page {
    let (records, documents) = (&stats.records, &stats.documents);
    let (share, bytes) = (
        |share: Option<f64>| share.map_or(NOT_KNOWN.into(), show_share),
        |bytes: Option<u64>| bytes.map_or(String::new(), show_bytes),
    );
    let over_time = |name, figure: fn(&WorkingSet) -> Option<u64>| {
        Series::new(
            name,
            Style::Line,
            documents.working_set.iter().filter_map(|period| Some((period.start, figure(period)? as f64))),
        )
    };
    let (time, ranks) = (
        Axis::linear("time (UTC)", Unit::Time),
        documents.popularity.iter().map(|&(rank, count)| (rank as f64, count as f64)),
    );
    let slope = documents
        .zipf_alpha
        .map_or(String::new(), |alpha| format!("The slope, without the rare documents, is {alpha:.2}."));
    let refused: Vec<_> = stats
        .uncacheable
        .iter()
        .map(|part| (reason_in_words(&part.name), vec![part.requests as f64 / records.requests as f64]))
        .collect();
    let by_bytes =
        vec![over_time("in each period", |period| period.bytes), over_time("so far", |period| period.bytes_so_far)];
    let by_count = vec![
        over_time("distinct documents", |period| Some(period.documents)),
        over_time("requests", |period| Some(period.requests)),
    ];
    let figures = [
        chart(
            "Popularity",
            &slope,
            (Axis::log("rank of the document", Unit::Count), Axis::log("requests", Unit::Count)),
            vec![Series::new("requests", Style::Line, ranks)],
        ),
        chart(
            "Working set",
            "The bytes of the distinct documents asked for.",
            (time, Axis::linear("size", Unit::Bytes)),
            by_bytes,
        ),
        chart("Traffic", "In each of up to 24 equal periods.", (time, Axis::linear("count", Unit::Count)), by_count),
        bars("What no cache can store", "As shares of all requests.", &["uncacheable".into()], &refused),
    ];
    let busiest = lists(stats).into_iter().map(|(name, portions)| {
        let rows =
            portions.iter().map(|one| vec![Cell::text(&one.name), Cell::count(one.requests), Cell::bytes(one.bytes)]);
        table("", &[name, "requests", "bytes"], rows)
    });
    let facts = facts(stats).into_iter().map(|(name, value)| vec![Cell::text(name), Cell::text(&value)]);
    let body = html! {
        (tiles(&[
            ("Requests", show_count(records.requests), bytes(records.bytes)),
            ("Documents", show_count(documents.documents), bytes(documents.distinct_bytes)),
            ("Highest possible hit ratio", share(documents.max_hit_ratio), format!("of the bytes: {}", share(documents.max_byte_hit_ratio))),
            ("Hit ratio in the log", share(records.logged.map(|logged| logged.hit_ratio)), format!("revalidated: {}", share(records.logged.map(|logged| logged.revalidated_ratio)))),
        ]))
        (section("The traffic", figures))
        (section("The busiest", busiest))
        section { h2 { "All figures" } (table("", &["figure", "value"], facts)) }
    };
    Page { title: "Traffic", finding: finding(stats), body }
}
