//! Which requests a cache may answer.

use std::fmt;
use std::str::FromStr;

use cachecast_formats::Flags;

use crate::MissReason;

/// Which requests a cache may answer. The others go to the origin and count as misses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Filter {
    /// A GET with a cacheable status, unless it is private or the log cut off its query.
    #[default]
    Http,
    /// The same, but no URL with `?` or `cgi-bin`.
    Classic,
    /// Everything.
    All,
}

/// Whether an answer with this status is, or speaks of, the document itself.
#[inline]
pub(super) fn is_cacheable_status(status: i64) -> bool {
    matches!(status, 200 | 203 | 206 | 300 | 301 | 304 | 308 | 410)
}

impl Filter {
    /// Why a request stores nothing, if so. After `PartialContent` alone it may still hit a whole copy.
    #[inline]
    pub(super) fn objection(self, flags: Flags, status: i64) -> Option<MissReason> {
        let partial = (status == 206 && !flags.has(Flags::RANGE)).then_some(MissReason::PartialContent);
        match self {
            Self::All => partial,
            _ if !flags.has(Flags::GET) => Some(MissReason::Method),
            _ if !is_cacheable_status(status) => Some(MissReason::Status),
            _ if flags.has(Flags::PRIVATE) => Some(MissReason::Private),
            _ if flags.has(Flags::QUERY_CUT) => Some(MissReason::QueryCut),
            Self::Classic if flags.has(Flags::DYNAMIC_URL) => Some(MissReason::DynamicUrl),
            _ => partial,
        }
    }
}

impl FromStr for Filter {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let known = [Self::Http, Self::Classic, Self::All].into_iter().find(|known| known.to_string() == text);
        known.ok_or_else(|| "expected http, classic or all".into())
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(["http", "classic", "all"][*self as usize])
    }
}
