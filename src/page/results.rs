//! Charts and the table that compare results.

use cachecast_replayer::{Amount, Goal, ReplayResult};
use maud::{Markup, html};

use super::axis::{Axis, Unit};
use super::bars::bars;
use super::chart::{Point, Series, Style, chart};
use super::{Cell, table};
use crate::report::Basis;
use crate::report::replay::{miss_reasons, show_name};
use crate::report::table::show_ms;

/// Some configurations that differ in one setting: their name, and each value with its result.
pub(super) type Run<'a> = (String, Vec<(Amount, &'a ReplayResult)>);

pub(super) struct Comparison<'a> {
    pub(super) basis: &'a Basis,
    pub(super) goal: Goal,
}

impl Comparison<'_> {
    pub(super) fn cost(&self, result: &ReplayResult) -> f64 {
        self.goal.costs(result).0
    }

    fn cost_axis(&self) -> Axis<'static> {
        match self.goal {
            Goal::RetrievalTime => Axis::linear("mean retrieval time", Unit::Ms),
            Goal::OriginBytes => Axis::linear("bytes from the origins", Unit::Bytes),
            _ => Axis::linear("requests to the origins", Unit::Count),
        }
    }

    /// The goal's figure and the band of outdated answers against one setting.
    pub(super) fn against(&self, setting: &str, remark: &str, runs: &[Run]) -> [Markup; 2] {
        let x = match runs.first().and_then(|(_, points)| points.first()) {
            Some((Amount::Bytes(_), _)) => Axis::log("size", Unit::Bytes),
            Some((Amount::Seconds(_), _)) => Axis::log("lifetime", Unit::Seconds),
            _ => Axis::log("lifetime as a share of the document's age", Unit::Share),
        };
        let series = |y: &dyn Fn(&ReplayResult) -> (f64, Option<f64>)| {
            let point = |&(amount, result): &(Amount, &ReplayResult)| {
                let (y, low) = y(result);
                Point { x: amount.value(), y, low, name: None }
            };
            let series = |(name, points): &Run| {
                let mut points: Vec<Point> = points.iter().map(point).collect();
                points.sort_by(|a, b| a.x.total_cmp(&b.x));
                Series::new(name, Style::Line, points)
            };
            runs.iter().map(series).collect()
        };
        let band = |result: &ReplayResult| {
            (result.worst_stale_share(), Some(result.stale.min as f64 / result.requests.max(1) as f64))
        };
        let (y, band_remark) = (self.cost_axis(), "The band runs from those proven up to those not ruled out.");
        let title = format!("{}{} by {setting}", y.title[..1].to_uppercase(), &y.title[1..]);
        let bands = if self.basis.summary.has_history { series(&band) } else { Vec::new() };
        [
            chart(&title, remark, (x, y), series(&|result| (self.cost(result), None))),
            chart(
                &format!("Outdated answers by {setting}"),
                band_remark,
                (x, Axis::linear("share of requests", Unit::Share)),
                bands,
            ),
        ]
    }

    /// The goal's figure against outdated answers, with the front and the `marked` results.
    pub(super) fn trade_off(&self, results: &[ReplayResult], marked: &[(&str, &ReplayResult)]) -> Markup {
        if !self.basis.summary.has_history || results.len() + marked.len() < 3 {
            return html! {};
        }
        let point = |result: &ReplayResult| Point {
            name: Some(show_name(result)),
            ..(result.worst_stale_share(), self.cost(result)).into()
        };
        let mut front: Vec<_> = results.iter().chain(marked.iter().map(|&(_, result)| result)).map(point).collect();
        front.sort_by(|a, b| a.x.total_cmp(&b.x).then(a.y.total_cmp(&b.y)));
        front.dedup_by(|next, kept| next.y >= kept.y);
        let others = results.iter().map(point).filter(|point| front.iter().all(|best| best.name != point.name));
        let others = Series::new("others", Style::Dots, others.collect::<Vec<_>>());
        let marks = marked.iter().map(|&(name, result)| Series::new(name, Style::Mark, [point(result)]));
        let series = [Series::new("the front", Style::Line, front)].into_iter().chain(marks).chain([others]).collect();
        let axes = (Axis::linear("outdated answers, at worst", Unit::Share), self.cost_axis());
        chart(
            "Speed against outdated answers",
            "Lower left is better. Nothing shown beats a point of the front on both.",
            axes,
            series,
        )
    }

    pub(super) fn misses(&self, named: &[(String, &ReplayResult)]) -> Markup {
        let results: Vec<ReplayResult> = named.iter().map(|&(_, result)| result.clone()).collect();
        let reasons = miss_reasons(&results);
        let row = |(name, result): &(String, &ReplayResult)| {
            let share =
                |&reason: &&str| result.misses.get(reason).map_or(0.0, |&count| count as f64 / result.requests as f64);
            (name.clone(), reasons.iter().map(share).collect())
        };
        let parts: Vec<_> = reasons.iter().map(|reason| reason.replace('_', " ")).collect();
        bars("Misses by reason", "As shares of all requests.", &parts, &named.iter().map(row).collect::<Vec<_>>())
    }

    pub(super) fn table<'r>(&self, named: impl IntoIterator<Item = (String, &'r ReplayResult)>) -> Markup {
        let headings = [
            "configuration",
            "size",
            "hits",
            "byte hits",
            "mean wait",
            "95% within",
            "outdated",
            "origin requests",
            "origin bytes",
            "peak stored",
        ];
        let ms = |ms: Option<f64>| Cell::figure(ms, |ms| ms, show_ms);
        let row = |(name, result): (String, &ReplayResult)| {
            vec![
                Cell::text(&name),
                Cell(
                    crate::sizes::show_capacity(result.size, result.items),
                    Some(result.size.or(result.items).map_or(1e99, |size| size as f64)),
                ),
                Cell::share(Some(result.hit_ratio)),
                Cell::share(result.byte_hit_ratio),
                ms(result.mean_retrieval_ms),
                ms(result.retrieval_percentiles_ms.map(|within| within.p95)),
                Cell(self.basis.outdated(result), Some(result.worst_stale_share())),
                Cell::count(result.origin_requests),
                Cell::bytes(result.origin_bytes),
                Cell::bytes(result.peak_bytes),
            ]
        };
        table("", &headings, named.into_iter().map(row))
    }

    /// The headline figures of `result`, each beside that of `other`.
    pub(super) fn tiles(&self, result: &ReplayResult, other: Option<(&str, &ReplayResult)>) -> Markup {
        use cachecast_formats::units::{show_count, show_share};
        let tile = |name, figure: &dyn Fn(&ReplayResult) -> String| {
            (name, figure(result), other.map_or(String::new(), |(when, other)| format!("{when}: {}", figure(other))))
        };
        super::tiles(&[
            tile("Mean wait", &|result| {
                result.mean_retrieval_ms.map_or(crate::report::table::NOT_KNOWN.into(), show_ms)
            }),
            tile("Hit ratio", &|result| show_share(result.hit_ratio)),
            tile("Outdated answers", &|result| self.basis.outdated(result)),
            tile("Requests to the origins", &|result| show_count(result.origin_requests)),
            tile("Size", &|result| crate::sizes::show_capacity(result.size, result.items)),
        ])
    }
}
