//! How long a fetch from the origin takes, and on what evidence.

mod fit;
mod link;

use bytemuck::Zeroable;
use cachecast_formats::Flags;
use cachecast_formats::trace::ServerFigures;
use cachecast_formats::url::hash_id;
use serde::Serialize;

use crate::Doc;
use fit::Fetches;
pub use link::{Link, Network};

/// The evidence behind one request's fetch time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Evidence {
    Own,
    Probe,
    ServerFit,
    OverallFit,
    OtherProbes,
    Given,
}

/// The share of the requests whose fetch time came from each source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Timing {
    /// The document's own time in the log.
    pub own: f64,
    /// The probe's figures for its server.
    pub probe: f64,
    /// A fit to the log's fetches from its server.
    pub server_fit: f64,
    /// A fit to the log's fetches from all servers.
    pub overall_fit: f64,
    /// The median of the other servers that were probed.
    pub other_probes: f64,
    /// The link given by the caller.
    pub given: f64,
    /// Of all these, the share for which no bandwidth could be measured, so that size costs no time.
    pub without_bandwidth: f64,
}

/// How many requests each kind of [`Evidence`] served, and last, how many had no bandwidth.
pub(crate) type EvidenceCounts = [u64; 7];

impl Timing {
    pub(crate) fn from_counts(counts: EvidenceCounts) -> Self {
        let total = counts[..6].iter().sum::<u64>().max(1) as f64;
        let [own, probe, server_fit, overall_fit, other_probes, given, without_bandwidth] =
            counts.map(|n| n as f64 / total);
        Self { own, probe, server_fit, overall_fit, other_probes, given, without_bandwidth }
    }
}

/// A fetch as the log timed it; negative where it did not.
#[derive(Clone, Copy, Debug, Zeroable)]
pub(crate) struct LoggedTime {
    pub(crate) fetch_us: f32,
    pub(crate) latency_us: f32,
}

impl LoggedTime {
    pub(crate) const NONE: Self = Self { fetch_us: -1.0, latency_us: -1.0 };
}

/// The running mean of one document's timed fetches.
#[derive(Clone, Copy, Zeroable)]
struct OwnTime {
    mean: LoggedTime,
    fetches: f32,
}

struct Server {
    link: Link,
    evidence: Evidence,
    /// Measured latencies and transfer times, as multiples of the link's.
    latency_spread: Vec<f32>,
    transfer_spread: Vec<f32>,
}

impl Server {
    fn new(link: Link, evidence: Evidence) -> Self {
        Self { link, evidence, latency_spread: Vec::new(), transfer_spread: Vec::new() }
    }

    fn fitted(fetches: &Fetches, link: Link, evidence: Evidence) -> Self {
        let spread = fetches.spread_around(link);
        Self { link, evidence, latency_spread: spread.clone(), transfer_spread: spread }
    }

    fn probed(figures: &ServerFigures, other_us_per_byte: f64) -> Self {
        let us_per_byte = figures.bytes_per_s.map_or(other_us_per_byte, |rate| 1e6 / rate);
        let slower = |rate: &f64| (figures.bytes_per_s.unwrap_or(*rate) / rate) as f32;
        Self {
            link: Link { latency_us: figures.latency_us, us_per_byte },
            evidence: Evidence::Probe,
            latency_spread: figures
                .latencies_us
                .iter()
                .map(|&us| (us as f64 / figures.latency_us.max(1.0)) as f32)
                .collect(),
            transfer_spread: figures.rates.iter().rev().map(slower).collect(),
        }
    }
}

/// Gathers the log's timed fetches.
#[derive(Default)]
pub(crate) struct FetchSurvey {
    by_server: Vec<Fetches>,
    overall: Fetches,
    own: Vec<OwnTime>,
}

impl FetchSurvey {
    /// A GET that went upstream, took `took_us` and brought `bytes`.
    pub(crate) fn saw_fetch(&mut self, server: u32, bytes: u64, took_us: f32) {
        if self.by_server.len() <= server as usize {
            self.by_server.resize_with(server as usize + 1, Fetches::default);
        }
        self.by_server[server as usize].add(bytes, took_us);
        self.overall.add(bytes, took_us);
    }

