//! Holds a twin's statuses against those that the real cache logged.

use std::collections::BTreeMap;

use serde::Serialize;

use super::url_group;
use crate::periods::Periods;
use crate::{MissReason, ReplayedRequest, Summary};

const PERIODS: usize = 12;
const MOST_GROUPS: usize = 8;

/// Two ratios of the same thing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Both {
    /// The real cache's.
    pub logged: f64,
    /// The twin's.
    pub simulated: f64,
}

/// How well the twin did on some requests.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Agreement {
    /// How many there were.
    pub requests: u64,
    /// The share that got the logged status.
    pub agreement: f64,
    /// The share of hits.
    pub hit_ratio: Both,
}

impl Agreement {
    /// Until `finish`, its shares are counts.
    fn count(&mut self, logged: &str, simulated: &str) {
        let is_hit = |word| f64::from(u8::from(matches!(word, "HIT" | "STALE" | "UPDATING" | "TCP_HIT")));
        self.requests += 1;
        self.agreement += f64::from(u8::from(logged == simulated));
        self.hit_ratio = Both {
            logged: self.hit_ratio.logged + is_hit(logged),
            simulated: self.hit_ratio.simulated + is_hit(simulated),
        };
    }

    fn finish(self) -> Self {
        let share = |count: f64| count / self.requests.max(1) as f64;
        let hit_ratio = Both { logged: share(self.hit_ratio.logged), simulated: share(self.hit_ratio.simulated) };
        Self { requests: self.requests, agreement: share(self.agreement), hit_ratio }
    }
}

/// A twelfth of the counted time.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Period {
    /// When it begins, in epoch seconds.
    pub start: f64,
    /// How the twin did in it.
    #[serde(flatten)]
    pub agreement: Agreement,
}

/// URLs on which the twin and the real cache part.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Parting {
    /// The site and first folder that they share.
    pub group: String,
    /// Their requests.
    pub requests: u64,
    /// Those that got another status.
    pub differing: u64,
    /// The logged status in the most common difference.
    pub logged: String,
    /// The twin's status in it.
    pub simulated: String,
    /// What most likely lies behind that.
    pub likely_cause: &'static str,
}

/// A twin against its real cache.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Validation {
    /// Over all requests.
    #[serde(flatten)]
    pub overall: Agreement,
    /// Counts by logged, then by simulated status.
    pub matrix: BTreeMap<String, BTreeMap<String, u64>>,
    /// Over time.
    pub over_time: Vec<Period>,
    /// Where they part most.
    pub groups: Vec<Parting>,
}

