//! LFU with dynamic aging (Arlitt, Cherkasova, Dilley, Friedrich and Jin, "Evaluating content management
//! techniques for web proxy caches", 2000).

use super::order::greedy_dual::{GreedyDual, Worth};
use super::{Param, Params, Use};

pub(super) type Lfuda = GreedyDual<Uses>;

pub(super) struct Uses;

impl Worth for Uses {
    const PARAMS: &[Param] = &[];

    fn new(_: &Params) -> Self {
        Self
    }

    fn of(&self, _: &Use, uses: u32) -> f64 {
        uses.into()
    }
}
