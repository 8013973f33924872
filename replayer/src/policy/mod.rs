//! Replacement policies. A new one is a file here and a row in `POLICIES`.
//!
//! A policy knows nothing of HTTP or of time: it keeps documents in some order and names the next to go.

mod choice;
mod order;

pub(crate) use choice::Params;
pub use choice::PolicyChoice;

use crate::Doc;

/// A request for a document, as far as a policy may care.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Use {
    pub(crate) doc: Doc,
    /// The room it takes, in the capacity's unit.
    pub(crate) weight: u64,
    pub(crate) size: u64,
}

/// The cache that a policy is to run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Room {
    #[expect(dead_code, reason = "no policy divides its room")]
    pub(crate) capacity: u64,
    /// Every document's number is below this.
    pub(crate) documents: usize,
}

/// The caller keeps count of the room. To store a document it removes `victim` after `victim`
/// until there is room, and then calls `insert`.
pub(crate) trait Policy: Send + 'static {
    fn new(room: Room, params: &Params) -> Self
    where
        Self: Sized;

    /// A request for `doc` is coming.
    fn prefetch(&self, doc: Doc);

    fn holds(&self, doc: Doc) -> bool;

    /// A held document was used.
    fn touch(&mut self, used: &Use);

    /// The held document that should go next. Something is held.
    fn victim(&mut self) -> Doc;

    /// Takes out a held document, and returns its weight.
    fn remove(&mut self, doc: Doc) -> u64;

    /// Takes in a document that is not held.
    fn insert(&mut self, newcomer: &Use);
}

/// `prefetch`, `holds` and `remove` for a policy that keeps all its documents in one order.
macro_rules! kept_in {
    ($order:tt) => {
        #[inline]
        fn prefetch(&self, doc: Doc) {
            self.$order.prefetch(doc);
        }

        #[inline]
        fn holds(&self, doc: Doc) -> bool {
            self.$order.holds(doc)
        }

        #[inline]
        fn remove(&mut self, doc: Doc) -> u64 {
            self.$order.remove(doc)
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
    params: &'static [choice::Param],
}

macro_rules! policies {
    ($($name:literal => $file:ident::$kind:ident, $params:expr, $about:literal;)*) => {
        $(mod $file;)*

        const POLICIES: &[Entry] = &[$(Entry { name: $name, about: $about, params: $params },)*];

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
    "lru" => lru::Lru, &[], "the least recently used goes first";
    "fifo" => fifo::Fifo, &[], "the earliest stored goes first";
    "size" => size::Size, &[], "the largest goes first, the older on a tie";
}
