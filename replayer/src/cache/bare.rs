//! The loop for a run in which time plays no part: no network, no lifetimes and no known changes.
//!
//! It gives what the timed loop gives, which a property test holds it to, several times as fast.

use super::store::Store;
use crate::MissReason;
use crate::memory::{LOOKAHEAD, map_now, prefetch, zeroed};
use crate::policy::Policy;
use crate::sweep::{Ending, Simulation};
use crate::tally::{Counts, Recorder};
use crate::workload::Block;

pub(super) struct BareCache<P> {
    store: Store<P>,
    /// Why each document would be missing.
    absences: Vec<MissReason>,
}

impl<P: Policy> BareCache<P> {
    pub(super) fn new(store: Store<P>, documents: usize) -> Self {
        let absences = zeroed(documents);
        map_now(&absences);
        store.policy.map_now();
        Self { store, absences }
    }
}

impl<P: Policy> Simulation for BareCache<P> {
    fn replay(&mut self, block: &Block, recorder: &mut Recorder) {
        let mut counts = Counts { requests: block.len() as u64, ..Counts::default() };
        for (row, (&doc, &demand)) in block.docs.iter().zip(&block.demands).enumerate() {
            if let Some(&coming) = block.docs.get(row + LOOKAHEAD) {
                self.store.policy.prefetch(coming);
                prefetch(&self.absences, coming);
            }
            counts.bytes += demand.size();
            let mut reason = demand.objection();
            if demand.may_hit() {
                let used = self.store.saw_request(&block.timeless_event(row, doc, demand));
                if self.store.policy.holds(doc) {
                    self.store.policy.touch(&used);
                    counts.hits += 1;
                    counts.hit_bytes += demand.size();
                    continue;
                }
                if reason.is_none() {
                    let absence = &mut self.absences[doc as usize];
                    let refusal = self.store.refusal(&used);
                    reason = Some(refusal.filter(|&why| why == MissReason::TooLarge).unwrap_or(*absence));
                    *absence = refusal.or_else(|| self.store.store(&used, |_| {}).err()).unwrap_or(MissReason::Evicted);
                }
            }
            counts.misses[reason.unwrap_or(MissReason::FirstRequest) as usize] += 1;
        }
        counts.uncertain = counts.hits;
        counts.origin_requests = counts.requests - counts.hits;
        counts.origin_bytes = counts.bytes - counts.hit_bytes;
        recorder.add(block, &counts);
    }

    fn stored_bytes(&self) -> u64 {
        self.store.bytes
    }

    fn finish(&mut self, _: &mut Recorder) -> Ending {
        Ending { peak_bytes: self.store.peak_bytes, ..Ending::default() }
    }
}
