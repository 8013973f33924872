//! Chooses one of several caches for a URL, as Squid and NGINX do.

use cachecast_formats::url;
use md5::{Digest, Md5};

use super::{MeshConfig, ParentRule};
use crate::{Doc, Workload};

/// A cache's name and weight.
type Member<'a> = (&'a str, u32);

/// One cache's way to choose among some others.
pub(super) enum Router {
    First,
    Document {
        members: u64,
    },
    RoundRobin {
        turn: usize,
        members: usize,
    },
    /// A place among the `UrlRouters`.
    ByUrl(usize),
}

/// The rules that read URLs. Caches that choose among the same members share one, and so hash each URL once in all.
#[derive(Default)]
pub(super) struct UrlRouters {
    routers: Vec<UrlRouter>,
    places: foldhash::HashMap<(ParentRule, Vec<u32>), usize>,
}

struct UrlRouter {
    rule: Rule,
    /// Each document's member plus one, once it has been worked out.
    known: Vec<u16>,
}

enum Rule {
    /// By rising weight: each member's place, the hash of its name, and its factor.
    Carp(Vec<(usize, u32, f64)>),
    Hash {
        weights: Vec<u32>,
    },
    Ring(Vec<(u32, usize)>),
    Md5 {
        members: u128,
    },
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

impl UrlRouters {
    /// A router among the caches `members` of the mesh.
    pub(super) fn router(&mut self, rule: ParentRule, members: Vec<u32>, mesh: &MeshConfig) -> Router {
        match rule {
            _ if members.len() < 2 => Router::First,
            ParentRule::First => Router::First,
            ParentRule::Document => Router::Document { members: members.len() as u64 },
            ParentRule::RoundRobin => Router::RoundRobin { turn: members.len() - 1, members: members.len() },
            _ => Router::ByUrl(*self.places.entry((rule, members)).or_insert_with_key(|(_, members)| {
                let nodes = members.iter().map(|&cache| &mesh.nodes[cache as usize]);
                let members: Vec<_> = nodes.map(|node| (node.name.as_str(), node.weight)).collect();
                self.routers.push(UrlRouter { rule: Rule::new(rule, &members), known: Vec::new() });
                self.routers.len() - 1
            })),
        }
    }

    /// The place of the member that gets `doc`.
    #[inline(always)]
    pub(super) fn choose(&mut self, router: &mut Router, doc: Doc, workload: &Workload) -> usize {
        match router {
            Router::First => 0,
            Router::Document { members } => (((url::hash_id(doc.into()) >> 32) * *members) >> 32) as usize,
            Router::RoundRobin { turn, members } => {
                *turn = (*turn + 1) % *members;
                *turn
            }
            Router::ByUrl(place) => self.routers[*place].choose(doc, workload),
        }
    }
}

impl UrlRouter {
    fn choose(&mut self, doc: Doc, workload: &Workload) -> usize {
        if self.known.is_empty() {
            self.known = crate::memory::zeroed(workload.documents());
        }
        if self.known[doc as usize] == 0 {
            self.known[doc as usize] = self.rule.choose(workload.url(doc)) as u16 + 1;
        }
        usize::from(self.known[doc as usize]) - 1
    }
}

impl Rule {
    fn new(rule: ParentRule, members: &[Member]) -> Self {
        match rule {
            ParentRule::Carp => Self::Carp(carp_members(members)),
            ParentRule::Hash => Self::Hash { weights: members.iter().map(|&(_, weight)| weight).collect() },
            ParentRule::ConsistentHash => Self::Ring(ring(members)),
            _ => Self::Md5 { members: members.len() as u128 },
        }
    }

    fn choose(&self, whole_url: &str) -> usize {
        let uri_hash = || crc32fast::hash(url::split(whole_url).2.as_bytes());
        match self {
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
            Rule::Md5 { members } => (u128::from_be_bytes(Md5::digest(whole_url).into()) % members) as usize,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn picks(rule: ParentRule, members: &[Member]) -> Vec<usize> {
        "abcdef"
            .chars()
            .map(|path| 1 + Rule::new(rule, members).choose(&format!("http://example.com/{path}")))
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
