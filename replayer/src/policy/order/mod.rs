//! The orders that policies are built from, each over flat arrays indexed by document.

mod queue;
mod ranking;

pub(super) use queue::Queue;
pub(super) use ranking::Ranking;
