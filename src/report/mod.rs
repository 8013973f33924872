//! Results as people and scripts read them.

mod basis;
mod mesh;
pub(crate) mod policies;
mod replay;
pub(crate) mod rows;
pub(crate) mod table;

pub(crate) use basis::Basis;
pub(crate) use replay::ReplayReport;