type Difference = (String, &'static str, Option<MissReason>);

/// Builds a [`Validation`] from a twin's requests.
pub struct Validator {
    clock: Periods,
    overall: Agreement,
    periods: [Agreement; PERIODS],
    matrix: BTreeMap<String, BTreeMap<&'static str, u64>>,
    groups: foldhash::HashMap<String, (u64, BTreeMap<Difference, u64>)>,
}

/// A logged status under the name that a twin gives it.
fn plain_status(logged: &str) -> &str {
    let code = logged.trim_end_matches("_ABORTED").trim_end_matches("_TIMEDOUT").trim_end_matches("_IGNORED");
    match code.strip_prefix("TCP_").map(|tag| tag.trim_start_matches("CF_")) {
        Some("HIT" | "MEM_HIT" | "IMS_HIT" | "INM_HIT" | "NEGATIVE_HIT" | "OFFLINE_HIT") => "TCP_HIT",
        Some("REFRESH_HIT" | "REFRESH_UNMODIFIED") => "TCP_REFRESH_UNMODIFIED",
        Some("REFRESH_MISS" | "REFRESH_MODIFIED") => "TCP_REFRESH_MODIFIED",
        Some("MISS") => "TCP_MISS",
        _ if code.is_empty() => "-",
        _ => code,
    }
}

fn likely_cause((logged, simulated, reason): &Difference) -> &'static str {
    use MissReason::*;
    match (logged.trim_start_matches("TCP_"), simulated.trim_start_matches("TCP_"), reason) {
        ("-", ..) | (_, "-", _) => "another server or location took them: see the directives not followed, and --host",
        ("BYPASS", ..) => "a bypass condition that the log does not show",
        ("CLIENT_REFRESH_MISS", ..) => "clients forced a reload",
        (_, _, Some(FirstRequest | BelowMinUses)) => {
            "the real cache was warm when the log began: use --warmup or --preload"
        }
        (_, _, Some(Evicted | ZoneFull | Inactive)) => {
            "the twin evicted sooner: the log hides the moment and the order of eviction"
        }
        (_, _, Some(InFlight)) | ("UPDATING", ..) | (_, "UPDATING", _) => {
            "requests overlapped a fetch by another margin: log milliseconds and upstream times"
        }
        (_, _, Some(Status | NoLifetime | Private | SetCookie | TooLarge | QueryCut | PartialContent | Excluded)) => {
            "the real cache stored what the twin does not: log Cache-Control, Expires, ranges and whole queries"
        }
        ("MISS", ..) => {
            "the real cache had evicted them, or did not store them for a header that the log lacks (Cache-Control, Set-Cookie, Vary)"
        }
        ("REVALIDATED" | "REFRESH_UNMODIFIED", "EXPIRED" | "REFRESH_MODIFIED", _)
        | ("EXPIRED" | "REFRESH_MODIFIED", "REVALIDATED" | "REFRESH_UNMODIFIED", _) => {
            "changes that nobody saw: log Last-Modified"
        }
        _ => "lifetimes end at other moments: log milliseconds, Last-Modified and Cache-Control",
    }
}

impl Validator {
    /// For the requests of a workload after `warmup_us`.
    pub fn new(summary: &Summary, warmup_us: i64) -> Self {
        let clock = Periods::new(summary.first_us + warmup_us..summary.last_us + 1, PERIODS);
        Self {
            clock,
            overall: Agreement::default(),
            periods: Default::default(),
            matrix: BTreeMap::new(),
            groups: Default::default(),
        }
    }

    /// Takes in the next request.
    pub fn add(&mut self, request: &ReplayedRequest) {
        let (logged, simulated) = (plain_status(request.logged), request.word);
        let period = self.clock.of(request.time_us);
        [&mut self.overall, &mut self.periods[period]]
            .into_iter()
            .for_each(|agreement| agreement.count(logged, simulated));
        *self.matrix.entry(logged.into()).or_default().entry(simulated).or_default() += 1;
        let (requests, differences) = self.groups.entry(url_group(request.url)).or_default();
        *requests += 1;
        if logged != simulated {
            *differences.entry((logged.into(), simulated, request.reason)).or_default() += 1;
        }
    }

    /// The findings.
    pub fn finish(self) -> Validation {
        let parting = |(group, (requests, differences)): (&String, &(u64, BTreeMap<Difference, u64>))| {
            let (most, _) = differences.iter().max_by_key(|(_, count)| **count)?;
            let (logged, simulated, likely_cause) = (most.0.clone(), most.1.into(), likely_cause(most));
            Some(Parting {
                group: group.clone(),
                requests: *requests,
                differing: differences.values().sum(),
                logged,
                simulated,
                likely_cause,
            })
        };
        let mut groups: Vec<_> = self.groups.iter().filter_map(parting).collect();
        groups.sort_by(|a, b| (b.differing, &a.group).cmp(&(a.differing, &b.group)));
        groups.truncate(MOST_GROUPS);
        let period = |(place, agreement): (usize, Agreement)| Period {
            start: self.clock.start_s(place),
            agreement: agreement.finish(),
        };
        let row = |(logged, row): (&String, &BTreeMap<&str, u64>)| {
            (logged.clone(), row.iter().map(|(word, &count)| (word.to_string(), count)).collect())
        };
        Validation {
            overall: self.overall.finish(),
            matrix: self.matrix.iter().map(row).collect(),
            over_time: (0..).zip(self.periods).filter(|(_, agreement)| agreement.requests > 0).map(period).collect(),
            groups,
        }
    }
}
