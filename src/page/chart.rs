//! Lines, bands and dots on two axes, as SVG.

use maud::{Markup, html};

use super::axis::Axis;
use super::plain;

/// The plot's edges within a picture of 530 by 300.
const LEFT: f64 = 76.0;
const RIGHT: f64 = 514.0;
const TOP: f64 = 14.0;
const BOTTOM: f64 = 254.0;
/// As many as there are colours.
pub(super) const MOST_SERIES: usize = 8;

#[derive(Clone)]
pub(super) struct Point {
    pub(super) x: f64,
    pub(super) y: f64,
    /// The bottom of a band whose top is `y`.
    pub(super) low: Option<f64>,
    /// What it stands for, if its series' name does not say.
    pub(super) name: Option<String>,
}

impl From<(f64, f64)> for Point {
    fn from((x, y): (f64, f64)) -> Self {
        Self { x, y, low: None, name: None }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Style {
    Line,
    Dots,
    /// Large, and named in the plot.
    Mark,
}

pub(super) struct Series {
    name: String,
    style: Style,
    points: Vec<Point>,
}

impl Series {
    pub(super) fn new<P: Into<Point>>(name: &str, style: Style, points: impl IntoIterator<Item = P>) -> Self {
        Self { name: plain(name), style, points: points.into_iter().map(Into::into).collect() }
    }
}

fn colour(place: usize, style: Style) -> String {
    format!("c{}", if style == Style::Dots { 6 } else { place % MOST_SERIES })
}

fn path(points: impl Iterator<Item = (f64, f64)>) -> String {
    points.map(|(x, y)| format!("{x:.1},{y:.1} ")).collect()
}

/// Nothing if no point has a place on the axes.
pub(super) fn chart(title: &str, remark: &str, (x, y): (Axis, Axis), mut series: Vec<Series>) -> Markup {
    series.iter_mut().for_each(|one| one.points.retain(|point| x.takes(point.x) && y.takes(point.y)));
    let points = || series.iter().flat_map(|one| &one.points);
    if points().next().is_none() {
        return html! {};
    }
    let (across, up) = (x.over(points().map(|point| point.x)), y.over(points().map(|point| point.y)));
    let left = |value: f64| (10.0 * (LEFT + across.place(value) * (RIGHT - LEFT))).round() / 10.0;
    let top = |value: f64| (10.0 * (BOTTOM - up.place(value) * (BOTTOM - TOP))).round() / 10.0;
    let tip = |one: &Series, point: &Point| {
        let low = point.low.map_or(String::new(), |low| format!("{} to ", y.unit.show(low)));
        let name = point.name.as_deref().map_or(one.name.clone(), plain);
        format!("{name}: {low}{} at {}", y.unit.show(point.y), x.unit.show(point.x))
    };
    let drawn = || series.iter().enumerate().filter(|(_, one)| !one.points.is_empty());
    html! { figure {
        figcaption { (plain(title)) @if !remark.is_empty() { small { (remark) } } }
        svg viewBox="0 0 530 300" role="img" aria-label=(plain(title)) {
            @for &tick in &up.ticks {
                path.grid d=(format!("M{LEFT} {}H{RIGHT}", top(tick))) {}
                text x=(LEFT - 8.0) y=(top(tick)) dy="4" text-anchor="end" { (up.label(tick)) }
            }
            @for &tick in &across.ticks {
                path.grid d=(format!("M{} {TOP}V{}", left(tick), BOTTOM + 4.0)) {}
                text x=(left(tick)) y=(BOTTOM + 19.0) text-anchor="middle" { (across.label(tick)) }
            }
            text x=(LEFT.midpoint(RIGHT)) y="294" text-anchor="middle" { (x.title) }
            text transform=(format!("translate(10 {}) rotate(-90)", TOP.midpoint(BOTTOM))) text-anchor="middle" { (y.title) }
            // The first series is the main one, and so goes on top of other lines; marks go on top of all.
            @for (place, one) in drawn().rev().filter(|(_, one)| one.style != Style::Mark) { g class=(colour(place, one.style)) {
                @if one.style == Style::Line {
                    @let line = path(one.points.iter().map(|point| (left(point.x), top(point.y))));
                    @let back = path(one.points.iter().rev().filter_map(|point| Some((left(point.x), top(point.low?)))));
                    @if !back.is_empty() { polygon.band points=(format!("{line}{back}")) {} }
                    polyline.line points=(line) {}
                }
                @for point in &one.points {
                    circle.dot cx=(left(point.x)) cy=(top(point.y)) r=(if one.points.len() > 24 && one.style == Style::Line { 1 } else { 3 }) {
                        title { (tip(one, point)) }
                    }
                }
            } }
            @for (place, one) in drawn().filter(|(_, one)| one.style == Style::Mark) { @for point in &one.points {
                @let is_right = across.place(point.x) > 0.75;
                g class=(colour(place, one.style)) transform=(format!("translate({} {})", left(point.x), top(point.y))) {
                    path.mark d=(if place % 2 == 0 { "M0-9 9 0 0 9-9 0z" } else { "M-7-7H7V7H-7z" }) { title { (tip(one, point)) } }
                    text.strong x=(if is_right { -13 } else { 13 }) y=(if is_right { 20 } else if place % 2 == 0 { -6 } else { 4 }) text-anchor=[is_right.then_some("end")] { (one.name) }
                }
            } }
        }
        @if drawn().count() > 1 { ul.legend { @for (place, one) in drawn().filter(|(_, one)| one.style != Style::Mark) {
            li class=(colour(place, one.style)) {
                svg viewBox="0 0 26 12" { @if one.style == Style::Line { path.line d="M0 6H26" {} } @else { circle.dot cx="13" cy="6" r="3" {} } }
                span { (one.name) }
            }
        } } }
    } }
}
