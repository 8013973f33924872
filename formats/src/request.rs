//! The request record: one line of an access log, whatever its format.

use std::ops::{BitOr, BitOrAssign};

/// The largest answer a record may claim: one byte short of 1 TiB.
pub const MAX_SIZE_BYTES: u64 = (1 << 40) - 1;

/// The latest time a record may claim: the end of the year 9999.
pub const MAX_TIME_US: i64 = 253_402_300_799_999_999;

/// One request. An empty string or `None` means that the log does not say.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Request<'a> {
    /// When it began, in microseconds since the epoch.
    pub start_us: i64,
    /// Its place in its log, which orders the requests of one second.
    pub line: i64,
    /// The client's address, or a hash of it.
    pub client: &'a str,
    /// The HTTP method.
    pub method: &'a str,
    /// The URL without credentials; only a path if the site is not known.
    pub url: &'a str,
    /// The HTTP status sent to the client.
    pub status: Option<u16>,
    /// Bytes sent to the client.
    pub size: Option<u64>,
    /// The log or node it came from.
    pub source: &'a str,
    /// How long the client was served.
    pub duration_us: Option<i64>,
    /// How long the upstream took to its last byte.
    pub upstream_us: Option<i64>,
    /// How long the upstream took to its headers.
    pub upstream_header_us: Option<i64>,
    /// The cache's own word for what it did, such as `HIT` or `TCP_MISS`.
    pub cache_status: &'a str,
    /// The origin or peer that was asked.
    pub next_hop: &'a str,
    /// The answer's Content-Type.
    pub content_type: &'a str,
    /// The byte range asked for.
    pub range: &'a str,
    /// The answer's Last-Modified, in epoch seconds.
    pub last_modified: Option<i64>,
    /// The answer's Cache-Control.
    pub cache_control: &'a str,
    /// The answer's Expires, in epoch seconds; 0 if it was no date, which means "already".
    pub expires: Option<i64>,
    /// The answer's X-Accel-Expires.
    pub accel_expires: &'a str,
    /// The answer's Vary.
    pub vary: &'a str,
    /// The answer's ETag.
    pub etag: &'a str,
    /// Names, not values, of the other logged variables that were set, separated by blanks.
    pub set_variables: &'a str,
    /// The cache's outcome and other one-bit facts.
    pub flags: Flags,
}

/// What the logging cache did with a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The log does not say, or no cache took part.
    NotLogged,
    /// Answered from the cache without waiting for the upstream.
    Hit,
    /// Answered from the cache after asking the upstream.
    Revalidated,
    /// Fetched from the upstream.
    Miss,
    /// A CONNECT tunnel, which no cache can see into.
    Tunnel,
    /// Refused, redirected by the proxy itself, or unreadable.
    Denied,
    /// A neighbour's query.
    Icp,
    /// A code that cachecast does not know.
    UnknownCode,
}

impl Outcome {
    /// Tunnels, denials and ICP queries ask for no document.
    pub fn asks_for_document(self) -> bool {
        !matches!(self, Self::Tunnel | Self::Denied | Self::Icp)
    }
}

/// Facts about a request, stored as bits so that a replay need decode no strings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(pub u32);

impl Flags {
    const OUTCOME_BITS: u32 = 0b111;
    /// The method is GET.
    pub const GET: Self = Self(1 << 3);
    /// The method is HEAD.
    pub const HEAD: Self = Self(1 << 4);
    /// The URL holds `?` or `cgi-bin`.
    pub const DYNAMIC_URL: Self = Self(1 << 5);
    /// The log dropped the query, so several documents share this URL.
    pub const QUERY_CUT: Self = Self(1 << 6);
    /// Cache-Control was logged for this answer.
    pub const CACHE_CONTROL: Self = Self(1 << 7);
    /// Cache-Control says `private` or `no-store`.
    pub const PRIVATE: Self = Self(1 << 8);
    /// The transfer broke off, so the size is not the document's.
    pub const ABORTED: Self = Self(1 << 9);
    /// The log gives the time in whole seconds.
    pub const WHOLE_SECOND: Self = Self(1 << 10);
    /// The origin itself answered or confirmed this request.
    pub const FROM_ORIGIN: Self = Self(1 << 11);
    /// A parent or sibling cache answered.
    pub const FROM_PEER: Self = Self(1 << 12);
    /// The logging cache stands in front of the site, under the site's own name.
    pub const REVERSE_PROXY: Self = Self(1 << 13);
    /// The duration is that of a fetch from the origin, as in the DEC traces.
    pub const OWN_DURATION: Self = Self(1 << 14);
    /// The answer set a cookie.
    pub const SET_COOKIE: Self = Self(1 << 15);
    /// The request carried credentials, which were not stored.
    pub const CREDENTIALS: Self = Self(1 << 16);
    /// A 206 whose range is logged: a document of its own.
    pub const RANGE: Self = Self(1 << 17);
    /// The size counts the headers too, as Squid's does.
    pub const SIZE_WITH_HEADERS: Self = Self(1 << 18);
    /// The size says nothing of the document: a 304, a broken transfer, or no size at all.
    pub const SIZE_UNTOLD: Self = Self(1 << 19);

    /// Whether any of `other`'s bits is set.
    #[inline]
    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    /// Sets `other`'s bits if `condition` holds.
    #[inline]
    pub fn set_if(&mut self, other: Self, condition: bool) {
        self.0 |= other.0 * u32::from(condition);
    }

    /// What the logging cache did.
    #[inline]
    pub fn outcome(self) -> Outcome {
        use Outcome::*;
        [NotLogged, Hit, Revalidated, Miss, Tunnel, Denied, Icp, UnknownCode][(self.0 & Self::OUTCOME_BITS) as usize]
    }

    /// These flags with another outcome.
    #[inline]
    #[must_use]
    pub fn with_outcome(self, outcome: Outcome) -> Self {
        Self(self.0 & !Self::OUTCOME_BITS | outcome as u32)
    }
}

impl BitOr for Flags {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Flags {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl Request<'_> {
    /// Its flags, with those that follow from the other fields.
    pub(crate) fn derived_flags(&self) -> Flags {
        let mut flags = self.flags;
        let url = self.url.as_bytes();
        let has_cgi_bin = || memchr::memchr_iter(b'-', url).any(|at| at >= 3 && url[at - 3..].starts_with(b"cgi-bin"));
        flags.set_if(Flags::GET, self.method == "GET");
        flags.set_if(Flags::HEAD, self.method == "HEAD");
        flags.set_if(Flags::DYNAMIC_URL, memchr::memchr(b'?', url).is_some() || has_cgi_bin());
        flags.set_if(Flags::RANGE, self.status == Some(206) && !self.range.is_empty());
        flags.set_if(Flags::ABORTED, self.status == Some(499));
        let untold = self.status == Some(304) || self.size.is_none() || flags.has(Flags::ABORTED);
        flags.set_if(Flags::SIZE_UNTOLD, untold);
        if !self.cache_control.is_empty() {
            flags |= Flags::CACHE_CONTROL;
            flags.set_if(Flags::PRIVATE, crate::http::CacheControl::parse(self.cache_control).forbids_storing());
        }
        if self.method == "CONNECT" && flags.outcome() != Outcome::Denied {
            flags = flags.with_outcome(Outcome::Tunnel);
        }
        flags
    }
}
