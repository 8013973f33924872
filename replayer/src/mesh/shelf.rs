//! A cache's partitions, and their stores whatever the policy.

use super::Partition;
use super::register::Exit;
use crate::cache::{Age, Copies, Found, Store};
use crate::policy::{Lru, Params, Policy, Use, WithPolicy};
use crate::sweep::Stage;
use crate::workload::Event;
use crate::{Doc, MissReason, OnExpiry};

pub(super) struct Part<S: ?Sized> {
    /// The sizes of the documents that it takes.
    pub(super) min_bytes: u64,
    pub(super) max_bytes: u64,
    pub(super) revalidates: bool,
    pub(super) collapses: bool,
    pub(super) requests: u64,
    pub(super) hits: u64,
    pub(super) hit_bytes: u64,
    pub(super) shelf: S,
}

impl<'w, P: Policy> Part<Copies<'w, P>> {
    fn new(Partition { sizes, config }: &Partition, params: &Params, stage: Stage<'w>) -> Self {
        Self {
            min_bytes: *sizes.start(),
            max_bytes: *sizes.end(),
            revalidates: config.on_expiry == OnExpiry::Revalidate,
            collapses: config.collapse,
            requests: 0,
            hits: 0,
            hit_bytes: 0,
            shelf: Copies::new(Store::new(config, stage, |room| P::new(room, params)), config, stage.workload),
        }
    }
}

/// All the partitions of one cache. The mesh is compiled for each of two kinds, from one source.
pub(super) trait Parts<'w>: Send + 'w {
    type Shelf: Shelf + ?Sized + 'w;

    fn build(partitions: &[Partition], stage: Stage<'w>) -> Self;
    fn count(&self) -> usize;
    fn get(&self, place: usize) -> &Part<Self::Shelf>;
    fn get_mut(&mut self, place: usize) -> &mut Part<Self::Shelf>;

    #[inline(always)]
    fn all<'a>(&'a self) -> impl Iterator<Item = &'a Part<Self::Shelf>>
    where
        'w: 'a,
    {
        (0..self.count()).map(|place| self.get(place))
    }
}

/// The usual cache, which needs no pointer and no choice among partitions.
pub(super) type OneLru<'w> = Part<Copies<'w, Lru>>;

pub(super) fn is_one_lru(partitions: &[Partition]) -> bool {
    matches!(partitions, [only] if only.config.working_policy().name() == "lru")
}

impl<'w> Parts<'w> for OneLru<'w> {
    type Shelf = Copies<'w, Lru>;

    fn build(partitions: &[Partition], stage: Stage<'w>) -> Self {
        Self::new(&partitions[0], &Params::default(), stage)
    }

    #[inline(always)]
    fn count(&self) -> usize {
        1
    }

    #[inline(always)]
    fn get(&self, _: usize) -> &Self {
        self
    }

    #[inline(always)]
    fn get_mut(&mut self, _: usize) -> &mut Self {
        self
    }
}

pub(super) type AnyParts<'w> = Vec<Box<Part<dyn Shelf + 'w>>>;

impl<'w> Parts<'w> for AnyParts<'w> {
    type Shelf = dyn Shelf + 'w;

    fn build(partitions: &[Partition], stage: Stage<'w>) -> Self {
        struct Build<'p, 'w>(&'p Partition, Stage<'w>);

        impl<'w> WithPolicy for Build<'_, 'w> {
            type Output = Box<Part<dyn Shelf + 'w>>;

            fn with<P: Policy>(self, params: &Params) -> Self::Output {
                Box::new(Part::<Copies<P>>::new(self.0, params, self.1))
            }
        }
        partitions.iter().map(|partition| partition.config.working_policy().dispatch(Build(partition, stage))).collect()
    }

    #[inline(always)]
    fn count(&self) -> usize {
        self.len()
    }

    #[inline(always)]
    fn get(&self, place: usize) -> &Part<Self::Shelf> {
        &self[place]
    }

    #[inline(always)]
    fn get_mut(&mut self, place: usize) -> &mut Part<Self::Shelf> {
        &mut self[place]
    }
}

/// [`Copies`], in a form that can be behind a pointer. Documents have the numbers of their own cache, except in `age_from`.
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
    fn land(&mut self, request: &Event, age: Age, time_us: i64, exit: Exit) -> bool;
    fn renew(&mut self, doc: Doc, age: Age);
    fn note_absence(&mut self, doc: Doc, reason: MissReason);
    fn discard(&mut self, doc: Doc, reason: MissReason);
    fn remove_due(&mut self, time_us: i64, exit: Exit);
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

    #[inline(always)]
    fn prefetch(&self, doc: Doc) {
        Copies::prefetch(self, doc);
    }

    #[inline(always)]
    fn find(&self, doc: Doc, time_us: i64) -> Found {
        Copies::find(self, doc, time_us)
    }

    #[inline(always)]
    fn saw_request(&mut self, request: &Event) -> Use {
        self.store.saw_request(request)
    }

    #[inline(always)]
    fn refusal(&self, newcomer: &Use) -> Option<MissReason> {
        self.store.refusal(newcomer)
    }

    #[inline(always)]
    fn touch(&mut self, used: &Use) {
        self.store.policy.touch(used);
    }

    #[inline(always)]
    fn age_from(&self, request: &Event, from: Age) -> Age {
        let is_current = from.version.is_same(request.version);
        let change = if is_current { request.change } else { self.lifetimes.history.last_change(from.version) };
        self.new_age(&Event { time_us: from.fetched_us, version: from.version, change, ..*request })
    }

    fn is_in_flight(&self, doc: Doc) -> bool {
        Copies::is_in_flight(self, doc)
    }

    #[inline(always)]
    fn take_off(&mut self, request: &Event) {
        Copies::take_off(self, request);
    }

    #[inline(always)]
    fn land(&mut self, request: &Event, age: Age, time_us: i64, mut exit: Exit) -> bool {
        let is_stored = Copies::land(
            self,
            &self.store.describe(request),
            age,
            time_us,
            #[inline(always)]
            |doc, is_forgettable| exit.pass(doc, is_forgettable),
        );
        for coming in self.store.policy.coming_victims() {
            self.prefetch_record(coming);
            exit.foresee(coming);
        }
        is_stored
    }

    fn renew(&mut self, doc: Doc, age: Age) {
        Copies::renew(self, doc, age);
    }

    #[inline(always)]
    fn note_absence(&mut self, doc: Doc, reason: MissReason) {
        Copies::note_absence(self, doc, reason);
    }

    fn discard(&mut self, doc: Doc, reason: MissReason) {
        Copies::discard(self, doc, reason);
    }

    fn remove_due(&mut self, time_us: i64, mut exit: Exit) {
        Copies::remove_due(self, time_us, |doc| exit.pass(doc, false));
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
