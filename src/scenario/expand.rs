//! Turns a scenario into one mesh for each combination of its lists.

use std::collections::HashMap;

use cachecast_formats::units::{parse_bytes, parse_duration_us};
use cachecast_replayer::{CacheConfig, Clients, Cooperation, Link, MeshConfig, MeshFault, NodeConfig, Partition, Peer};

use super::{CachePlan, Mistake, PeerPlan, Scenario, Setting, Word, located, mistake, source_of_logs};
use crate::grid::{MOST_RESULTS, parse_limit};
use crate::sizes::{Size, Sizes};

/// Everything that settings can change, handed down from the scenario to its caches and their partitions.
#[derive(Clone)]
struct Choices {
    cache: CacheConfig,
    policy_limit_bytes: u64,
    sizes: (u64, u64),
    node: NodeConfig,
    link: Link,
    /// Which siblings are asked.
    ask: Ask,
    mesh: MeshConfig,
    distinct_bytes: u64,
}

#[derive(Clone, Copy)]
enum Ask {
    Listed,
    All,
    Nobody,
}

fn parse_rate(text: &str) -> Result<Option<f64>, String> {
    let rate = text.trim_end_matches("/s").parse().ok().filter(|rate: &f64| *rate >= 0.001);
    rate.map(|rate| Some(rate).filter(|rate| rate.is_finite()))
        .ok_or("expected messages a second, such as 2000, or inf".into())
}

impl Choices {
    fn set(&mut self, key: &str, text: &str) -> Result<(), String> {
        match key {
            "size" => self.cache.capacity = text.parse::<Size>()?.capacity(self.distinct_bytes),
            // A limit may ride on a policy, so that one list can sweep both: "lru max_object=4K".
            "policy" => {
                let (policy, limit) = text.split_once(" max_object=").unwrap_or((text, "inf"));
                (self.cache.policy, self.policy_limit_bytes) = (policy.parse()?, parse_limit(limit)?);
            }
            "consistency" => self.cache.consistency = text.parse()?,
            "on_expiry" => self.cache.on_expiry = text.parse()?,
            "default_ttl" => self.cache.default_ttl_us = parse_duration_us(text)?,
            "min_object" => self.cache.min_object_bytes = parse_bytes(text)?,
            "max_object" => self.cache.max_object_bytes = parse_limit(text)?,
            "admission" => self.cache.admission = text.parse()?,
            "collapse" => self.cache.collapse = text.parse().map_err(|_| "expected true or false")?,
            "min" => self.sizes.0 = parse_bytes(text)?,
            "max" => self.sizes.1 = parse_limit(text)?,
            "cooperation" => self.node.cooperation = text.parse()?,
            "choose_parent" => self.node.parent_rule = text.parse()?,
            "ask" => {
                let known = [("listed", Ask::Listed), ("all", Ask::All), ("nobody", Ask::Nobody)];
                self.ask = known.iter().find(|(name, _)| *name == text).ok_or("expected listed, all or nobody")?.1;
            }
            "weight" => self.node.weight = text.parse().ok().filter(|weight| (1..=1000).contains(weight)).ok_or("expected 1 to 1000")?,
            "capacity" => self.node.messages_per_s = parse_rate(text)?,
            "origin_link" => self.node.origin_link = Some(text.parse()?),
            "link" => self.link = text.parse()?,
            "directory_link" => self.mesh.directory_link = text.parse()?,
            "directory_capacity" => self.mesh.directory_messages_per_s = parse_rate(text)?,
            "offer_fresh_for" => self.mesh.offer_fresh_for_us = parse_duration_us(text)?,
            _ => return Err("there is no such key; expected size, policy, consistency, cooperation, link, capacity or another of docs/meshes.md".into()),
        }
        Ok(())
    }
}

/// One combination: takes a value from each list that it is shown, always in the same order.
struct Combination {
    /// Counts through the combinations, the first list changing slowest.
    number: usize,
    span: usize,
    label: String,
}

/// The values of a setting, with ranges of sizes spelled out.
fn values(setting: &Setting) -> Vec<Word> {
    let spelled = |word: &Word| match word.text.parse::<Sizes>() {
        Ok(sizes) if setting.key == "size" && word.text.contains("..") => {
            sizes.0.iter().map(|size| Word { text: size.to_string(), ..*word }).collect()
        }
        _ => vec![word.clone()],
    };
    setting.values.iter().flat_map(spelled).collect()
}

impl Combination {
    fn apply(&mut self, above: &Choices, settings: &[Setting], owner: &str) -> Result<Choices, Mistake> {
        let mut choices = above.clone();
        let mut settings: Vec<_> = settings.iter().collect();
        settings.sort_by_key(|setting| {
            ["size", "policy", "consistency"].iter().position(|key| *key == setting.key).unwrap_or(3)
        });
        for setting in settings {
            let values = values(setting);
            self.span /= values.len();
            let Word { text, line } = &values[self.number / self.span % values.len()];
            choices
                .set(&setting.key, text)
                .or_else(|why| mistake(*line, format!("{} = {text}: {why}", setting.key)))?;
            if values.len() > 1 {
                self.label += &format!(" {owner}{}={text}", setting.key);
            }
        }
        Ok(choices)
    }
}

