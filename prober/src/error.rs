//! What stops a whole run. Trouble with one server or document never does.

use std::path::PathBuf;

use cachecast_formats::TraceError;

/// Why a run could not be made. Each message ends with the next step.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages are the documentation")]
pub enum Error {
    #[error(transparent)]
    Trace(#[from] TraceError),
    #[error("cannot use --ca-cert {}: {why}; name a PEM file that holds the authority's certificate", .path.display())]
    CaCert { path: PathBuf, why: String },
    #[error("cannot set up the run: {0}; check the limits on open files and threads (ulimit -a)")]
    System(std::io::Error),
}
