//! The description of a mesh, and the mistakes that it can have.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use cachecast_formats::units::{SECOND_US, parse_duration_us, spell_duration};
use cachecast_formats::url;
use ipnet::IpNet;

use crate::workload::{Asker, Needs};
use crate::{CacheConfig, Capacity, Link};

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
    fn reads_urls(self) -> bool {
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

/// Some of the requests of a trace.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Clients {
    /// Those of the log or node with this name, or with a path that ends in it.
    Source(String),
    /// Those of the clients in this network.
    Network(IpNet),
    /// Those of the client with this name.
    Named(String),
    /// Those that no other cache claims, shared with other such caches by a hash of the client.
    Rest,
}

impl FromStr for Clients {
    type Err = std::convert::Infallible;

    /// `*`, a network, or a client's name.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(if text == "*" { Self::Rest } else { text.parse().map_or_else(|_| Self::Named(text.into()), Self::Network) })
    }
}

impl Clients {
    fn claims(&self, asker: &Asker) -> bool {
        match self {
            Self::Source(name) => {
                asker.source.strip_suffix(name).is_some_and(|folder| folder.is_empty() || folder.ends_with('/'))
            }
            Self::Network(network) => asker.client.parse::<IpAddr>().is_ok_and(|address| network.contains(&address)),
            Self::Named(name) => asker.client == *name,
            Self::Rest => false,
        }
    }
}

/// The part of a cache that holds documents of some sizes.
#[derive(Clone, Debug, PartialEq)]
pub struct Partition {
    /// The sizes in bytes. One that two partitions share goes to the first.
    pub sizes: std::ops::RangeInclusive<u64>,
    /// Its room and its rules.
    pub config: CacheConfig,
}

/// Another cache, and the link to it, whose latency is that of a round trip.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Peer {
    /// Its place among the mesh's caches.
    pub cache: usize,
    /// The link.
    pub link: Link,
}

/// One cache of a mesh.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NodeConfig {
    /// Its name.
    pub name: String,
    /// Its room: one partition, or several.
    pub partitions: Vec<Partition>,
    /// Whose requests come to it first.
    pub clients: Vec<Clients>,
    /// Where its misses go; to the origin if there is none.
    pub parents: Vec<Peer>,
    /// Which of several parents gets a miss.
    pub parent_rule: ParentRule,
    /// Whom it asks before that.
    pub siblings: Vec<Peer>,
    /// How it asks them.
    pub cooperation: Cooperation,
    /// Its share under CARP and NGINX's hashes.
    pub weight: u32,
    /// A link that its own fetches from the origin cross on top of their time.
    pub origin_link: Option<Link>,
    /// How many messages it handles in a second; any number if `None`.
    pub messages_per_s: Option<f64>,
}

impl NodeConfig {
    /// A cache that is linked to nothing and serves nobody yet.
    pub fn new(name: impl Into<String>, config: CacheConfig) -> Self {
        Self {
            name: name.into(),
            partitions: vec![Partition { sizes: 0..=u64::MAX, config }],
            clients: Vec::new(),
            parents: Vec::new(),
            parent_rule: ParentRule::default(),
            siblings: Vec::new(),
            cooperation: Cooperation::None,
            weight: 1,
            origin_link: None,
            messages_per_s: None,
        }
    }

    /// The room of all its partitions together.
    pub(super) fn capacity(&self) -> Capacity {
        total(self.partitions.iter().map(|partition| partition.config.capacity))
    }
}

fn total(capacities: impl Iterator<Item = Capacity>) -> Capacity {
    let add = |sum, more| match (sum, more) {
        (Capacity::Bytes(a), Capacity::Bytes(b)) => Capacity::Bytes(u64::saturating_add(a, b)),
        (Capacity::Items(a), Capacity::Items(b)) => Capacity::Items(u64::saturating_add(a, b)),
        _ => Capacity::Unbounded,
    };
    capacities.reduce(add).unwrap_or(Capacity::Bytes(0))
}

/// A graph of caches.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MeshConfig {
    /// What its result is called.
    pub name: String,
    /// The size that its result is headed with; at first the sum of all rooms.
    pub capacity: Capacity,
    /// The caches.
    pub nodes: Vec<NodeConfig>,
    /// The link from any cache to the central directory.
    pub directory_link: Link,
    /// How many messages that directory handles in a second; any number if `None`.
    pub directory_messages_per_s: Option<f64>,
    /// A sibling offers only copies that stay fresh for this long. Squid's own choice is 30 s.
    pub offer_fresh_for_us: i64,
}

