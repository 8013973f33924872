//! The order in which the idle objects of one of Squid's stores are to go.

use super::settings::Replacement;
use super::stores::{Object, Slot};
use crate::Doc;
use crate::memory::prefetch_whole;
use crate::policy::order::{Queue, Ranking};
use crate::twin::origin::second;

/// Squid takes an object out while a request uses it. Here it stays, and is passed over if it comes up meanwhile.
pub(super) enum Order {
    Lru(Queue),
    Heap { keys: Ranking, weighs_size: bool, age: f64 },
}

impl Order {
    pub(super) fn new(policy: Replacement, documents: usize) -> Self {
        match policy {
            Replacement::Lru => Self::Lru(Queue::new(documents)),
            _ => Self::Heap { keys: Ranking::new(documents), weighs_size: policy == Replacement::Gdsf, age: 1.0 },
        }
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, key: Doc) {
        match self {
            Self::Lru(queue) => queue.prefetch(key),
            Self::Heap { keys, .. } => keys.prefetch(key),
        }
    }

    /// An object has become idle.
    #[inline(always)]
    pub(super) fn add(&mut self, key: Doc, object: &Object, now_us: i64) {
        match self {
            Self::Lru(queue) if queue.holds(key) => queue.move_to_back(key),
            Self::Lru(queue) => queue.push(key, 0),
            Self::Heap { keys, weighs_size, age } => {
                let uses = f64::from(object.uses);
                let worth = if *weighs_size {
                    // Without a file the size counts as 1.
                    uses / object.file_bytes.max(1) as f64
                } else {
                    // Of equal counts, one whose body has crossed into another second goes first.
                    uses - f64::from((second(now_us) as u32).wrapping_sub(object.touched_s).min(86_400)) / 86_400.0
                };
                if keys.holds(key) {
                    keys.set_key(key, (*age + worth).to_bits());
                } else {
                    // The age creeps up with each newcomer, so that of equal worths the older goes.
                    *age += *age / 1e8;
                    keys.insert(key, 0, (*age + worth).to_bits());
                }
            }
        }
    }

    #[inline(always)]
    pub(super) fn take(&mut self, key: Doc) {
        match self {
            Self::Lru(queue) if queue.holds(key) => _ = queue.remove(key),
            Self::Heap { keys, .. } if keys.holds(key) => _ = keys.remove(key),
            _ => {}
        }
    }

    /// The idle object that is to go next. It will have to be found in the `other` order too.
    pub(super) fn victim(&mut self, slots: &[Slot], other: &Self) -> Option<Doc> {
        loop {
            let key = match self {
                Self::Lru(queue) if queue.len() > 0 => queue.front_foreseeing(|coming| {
                    prefetch_whole(slots, coming);
                    other.prefetch(coming);
                }),
                Self::Heap { keys, .. } if keys.len() > 0 => keys.lowest(),
                _ => return None,
            };
            if slots[key as usize].object.as_ref().is_some_and(|object| object.users == 0) {
                if let Self::Heap { keys, age, .. } = self {
                    *age = f64::from_bits(keys.key(key));
                }
                return Some(key);
            }
            self.take(key);
        }
    }
}
