//! Belady-Size (Berger, Beckmann and Harchol-Balter, "Practical bounds on optimal caching with variable object
//! sizes", 2018): of a sample, the document goes whose size times the wait for its next request is largest.

use super::order::Pool;
use super::{Param, Params, Policy, Room, Use};
use crate::Doc;

struct Future {
    next_use: i64,
    size: f32,
}

impl Future {
    fn of(used: &Use) -> Self {
        Self { next_use: used.next_use.min(i64::MAX as u64) as i64, size: used.size.max(1) as f32 }
    }
}

pub(super) struct BeladySize {
    pool: Pool<Future>,
    now: i64,
    samples: usize,
}

impl Policy for BeladySize {
    const PARAMS: &[Param] = &[Param::whole("samples", 128, 8..=1024, "documents weighed for each eviction")];
    const IS_CLAIRVOYANT: bool = true;

    fn new(room: Room, params: &Params) -> Self {
        Self { pool: Pool::new(room.documents, room.seed), now: 0, samples: params[0] as usize }
    }

    kept_in!(pool);

    fn touch(&mut self, used: &Use) {
        *self.pool.state(used.doc) = Future::of(used);
    }

    fn expect(&mut self, newcomer: &Use) {
        self.now = self.now.max(newcomer.number as i64);
    }

    fn victim(&mut self) -> Doc {
        self.pool.lowest_of(self.samples, |member| (self.now - member.state.next_use) as f32 * member.state.size)
    }

    fn insert(&mut self, newcomer: &Use) {
        self.pool.insert(newcomer.doc, newcomer.weight, Future::of(newcomer));
    }
}
