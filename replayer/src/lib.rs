//! Replays a trace through cache configurations. It touches no network and prints nothing.
//!
//! ```
//! use cachecast_formats::{Batch, Request, Requests, trace::Segment};
//! use cachecast_replayer::{CacheConfig, Capacity, Experiment, Sweep, Workload, WorkloadOptions};
//!
//! let mut batch = Batch::default();
//! for (start_us, url) in [(1, "/a"), (2, "/b"), (3, "/a")] {
//!     let (status, size) = (Some(200), Some(1000));
//!     batch.push(&Request { start_us, method: "GET", url, status, size, ..Request::default() });
//! }
//! let mut requests = Requests::default();
//! requests.add(Segment::encode(&[batch])?);
//!
//! let experiments = [1000, 2000].map(|bytes| Experiment::from(CacheConfig::new(Capacity::Bytes(bytes))));
//! let workload = Workload::load(requests, &[], WorkloadOptions::default().suited_to(&experiments))?;
//! let results = Sweep::new(&workload, &experiments).run()?;
//! assert_eq!((results[0].hits, results[1].hits), (0, 1));
//! # Ok::<(), cachecast_replayer::ReplayError>(())
//! ```

mod advice;
mod agenda;
mod analysis;
mod cache;
mod consistency;
mod error;
mod generate;
mod history;
mod late;
mod memory;
mod mesh;
mod network;
mod per_document;
mod periods;
mod policy;
mod ranks;
mod result;
mod served;
mod slab;
mod sweep;
mod tally;
mod twin;
mod waits;
mod workload;

pub use advice::{Advice, Advisor, Amount, Change, Curve, Goal, Question, Verdict};
pub use analysis::{
    Agreement, Both, Changes, DocumentStats, Logged, MissCounter, Offender, Parting, Period, Portion, RecordStats,
    Sizes, Stats, Validation, Validator, WorkingSet, certain_share,
};
pub use cache::{Admission, CacheConfig, Capacity};
pub use consistency::{Consistency, OnExpiry};
pub use error::ReplayError;
pub use generate::{SizeLaw, Traffic};
pub use mesh::{
    Clients, Cooperation, Flow, LinkResult, MeshConfig, MeshFault, MeshResult, NodeConfig, NodeResult, ParentRule,
    Partition, PartitionResult, Peer,
};
pub use network::{Link, Network, Timing};
pub use policy::PolicyChoice;
pub use ranks::Ranks;
pub use result::{CacheResult, HeldOut, Interval, Percentiles, ReplayResult};
pub use served::{Freshness, MissReason, ReplayedRequest, Status};
pub use sweep::{Experiment, Profile, Slice, Sweep};
pub use twin::{Remark, TwinConfig, TwinResult};
pub use workload::{Filter, LeftOut, Summary, Workload, WorkloadOptions};

// The unit tests share the other tests' helpers, which call the crate by its name.
#[cfg(test)]
extern crate self as cachecast_replayer;

/// A document's number: they are counted from 0 in the order of their first request.
type Doc = u32;
