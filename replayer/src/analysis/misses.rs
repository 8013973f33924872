//! Which documents, and which groups of URLs, miss most.

use std::collections::BTreeMap;

use serde::Serialize;

use super::url_group;
use crate::{MissReason, ReplayedRequest};

/// A document or a group that misses.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Offender {
    /// Its URL, or what the group's URLs begin with.
    pub url: String,
    /// How often it was fetched.
    pub misses: u64,
    /// The bytes of those fetches.
    pub bytes: u64,
    /// The most common reason.
    pub reason: &'static str,
    /// The line of configuration behind that reason, for a twin.
    pub rule: String,
}

#[derive(Default)]
struct Misses {
    bytes: u64,
    /// Counts, and the first line seen, by reason.
    reasons: BTreeMap<MissReason, (u64, String)>,
}

/// Counts misses by document and by group.
#[derive(Default)]
pub struct MissCounter {
    documents: foldhash::HashMap<String, Misses>,
    groups: foldhash::HashMap<String, Misses>,
}

fn worst(all: &foldhash::HashMap<String, Misses>, most: usize, by_bytes: bool) -> Vec<Offender> {
    let count = |misses: &Misses| misses.reasons.values().map(|(count, _)| count).sum::<u64>();
    let mut ranked: Vec<_> = all.iter().collect();
    ranked.sort_by_cached_key(|&(url, misses)| {
        (std::cmp::Reverse(if by_bytes { misses.bytes } else { count(misses) }), url)
    });
    let offender = |(url, misses): (&String, &Misses)| {
        let (reason, (_, rule)) = misses.reasons.iter().max_by_key(|(_, (count, _))| count)?;
        Some(Offender {
            url: url.clone(),
            misses: count(misses),
            bytes: misses.bytes,
            reason: reason.name(),
            rule: rule.clone(),
        })
    };
    ranked.into_iter().take(most).filter_map(offender).collect()
}

impl MissCounter {
    /// Takes in the next request.
    pub fn add(&mut self, request: &ReplayedRequest) {
        let Some(reason) = request.reason else { return };
        for misses in [
            self.documents.entry(request.url.into()).or_default(),
            self.groups.entry(url_group(request.url)).or_default(),
        ] {
            misses.bytes = misses.bytes.saturating_add(request.size);
            misses.reasons.entry(reason).or_insert_with(|| (0, request.rule.into())).0 += 1;
        }
    }

    /// The `most` documents that miss most, by count or by bytes.
    pub fn documents(&self, most: usize, by_bytes: bool) -> Vec<Offender> {
        worst(&self.documents, most, by_bytes)
    }

    /// The same for groups of URLs.
    pub fn groups(&self, most: usize, by_bytes: bool) -> Vec<Offender> {
        worst(&self.groups, most, by_bytes)
    }
}
