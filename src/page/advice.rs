//! The page of `advise`.

use cachecast_replayer::{Profile, Verdict};
use maud::{Markup, html};

use super::results::Comparison;
use super::{Cell, Page, assumptions, profile, section, table, validation};
use crate::output::safe_line;
use crate::report::advice::{AdviceReport, CHANGE_HEADINGS, change_cells};
use crate::report::replay::show_name;

fn diff(text: &str) -> Markup {
    html! { @if !text.is_empty() { figure.wide { pre { @for line in text.lines().map(safe_line) {
        @if line.starts_with('+') { ins { (line) } } @else if line.starts_with('-') { del { (line) } } @else { (line) }
        "\n"
    } } } } }
}

pub(crate) fn page(report: &AdviceReport, profiles: &[(String, Profile)]) -> Page {
    let (advice, comparison) = (&report.advice, Comparison { basis: &report.basis, goal: report.advice.goal });
    let (compared, is_changed) = (report.compared(), advice.verdict == Verdict::Change);
    let named: Vec<_> = compared.iter().map(|&(name, result)| (name.to_owned(), result)).collect();
    let changes = advice.changes.iter().map(|change| {
        let keys = [
            None,
            None,
            None,
            Some(change.gain_alone),
            Some(change.gain_with_the_others),
            Some(change.stale_alone.unwrap_or(0.0)),
        ];
        change_cells(change).into_iter().zip(keys).map(|(text, key)| Cell(super::plain(&text), key)).collect()
    });
    let curves = advice.curves.iter().flat_map(|curve| {
        let run = (curve.setting.clone(), curve.points.iter().map(|(amount, result)| (*amount, result)).collect());
        comparison.against(&curve.setting, "With the other settings as advised.", &[run])
    });
    let front = advice.front.iter().map(|result| (show_name(result), result));
    let body = html! {
        p.lead { (report.basis.heading()) " " (report.agreement_text()) }
        (comparison.tiles(&advice.recommended, is_changed.then(|| compared[0])))
        @for warning in &report.warnings { p.warning { (safe_line(warning)) } }
        (section("What to change", [table("", &CHANGE_HEADINGS, changes), diff(&report.diff)]))
        p { (report.method_text()) }
        (section("The choice among the others", [comparison.trade_off(&advice.front, &compared), comparison.misses(&named)]))
        @for part in profile::sections(profiles) { (part) }
        (section("What each setting does", curves))
        (section("The twin against the real cache", report.validation.iter().flat_map(validation::figures)))
        (section("The front", [comparison.table(named.iter().cloned().chain(front))]))
        (assumptions(&report.basis))
    };
    Page { title: "Advice", finding: report.finding(), body }
}
