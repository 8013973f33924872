//! The ways in which caches work together, and how they are written.

use std::fmt;
use std::str::FromStr;

use cachecast_formats::units::{SECOND_US, parse_duration_us, spell_duration};

/// How a cache that misses finds a copy among its siblings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cooperation {
    /// It does not.
    #[default]
    None,
    /// It asks them all.
    Icp {
        /// How long it waits; by default twice the mean round trip, from 5 ms to 2 s.
        timeout_us: Option<i64>,
    },
    /// It has a Bloom filter of each one's copies.
    Digest {
        /// How often the filters are built and sent.
        period_us: i64,
    },
    /// Each document has one owner among it and its siblings, found by this rule.
    Owner(ParentRule),
    /// It reads their memory.
    Shared {
        /// Whether the owner learns of the use.
        notify: bool,
    },
    /// It asks a central directory.
    Crisp,
    /// It keeps a replica of the directory.
    Relais,
}

impl FromStr for Cooperation {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().to_ascii_lowercase();
        let (name, setting) = text.split_once(':').unwrap_or((&text, ""));
        let duration_us = |key| parse_duration_us(setting.strip_prefix(key).unwrap_or(setting));
        Ok(match (name, setting) {
            ("none", "") => Self::None,
            ("icp", "") => Self::Icp { timeout_us: None },
            ("icp", _) => Self::Icp { timeout_us: Some(duration_us("timeout=")?) },
            ("digest", "") => Self::Digest { period_us: 3600 * SECOND_US },
            ("digest", _) if duration_us("period=")? >= SECOND_US => {
                Self::Digest { period_us: duration_us("period=")? }
            }
            ("carp" | "hash" | "md5", _) => Self::Owner(text.parse()?),
            ("shared", "" | "notify") => Self::Shared { notify: !setting.is_empty() },
            ("crisp", "") => Self::Crisp,
            ("relais", "") => Self::Relais,
            _ => {
                return Err(
                    "expected none, icp, icp:50ms, digest, digest:10m (1s or more), carp, hash, hash:consistent, md5, \
                            shared, shared:notify, crisp or relais"
                        .into(),
                );
            }
        })
    }
}

impl fmt::Display for Cooperation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::None => f.write_str("none"),
            Self::Icp { timeout_us: None } => f.write_str("icp"),
            Self::Icp { timeout_us: Some(timeout_us) } => write!(f, "icp:{}", spell_duration(timeout_us)),
            Self::Digest { period_us } if period_us == 3600 * SECOND_US => f.write_str("digest"),
            Self::Digest { period_us } => write!(f, "digest:{}", spell_duration(period_us)),
            Self::Owner(rule) => {
                f.write_str(RULES.iter().find(|(_, known)| *known == rule).map_or("", |(name, _)| name))
            }
            Self::Shared { notify } => f.write_str(if notify { "shared:notify" } else { "shared" }),
            Self::Crisp => f.write_str("crisp"),
            Self::Relais => f.write_str("relais"),
        }
    }
}

/// How one of several caches is chosen for a request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ParentRule {
    /// Always the same for one document, evenly.
    #[default]
    Document,
    /// The first.
    First,
    /// Each in turn.
    RoundRobin,
    /// Squid's CARP, over the URL and the caches' names and weights.
    Carp,
    /// NGINX's `hash $request_uri`.
    Hash,
    /// NGINX's `hash $request_uri consistent`, with each cache's name as its address.
    ConsistentHash,
    /// The MD5 of the URL, modulo the number of caches.
    Md5,
}

const RULES: [(&str, ParentRule); 7] = [
    ("document", ParentRule::Document),
    ("first", ParentRule::First),
    ("round-robin", ParentRule::RoundRobin),
    ("carp", ParentRule::Carp),
    ("hash", ParentRule::Hash),
    ("hash:consistent", ParentRule::ConsistentHash),
    ("md5", ParentRule::Md5),
];

impl ParentRule {
    pub(super) fn reads_urls(self) -> bool {
        !matches!(self, Self::Document | Self::First | Self::RoundRobin)
    }
}

impl FromStr for ParentRule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let known = RULES.iter().find(|(name, _)| *name == text).map(|&(_, rule)| rule);
        known.ok_or_else(|| format!("expected one of {}", RULES.map(|(name, _)| name).join(", ")))
    }
}
