//! What `cachecast stats` tells of the traffic, apart from any cache.

mod documents;
mod popularity;
mod records;

use cachecast_formats::Requests;
use cachecast_formats::trace::Trace;
use serde::Serialize;

pub use documents::{Changes, DocumentStats, Sizes, WorkingSet};
pub use records::{Logged, RecordStats};

use crate::workload::Needs;
use crate::{Filter, Network, ReplayError, Workload, WorkloadOptions};

/// The length of each list of the busiest.
const MOST_LISTED: usize = 10;

/// Some requests, and their bytes.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Portion {
    /// What they have in common.
    pub name: String,
    /// How many there are.
    pub requests: u64,
    /// Their bytes, if sizes are known.
    pub bytes: Option<u64>,
}

impl Portion {
    fn add(&mut self, requests: u64, bytes: Option<u64>) {
        self.requests += requests;
        self.bytes = bytes.map(|bytes| bytes.saturating_add(self.bytes.unwrap_or(0))).or(self.bytes);
    }
}

fn busiest(portions: impl IntoIterator<Item = Portion>, most: usize) -> Vec<Portion> {
    let mut portions: Vec<_> =
        portions.into_iter().filter(|portion| portion.requests > 0 && !portion.name.is_empty()).collect();
    portions.sort_by(|a, b| (b.requests, &a.name).cmp(&(a.requests, &b.name)));
    portions.truncate(most);
    portions
}

/// A description of a trace. `None` stands for a figure that is not known.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Stats {
    /// What the records say as they stand.
    #[serde(flatten)]
    pub records: RecordStats,
    /// What follows for the documents that they ask for.
    #[serde(flatten)]
    pub documents: DocumentStats,
    /// What no cache could store, by reason.
    pub uncacheable: Vec<Portion>,
}

impl Stats {
    /// Reads all of `requests`, with what the robot and the probe saw in `traces`.
    pub fn of(requests: Requests, traces: &[Trace], filter: Filter) -> Result<Self, ReplayError> {
        let needs = Needs { times: true, urls: true, ..Needs::default() };
        let options = WorkloadOptions { filter, network: Network::None, needs, ..WorkloadOptions::default() };
        let (records, left_out) = RecordStats::of(&requests, traces)?;
        let (documents, refused) = match Workload::load(requests, traces, options) {
            Err(ReplayError::NoDocuments(_)) => Default::default(),
            workload => DocumentStats::of(&workload?)?,
        };
        Ok(Self { records, documents, uncacheable: busiest(left_out.into_iter().chain(refused), usize::MAX) })
    }
}
