//! LHD (Beckmann, Chen and Cidon, "LHD: improving cache hit rate by maximizing hit density", 2018): of a sample, the
//! document goes that promises the fewest hits for its size and the time it will stay.
//!
//! The promise is learnt from the ages at which others were hit or evicted. Here documents are classed by their
//! number of hits, and ages are counted in buckets that grow, where the paper rescales even ones.

use super::order::Pool;
use super::{Param, Params, Policy, Room, Use};
use crate::Doc;

const CLASSES: usize = 4;
/// Four to each doubling of the age.
const BUCKETS: usize = 256;
/// One document in this many is kept well past its time, to learn what old ones are worth.
const EXPLORER_EVERY: u64 = 100;

#[derive(Clone, Copy)]
struct State {
    last_use: u64,
    per_byte: f32,
    class: u8,
    is_explorer: bool,
}

#[derive(Clone, Copy, Default)]
struct Endings {
    hits: f32,
    evictions: f32,
}

#[inline]
fn bucket(age: u64) -> usize {
    // The exponent and the first two bits of the fraction.
    ((((age + 1) as i64 as f32).to_bits() >> 21) as usize - (127 << 2)) % BUCKETS
}

fn bucket_width(bucket: usize) -> f32 {
    2f32.powi(bucket as i32 / 4 - 2)
}

pub(super) struct Lhd {
    pool: Pool<State>,
    endings: Box<[[Endings; BUCKETS]; CLASSES]>,
    densities: Box<[[f32; BUCKETS]; CLASSES]>,
    now: u64,
    next_lesson: u64,
    samples: usize,
}

impl Lhd {
    fn tick(&mut self) {
        self.now += 1;
        if self.now < self.next_lesson {
            return;
        }
        self.next_lesson = self.now + (self.pool.len() as u64).max(1000);
        for (endings, densities) in self.endings.iter_mut().zip(self.densities.iter_mut()) {
            // Over those that reached each age: their later hits, and all the time they went on to stay.
            let (mut hits, mut ended, mut stayed) = (0.0, 0.0, 0.0);
            for (bucket, ending) in endings.iter_mut().enumerate().rev() {
                hits += ending.hits;
                ended += ending.hits + ending.evictions;
                stayed += ended * bucket_width(bucket);
                densities[bucket] = (hits + 1e-3) / (stayed + bucket_width(bucket));
                *ending = Endings { hits: 0.9 * ending.hits, evictions: 0.9 * ending.evictions };
            }
        }
    }

    fn ending(&mut self, doc: Doc) -> &mut Endings {
        let state = *self.pool.state(doc);
        &mut self.endings[usize::from(state.class)][bucket(self.now - state.last_use)]
    }
}

impl Policy for Lhd {
    const PARAMS: &[Param] = &[Param::whole("samples", 32, 8..=1024, "documents weighed for each eviction")];

    fn new(room: Room, params: &Params) -> Self {
        Self {
            pool: Pool::new(room.documents, room.seed),
            endings: Box::new([[Endings::default(); BUCKETS]; CLASSES]),
            densities: Box::new([[0.0; BUCKETS]; CLASSES]),
            now: 0,
            next_lesson: 0,
            samples: params[0] as usize,
        }
    }

    kept_in!(pool);

    fn touch(&mut self, used: &Use) {
        self.ending(used.doc).hits += 1.0;
        let state = self.pool.state(used.doc);
        (state.last_use, state.class) = (self.now, (state.class + 1).min(CLASSES as u8 - 1));
        self.tick();
    }

    fn victim(&mut self) -> Doc {
        let (now, explored_age, densities) = (self.now, 8 * self.pool.len() as u64, &self.densities);
        self.pool.lowest_of(self.samples, |member| {
            let (state, age) = (member.state, now - member.state.last_use);
            let reprieve = f32::from(u8::from(state.is_explorer & (age < explored_age)));
            densities[usize::from(state.class) % CLASSES][bucket(age)] * state.per_byte + reprieve
        })
    }

    fn evict(&mut self, victim: Doc) -> u64 {
        self.ending(victim).evictions += 1.0;
        self.pool.remove(victim)
    }

    fn insert(&mut self, newcomer: &Use) {
        let (per_byte, is_explorer) = (1.0 / newcomer.size.max(1) as f32, self.now % EXPLORER_EVERY == EXPLORER_EVERY - 1);
        self.pool.insert(newcomer.doc, newcomer.weight, State { last_use: self.now, per_byte, class: 0, is_explorer });
        self.tick();
    }
}
