//! How much of a trace the observations cover.

use cachecast_formats::trace::Trace;

use crate::{Network, ReplayError, Workload, WorkloadOptions};

/// The share of the requests at whose time the document's version is certain; `None` if there are no such requests.
pub fn certain_share(trace: &Trace) -> Result<Option<f64>, ReplayError> {
    let options =
        WorkloadOptions { network: Network::None, memory_bytes: 32 << 20, is_history_only: true, ..Default::default() };
    match Workload::load(trace.requests()?, std::slice::from_ref(trace), options) {
        Err(ReplayError::NoDocuments(_)) => Ok(None),
        workload => workload?.certain_share().map(Some),
    }
}