impl Scenario {
    /// Its meshes. `base` stands in where it says nothing, and `link` for links.
    pub(crate) fn meshes(
        &self,
        base: &CacheConfig,
        link: Link,
        distinct_bytes: u64,
    ) -> anyhow::Result<Vec<MeshConfig>> {
        let (mut node, mut mesh) = (NodeConfig::new("", base.clone()), MeshConfig::new("", Vec::new()));
        (mesh.directory_link, node.cooperation) = (link, Cooperation::Icp { timeout_us: None });
        let choices = Choices {
            cache: base.clone(),
            policy_limit_bytes: u64::MAX,
            sizes: (0, u64::MAX),
            node,
            link,
            ask: Ask::Listed,
            mesh,
            distinct_bytes,
        };
        let meshes = || {
            let span = self.combinations()?;
            (0..span)
                .map(|number| self.mesh(&choices, Combination { number, span, label: String::new() }))
                .collect::<Result<_, _>>()
        };
        meshes().map_err(|mistake| located(&self.file, mistake))
    }

    fn combinations(&self) -> Result<usize, Mistake> {
        let own = self
            .caches
            .iter()
            .flat_map(|cache| cache.settings.iter().chain(cache.partitions.iter().flat_map(|(_, settings)| settings)));
        let count =
            self.settings.iter().chain(own).fold(1usize, |count, setting| count.saturating_mul(values(setting).len()));
        if count > MOST_RESULTS || count * self.caches.len() > 10 * MOST_RESULTS {
            return mistake(self.line, "its lists make more than 100,000 meshes or a million caches; shorten them");
        }
        Ok(count)
    }

    fn mesh(&self, defaults: &Choices, mut combination: Combination) -> Result<MeshConfig, Mistake> {
        let mut places = HashMap::new();
        if let Some((_, twin)) =
            self.caches.iter().enumerate().find(|(place, cache)| places.insert(cache.name.as_str(), *place).is_some())
        {
            return mistake(twin.line, format!("there is already a cache named {}; give each its own name", twin.name));
        }
        let common = combination.apply(defaults, &self.settings, "")?;
        let nodes = self
            .caches
            .iter()
            .enumerate()
            .map(|(place, cache)| self.node(place, cache, &common, &places, &mut combination));
        let nodes = nodes.collect::<Result<_, _>>()?;
        let mut mesh = MeshConfig::new(self.name.clone() + &combination.label, nodes);
        (mesh.directory_link, mesh.directory_messages_per_s) =
            (common.mesh.directory_link, common.mesh.directory_messages_per_s);
        mesh.offer_fresh_for_us = common.mesh.offer_fresh_for_us;
        mesh.check().or_else(|fault| mistake(self.line_of(&fault), fault.to_string())).map(|()| mesh)
    }

    fn node(
        &self,
        place: usize,
        cache: &CachePlan,
        common: &Choices,
        places: &HashMap<&str, usize>,
        combination: &mut Combination,
    ) -> Result<NodeConfig, Mistake> {
        let owner = format!("{}.", cache.name);
        let own = combination.apply(common, &cache.settings, &owner)?;
        let peer = |peer: &PeerPlan| {
            let Some(&cache) = places.get(peer.name.text.as_str()) else {
                return mistake(
                    peer.name.line,
                    format!("unknown cache {}; define it, or mend the name", peer.name.text),
                );
            };
            let link = peer
                .link
                .as_ref()
                .map_or(Ok(own.link), |link| link.text.parse().or_else(|why: String| mistake(link.line, why)))?;
            Ok(Peer { cache, link })
        };
        let mut node = own.node.clone();
        node.name = cache.name.clone();
        node.parents = cache.parents.iter().map(peer).collect::<Result<_, _>>()?;
        node.siblings = cache.siblings.iter().map(peer).collect::<Result<_, _>>()?;
        match own.ask {
            Ask::Listed => {}
            Ask::All => {
                node.siblings = (0..self.caches.len())
                    .filter(|&other| other != place)
                    .map(|cache| Peer { cache, link: own.link })
                    .collect()
            }
            Ask::Nobody => node.siblings.clear(),
        }
        let partition = |Choices { mut cache, policy_limit_bytes, sizes, .. }| {
            cache.max_object_bytes = cache.max_object_bytes.min(policy_limit_bytes);
            Partition { sizes: sizes.0..=sizes.1, config: cache }
        };
        let partitions =
            cache.partitions.iter().map(|(_, settings)| combination.apply(&own, settings, &owner).map(partition));
        node.partitions = if cache.partitions.is_empty() {
            vec![partition(own.clone())]
        } else {
            partitions.collect::<Result<_, _>>()?
        };

        let sources = cache.sources.iter().cloned().chain((!cache.logs.is_empty()).then(|| source_of_logs(place)));
        node.clients = sources
            .map(Clients::Source)
            .chain(cache.clients.iter().flatten().filter_map(|clients| clients.parse().ok()))
            .collect();
        let is_parent =
            || self.caches.iter().flat_map(|other| &other.parents).any(|parent| parent.name.text == cache.name);
        if node.clients.is_empty() && cache.clients.is_none() && !is_parent() {
            node.clients.push(Clients::Rest);
        }
        Ok(node)
    }

    fn line_of(&self, fault: &MeshFault) -> usize {
        match *fault {
            MeshFault::Peer { cache, peer } | MeshFault::Cycle { cache, parent: peer, .. } => {
                let cache = &self.caches[cache];
                let siblings = cache.siblings.iter().filter(|_| matches!(fault, MeshFault::Peer { .. }));
                cache
                    .parents
                    .iter()
                    .chain(siblings)
                    .rfind(|plan| plan.name.text == self.caches[peer].name)
                    .map_or(cache.line, |plan| plan.name.line)
            }
            MeshFault::Overlap { cache, partition } => {
                self.caches[cache].partitions.get(partition).map_or(self.caches[cache].line, |(line, _)| *line)
            }
            _ => self.line,
        }
    }
}
