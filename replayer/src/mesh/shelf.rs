//! One partition's store, whatever its policy.

use crate::cache::{Age, Copies, Found, Store};
use crate::policy::{Params, Policy, Use, WithPolicy};
use crate::sweep::Stage;
use crate::workload::Event;
use crate::{CacheConfig, Doc, MissReason};

/// [`Copies`] behind a pointer. Documents have the numbers of their own cache, except in `age_from`.
pub(super) trait Shelf: Send {
    /// Whether it keeps nothing about a document that it has evicted.
    fn forgets(&self) -> bool;
    fn prefetch(&self, doc: Doc);
    fn find(&self, doc: Doc, time_us: i64) -> Found;
    fn saw_request(&mut self, request: &Event) -> Use;
    fn refusal(&self, newcomer: &Use) -> Option<MissReason>;
    fn touch(&mut self, used: &Use);
    /// The age here of a copy that left the origin as `from` did.
    fn age_from(&self, request: &Event, from: Age) -> Age;
    fn is_in_flight(&self, doc: Doc) -> bool;
    fn take_off(&mut self, request: &Event);
    fn land(&mut self, newcomer: &Use, age: Age, time_us: i64, gone: &mut Vec<Doc>) -> bool;
    fn renew(&mut self, doc: Doc, age: Age);
    fn discard(&mut self, doc: Doc, reason: MissReason);
    fn remove_due(&mut self, time_us: i64, gone: &mut Vec<Doc>);
    fn next_removal_us(&self) -> Option<i64>;
    fn generation(&self, doc: Doc) -> Option<u8>;
    fn bytes(&self) -> u64;
    fn peak_bytes(&self) -> u64;
    fn invalidations(&self) -> u64;
}

impl<P: Policy> Shelf for Copies<'_, P> {
    fn forgets(&self) -> bool {
        P::FORGETS && self.store.admits_all()
    }

    fn prefetch(&self, doc: Doc) {
        Copies::prefetch(self, doc);
    }

    fn find(&self, doc: Doc, time_us: i64) -> Found {
        Copies::find(self, doc, time_us)
    }

    fn saw_request(&mut self, request: &Event) -> Use {
        self.store.saw_request(request)
    }

    fn refusal(&self, newcomer: &Use) -> Option<MissReason> {
        self.store.refusal(newcomer)
    }

    fn touch(&mut self, used: &Use) {
        self.store.policy.touch(used);
    }

    fn age_from(&self, request: &Event, from: Age) -> Age {
        let is_current = from.version.is_same(request.version);
        let change = if is_current { request.change } else { self.lifetimes.history.last_change(from.version) };
        self.new_age(&Event { time_us: from.fetched_us, version: from.version, change, ..*request })
    }

    fn is_in_flight(&self, doc: Doc) -> bool {
        Copies::is_in_flight(self, doc)
    }

    fn take_off(&mut self, request: &Event) {
        Copies::take_off(self, request);
    }

    fn land(&mut self, newcomer: &Use, age: Age, time_us: i64, gone: &mut Vec<Doc>) -> bool {
        Copies::land(self, newcomer, age, time_us, |doc| gone.push(doc))
    }

    fn renew(&mut self, doc: Doc, age: Age) {
        Copies::renew(self, doc, age);
    }

    fn discard(&mut self, doc: Doc, reason: MissReason) {
        Copies::discard(self, doc, reason);
    }

    fn remove_due(&mut self, time_us: i64, gone: &mut Vec<Doc>) {
        Copies::remove_due(self, time_us, |doc| gone.push(doc));
    }

    fn next_removal_us(&self) -> Option<i64> {
        Copies::next_removal_us(self)
    }

    fn generation(&self, doc: Doc) -> Option<u8> {
        self.store.policy.generation(doc)
    }

    fn bytes(&self) -> u64 {
        self.store.bytes
    }

    fn peak_bytes(&self) -> u64 {
        self.store.peak_bytes
    }

    fn invalidations(&self) -> u64 {
        self.invalidations as u64
    }
}

pub(super) fn build<'w>(config: &CacheConfig, stage: Stage<'w>) -> Box<dyn Shelf + 'w> {
    struct Build<'c, 'w>(&'c CacheConfig, Stage<'w>);

    impl<'w> WithPolicy for Build<'_, 'w> {
        type Output = Box<dyn Shelf + 'w>;

        fn with<P: Policy>(self, params: &Params) -> Self::Output {
            Box::new(Copies::new(Store::new(self.0, self.1, |room| P::new(room, params)), self.0, self.1.workload))
        }
    }
    config.working_policy().dispatch(Build(config, stage))
}