/// What is wrong with a mesh. Caches, parents and partitions are named by their place.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages are the documentation")]
pub enum MeshFault {
    #[error("a mesh has from 1 to 1,024 caches, each with 1 to 64 partitions and a weight from 1 to 1,000")]
    Size,
    #[error("a cache's parents and siblings must be other caches, each named once; remove this one")]
    Peer { cache: usize, peer: usize },
    #[error("this parent closes a cycle, {}; one of them must go to the origin", .names.join(" → "))]
    Cycle { cache: usize, parent: usize, names: Vec<String> },
    #[error("this partition's sizes overlap another's, or end before they begin; let each begin where the last ends")]
    Overlap { cache: usize, partition: usize },
}

impl MeshConfig {
    /// The most caches in one mesh.
    pub const MOST_CACHES: usize = 1024;

    /// A mesh whose directory, if it needs one, is on the local network.
    pub fn new(name: impl Into<String>, nodes: Vec<NodeConfig>) -> Self {
        let capacity = total(nodes.iter().map(NodeConfig::capacity));
        Self {
            name: name.into(),
            capacity,
            nodes,
            directory_link: Link::LAN,
            directory_messages_per_s: None,
            offer_fresh_for_us: 0,
        }
    }

    /// Finds its first fault.
    pub fn check(&self) -> Result<(), MeshFault> {
        let is_sized =
            |node: &NodeConfig| (1..=64).contains(&node.partitions.len()) && (1..=1000).contains(&node.weight);
        if !(1..=Self::MOST_CACHES).contains(&self.nodes.len()) || !self.nodes.iter().all(is_sized) {
            return Err(MeshFault::Size);
        }
        for (cache, node) in self.nodes.iter().enumerate() {
            for peers in [&node.parents, &node.siblings] {
                let mut named = std::collections::HashSet::from([cache]);
                if let Some(peer) =
                    peers.iter().find(|peer| peer.cache >= self.nodes.len() || !named.insert(peer.cache))
                {
                    return Err(MeshFault::Peer { cache, peer: peer.cache });
                }
            }
            for (partition, Partition { sizes, .. }) in node.partitions.iter().enumerate() {
                let overlaps = |other: &Partition| {
                    other.sizes == *sizes || other.sizes.start() < sizes.end() && sizes.start() < other.sizes.end()
                };
                if sizes.is_empty() || node.partitions[..partition].iter().any(overlaps) {
                    return Err(MeshFault::Overlap { cache, partition });
                }
            }
        }
        let mut is_cleared = vec![false; self.nodes.len()];
        (0..self.nodes.len()).try_for_each(|cache| self.climb(&mut vec![cache], &mut is_cleared))
    }

    fn climb(&self, path: &mut Vec<usize>, is_cleared: &mut [bool]) -> Result<(), MeshFault> {
        let cache = path[path.len() - 1];
        for parent in self.nodes[cache].parents.iter().map(|peer| peer.cache) {
            if let Some(first) = path.iter().position(|&below| below == parent) {
                let names =
                    path[first..].iter().chain([&parent]).map(|&member| self.nodes[member].name.clone()).collect();
                return Err(MeshFault::Cycle { cache, parent, names });
            } else if !is_cleared[parent] {
                path.push(parent);
                self.climb(path, is_cleared)?;
                path.pop();
            }
        }
        is_cleared[cache] = true;
        Ok(())
    }

    /// The cache that each asker's requests come to: the first that claims them, else one that takes the rest.
    pub(crate) fn entries(&self, askers: &[Asker]) -> Vec<Option<u32>> {
        let claims = || {
            (0..).zip(&self.nodes).flat_map(|(cache, node)| node.clients.iter().map(move |clients| (cache, clients)))
        };
        let (rest, claims): (Vec<_>, Vec<_>) = claims().partition(|(_, clients)| **clients == Clients::Rest);
        let entry = |asker: &Asker| {
            let hashed = || rest.get(((u128::from(url::hash(&asker.client)) * rest.len() as u128) >> 64) as usize);
            claims.iter().find(|(_, clients)| clients.claims(asker)).or_else(hashed).map(|&(cache, _)| cache)
        };
        askers.iter().map(entry).collect()
    }

    pub(crate) fn cache_configs(&self) -> impl Iterator<Item = &CacheConfig> {
        self.nodes.iter().flat_map(|node| &node.partitions).map(|partition| &partition.config)
    }

    pub(crate) fn needs(&self) -> Needs {
        let reads_urls = |node: &NodeConfig| match node.cooperation {
            _ if node.parents.len() > 1 && node.parent_rule.reads_urls() => true,
            Cooperation::Owner(rule) => rule.reads_urls(),
            cooperation => matches!(cooperation, Cooperation::Digest { .. }),
        };
        let sends_urls = |node: &NodeConfig| {
            matches!(node.cooperation, Cooperation::Icp { .. } | Cooperation::Crisp | Cooperation::Relais)
        };
        let (urls, url_lengths) = (self.nodes.iter().any(reads_urls), self.nodes.iter().any(sends_urls));
        self.cache_configs()
            .map(CacheConfig::needs)
            .fold(Needs { times: true, askers: true, urls, url_lengths, ..Needs::default() }, Needs::and)
    }
}
