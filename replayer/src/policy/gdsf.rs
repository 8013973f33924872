//! GreedyDual-Size-Frequency (Cherkasova, "Improving WWW proxies performance with Greedy-Dual-Size-Frequency
//! caching policy", 1998). As in the paper, a newcomer that is worth less than what it would push out is not stored.

use super::gds::CostPerByte;
use super::order::greedy_dual::{GreedyDual, Worth};
use super::{Param, Params, Use};

pub(super) type Gdsf = GreedyDual<SavedCostPerByte>;

pub(super) struct SavedCostPerByte(CostPerByte);

impl Worth for SavedCostPerByte {
    const PARAMS: &[Param] = CostPerByte::PARAMS;
    const COMPETES: bool = true;

    fn new(params: &Params) -> Self {
        Self(CostPerByte::new(params))
    }

    fn of(&self, used: &Use, uses: u32) -> f64 {
        f64::from(uses) * self.0.of(used, uses)
    }
}
