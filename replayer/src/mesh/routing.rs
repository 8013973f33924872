//! Chooses one of several caches for a URL, as Squid and NGINX do.

use cachecast_formats::url;
use md5::{Digest, Md5};

use super::ParentRule;
use crate::{Doc, Workload};

/// A cache's name and weight.
pub(super) type Member<'a> = (&'a str, u32);

pub(super) struct Router {
    rule: Rule,
    members: usize,
    /// Each document's member plus one, once it has been worked out from the URL.
    known: Vec<u16>,
}

enum Rule {
    Document,
    First,
    RoundRobin {
        turn: usize,
    },
    /// By rising weight: each member's place, the hash of its name, and its factor.
    Carp(Vec<(usize, u32, f64)>),
    Hash {
        weights: Vec<u32>,
    },
    Ring(Vec<(u32, usize)>),
    Md5,
}

fn carp_fold(hash: u32, text: &str) -> u32 {
    text.bytes().fold(hash, |hash, byte| hash.wrapping_add(hash.rotate_left(19)).wrapping_add(byte.into()))
}

fn carp_mix(hash: u32) -> u32 {
    hash.wrapping_add(hash.wrapping_mul(0x6253_1965)).rotate_left(21)
}

fn carp_members(members: &[Member]) -> Vec<(usize, u32, f64)> {
    let mut order: Vec<usize> = (0..members.len()).collect();
    order.sort_by_key(|&place| members[place].1);
    let total: f64 = members.iter().map(|&(_, weight)| f64::from(weight)).sum();
    let (mut last_share, mut last_factor, mut product) = (0.0, 0f64, 1.0);
    let member = |(rank, place): (usize, usize)| {
        let (share, rest) = (f64::from(members[place].1) / total, (members.len() - rank) as f64);
        last_factor = (rest * (share - last_share) / product + last_factor.powf(rest)).powf(1.0 / rest);
        (last_share, product) = (share, product * last_factor);
        (place, carp_mix(carp_fold(0, members[place].0)), last_factor)
    };
    order.into_iter().enumerate().map(member).collect()
}

fn ring(members: &[Member]) -> Vec<(u32, usize)> {
    let mut points = Vec::new();
    for (place, &(name, weight)) in members.iter().enumerate() {
        let (host, port) = name
            .rsplit_once(':')
            .filter(|(_, port)| port.bytes().all(|byte| byte.is_ascii_digit()))
            .unwrap_or((name, ""));
        let mut point = 0u32;
        for _ in 0..160 * weight {
            point = crc32fast::hash(&[host.as_bytes(), &[0], port.as_bytes(), &point.to_le_bytes()].concat());
            points.push((point, place));
        }
    }
    points.sort_unstable();
    points.dedup_by_key(|(point, _)| *point);
    points
}

impl Router {
    pub(super) fn new(rule: ParentRule, members: &[Member]) -> Self {
        let rule = match rule {
            _ if members.len() < 2 => Rule::Document,
            ParentRule::Document => Rule::Document,
            ParentRule::First => Rule::First,
            ParentRule::RoundRobin => Rule::RoundRobin { turn: members.len() - 1 },
            ParentRule::Carp => Rule::Carp(carp_members(members)),
            ParentRule::Hash => Rule::Hash { weights: members.iter().map(|&(_, weight)| weight).collect() },
            ParentRule::ConsistentHash => Rule::Ring(ring(members)),
            ParentRule::Md5 => Rule::Md5,
        };
        Self { rule, members: members.len(), known: Vec::new() }
    }

    /// The place of the member that gets `doc`.
    #[inline(always)]
    pub(super) fn choose(&mut self, doc: Doc, workload: &Workload) -> usize {
        match &mut self.rule {
            Rule::First => 0,
            Rule::Document => (((url::hash_id(doc.into()) >> 32) * self.members as u64) >> 32) as usize,
            Rule::RoundRobin { turn } => {
                *turn = (*turn + 1) % self.members;
                *turn
            }
            _ => self.choose_once(doc, workload),
        }
    }

    fn choose_once(&mut self, doc: Doc, workload: &Workload) -> usize {
        if self.known.is_empty() {
            self.known = crate::memory::zeroed(workload.documents());
        }
        if self.known[doc as usize] == 0 {
            self.known[doc as usize] = self.choose_by_url(workload.url(doc)) as u16 + 1;
        }
        usize::from(self.known[doc as usize]) - 1
    }

    fn choose_by_url(&self, whole_url: &str) -> usize {
        let uri_hash = || crc32fast::hash(url::split(whole_url).2.as_bytes());
        match &self.rule {
            Rule::Carp(members) => {
                // Squid folds the URL in again for each member, where the CARP draft starts afresh.
                let (mut url_hash, mut best) = (0, (0, -1.0));
                for &(place, name_hash, factor) in members {
                    url_hash = carp_fold(url_hash, whole_url);
                    let score = f64::from(carp_mix(url_hash ^ name_hash)) * factor;
                    best = if score > best.1 { (place, score) } else { best };
                }
                best.0
            }
            Rule::Hash { weights } => {
                let mut rest = (uri_hash() >> 16 & 0x7fff) % weights.iter().sum::<u32>();
                weights
                    .iter()
                    .position(|&weight| rest.checked_sub(weight).map(|less| rest = less).is_none())
                    .unwrap_or(0)
            }
            Rule::Ring(points) => {
                let hash = uri_hash();
                points[points.partition_point(|&(point, _)| point < hash) % points.len()].1
            }
            _ => (u128::from_be_bytes(Md5::digest(whole_url).into()) % self.members as u128) as usize,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn picks(rule: ParentRule, members: &[Member]) -> Vec<usize> {
        "abcdef"
            .chars()
            .map(|path| 1 + Router::new(rule, members).choose_by_url(&format!("http://example.com/{path}")))
            .collect()
    }

    #[test]
    fn carp_picks_what_squid_picks() {
        assert_eq!(picks(ParentRule::Carp, &[("p1", 1), ("p2", 1), ("p3", 1)]), [3, 1, 2, 3, 2, 1]);
        assert_eq!(picks(ParentRule::Carp, &[("p1", 1), ("p2", 2), ("p3", 3)]), [3, 3, 2, 3, 2, 1]);
    }

    #[test]
    fn hash_picks_what_nginx_picks() {
        let servers = [("127.0.0.1:18001", 1), ("127.0.0.1:18002", 1), ("127.0.0.1:18003", 2)];
        assert_eq!(picks(ParentRule::Hash, &servers), [1, 2, 3, 3, 2, 1]);
        assert_eq!(picks(ParentRule::ConsistentHash, &servers), [2, 2, 2, 2, 3, 3]);
    }
}
