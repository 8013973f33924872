//! The orders that policies are built from, each over flat arrays indexed by document.

pub(super) mod greedy_dual;
mod lists;
mod pool;
mod popularity;
mod queue;
mod ranking;

pub(crate) use lists::{List, Lists};
pub(super) use pool::Pool;
pub(crate) use popularity::Popularity;
pub(crate) use queue::Queue;
pub(crate) use ranking::Ranking;
