//! Describes traffic, apart from any cache.

mod certainty;
mod entropy;
mod stats;

pub use certainty::certain_share;
pub(crate) use entropy::MeanEntropy;
pub use stats::Stats;
