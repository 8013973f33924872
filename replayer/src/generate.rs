//! Seeded synthetic traffic, for benchmarks and studies.

use std::fmt::Write;
use std::str::FromStr;

use cachecast_formats::units::{SECOND_US, parse_bytes};
use cachecast_formats::url::hash_id;
use cachecast_formats::{Batch, BatchReader, Columns, Extent, Flags, Number, Request, Run, Text, TraceError};
use rand::{Rng, SeedableRng};
use rand_distr::{Distribution, Exp1, StandardNormal, Zipf};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

/// 2026-01-01 00:00:00 UTC
const FIRST_S: i64 = 1_767_225_600;
/// How far back a repeated request may reach.
const RECENT: usize = 1024;
/// What oracleGeneral can hold.
const LARGEST_BYTES: f64 = u32::MAX as f64;

/// How the sizes of documents are distributed.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are the usual parameters of each law")]
pub enum SizeLaw {
    /// `lognormal:8K:1.5`
    LogNormal { median_bytes: f64, sigma: f64 },
    /// `pareto:1K:1.2`
    Pareto { least_bytes: f64, alpha: f64 },
    /// `fixed:4K`
    Fixed { bytes: f64 },
}

impl FromStr for SizeLaw {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let bytes = |text| parse_bytes(text).ok().filter(|&bytes| bytes > 0).map(|bytes| bytes as f64);
        let shape = |text: &str| text.parse().ok().filter(|shape| (0.01..=100.0).contains(shape));
        let law = || match text.split(':').collect::<Vec<_>>()[..] {
            ["lognormal", median, sigma] => {
                Some(Self::LogNormal { median_bytes: bytes(median)?, sigma: shape(sigma)? })
            }
            ["pareto", least, alpha] => Some(Self::Pareto { least_bytes: bytes(least)?, alpha: shape(alpha)? }),
            ["fixed", size] => Some(Self::Fixed { bytes: bytes(size)? }),
            _ => None,
        };
        law().ok_or("expected lognormal:8K:1.5 (median, sigma), pareto:1K:1.2 (least, alpha) or fixed:4K")
    }
}

/// A recipe for traffic. As a [`Run`] it gives the same requests each time it is read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Traffic {
    /// How many requests.
    pub requests: u64,
    /// The size of the catalogue, not all of which need be asked for.
    pub documents: u64,
    /// The slope of popularity by rank.
    pub zipf: f64,
    /// How many times, over the whole trace, each rank passes to another document.
    pub drift: f64,
    /// The share of the requests that repeat a recent one of their group.
    pub locality: f64,
    /// The sizes.
    pub sizes: SizeLaw,
    /// About how long the trace lasts.
    pub duration_us: i64,
    /// The typical time between two changes of a document that changes; `None` for a trace without stamps.
    pub change_every_us: Option<i64>,
    /// The share of the documents that change.
    pub changing: f64,
    /// How many clients.
    pub clients: u32,
    /// How many origin servers.
    pub servers: u32,
    /// Clients fall into so many groups, each a source of its own, named from `group1`.
    pub groups: u32,
    /// The share of a group's requests that go to the common catalogue, and not to one of its own.
    pub shared: f64,
    /// Fixes everything that is drawn by lot.
    pub seed: u64,
}

impl Default for Traffic {
    fn default() -> Self {
        Self {
            requests: 1_000_000,
            documents: 200_000,
            zipf: 0.8,
            drift: 0.0,
            locality: 0.0,
            sizes: SizeLaw::LogNormal { median_bytes: 8192.0, sigma: 1.5 },
            duration_us: 86_400 * SECOND_US,
            change_every_us: None,
            changing: 0.3,
            clients: 1000,
            servers: 100,
            groups: 1,
            shared: 0.5,
            seed: 1,
        }
    }
}

/// A number from 0 to 1 that depends only on `key`.
fn lot(key: u64) -> f64 {
    (hash_id(key) >> 11) as f64 / (1u64 << 53) as f64
}

impl Traffic {
    /// A document's size, and its Last-Modified at `time_s`.
    fn describe(&self, document: u64, time_s: i64) -> (u64, Option<i64>) {
        let key = hash_id(document ^ hash_id(self.seed));
        let mut own = SplitMix64::seed_from_u64(key);
        let bytes = match self.sizes {
            SizeLaw::LogNormal { median_bytes, sigma } => {
                median_bytes * (sigma * own.sample::<f64, _>(StandardNormal)).exp()
            }
            SizeLaw::Pareto { least_bytes, alpha } => least_bytes * (own.sample::<f64, _>(Exp1) / alpha).exp(),
            SizeLaw::Fixed { bytes } => bytes,
        };
        let stamp = |every_us: i64| {
            if own.random::<f64>() >= self.changing {
                return FIRST_S - 1 - (own.random::<f64>() * 365.0 * 86_400.0) as i64;
            }
            // From a tenth of the typical period to ten times it, with one change somewhere in each period.
            let period_s = ((every_us as f64 / 1e6 * 10f64.powf(own.random_range(-1.0..1.0))) as i64).max(1);
            let change_s = |period: i64| period * period_s + (lot(key ^ period as u64) * period_s as f64) as i64;
            let period = time_s / period_s;
            Some(change_s(period)).filter(|&change_s| change_s <= time_s).unwrap_or_else(|| change_s(period - 1)).max(0)
        };
        (bytes.clamp(1.0, LARGEST_BYTES) as u64, self.change_every_us.map(stamp))
    }
}

