//! What became of one request.

use crate::history::Version;

macro_rules! named {
    ($(#[$doc:meta])* $kind:ident { $($(#[$variant_doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, bytemuck::Zeroable)]
        #[repr(u8)]
        #[non_exhaustive]
        pub enum $kind { $($(#[$variant_doc])* $variant,)* }

        impl $kind {
            #[allow(dead_code, reason = "not every kind is ever listed")]
            pub(crate) const ALL: [Self; [$($name),*].len()] = [$(Self::$variant),*];

            /// Its name in tables, CSV and JSON.
            pub fn name(self) -> &'static str {
                [$($name),*][self as usize]
            }
        }
    };
}

named! {
    /// What a cache did with a request, in NGINX's words.
    Status {
        /// Answered from a fresh copy, or from someone else's fetch.
        Hit = "HIT",
        /// Answered from an expired copy, which is then fetched again.
        Stale = "STALE",
        /// Shared a transfer that was under way, which Squid logs as a miss.
        Joined = "JOINED",
        /// Answered from an expired copy that is already being fetched again.
        Updating = "UPDATING",
        /// Answered from an expired copy that the origin confirmed.
        Revalidated = "REVALIDATED",
        /// Fetched, because the copy had expired.
        Expired = "EXPIRED",
        /// Fetched, because there was no copy.
        Miss = "MISS",
        /// Fetched, because the configuration says not to look.
        Bypass = "BYPASS",
        /// Passed on by a location or for a method that has no cache.
        Uncached = "-",
    }
}

impl Status {
    /// Whether the request had no fetch or revalidation of its own to wait for.
    #[inline]
    pub fn is_hit(self) -> bool {
        self <= Self::Updating
    }
}

named! {
    /// Why a request had to be fetched.
    MissReason {
        /// Nobody had asked for the document yet.
        FirstRequest = "first_request",
        /// Its copy had made room for others.
        Evicted = "evicted",
        /// Its copy's lifetime was over.
        Expired = "expired",
        /// The origin had announced a change.
        Invalidated = "invalidated",
        /// Another request's fetch had not ended yet.
        InFlight = "in_flight",
        /// It is larger than the cache takes.
        TooLarge = "too_large",
        /// The admission rule had turned it away.
        NotAdmitted = "not_admitted",
        /// Only a part was asked for, and the log does not say which.
        PartialContent = "partial_content",
        /// Its method is not cached.
        Method = "method",
        /// Its status is not cached.
        Status = "status",
        /// The answer is `private` or `no-store`.
        Private = "private",
        /// The log cut its query off.
        QueryCut = "query_cut",
        /// Its URL holds `?` or `cgi-bin`.
        DynamicUrl = "dynamic_url",
        /// Nobody had asked for it for as long as `inactive` says.
        Inactive = "inactive",
        /// Its key had made room in a full `keys_zone`.
        ZoneFull = "zone_full",
        /// It had not yet been asked for `min_uses` times.
        BelowMinUses = "below_min_uses",
        /// Neither its headers nor the configuration give it a lifetime.
        NoLifetime = "no_lifetime",
        /// The answer sets a cookie.
        SetCookie = "set_cookie",
        /// The configuration keeps it out of the cache.
        Excluded = "excluded",
        /// The configuration bypasses the cache for this request.
        Bypassed = "bypassed",
    }
}

impl MissReason {
    /// The reason with this [name](Self::name).
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|reason| reason.name() == name)
    }

    /// The reason as an administrator would say it.
    pub fn in_words(self) -> &'static str {
        match self {
            Self::FirstRequest => "first request",
            Self::Evicted => "evicted for room",
            Self::InFlight => "fetch in flight",
            Self::TooLarge => "too large",
            Self::NotAdmitted => "not admitted",
            Self::PartialContent => "only a part was asked for",
            Self::Method => "not cacheable by method",
            Self::Status => "not cacheable by status",
            Self::QueryCut => "the log cut its query",
            Self::DynamicUrl => "dynamic URL",
            Self::Inactive => "dropped as inactive",
            Self::ZoneFull => "zone full",
            Self::BelowMinUses => "below min_uses",
            Self::NoLifetime => "no lifetime",
            Self::SetCookie => "sets a cookie",
            Self::Expired | Self::Invalidated | Self::Private | Self::Excluded | Self::Bypassed => self.name(),
        }
    }
}

