//! What a workload holds, as reports tell it.

use serde::Serialize;

/// Tunnels, denied requests and ICP queries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LeftOut {
    /// How many there were.
    pub requests: u64,
    /// The bytes logged for them.
    pub bytes: u64,
}

/// What a workload holds, and how much is known of it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Summary {
    /// Requests for documents, those of the warm-up included.
    pub requests: u64,
    /// Those that a simulation gets to see, which in a sample are fewer.
    pub replayed: u64,
    /// Those of them that only warm the caches.
    pub(crate) warming: u64,
    /// The bytes logged for the requests.
    pub logged_bytes: u64,
    /// The records that ask for no document.
    pub left_out: LeftOut,
    /// Distinct documents. In a sample this and `distinct_bytes` are estimates.
    pub documents: u64,
    /// The sum of their sizes at their first request.
    pub distinct_bytes: u64,
    /// The first request's start.
    pub first_us: i64,
    /// The last request's start.
    pub last_us: i64,
    /// Whether any request has a size. If none has, each counts as one byte.
    pub has_sizes: bool,
    /// Whether anything is known of when documents changed.
    pub has_history: bool,
    /// Documents whose observations contradict each other.
    pub contradicted_documents: u64,
    /// Whether the log has only whole seconds, so that times within a second are assumed.
    pub has_whole_seconds: bool,
    /// Whether the log or the robot saw any Cache-Control, without which nothing is known to be private.
    pub has_cache_control: bool,
    /// Whether the log has the real cache's status.
    pub has_logged_statuses: bool,
    /// Whether the log has Last-Modified.
    pub has_logged_stamps: bool,
    /// How many of the requests only preload the caches.
    pub preloaded: u64,
    /// Whether the requests are decoded again for each group of simulations.
    pub is_streamed: bool,
}
