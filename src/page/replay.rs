//! The page of `replay`.

use cachecast_formats::units::{counted, parse_duration_us};
use cachecast_replayer::{Amount, Goal, ReplayResult};
use maud::html;

use super::chart::MOST_SERIES;
use super::results::{Comparison, Run};
use super::{Page, assumptions, mesh, plain, profile, section};
use crate::report::replay::show_name;
use crate::report::table::show_ms;
use crate::report::{Basis, ReplayReport, show_cost};

const MOST_PROFILED: usize = 3;
const MOST_BARS: usize = 12;

fn comparison(basis: &Basis) -> Comparison<'_> {
    Comparison { basis, goal: if basis.network.is_some() { Goal::RetrievalTime } else { Goal::OriginRequests } }
}

/// The places of the results, the best first, and among equals the one with the fewest outdated answers.
fn ranked(report: &ReplayReport) -> Vec<usize> {
    let (comparison, mut places) = (comparison(&report.basis), Vec::from_iter(0..report.results.len()));
    let rank = |&place: &usize| (comparison.cost(&report.results[place]), report.results[place].stale.max);
    places.sort_by(|a, b| rank(a).partial_cmp(&rank(b)).unwrap_or(std::cmp::Ordering::Equal));
    places
}

/// So many of `places`, evenly spread from the first to the last.
fn spread(places: &[usize], most: usize) -> Vec<usize> {
    let count = places.len().min(most);
    (0..count).map(|step| places[step * (places.len() - 1) / (count - 1).max(1)]).collect()
}

/// The results whose distributions the page shows: the best, the middle one and the worst.
pub(crate) fn profiled(report: &ReplayReport) -> Vec<usize> {
    spread(&ranked(report), MOST_PROFILED)
}

fn size_in(word: &str, place: usize, result: &ReplayResult) -> Option<Amount> {
    let is_size = match word.split_once('=') {
        Some((name, _)) => ["max_size", "cache_dir", "cache_mem", "size"].contains(&name),
        None => place == 0 && word.parse::<crate::sizes::Size>().is_ok(),
    };
    // An unbounded cache is as large as it got.
    let bytes = result.size.or(result.peak_bytes.filter(|_| result.items.is_none()));
    bytes.filter(|_| is_size).map(|bytes| Amount::Bytes(bytes as f64))
}

fn lifetime_in(word: &str, _: usize, _: &ReplayResult) -> Option<Amount> {
    let (name, value) = word.rsplit_once('=').filter(|(name, _)| name.ends_with("valid")).or(word.split_once(':'))?;
    let value = value
        .split(':')
        .next()
        .filter(|_| name.ends_with("valid") || name.ends_with("ttl") || name.ends_with("swr"))?;
    parse_duration_us(value).ok().map(|lifetime_us| Amount::Seconds(lifetime_us as f64 / 1e6))
}

fn alex_in(word: &str, _: usize, _: &ReplayResult) -> Option<Amount> {
    let share = word.rsplit('=').next()?.strip_prefix("alex:")?;
    share
        .parse()
        .ok()
        .or(share.strip_suffix('%').and_then(|percent| percent.parse().ok()).map(|percent: f64| percent / 100.0))
        .map(Amount::Share)
}

/// The results whose names differ only in the word that `amount_in` reads, the best first.
fn runs(report: &ReplayReport, amount_in: fn(&str, usize, &ReplayResult) -> Option<Amount>) -> Vec<Run<'_>> {
    let (mut runs, mut places) = (Vec::<Run>::new(), foldhash::HashMap::default());
    for result in ranked(report).into_iter().map(|place| &report.results[place]) {
        let mut words: Vec<&str> = result.name.split(' ').collect();
        let Some((place, amount)) =
            words.iter().enumerate().find_map(|(place, word)| Some((place, amount_in(word, place, result)?)))
        else {
            continue;
        };
        words.remove(place);
        let name = show_name(&{
            let mut rest = result.clone();
            rest.name = words.join(" ");
            rest
        });
        let run = *places.entry(name.clone()).or_insert(runs.len());
        runs.extend((run == runs.len()).then(|| (name, Vec::new())));
        runs[run].1.push((amount, result));
    }
    runs.retain(|(_, points)| points.len() > 1);
    runs
}

fn finding(report: &ReplayReport, best: &ReplayResult) -> String {
    let (comparison, name) = (comparison(&report.basis), plain(&show_name(best)));
    let lead = match report.results.len() {
        1 => format!("With {name}"),
        count => format!("Of {} {name} is the fastest:", counted(count as u64, "configuration") + ","),
    };
    let outdated = match report.basis.outdated(best) {
        known if known.ends_with('%') => format!("{known} of the answers are outdated"),
        _ => "how many answers are outdated is not known".into(),
    };
    match best.no_cache_retrieval_ms {
        Some(ms) => format!(
            "{lead} users wait {}, against {} with no cache, and {outdated}.",
            show_cost(comparison.goal, comparison.cost(best)),
            show_ms(ms)
        ),
        None => format!(
            "{} {} of the requests hit, and {outdated}.",
            lead.replace("is the fastest", "spares the origins most"),
            cachecast_formats::units::show_share(best.hit_ratio)
        ),
    }
}

pub(crate) fn page(report: &ReplayReport) -> Page {
    let (comparison, ranked) = (comparison(&report.basis), ranked(report));
    let (best, named) =
        (&report.results[ranked[0]], |&place: &usize| (show_name(&report.results[place]), &report.results[place]));
    let sweep = |setting: &str, amount_in| {
        let runs = runs(report, amount_in);
        let shown: Vec<_> =
            spread(&Vec::from_iter(0..runs.len()), MOST_SERIES - 2).into_iter().map(|run| runs[run].clone()).collect();
        let remark = if shown.len() < runs.len() {
            format!("{} of {} lines, from the best to the worst.", shown.len(), runs.len())
        } else {
            "Lower is better.".into()
        };
        comparison.against(setting, &remark, &shown)
    };
    let sweeps = [sweep("size", size_in), sweep("lifetime", lifetime_in), sweep("Alex coefficient", alex_in)];
    let meshes = ranked
        .iter()
        .map(|&place| &report.results[place])
        .filter(|result| result.caches.len() > 1 && result.mesh.is_some());
    let body = html! {
        p.lead { (report.basis.heading()) }
        (comparison.tiles(best, None))
        (section("What each setting does", sweeps.into_iter().flatten().chain([comparison.trade_off(&report.results, &[("fastest", best)])])))
        @for part in profile::sections(&report.profiles) { (part) }
        (section("Why requests miss", [comparison.misses(&spread(&ranked, MOST_BARS).iter().map(named).collect::<Vec<_>>())]))
        (section("How the caches work together", meshes.take(MOST_PROFILED).map(mesh::picture)))
        (section("All results", [comparison.table(Vec::from_iter(0..ranked.len()).iter().map(named))]))
        (assumptions(&report.basis))
    };
    Page { title: "Replay", finding: finding(report, best), body }
}