named! {
    /// Whether an answer was the origin's current version.
    Freshness {
        /// Known to be current.
        Fresh = "fresh",
        /// Known to be out of date.
        Stale = "stale",
        /// No observation settles it.
        Uncertain = "uncertain",
    }
}

/// What a request cost the origin, whether or not its client waited for that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OriginWork {
    Spared,
    Revalidation,
    Fetch,
}

/// A simulation's verdict on one request.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Served {
    pub(crate) status: Status,
    pub(crate) reason: Option<MissReason>,
    pub(crate) freshness: Freshness,
    pub(crate) origin: OriginWork,
    pub(crate) delivered: Version,
    /// The wait for the first byte, the client's own link aside.
    pub(crate) latency_us: f32,
    /// The wait for the last byte, the client's own link aside.
    pub(crate) retrieval_us: f32,
    /// The cache that answered, or else the one that was asked.
    pub(crate) cache: u32,
    /// The line of a twin's configuration behind the verdict.
    pub(crate) rule: crate::twin::RuleId,
    pub(crate) generation: Option<u8>,
}

impl Served {
    /// Stands in until the verdict is known.
    pub(crate) const OPEN: Self = Self::from_copy(Status::Hit, Version::UNKNOWN, Freshness::Uncertain);

    #[inline]
    pub(crate) const fn from_copy(status: Status, delivered: Version, freshness: Freshness) -> Self {
        let origin = OriginWork::Spared;
        Self {
            status,
            reason: None,
            freshness,
            origin,
            delivered,
            latency_us: 0.0,
            retrieval_us: 0.0,
            cache: 0,
            rule: 0,
            generation: None,
        }
    }

    #[inline]
    pub(crate) fn revalidated(request: &crate::workload::Event) -> Self {
        let waited = Self::from_copy(Status::Revalidated, request.version, Freshness::Fresh);
        Self {
            origin: OriginWork::Revalidation,
            latency_us: request.latency_us,
            retrieval_us: request.latency_us,
            ..waited
        }
    }

    #[inline]
    pub(crate) fn fetched(request: &crate::workload::Event, status: Status, reason: MissReason) -> Self {
        Self {
            status,
            reason: Some(reason),
            origin: OriginWork::Fetch,
            retrieval_us: request.fetch_us,
            ..Self::revalidated(request)
        }
    }
}

/// One request of a replay, as `--requests` lists it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ReplayedRequest<'a> {
    /// When it was replayed.
    pub time_us: i64,
    /// Its URL.
    pub url: &'a str,
    /// The real cache's status; empty if the log has none.
    pub logged: &'a str,
    /// The simulated status.
    pub simulated: Status,
    /// The same in the simulated program's own word.
    pub word: &'static str,
    /// The line of a twin's configuration behind it; empty if there is none.
    pub rule: &'a str,
    /// The generation that the copy was in, under the policy `generations`.
    pub generation: Option<u8>,
    /// The size of the answer.
    pub size: u64,
    /// Why it was a miss.
    pub reason: Option<MissReason>,
    /// The cache that answered, or else the one that was asked.
    pub cache: &'a str,
    /// The last known change before the delivered copy was fetched.
    pub delivered_stamp: Option<i64>,
    /// The last known change before the request.
    pub ideal_stamp: Option<i64>,
    /// Whether the two are known to be the same version.
    pub freshness: Freshness,
    /// The wait for the last byte, if times are known.
    pub retrieval_ms: Option<f64>,
}