impl Run for Traffic {
    fn extent(&self) -> Extent {
        let numbers = [Number::Start, Number::UrlHash, Number::ServerHash, Number::Flags, Number::Status, Number::Size];
        let stamps = Columns::of(self.change_every_us.map(|_| Number::LastModified).as_slice(), &[]);
        Extent {
            requests: self.requests,
            first_us: FIRST_S * SECOND_US,
            last_us: cachecast_formats::MAX_TIME_US,
            columns: Columns::of(&numbers, &[Text::Url, Text::Client, Text::Method, Text::Source]).and(stamps),
            flags: Flags::GET | Flags::FROM_ORIGIN,
        }
    }

    fn open(&self, _: Columns) -> Result<Box<dyn BatchReader>, TraceError> {
        let ranks = Zipf::new(self.documents.max(1) as f64, self.zipf)
            .map_err(|cause| TraceError::Encode(cause.to_string()))?;
        let (lots, recent) =
            (Xoshiro256PlusPlus::seed_from_u64(self.seed), vec![Vec::new(); self.groups.max(1) as usize]);
        Ok(Box::new(Generator { traffic: self.clone(), ranks, lots, recent, made: 0, elapsed_us: 0.0 }))
    }
}

struct Generator {
    traffic: Traffic,
    ranks: Zipf<f64>,
    lots: Xoshiro256PlusPlus,
    /// Each group's latest documents.
    recent: Vec<Vec<u64>>,
    made: u64,
    elapsed_us: f64,
}

impl Generator {
    fn document(&mut self, group: usize) -> u64 {
        let (traffic, recent) = (&self.traffic, &mut self.recent[group]);
        let documents = traffic.documents.max(1);
        let document = if !recent.is_empty() && self.lots.random::<f64>() < traffic.locality {
            // Each doubling of the distance is as likely as any other.
            recent[recent.len() - (recent.len().min(RECENT) as f64).powf(self.lots.random()) as usize]
        } else {
            let rank = self.ranks.sample(&mut self.lots) as u64 - 1;
            let turns = (traffic.drift * self.made as f64 / traffic.requests as f64 + lot(rank)) as u64;
            let catalogue =
                if traffic.groups > 1 && self.lots.random::<f64>() >= traffic.shared { group as u64 + 1 } else { 0 };
            catalogue * documents + if turns == 0 { rank } else { hash_id(rank ^ hash_id(turns)) % documents }
        };
        if recent.len() == 2 * RECENT {
            recent.drain(..RECENT);
        }
        recent.push(document);
        document
    }
}

impl BatchReader for Generator {
    fn read(&mut self, batch: &mut Batch) -> Result<(), TraceError> {
        let (mut url, mut client, mut source) = (String::new(), String::new(), String::new());
        let groups = self.recent.len() as u32;
        while self.made < self.traffic.requests && batch.len() < 8192 {
            let number = self.lots.random_range(0..self.traffic.clients.max(groups));
            let (group, place) = (number % groups, number / groups);
            let (document, start_us) = (self.document(group as usize), FIRST_S * SECOND_US + self.elapsed_us as i64);
            let (size, last_modified) = self.traffic.describe(document, start_us / SECOND_US);
            [&mut url, &mut client, &mut source].into_iter().for_each(String::clear);
            // Writing to a string cannot fail.
            let _ =
                write!(url, "http://s{}.test/{document}", hash_id(document) % u64::from(self.traffic.servers.max(1)));
            let _ = write!(client, "10.{}.{}.{}", group + 1, place / 256, place % 256);
            let _ = write!(source, "group{}", group + 1);
            batch.push(&Request {
                start_us,
                line: self.made as i64,
                url: &url,
                client: &client,
                source: &source,
                method: "GET",
                status: Some(200),
                size: Some(size),
                last_modified,
                flags: Flags::FROM_ORIGIN,
                ..Request::default()
            });
            self.made += 1;
            self.elapsed_us +=
                self.lots.sample::<f64, _>(Exp1) * self.traffic.duration_us as f64 / self.traffic.requests as f64;
        }
        Ok(())
    }
}
