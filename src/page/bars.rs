//! Shares of a whole, stacked in a bar for each row.

use cachecast_formats::units::show_share;
use maud::{Markup, html};

use super::chart::MOST_SERIES;
use super::plain;

/// Each row has a name and a share for each of `parts`. Parts past the colours there are count as one.
pub(super) fn bars(title: &str, remark: &str, parts: &[String], rows: &[(String, Vec<f64>)]) -> Markup {
    let total = |shares: &[f64]| shares.iter().sum::<f64>().abs();
    let longest = rows.iter().map(|(_, shares)| total(shares)).fold(0.0, f64::max);
    let (count, last) = (parts.len().min(MOST_SERIES), MOST_SERIES - 1);
    let name =
        |part: usize| if part == last && parts.len() > MOST_SERIES { "other".into() } else { plain(&parts[part]) };
    let share = |shares: &[f64], part: usize| if part == last { total(&shares[last..]) } else { shares[part] };
    html! { @if longest > 0.0 { figure.wide[parts.len() > 1 && rows.len() > 2] {
        figcaption { (title) small { (remark) } }
        div.bars { @for (row, shares) in rows {
            span { (plain(row)) }
            div.bar { @for part in (0..count).filter(|&part| share(shares, part) > 0.0) {
                @let tip = format!("{}: {}", name(part), show_share(share(shares, part)));
                i class=(format!("c{part}")) style=(format!("width:{:.2}%", 100.0 * share(shares, part) / longest)) data-tip=(tip) aria-label=(tip) {}
            } }
            span { (show_share(total(shares))) }
        } }
        @if count > 1 { ul.legend { @for part in 0..count {
            li class=(format!("c{part}")) { svg viewBox="0 0 26 12" { rect.mark width="26" height="12" {} } span { (name(part)) } }
        } } }
    } } }
}
