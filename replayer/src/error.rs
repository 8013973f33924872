//! Why a replay could not be done.

use cachecast_formats::TraceError;
use cachecast_formats::units::{show_count, show_duration};

/// Why a replay could not be done. Each message ends with the next step.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages are the documentation")]
pub enum ReplayError {
    #[error(transparent)]
    Trace(#[from] TraceError),
    #[error("there is nothing to replay: all {} records are tunnels, denied requests or ICP queries, which no cache can answer; `cachecast stats` describes them", show_count(*.0))]
    NoDocuments(u64),
    #[error("--warmup covers the whole trace, which spans {}; give a shorter one", show_duration(*.span_us))]
    WarmupTooLong { span_us: i64 },
    #[error("the trace has more than 4 billion documents; replay a part of it")]
    TooManyDocuments,
    #[error("the input changed while it was being replayed; replay a trace folder, or a copy of the file")]
    InputChanged,
    #[error("{0} must see the whole trace at once, which does not fit in --memory; raise --memory, or use --sample")]
    NeedsWholeTrace(String),
    #[error("the workload was loaded without what {0} needs; pass its options through `WorkloadOptions::suited_to`")]
    UnsuitedWorkload(String),
    #[error("{name}: {fault}")]
    Mesh { name: String, fault: crate::MeshFault },
    #[error("no cache of {name} serves client '{client}' of {log}; give one clients = [\"*\"] to take the rest")]
    Unserved { name: String, client: String, log: String },
    #[error(
        "{0} cannot be sampled, since what it does with one document depends on the timing of all others; leave --sample out"
    )]
    CannotSample(String),
    #[error("rank {rank} failed: {message}")]
    Rank { rank: i32, message: String },
    #[error("cannot build a configuration to try: {0}; check the file with `nginx -t` or `squid -k parse`")]
    Advice(String),
    #[error("cannot keep results in {}: {cause}; name a file that --resume wrote, or a new one", .path.display())]
    Journal { path: std::path::PathBuf, cause: std::io::Error },
    #[error("cannot share {} among the ranks: {cause}; check the path on rank 0, and the room in TMPDIR on the others", .path.display())]
    Unshared { path: std::path::PathBuf, cause: std::io::Error },
}
