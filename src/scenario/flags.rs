//! The meshes that need no file: a group of equal caches, with or without a parent.

use std::path::PathBuf;
use std::str::FromStr;

use cachecast_replayer::{
    CacheConfig, Capacity, Clients, Cooperation, Experiment, Link, MeshConfig, NodeConfig, Peer, PolicyChoice,
};

use crate::grid::MOST_RESULTS;
use crate::output::WrongCall;
use crate::sizes::Size;

#[derive(clap::Args)]
#[command(next_help_heading = "Meshes")]
pub(crate) struct GroupArgs {
    /// Split --size evenly over so many caches, and the clients over them by a hash
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_nodes, conflicts_with = "sample")]
    nodes: Vec<usize>,
    /// In place of --nodes and --size: the size of each cache
    #[arg(long, value_name = "LIST", value_delimiter = ',', conflicts_with_all = ["nodes", "size", "sample"])]
    node_sizes: Vec<Size>,
    /// How they cooperate: none, icp, digest, carp, hash, hash:consistent, md5, shared, shared:notify, crisp, relais
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    cooperation: Vec<Cooperation>,
    /// Put one cache above them
    #[arg(long, value_name = "SIZE[:POLICY]", value_delimiter = ',', conflicts_with = "sample")]
    parent: Vec<Parent>,
    /// The round trip and bandwidth between caches
    #[arg(long, value_name = "LATENCY,BANDWIDTH", default_value = "1ms,1Gbit/s")]
    pub(crate) peer_link: Link,
    /// Replay the meshes of a TOML or structdef file
    #[arg(long, value_name = "FILE", conflicts_with_all = ["nodes", "node_sizes", "cooperation", "parent", "sample"])]
    pub(crate) scenario: Option<PathBuf>,
}

fn parse_nodes(text: &str) -> Result<usize, &'static str> {
    text.parse()
        .ok()
        .filter(|nodes| (1..MeshConfig::MOST_CACHES).contains(nodes))
        .ok_or("expected from 1 to 1023 caches, such as 4")
}

#[derive(Clone)]
struct Parent {
    size: Size,
    /// By default that of its children.
    policy: Option<PolicyChoice>,
}

impl FromStr for Parent {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (size, policy) = text.split_once(':').map_or((text, None), |(size, policy)| (size, Some(policy)));
        let example = |why| format!("{why}, as in --parent 4G:gdsf");
        Ok(Self { size: size.parse().map_err(example)?, policy: policy.map(str::parse).transpose().map_err(example)? })
    }
}

fn split(capacity: Capacity, nodes: usize) -> Capacity {
    match capacity {
        Capacity::Bytes(bytes) => Capacity::Bytes(bytes / nodes as u64),
        Capacity::Items(items) => Capacity::Items(items / nodes as u64),
        unbounded => unbounded,
    }
}

impl GroupArgs {
    pub(crate) fn makes_meshes(&self) -> bool {
        !(self.nodes.is_empty() && self.node_sizes.is_empty() && self.parent.is_empty())
    }

    pub(crate) fn sets_sizes(&self) -> bool {
        !self.node_sizes.is_empty()
    }

    /// Each of `caches` as it is, or as each of the groups that the flags make of it.
    pub(crate) fn experiments(
        &self,
        caches: Vec<CacheConfig>,
        distinct_bytes: u64,
    ) -> Result<Vec<Experiment>, WrongCall> {
        if self.nodes.is_empty()
            && self.node_sizes.is_empty()
            && self.cooperation.iter().any(|way| *way != Cooperation::None)
        {
            return Err(WrongCall("--cooperation needs several caches; add --nodes, as in --nodes 4".into()));
        } else if !self.makes_meshes() {
            return Ok(caches.into_iter().map(Experiment::from).collect());
        }
        let counts = if self.nodes.is_empty() { &[self.node_sizes.len().max(1)][..] } else { &self.nodes };
        let ways = if self.cooperation.is_empty() { &[Cooperation::None][..] } else { &self.cooperation };
        let parents: Vec<_> = if self.parent.is_empty() { vec![None] } else { self.parent.iter().map(Some).collect() };
        let groups = caches.len() * ways.len() * parents.len();
        let links: usize = counts.iter().map(|count| count * count).sum();
        if groups * counts.len() > MOST_RESULTS
            || groups.saturating_mul(links) > 500 * MOST_RESULTS
            || counts[0] >= MeshConfig::MOST_CACHES
        {
            return Err(WrongCall(
                "the lists make more than 100,000 meshes, 1,023 --nodes or 50 million links; shorten them".into(),
            ));
        }
        let mut experiments = Vec::new();
        for (cache, &count) in caches.iter().flat_map(|cache| counts.iter().map(move |count| (cache, count))) {
            for &cooperation in ways {
                experiments.extend(
                    parents.iter().map(|parent| self.group(cache, count, cooperation, *parent, distinct_bytes).into()),
                );
            }
        }
        Ok(experiments)
    }

    fn group(
        &self,
        cache: &CacheConfig,
        count: usize,
        cooperation: Cooperation,
        parent: Option<&Parent>,
        distinct_bytes: u64,
    ) -> MeshConfig {
        let peer = |cache| Peer { cache, link: self.peer_link };
        let node = |place: usize| {
            let mut own = cache.clone();
            own.capacity =
                self.node_sizes.get(place).map_or(split(cache.capacity, count), |size| size.capacity(distinct_bytes));
            let mut node = NodeConfig::new(format!("node{}", place + 1), own);
            (node.clients, node.cooperation) = (vec![Clients::Rest], cooperation);
            node.siblings =
                (0..count).filter(|&other| other != place && cooperation != Cooperation::None).map(peer).collect();
            node.parents.extend(parent.map(|_| peer(count)));
            node
        };
        let (mut mesh, mut whole) = (MeshConfig::new("", (0..count).map(node).collect()), cache.clone());
        if !self.sets_sizes() {
            mesh.capacity = cache.capacity;
        }
        whole.capacity = mesh.capacity;
        (mesh.name, mesh.directory_link) = (format!("{} nodes={count} {cooperation}", whole.name()), self.peer_link);
        if let Some(parent) = parent {
            (whole.capacity, whole.policy) =
                (parent.size.capacity(distinct_bytes), parent.policy.clone().unwrap_or(whole.policy));
            mesh.name += &format!(" parent={}:{}", whole.capacity, whole.policy);
            mesh.nodes.push(NodeConfig::new("parent", whole));
        }
        mesh
    }
}
