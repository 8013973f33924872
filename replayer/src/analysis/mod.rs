//! Describes traffic, apart from any cache.

mod certainty;
mod stats;

pub use certainty::certain_share;
pub use stats::Stats;
