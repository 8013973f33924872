//! The page of `validate`.

use cachecast_replayer::{Period, Validation};
use maud::{Markup, html};

use super::axis::{Axis, Unit};
use super::chart::{Series, Style, chart};
use super::{Cell, Page, assumptions, section, table, tiles};
use crate::report::Basis;
use crate::report::validation::{finding, simulated_words};

pub(super) fn figures(validation: &Validation) -> [Markup; 3] {
    let line = |name, share: fn(&Period) -> f64| {
        Series::new(name, Style::Line, validation.over_time.iter().map(|period| (period.start, share(period))))
    };
    let ratios = vec![
        line("logged", |period| period.agreement.hit_ratio.logged),
        line("simulated", |period| period.agreement.hit_ratio.simulated),
    ];
    let (time, words) = (Axis::linear("time (UTC)", Unit::Time), simulated_words(validation));
    let rows = validation.matrix.iter().map(|(logged, row)| {
        [Cell::text(logged)]
            .into_iter()
            .chain(words.iter().map(|&word| Cell::count(row.get(word).copied().unwrap_or(0))))
            .collect()
    });
    [
        chart("Hit ratio, logged and simulated", "", (time, Axis::linear("hit ratio", Unit::Share)), ratios),
        chart(
            "Requests that got the logged status",
            "",
            (time, Axis::linear("agreement", Unit::Share)),
            vec![line("agreement", |period| period.agreement.agreement)],
        ),
        table("Logged against simulated status", &[&["logged ↓ simulated →"], &words[..]].concat(), rows),
    ]
}

pub(crate) fn page(validation: &Validation, basis: &Basis) -> Page {
    let (overall, share) = (validation.overall, cachecast_formats::units::show_share);
    let groups = validation.groups.iter().map(|group| {
        let (most, cause) = (format!("{} → {}", group.logged, group.simulated), Cell::text(group.likely_cause));
        vec![
            Cell::text(&group.group),
            Cell::count(group.requests),
            Cell::count(group.differing),
            Cell::text(&most),
            cause,
        ]
    });
    let body = html! {
        p.lead { (basis.heading()) }
        (tiles(&[
            ("Agreement", format!("{:.2}%", 100.0 * overall.agreement), "request by request".into()),
            ("Logged hit ratio", share(overall.hit_ratio.logged), "the real cache".into()),
            ("Simulated hit ratio", share(overall.hit_ratio.simulated), "its twin".into()),
        ]))
        (section("The twin against the real cache", figures(validation)))
        (section("Where they part most", [table("", &["URLs", "requests", "differing", "mostly logged → simulated", "likely cause"], groups)]))
        (assumptions(basis))
    };
    Page { title: "Validation", finding: finding(validation), body }
}