    /// A whole fetch of `doc`, timed apart from the client.
    pub(crate) fn saw_own_time(&mut self, doc: Doc, time: LoggedTime) {
        if self.own.len() <= doc as usize {
            self.own.resize(doc as usize + 1, OwnTime::zeroed());
        }
        let OwnTime { mean, fetches } = &mut self.own[doc as usize];
        *fetches += 1.0;
        mean.fetch_us += (time.fetch_us - mean.fetch_us) / *fetches;
        let has_latency = time.latency_us >= 0.0 && mean.latency_us >= 0.0;
        mean.latency_us =
            if has_latency { mean.latency_us + (time.latency_us - mean.latency_us) / *fetches } else { -1.0 };
    }

    /// The model, or `None` if nothing was measured. `probed` has each server's figures at its number.
    pub(crate) fn finish(
        self,
        network: Network,
        probed: &[Option<&ServerFigures>],
        flags: Flags,
    ) -> Option<FetchTimes> {
        let median = |of: fn(&ServerFigures) -> Option<f64>| {
            fit::median(probed.iter().flatten().filter_map(|f| of(f)).collect())
        };
        let probed_us_per_byte = median(|figures| figures.bytes_per_s.map(|rate| 1e6 / rate));
        let overall = self.overall.fit(probed_us_per_byte.unwrap_or(0.0));
        let other = match (network, overall, median(|figures| Some(figures.latency_us))) {
            (Network::Fixed(link), ..) => Server::new(link, Evidence::Given),
            (_, Some(link), _) => Server::fitted(&self.overall, link, Evidence::OverallFit),
            (_, _, Some(latency_us)) => {
                Server::new(Link { latency_us, us_per_byte: probed_us_per_byte.unwrap_or(0.0) }, Evidence::OtherProbes)
            }
            _ => return None,
        };
        let server = |(number, probed): (usize, &Option<&ServerFigures>)| {
            let fetches = self.by_server.get(number).filter(|fetches| fetches.is_enough());
            let fitted = fetches.and_then(|fetches| fetches.fit(other.link.us_per_byte));
            match (probed, fetches.zip(fitted)) {
                (Some(figures), _) => Some(Server::probed(figures, fitted.unwrap_or(other.link).us_per_byte)),
                (None, Some((fetches, link))) => Some(Server::fitted(fetches, link, Evidence::ServerFit)),
                (None, None) => None,
            }
        };
        let servers = probed.iter().enumerate().map(server).collect();
        let knows_latency = !(network.reads_log() && flags.has(Flags::OWN_DURATION));
        Some(FetchTimes { servers, other, own: self.own, knows_latency })
    }
}

/// The time that any request's fetch would take.
pub(crate) struct FetchTimes {
    servers: Vec<Option<Server>>,
    other: Server,
    own: Vec<OwnTime>,
    /// The DEC traces time the last byte only.
    pub(crate) knows_latency: bool,
}

impl FetchTimes {
    /// With a `lot`, the time is drawn from the measured spread and not set at its middle.
    #[inline]
    pub(crate) fn of(
        &self,
        (doc, server, bytes): (Doc, u32, u64),
        logged: LoggedTime,
        lot: Option<u64>,
        counts: &mut EvidenceCounts,
    ) -> LoggedTime {
        let server = self.servers.get(server as usize).and_then(Option::as_ref).unwrap_or(&self.other);
        let (mut latency_us, mut body_us) = (server.link.latency_us, bytes as i64 as f64 * server.link.us_per_byte);
        let of_document = || self.own.get(doc as usize).filter(|own| own.fetches > 0.0).map(|own| own.mean);
        if let Some(own) = Some(logged).filter(|logged| logged.fetch_us >= 0.0).or_else(of_document) {
            counts[Evidence::Own as usize] += 1;
            let latency_share = if body_us > 0.0 { (latency_us / (latency_us + body_us)) as f32 } else { 1.0 };
            let latency_us =
                if own.latency_us >= 0.0 { own.latency_us.min(own.fetch_us) } else { own.fetch_us * latency_share };
            return LoggedTime { fetch_us: own.fetch_us, latency_us };
        }
        if let Some(lot) = lot {
            // One rank in both sorted lists: a slow moment is slow to answer and slow to send.
            let draw = |spread: &[f32]| {
                spread.get((((hash_id(lot) >> 32) * spread.len() as u64) >> 32) as usize).map_or(1.0, |&x| x.into())
            };
            latency_us *= draw(&server.latency_spread);
            body_us *= draw(&server.transfer_spread);
        }
        counts[server.evidence as usize] += 1;
        counts[6] += u64::from(server.link.us_per_byte == 0.0);
        LoggedTime { fetch_us: (latency_us + body_us) as f32, latency_us: latency_us as f32 }
    }
}
