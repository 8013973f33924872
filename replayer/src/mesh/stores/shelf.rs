//! One partition's store, whatever its policy.

use crate::cache::{Age, Copies, Found, Store};
use crate::policy::{Params, Policy, WithPolicy};
use crate::sweep::Stage;
use crate::workload::Event;
use crate::{CacheConfig, Doc, MissReason};

/// [`Copies`] behind a pointer. `own` is the cache's own number for the document.
pub(super) trait Shelf: Send {
    /// Whether it keeps nothing about a document that it has evicted.
    fn forgets(&self) -> bool;
    fn prefetch(&self, own: Doc);
    fn find(&self, own: Doc, time_us: i64) -> Found;
    /// The same for a request that counts towards admission.
    fn look(&mut self, own: Doc, time_us: i64) -> Found;
    fn generation(&self, own: Doc) -> Option<u8>;
    fn touch(&mut self, own: Doc, request: &Event);
    fn refusal(&self, own: Doc, request: &Event) -> Option<MissReason>;
    fn is_in_flight(&self, own: Doc) -> bool;
    fn take_off(&mut self, own: Doc, request: &Event);
    fn land(&mut self, own: Doc, request: &Event, from: Age, time_us: i64, left: &mut Vec<(Doc, bool)>) -> bool;
    fn renew(&mut self, own: Doc, request: &Event, from: Age);
    /// Says whether there was a copy.
    fn discard(&mut self, own: Doc, reason: MissReason) -> bool;
    fn remove_due(&mut self, time_us: i64, left: &mut Vec<(Doc, bool)>);
    fn next_removal_us(&self) -> Option<i64>;
    fn bytes(&self) -> u64;
    fn peak_bytes(&self) -> u64;
    fn invalidations(&self) -> u64;
}

impl<P: Policy> Shelf for Copies<'_, P> {
    fn forgets(&self) -> bool {
        P::FORGETS && self.store.admits_all()
    }

    fn prefetch(&self, own: Doc) {
        Copies::prefetch(self, own);
    }

    fn find(&self, own: Doc, time_us: i64) -> Found {
        Copies::find(self, own, time_us)
    }

    fn look(&mut self, own: Doc, time_us: i64) -> Found {
        self.store.count_request(own);
        Copies::find(self, own, time_us)
    }

    fn generation(&self, own: Doc) -> Option<u8> {
        self.store.policy.generation(own)
    }

    fn touch(&mut self, own: Doc, request: &Event) {
        self.store.policy.touch(&self.store.describe(&Event { doc: own, ..*request }));
    }

    fn refusal(&self, own: Doc, request: &Event) -> Option<MissReason> {
        self.store.refusal(&self.store.describe(&Event { doc: own, ..*request }))
    }

    fn is_in_flight(&self, own: Doc) -> bool {
        Copies::is_in_flight(self, own)
    }

    fn take_off(&mut self, own: Doc, request: &Event) {
        Copies::take_off(self, &Event { doc: own, ..*request });
    }

    fn land(&mut self, own: Doc, request: &Event, from: Age, time_us: i64, left: &mut Vec<(Doc, bool)>) -> bool {
        let (newcomer, age) =
            (self.store.describe(&Event { doc: own, ..*request }), from.under(&self.lifetimes, request));
        Copies::land(self, &newcomer, age, time_us, |own, is_forgettable| left.push((own, is_forgettable)))
    }

    fn renew(&mut self, own: Doc, request: &Event, from: Age) {
        if self.store.policy.holds(own) {
            Copies::renew(self, own, from.under(&self.lifetimes, request));
        }
    }

    fn discard(&mut self, own: Doc, reason: MissReason) -> bool {
        let was_held = self.store.policy.holds(own);
        Copies::discard(self, own, reason);
        was_held
    }

    fn remove_due(&mut self, time_us: i64, left: &mut Vec<(Doc, bool)>) {
        Copies::remove_due(self, time_us, |own| left.push((own, false)));
    }

    fn next_removal_us(&self) -> Option<i64> {
        Copies::next_removal_us(self)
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
