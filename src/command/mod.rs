//! One file a subcommand, each with its flags and a `run`.

pub(crate) mod advise;
pub(crate) mod collect;
pub(crate) mod enrich;
pub(crate) mod explain;
pub(crate) mod export;
pub(crate) mod generate;
pub(crate) mod manuals;
pub(crate) mod probe;
pub(crate) mod prune;
pub(crate) mod replay;
pub(crate) mod stats;
pub(crate) mod validate;
