//! The description of a mesh.

use std::net::IpAddr;
use std::str::FromStr;

use cachecast_formats::url;
use ipnet::IpNet;

use super::{Cooperation, ParentRule};
use crate::workload::{Asker, Needs};
use crate::{CacheConfig, Capacity, Link};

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
