//! Results as people and scripts read them.

pub(crate) mod advice;
mod basis;
mod mesh;
pub(crate) mod policies;
pub(crate) mod replay;
pub(crate) mod rows;
pub(crate) mod stats;
pub(crate) mod table;
pub(crate) mod validation;
mod warnings;

pub(crate) use basis::Basis;
pub(crate) use replay::ReplayReport;
pub(crate) use table::show_cost;
