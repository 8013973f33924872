//! Describes traffic, apart from any cache.

mod stats;

pub use stats::Stats;
