//! How long a copy counts as fresh, and what happens to it then.

use std::fmt;
use std::str::FromStr;

use cachecast_formats::units::{MAX_DURATION_US, SECOND_US, parse_duration_us};

use crate::history::History;
use crate::workload::Event;
use crate::{CacheConfig, Workload};

/// Squid's own share, for documents whose headers give no lifetime.
const HEADERS_ALEX_SHARE: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rule {
    Forever,
    Ttl { lifetime_us: i64 },
    Alex { share: f64 },
    Invalidation,
    Headers { alex_share: f64 },
    StaleWhileRevalidate { lifetime_us: i64, grace_us: i64 },
}

/// A rule for the lifetime of copies: `none`, `ttl:1h`, `alex:0.2`, `invalidation`, `headers` or `swr:25m:180m`.
#[derive(Clone, Debug, PartialEq)]
pub struct Consistency {
    spelled: String,
    pub(crate) rule: Rule,
}

impl Default for Consistency {
    fn default() -> Self {
        Self { spelled: "none".into(), rule: Rule::Forever }
    }
}

impl Consistency {
    pub(crate) fn hangs_on_stamps(&self) -> bool {
        matches!(self.rule, Rule::Alex { .. } | Rule::Invalidation | Rule::Headers { .. })
    }
}

impl FromStr for Consistency {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let share = |text: &str| {
            let (number, scale) = text.strip_suffix('%').map_or((text, 1.0), |percent| (percent, 0.01));
            let share = number.parse::<f64>().ok().filter(|number| (0.0..1e9).contains(number));
            share.map(|share| share * scale).ok_or("expected a share of the document's age, as in alex:0.2")
        };
        let duration_us = |text| parse_duration_us(text).map_err(|why| format!("{why}, as in ttl:1h or swr:25m:180m"));
        let spelled = text.trim().to_ascii_lowercase();
        let rule = match spelled.split(':').collect::<Vec<_>>()[..] {
            ["none"] => Rule::Forever,
            ["ttl", lifetime] => Rule::Ttl { lifetime_us: duration_us(lifetime)? },
            ["alex", coefficient] => Rule::Alex { share: share(coefficient)? },
            ["invalidation"] => Rule::Invalidation,
            ["headers"] => Rule::Headers { alex_share: HEADERS_ALEX_SHARE },
            ["headers", coefficient] => Rule::Headers { alex_share: share(coefficient)? },
            ["swr", fresh, grace] => {
                Rule::StaleWhileRevalidate { lifetime_us: duration_us(fresh)?, grace_us: duration_us(grace)? }
            }
            _ => return Err("expected none, ttl:1h, alex:0.2, invalidation, headers or swr:25m:180m".into()),
        };
        // NGINX's M is a month, so reading it as minutes would be a silent mistake.
        if text.contains('M') && matches!(rule, Rule::Ttl { .. } | Rule::StaleWhileRevalidate { .. }) {
            return Err("write minutes as m and a month as 30d, as in ttl:25m".into());
        }
        Ok(Self { spelled, rule })
    }
}

impl fmt::Display for Consistency {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.spelled)
    }
}

/// What a cache does with a copy whose lifetime is over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnExpiry {
    /// Keep it, and at the next request ask the origin whether it still holds.
    #[default]
    Revalidate,
    /// Keep it, and at the next request fetch the document anew.
    Refetch,
    /// Free its room at once.
    Evict,
}

impl FromStr for OnExpiry {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let known = [Self::Revalidate, Self::Refetch, Self::Evict].into_iter().find(|known| known.to_string() == text);
        known.ok_or_else(|| "expected revalidate, refetch or evict".into())
    }
}

impl fmt::Display for OnExpiry {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(["revalidate", "refetch", "evict"][*self as usize])
    }
}

/// A consistency rule, ready to be applied to a workload.
#[derive(Clone, Copy)]
pub(crate) struct Lifetimes<'w> {
    pub(crate) rule: Rule,
    pub(crate) on_expiry: OnExpiry,
    pub(crate) default_ttl_us: i64,
    pub(crate) history: &'w History,
}

impl<'w> Lifetimes<'w> {
    pub(crate) fn new(config: &CacheConfig, workload: &'w Workload) -> Self {
        let CacheConfig { on_expiry, default_ttl_us, .. } = *config;
        Self { rule: config.consistency.rule, on_expiry, default_ttl_us, history: workload.history() }
    }

    /// Until when the copy that the origin hands out for `request` is fresh, that moment excluded.
    #[inline(always)]
    pub(crate) fn fresh_until_us(&self, request: &Event) -> i64 {
        let Event { doc, time_us: fetched_us, change, header_lifetime_s: header_s, .. } = *request;
        let alex_us = |share: f64| match change.time_us() {
            Some(changed_us) => {
                ((share * fetched_us.saturating_sub(changed_us) as f64 + 0.5) as i64).min(MAX_DURATION_US)
            }
            None => self.default_ttl_us,
        };
        match self.rule {
            Rule::Forever => i64::MAX,
            Rule::Invalidation => self.history.outdated_from_us(doc, fetched_us).unwrap_or(i64::MAX),
            Rule::Ttl { lifetime_us } | Rule::StaleWhileRevalidate { lifetime_us, .. } => fetched_us + lifetime_us,
            Rule::Alex { share } => fetched_us + alex_us(share),
            Rule::Headers { alex_share } => {
                fetched_us + header_s.map_or_else(|| alex_us(alex_share), |seconds| i64::from(seconds) * SECOND_US)
            }
        }
    }

    /// Until when such a copy may be served without asking.
    #[inline]
    pub(crate) fn usable_until_us(&self, fresh_until_us: i64) -> i64 {
        match self.rule {
            Rule::StaleWhileRevalidate { grace_us, .. } => fresh_until_us + grace_us,
            _ => fresh_until_us,
        }
    }

    /// Whether copies leave the moment they stop being usable.
    #[inline]
    pub(crate) fn removes_at_once(&self) -> bool {
        self.rule == Rule::Invalidation || self.on_expiry == OnExpiry::Evict
    }
}
