//! The mistakes that a mesh can have.

use super::{MeshConfig, NodeConfig, Partition};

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
}
