//! Replacement policies. A new one is a file here and a row in `POLICIES`.
//!
//! A policy knows nothing of HTTP or of time: it keeps documents in some order and names the next to go.

mod choice;
pub(crate) mod order;

pub use choice::PolicyChoice;
pub(crate) use choice::{Param, Params};

use crate::Doc;

/// A request for a document, as far as a policy may care.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Use {
    pub(crate) doc: Doc,
    /// The room it takes, in the capacity's unit.
    pub(crate) weight: u64,
    pub(crate) size: u64,
    /// What fetching it takes; 0 if that is not known.
    pub(crate) fetch_us: f32,
    /// The request's number, and that of the document's next one, which is known only to the clairvoyant.
    pub(crate) number: u64,
    pub(crate) next_use: u64,
}

/// The cache that a policy is to run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Room {
    pub(crate) capacity: u64,
    /// Every document's number is below this.
    pub(crate) documents: usize,
    pub(crate) seed: u64,
}

impl Room {
    fn share(self, share: f64) -> u64 {
        ((self.capacity as f64 * share) as u64).min(if share <= 1.0 { self.capacity } else { u64::MAX })
    }
}

/// The caller keeps count of the room. To store a document it calls `expect`, then `victim` and `evict`
/// until there is room, and then `insert`.
pub(crate) trait Policy: Send + 'static {
    const PARAMS: &[Param] = &[];
    /// Whether it reads `Use::next_use`.
    const IS_CLAIRVOYANT: bool = false;
    /// Whether it keeps nothing about a document that it has evicted, so that the number may go to another.
    const FORGETS: bool = false;

    fn new(room: Room, params: &Params) -> Self
    where
        Self: Sized;

    /// Every document will be asked for, so its arrays may as well take their memory at once.
    fn map_now(&self) {}

    /// A request for `doc` is coming.
    fn prefetch(&self, doc: Doc);

    fn holds(&self, doc: Doc) -> bool;

    /// A held document was used.
    fn touch(&mut self, used: &Use);

    /// The generation of a held document, from 0, if the policy has generations.
    fn generation(&self, _doc: Doc) -> Option<u8> {
        None
    }

    /// It stores nothing heavier.
    fn most_weight(&self) -> u64 {
        u64::MAX
    }

    /// Room is about to be made for a document that is not held.
    fn expect(&mut self, _newcomer: &Use) {}

    /// The held document that should go next. Something is held.
    fn victim(&mut self) -> Doc;

    /// Whether the newcomer is worth less than `victim`, and so is not stored after all.
    fn gives_way(&mut self, _victim: Doc) -> bool {
        false
    }

    /// Takes out the document that `victim` just named, and returns its weight.
    #[inline]
    fn evict(&mut self, victim: Doc) -> u64 {
        self.remove(victim)
    }

    /// Takes out a held document that expired or was replaced, and returns its weight.
    fn remove(&mut self, doc: Doc) -> u64;

    /// Takes in a document that is not held.
    fn insert(&mut self, newcomer: &Use);
}

/// `map_now`, `prefetch`, `holds` and `remove` for a policy that keeps all its documents in one order.
macro_rules! kept_in {
    ($order:tt) => {
        kept_in!($order, but_remove);

        #[inline]
        fn remove(&mut self, doc: Doc) -> u64 {
            self.$order.remove(doc)
        }
    };
    ($order:tt, but_remove) => {
        fn map_now(&self) {
            self.$order.map_now();
        }

        #[inline]
        fn prefetch(&self, doc: Doc) {
            self.$order.prefetch(doc);
        }

        #[inline]
        fn holds(&self, doc: Doc) -> bool {
            self.$order.holds(doc)
        }
    };
}

/// Work that is compiled for each policy, so that no loop has to ask which one it has.
pub(crate) trait WithPolicy {
    type Output;
    fn with<P: Policy>(self, params: &Params) -> Self::Output;
}

struct Entry {
    name: &'static str,
    about: &'static str,
    params: &'static [Param],
    is_clairvoyant: bool,
}

macro_rules! policies {
    ($($name:literal => $file:ident::$kind:ident, $about:literal;)*) => {
        $(mod $file;)*

        const POLICIES: &[Entry] = &[$(Entry { name: $name, about: $about, params: <$file::$kind>::PARAMS, is_clairvoyant: <$file::$kind>::IS_CLAIRVOYANT },)*];

        impl PolicyChoice {
            pub(crate) fn dispatch<W: WithPolicy>(&self, work: W) -> W::Output {
                match self.name() {
                    $($name => work.with::<$file::$kind>(&self.params),)*
                    other => unreachable!("{other} was not taken from POLICIES"),
                }
            }
        }
    };
}

policies! {
    "lru" => lru::Lru, "the least recently used goes";
    "fifo" => fifo::Fifo, "the earliest stored goes";
    "size" => size::Size, "the largest goes, the older on a tie";
    "lfu" => lfu::Lfu, "the least often used goes";
    "lfu-aging" => lfu_aging::LfuAging, "LFU whose counts are halved from time to time";
    "lfuda" => lfuda::Lfuda, "LFU with dynamic aging, Squid's choice for saving bytes";
    "gds" => gds::Gds, "GreedyDual-Size: keeps what is small, recent and costly to fetch";
    "gdsf" => gdsf::Gdsf, "GreedyDual-Size times the number of uses, Squid's choice for hits";
    "dynamic" => dynamic::Dynamic, "LRU, LFU or SIZE, whichever's recent victims were missed least";
    "generations" => generations::Generations, "a full generation hands its oldest to the next; evicts as LRU does";
    "clock" => clock::Clock, "FIFO with another round for what was used";
    "slru" => slru::Slru, "segmented LRU: each hit lifts a document one segment";
    "2q" => two_q::TwoQ, "a FIFO for newcomers, and an LRU for those that return";
    "arc" => arc::Arc, "tunes the room of the recent against that of the frequent";
    "lirs" => lirs::Lirs, "protects the documents with the shortest gaps between uses";
    "sieve" => sieve::Sieve, "a hand sifts out what was not used; survivors keep their place";
    "s3fifo" => s3fifo::S3Fifo, "a small FIFO weeds out one-timers ahead of a main one";
    "wtinylfu" => wtinylfu::WTinyLfu, "an LRU window, and behind it only what is asked for more often";
    "lhd" => lhd::Lhd, "learns which documents give the fewest hits for their size and stay";
    "random" => random::Random, "any goes, by lot";
    "belady" => belady::Belady, "clairvoyant yardstick: the one needed last goes";
    "belady-size" => belady_size::BeladySize, "clairvoyant yardstick: the largest product of size and wait goes";
}
