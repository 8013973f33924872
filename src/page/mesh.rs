//! A mesh as a picture: the origins on the left, and each cache to the right of those that it asks.

use cachecast_formats::units::{show_bytes, show_count};
use cachecast_replayer::{LinkResult, ReplayResult};
use maud::{Markup, html};

use super::plain;
use crate::report::replay::show_name;
use crate::report::table::share_of;

/// More cannot be read, so only the busiest are drawn.
const MOST_CACHES: usize = 64;
const MOST_LINKS: usize = 200;
const WIDTH: f64 = 1060.0;

pub(super) fn picture(result: &ReplayResult) -> Markup {
    let mut caches: Vec<_> = result.caches.iter().collect();
    if caches.len() > MOST_CACHES {
        caches.sort_by_key(|cache| std::cmp::Reverse(cache.requests));
        caches.truncate(MOST_CACHES);
    }
    // The origins come after the caches.
    let (origin, place) = (caches.len(), |name: &str| caches.iter().position(|cache| cache.name == name));
    let ends = |link: &LinkResult| Some((place(&link.from)?, link.to.as_deref().map_or(Some(origin), place)?));
    let mut links: Vec<_> =
        result.mesh.iter().flat_map(|mesh| &mesh.links).filter_map(|link| Some((ends(link)?, link))).collect();
    links.sort_by_key(|(_, link)| (link.is_sibling, std::cmp::Reverse(link.bytes)));
    links.truncate(MOST_LINKS);

    let upward = || links.iter().filter(|(_, link)| !link.is_sibling).map(|&(ends, _)| ends);
    let mut levels: Vec<usize> = (0..=origin).map(|place| usize::from(place < origin)).collect();
    for (from, to) in caches.iter().flat_map(|_| upward()) {
        levels[from] = levels[from].max(levels[to] + 1);
    }
    let deepest = levels.iter().copied().max().unwrap_or(1).max(1);
    let on_level = |level: usize| (0..=origin).filter(|&place| levels[place] == level).collect::<Vec<_>>();
    let height = 40.0 + 30.0 * (0..=deepest).map(|level| on_level(level).len()).max().unwrap_or(1).max(4) as f64;
    let mut spots = vec![(0.0, 0.0); origin + 1];
    for level in 0..=deepest {
        // Beside the parent that it asks most, so that few links cross.
        let (mut places, parent_y) =
            (on_level(level), |place| upward().find(|&(from, _)| from == place).map_or(0.0, |(_, to)| spots[to].1));
        places.sort_by(|&a, &b| f64::total_cmp(&parent_y(a), &parent_y(b)));
        for (row, &place) in places.iter().enumerate() {
            let x = 30.0 + (WIDTH - 290.0) * level as f64 / deepest as f64;
            spots[place] = (x.round(), (height * (row as f64 + 0.5) / places.len() as f64).round());
        }
    }
    let most_bytes = links.iter().filter_map(|(_, link)| link.bytes).max().unwrap_or(1).max(1) as f64;
    let curve = |(from, to): (usize, usize)| {
        let ((x, y), (to_x, to_y)) = (spots[from], spots[to]);
        let bend = if x == to_x { x - 30.0 - (y - to_y).abs().min(500.0) / 4.0 } else { x.midpoint(to_x) };
        format!("M{x} {y}C{bend} {y} {bend} {to_y} {to_x} {to_y}")
    };
    html! { figure.wide {
        figcaption { (plain(&show_name(result))) small {
            "A link is as wide as the bytes that it carries; dashed ones go to siblings. Each cache shows its own hit ratio."
            @if caches.len() < result.caches.len() { " Only the " (MOST_CACHES) " busiest caches are drawn." }
        } }
        svg viewBox=(format!("0 0 {WIDTH} {height}")) role="img" aria-label="The mesh and its flows" {
            @for &(ends, link) in &links {
                path.link.sibling[link.is_sibling].c1[link.is_sibling].c0[!link.is_sibling] d=(curve(ends))
                    stroke-width=(format!("{:.1}", 1.0 + 11.0 * link.bytes.unwrap_or(0) as f64 / most_bytes)) {
                    title { (plain(&link.from)) " → " (plain(link.to.as_deref().unwrap_or("origins"))) ": " (link.bytes.map_or("bytes not known".into(), show_bytes)) }
                }
            }
            @for (place, &(x, y)) in spots.iter().enumerate() { g.c6 transform=(format!("translate({x} {y})")) {
                @if let Some(cache) = caches.get(place) {
                    @let hits = share_of(cache.mesh.as_ref().map_or(cache.hits, |node| node.flow.local_hits), cache.requests);
                    circle.mark r="8" { title { (plain(&cache.name)) ": " (show_count(cache.requests)) " requests, " (hits) " local hits" } }
                    text.strong x="13" y="4" { (cachecast_formats::text::excerpt(cache.name.as_bytes(), 24)) " " (hits) }
                } @else {
                    rect.mark x="-10" y="-10" width="20" height="20" { title { "origins: " (show_count(result.origin_requests)) " requests" } }
                    text.strong y="-16" text-anchor="middle" { "origins" }
                }
            } }
        }
    } }
}
