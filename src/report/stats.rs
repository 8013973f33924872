//! The description of a trace, in words.

use cachecast_formats::text::excerpt;
use cachecast_formats::units::{counted, show_bytes, show_count, show_duration, show_share, show_time, three_digits};
use cachecast_replayer::{MissReason, Portion, Stats};

use super::table::{NOT_KNOWN, bytes_cell, paragraph, share_of, table};

const MOST_LISTED: usize = 5;

fn or_unknown<T>(figure: Option<T>, show: impl FnOnce(T) -> String) -> String {
    figure.map_or(NOT_KNOWN.into(), show)
}

pub(crate) fn reason_in_words(reason: &str) -> String {
    match reason {
        "tunnel" => "tunnels".into(),
        "icp_query" => "ICP queries".into(),
        "private" => "private or no-store".into(),
        _ => MissReason::named(reason).map_or(reason, |reason| reason.in_words()).into(),
    }
}

pub(crate) fn finding(stats: &Stats) -> String {
    let (records, documents) = (&stats.records, &stats.documents);
    let left_out = stats.uncacheable.iter().filter(|part| MissReason::named(&part.name).is_none());
    let (left_out, requests) = (left_out.map(|part| part.requests).sum::<u64>(), counted(records.requests, "request"));
    let subject = match left_out {
        0 => format!("A cache that starts empty could answer at most @ of the {requests}"),
        _ => format!(
            "{} of the {requests} are tunnels, denied or ICP queries, which no cache can help; one that starts empty could answer at most @ of the rest",
            share_of(left_out, records.requests)
        ),
    };
    let Some(most) = documents.max_hit_ratio else {
        return format!("None of the {requests} asks for a document, so no cache can help them.");
    };
    let logged =
        records.logged.map_or(String::new(), |logged| format!(", and the log shows {}", show_share(logged.hit_ratio)));
    format!("{}{logged}.", subject.replace('@', &show_share(most)))
}

pub(crate) fn facts(stats: &Stats) -> Vec<(&'static str, String)> {
    let (records, documents) = (&stats.records, &stats.documents);
    let time = |seconds: Option<f64>| or_unknown(seconds, |seconds| show_time((seconds * 1e6) as i64) + " UTC");
    let (share, bits) =
        (|share| or_unknown(share, show_share), |bits| or_unknown(bits, |bits| three_digits(bits) + " bits"));
    let sizes = |sizes: cachecast_replayer::Sizes| {
        let [min, lower, median, upper, max] =
            [sizes.min, sizes.lower_quartile, sizes.median, sizes.upper_quartile, sizes.max].map(show_bytes);
        format!("{min} to {max}; quartiles {lower}, {median}, {upper}")
    };
    let mean = |sizes: cachecast_replayer::Sizes| {
        format!(
            "{}; coefficient of variation {}",
            show_bytes(sizes.mean as u64),
            or_unknown(sizes.coefficient_of_variation, three_digits)
        )
    };
    let changes = |known: cachecast_replayer::Changes| {
        let pace = known
            .mean_interval_s
            .map_or(String::new(), |s| format!(", each about every {}", show_duration((s * 1e6) as i64)));
        let (changes, observed) = (show_count(known.changes), counted(known.observed_documents, "observed document"));
        format!("at least {changes}, in {} of {observed}{pace}", show_count(known.changed_documents))
    };
    let logged = |logged: cachecast_replayer::Logged| {
        format!("{}, and {} revalidated", show_share(logged.hit_ratio), show_share(logged.revalidated_ratio))
    };
    vec![
        ("requests", show_count(records.requests)),
        ("GET requests", show_count(records.get_requests)),
        ("bytes", or_unknown(records.bytes, show_bytes)),
        ("first", time(records.first)),
        ("last", time(records.last)),
        ("clients", or_unknown(records.clients, show_count)),
        ("servers", or_unknown(records.servers, show_count)),
        ("documents", show_count(documents.documents)),
        (
            "asked for once",
            format!("{} ({})", show_count(documents.one_timers), share_of(documents.one_timers, documents.documents)),
        ),
        ("distinct bytes", or_unknown(documents.distinct_bytes, show_bytes)),
        ("document sizes", or_unknown(documents.sizes, sizes)),
        ("mean size", or_unknown(documents.sizes, mean)),
        ("highest hit ratio", share(documents.max_hit_ratio)),
        ("highest byte hit ratio", share(documents.max_byte_hit_ratio)),
        ("hits in the log", or_unknown(records.logged, logged)),
        ("Zipf slope", or_unknown(documents.zipf_alpha, three_digits)),
        ("entropy", bits(documents.entropy)),
        ("normalized entropy", or_unknown(documents.normalized_entropy, three_digits)),
        ("mean entropy", bits(documents.mean_entropy) + " (windows of 100,000 requests)"),
        ("changes", documents.changes.map_or(format!("{NOT_KNOWN}; run `cachecast enrich` on the trace"), changes)),
        ("version certain", share(documents.certain_share) + " of the requests"),
        ("covered by the robot", share(documents.robot_coverage) + " of the requests"),
        ("covered by the probe", share(records.probe_coverage) + " of the requests"),
    ]
}

pub(crate) fn lists(stats: &Stats) -> [(&'static str, &[Portion]); 4] {
    [
        ("server", &stats.records.top_servers),
        ("path", &stats.documents.top_paths),
        ("document", &stats.documents.top_documents),
        ("content type", &stats.records.top_content_types),
    ]
}

pub(crate) fn text(stats: &Stats) -> String {
    let list = |heading: &str, portions: &[Portion], name: &dyn Fn(&str) -> String| {
        let row = |one: &Portion| {
            vec![
                name(&one.name),
                show_count(one.requests),
                share_of(one.requests, stats.records.requests),
                bytes_cell(one.bytes),
            ]
        };
        if portions.is_empty() {
            String::new()
        } else {
            format!("\n{}", table(&[heading, "requests", "share", "bytes"], 1, portions.iter().map(row)))
        }
    };
    let mut text = format!("{}\n{}", paragraph(&finding(stats)), super::table::facts(&facts(stats)));
    text += &list("uncacheable", &stats.uncacheable, &reason_in_words);
    for (name, portions) in lists(stats) {
        text += &list(&format!("top {name}s"), &portions[..portions.len().min(MOST_LISTED)], &|name| {
            excerpt(name.as_bytes(), 70)
        });
    }
    let working_set = &stats.documents.working_set;
    let periods = working_set.iter().rev().step_by(working_set.len().div_ceil(6).max(1)).rev().map(|period| {
        let counts = [period.requests, period.documents].map(show_count);
        [
            &[show_time((period.start * 1e6) as i64)],
            &counts[..],
            &[bytes_cell(period.bytes), show_count(period.documents_so_far), bytes_cell(period.bytes_so_far)],
        ]
        .concat()
    });
    if let [first, second, ..] = &working_set[..] {
        let heading =
            format!("working set in {} from (UTC)", show_duration(((second.start - first.start) * 1e6) as i64));
        text += &format!(
            "\n{}",
            table(&[&heading, "requests", "documents", "bytes", "documents so far", "bytes so far"], 1, periods)
        );
    }
    text + "\nThe highest ratios are those of endless room, no delay and no expiry, among the requests for documents.\n\
 For paths, documents and the uncacheable, a 304 or a broken transfer counts with the size of its whole document.\n"
}
