//! A twin against its real cache, in words.

use cachecast_formats::units::{counted, show_count, show_share, show_time};
use cachecast_replayer::Validation;

use super::table::{paragraph, table};

pub(crate) fn finding(validation: &Validation) -> String {
    let overall = validation.overall;
    format!(
        "The twin gives the logged status for {:.2}% of {}. Hit ratio: {} logged, {} simulated.",
        100.0 * overall.agreement,
        counted(overall.requests, "request"),
        show_share(overall.hit_ratio.logged),
        show_share(overall.hit_ratio.simulated),
    )
}

/// The columns of the matrix.
pub(crate) fn simulated_words(validation: &Validation) -> Vec<&str> {
    let words = validation.matrix.values().flat_map(|row| row.keys()).map(String::as_str);
    std::collections::BTreeSet::from_iter(words).into_iter().collect()
}

pub(crate) fn text(validation: &Validation) -> String {
    let (mut text, words) = (paragraph(&finding(validation)), simulated_words(validation));
    let rows = validation.matrix.iter().map(|(logged, row)| {
        [logged.clone()]
            .into_iter()
            .chain(words.iter().map(|&word| row.get(word).map_or("-".into(), |&count| show_count(count))))
            .collect()
    });
    text += &format!(
        "\n{}",
        table(&["logged \\ simulated"].into_iter().chain(words.iter().copied()).collect::<Vec<_>>(), 1, rows)
    );
    let periods = validation.over_time.iter().map(|period| {
        let (own, ratios) = (period.agreement, period.agreement.hit_ratio);
        [show_time((period.start * 1e6) as i64), show_count(own.requests)]
            .into_iter()
            .chain([own.agreement, ratios.logged, ratios.simulated].map(show_share))
            .collect()
    });
    text +=
        &format!("\n{}", table(&["from (UTC)", "requests", "agreement", "hits logged", "hits simulated"], 1, periods));
    if !validation.groups.is_empty() {
        text += "\nWhere they part most\n";
    }
    for group in &validation.groups {
        let (differing, requests) = (show_count(group.differing), show_count(group.requests));
        let most = format!("mostly {} logged and {} simulated", group.logged, group.simulated);
        text += &paragraph(&format!(
            "{}: {differing} of {requests}, {most}. Likely cause: {}.",
            group.group, group.likely_cause
        ));
    }
    text
}
