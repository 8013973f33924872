//! LFU with aging (Arlitt and Williamson, "Trace-driven simulation of document caching strategies for
//! Internet web servers", 1997): counts have a ceiling, and all are halved when their mean grows too high.

use super::order::Ranking;
use super::{Param, Params, Policy, Room, Use};
use crate::Doc;

pub(super) struct LfuAging {
    counts: Ranking,
    total: u64,
    most_mean: u64,
    most_count: u64,
}

impl LfuAging {
    fn age(&mut self) {
        if self.total > self.most_mean * self.counts.len() as u64 {
            self.total = 0;
            self.counts.rekey(|count| {
                self.total += count.div_ceil(2);
                count.div_ceil(2)
            });
        }
    }
}

impl Policy for LfuAging {
    const PARAMS: &[Param] = &[
        Param::whole("mean", 4, 2..=1_000_000, "the mean count at which all are halved"),
        Param::whole("ceiling", 100, 1..=1_000_000_000, "the highest count"),
    ];

    fn new(room: Room, params: &Params) -> Self {
        Self { counts: Ranking::new(room.documents), total: 0, most_mean: params[0] as u64, most_count: params[1] as u64 }
    }

    kept_in!(counts, but_remove);

    fn touch(&mut self, used: &Use) {
        let count = self.counts.key(used.doc);
        let rise = u64::from(count < self.most_count);
        self.counts.set_key(used.doc, count + rise);
        self.total += rise;
        self.age();
    }

    fn victim(&mut self) -> Doc {
        self.counts.lowest()
    }

    fn remove(&mut self, doc: Doc) -> u64 {
        self.total -= self.counts.key(doc);
        self.counts.remove(doc)
    }

    fn insert(&mut self, newcomer: &Use) {
        self.counts.insert(newcomer.doc, newcomer.weight, 1);
        self.total += 1;
    }
}
