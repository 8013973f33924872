//! Whether a fetched document is stored at all, apart from which one it pushes out.

use std::fmt;
use std::str::FromStr;

use crate::Doc;
use crate::memory::zeroed;
use crate::policy::order::Popularity;

/// Which fetched documents a cache stores.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Admission {
    /// All of them.
    #[default]
    Always,
    /// Those that have been asked for this many times since the trace began.
    OnRequest(u8),
    /// In a full cache, those lately asked for more often than the copy they would push out.
    TinyLfu,
}

impl FromStr for Admission {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text, text.strip_prefix("nth:").unwrap_or(text).parse()) {
            ("always", _) | (_, Ok(1)) => Ok(Self::Always),
            ("tinylfu", _) => Ok(Self::TinyLfu),
            (_, Ok(request @ 2..)) => Ok(Self::OnRequest(request)),
            _ => Err("expected always, tinylfu, or nth:2 to store on the second request (up to 255)".into()),
        }
    }
}

impl fmt::Display for Admission {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Always => f.write_str("always"),
            Self::TinyLfu => f.write_str("tinylfu"),
            Self::OnRequest(request) => write!(f, "nth:{request}"),
        }
    }
}

/// What an admission rule remembers.
pub(super) enum Doorkeeper {
    Open,
    Counting { requests: Vec<u8>, needed: u8 },
    Comparing(Popularity),
}

impl Doorkeeper {
    pub(super) fn new(admission: Admission, documents: usize) -> Self {
        match admission {
            Admission::Always => Self::Open,
            Admission::TinyLfu => Self::Comparing(Popularity::new(documents)),
            Admission::OnRequest(needed) => Self::Counting { requests: zeroed(documents), needed },
        }
    }

    #[inline(always)]
    pub(super) fn saw_request(&mut self, doc: Doc, copies: usize) {
        match self {
            Self::Open => {}
            Self::Comparing(popularity) => popularity.count(doc, copies),
            Self::Counting { requests, .. } => requests[doc as usize] = requests[doc as usize].saturating_add(1),
        }
    }

    /// Whether a newcomer may push out the copy that `victim` names.
    #[inline(always)]
    pub(super) fn prefers(&self, newcomer: Doc, victim: impl FnOnce() -> Doc) -> bool {
        if let Self::Comparing(popularity) = self { popularity.of(newcomer) > popularity.of(victim()) } else { true }
    }

    /// Whether the fetch for the request just seen may be stored.
    #[inline(always)]
    pub(super) fn admits(&self, doc: Doc) -> bool {
        match self {
            Self::Open | Self::Comparing(_) => true,
            Self::Counting { requests, needed } => requests[doc as usize] >= *needed,
        }
    }
}
