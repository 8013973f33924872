//! GreedyDual-Size (Cao and Irani, "Cost-aware WWW proxy caching algorithms", 1997).

use super::order::greedy_dual::{COST, GreedyDual, Worth, cost_per_byte};
use super::{Param, Params, Use};

pub(super) type Gds = GreedyDual<CostPerByte>;

pub(super) struct CostPerByte {
    is_timed: bool,
}

impl Worth for CostPerByte {
    const PARAMS: &[Param] = &[COST];

    fn new(params: &Params) -> Self {
        Self { is_timed: params[0] == 1.0 }
    }

    fn of(&self, used: &Use, _: u32) -> f64 {
        cost_per_byte(used, self.is_timed)
    }
}
