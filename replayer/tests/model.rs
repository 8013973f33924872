//! Holds the replayer against a slow, obvious reading of the model's definitions, and against a known truth.

mod support;

use cachecast_replayer::{CacheConfig, Capacity, Experiment, Interval, OnExpiry, Sweep, Workload};
use cachecast_replayer::{Clients, Freshness, Link, MeshConfig, NodeConfig, Peer};
use proptest::prelude::*;
use support::{Line, SECOND, options, replay, requests, seeded};

const DOCUMENTS: usize = 6;

/// Every change of every document, and a log that shows only some of them.
#[derive(Clone, Debug)]
struct World {
    changes_s: Vec<Vec<i64>>,
    lines: Vec<Line>,
}

impl World {
    fn stamp_at(&self, doc: usize, time_us: i64) -> i64 {
        self.changes_s[doc].iter().copied().filter(|stamp| stamp * SECOND <= time_us).max().unwrap()
    }
}

fn worlds() -> impl Strategy<Value = World> {
    let changes = prop::collection::vec(prop::collection::vec(100..220i64, 0..6), DOCUMENTS);
    let status = prop_oneof![12 => Just(200u16), 2 => Just(304), 1 => Just(404), 1 => Just(206)];
    let line = (0..8i64, 0..DOCUMENTS, status, any::<bool>(), any::<bool>(), 0..4i64);
    (changes, prop::collection::vec(line, 1..120)).prop_map(|(mut changes_s, lines)| {
        changes_s.iter_mut().enumerate().for_each(|(doc, changes)| changes.push(15 * doc as i64));
        let (mut world, mut time_us) = (World { changes_s, lines: Vec::new() }, 100 * SECOND);
        for (quarters, doc, status, is_stamped, from_origin, cached_for_s) in lines {
            time_us += quarters * SECOND / 4;
            let stamp = world.stamp_at(doc, if from_origin { time_us } else { time_us - 5 * cached_for_s * SECOND });
            let size = if status == 304 { 0 } else { 100 * (1 + (doc as u64 + stamp as u64) % 5) };
            world.lines.push(Line {
                status,
                stamp: is_stamped.then_some(stamp),
                from_origin,
                ..Line::get(time_us, doc, size)
            });
        }
        world
    })
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Lifetime {
    None,
    Ttl(i64),
    Alex(f64),
    Invalidation,
    Swr(i64, i64),
}

#[derive(Clone, Debug)]
struct Setup {
    capacity: u64,
    policy: &'static str,
    lifetime: Lifetime,
    on_expiry: OnExpiry,
    collapse: bool,
    /// With a network, a fetch takes 250 ms and 2.5 ms a byte, so that many end just as a request comes.
    has_network: bool,
}

fn setups(lifetimes: impl Strategy<Value = Lifetime>) -> impl Strategy<Value = Setup> {
    let policies = prop::sample::select(&["lru", "fifo", "size"]);
    let on_expiry = prop::sample::select(&[OnExpiry::Revalidate, OnExpiry::Refetch, OnExpiry::Evict]);
    (0..20u64, policies, lifetimes, on_expiry, prop::bool::weighted(0.25), any::<bool>()).prop_map(
        |(hundreds, policy, lifetime, on_expiry, collapse, has_network)| Setup {
            capacity: 100 * hundreds,
            policy,
            lifetime,
            on_expiry,
            collapse,
            has_network,
        },
    )
}

impl Setup {
    fn config(&self) -> CacheConfig {
        let mut config = CacheConfig::new(Capacity::Bytes(self.capacity));
        let consistency = match self.lifetime {
            Lifetime::None => "none".into(),
            Lifetime::Ttl(seconds) => format!("ttl:{seconds}s"),
            Lifetime::Alex(share) => format!("alex:{share}"),
            Lifetime::Invalidation => "invalidation".into(),
            Lifetime::Swr(fresh_s, grace_s) => format!("swr:{fresh_s}s:{grace_s}s"),
        };
        (config.policy, config.consistency) = (self.policy.parse().unwrap(), consistency.parse().unwrap());
        (config.on_expiry, config.collapse, config.default_ttl_us) = (self.on_expiry, self.collapse, 2 * SECOND);
        config
    }

    fn network(&self) -> &'static str {
        if self.has_network { "250ms,400B/s" } else { "none" }
    }
}

#[derive(Clone, Copy)]
struct Copy {
    doc: usize,
    size: u64,
    fetched_us: i64,
}

#[derive(Debug, Default, PartialEq)]
struct Totals {
    hits: u64,
    revalidated: u64,
    stale: Interval,
    origin_requests: u64,
    origin_bytes: u64,
    peak_bytes: u64,
    messages: u64,
}

/// Lists and loops, each a sentence of docs/model.md.
struct Model<'a> {
    world: &'a World,
    setup: &'a Setup,
    /// The next to go under LRU and FIFO is the first.
    held: Vec<Copy>,
    flights: Vec<(i64, Copy)>,
    totals: Totals,
    truly_stale: u64,
}

impl<'a> Model<'a> {
    fn run(world: &'a World, setup: &'a Setup) -> Self {
        let mut model = Self { world, setup, held: vec![], flights: vec![], totals: Totals::default(), truly_stale: 0 };
        for line in &world.lines {
            model.advance(line.time_us);
            model.serve(line);
        }
        model.advance(i64::MAX - 1);
        model
    }

    fn observations(&self, doc: usize) -> impl Iterator<Item = (i64, &Line)> {
        let lines = self.world.lines.iter().filter(move |line| line.doc == doc && line.status != 404);
        lines.filter_map(|line| Some((line.stamp? * SECOND, line)))
    }

    fn is_stale(&self, copy: Copy, now_us: i64) -> bool {
        self.observations(copy.doc).any(|(change_us, _)| copy.fetched_us < change_us && change_us <= now_us)
    }

    fn is_fresh(&self, copy: Copy, now_us: i64) -> bool {
        self.observations(copy.doc)
            .any(|(change_us, line)| line.from_origin && change_us <= copy.fetched_us && now_us <= line.time_us)
    }

    fn size(&self, line: &Line) -> u64 {
        let complete = self.world.lines.iter().filter(|other| other.doc == line.doc && other.status == 200);
        // Of several at the same distance, the last before the request, else the first after it.
        let distance = |other: &&Line| {
            let place = (*other as *const Line as isize) - (line as *const Line as isize);
            ((other.time_us - line.time_us).abs(), place > 0, place.abs())
        };
        if line.status == 304 { complete.min_by_key(distance).unwrap_or(line).size } else { line.size }
    }

    /// Until when a copy is fresh, and until when it may be served.
    fn deadlines(&self, copy: Copy) -> (i64, i64) {
        let changes_us = || self.observations(copy.doc).map(|(change_us, _)| change_us);
        let lifetime_us = match self.setup.lifetime {
            Lifetime::None => i64::MAX,
            Lifetime::Ttl(seconds) => seconds * SECOND,
            Lifetime::Swr(fresh_s, grace_s) => {
                return (copy.fetched_us + fresh_s * SECOND, copy.fetched_us + (fresh_s + grace_s) * SECOND);
            }
            Lifetime::Alex(share) => {
                let last_us = changes_us().filter(|&change_us| change_us <= copy.fetched_us).max();
                last_us.map_or(2 * SECOND, |last_us| (share * (copy.fetched_us - last_us) as f64).round() as i64)
            }
            Lifetime::Invalidation => {
                changes_us().map(|change_us| change_us - copy.fetched_us).filter(|&us| us > 0).min().unwrap_or(i64::MAX)
            }
        };
        (copy.fetched_us.saturating_add(lifetime_us), copy.fetched_us.saturating_add(lifetime_us))
    }

    fn is_removed(&mut self, copy: Copy, now_us: i64) -> bool {
        let (is_invalidation, until_us) = (self.setup.lifetime == Lifetime::Invalidation, self.deadlines(copy).1);
        let is_removed = until_us <= now_us && (is_invalidation || self.setup.on_expiry == OnExpiry::Evict);
        self.totals.messages +=
            u64::from(is_removed && is_invalidation && until_us <= self.world.lines.last().unwrap().time_us);
        is_removed
    }

    fn expire(&mut self, now_us: i64) {
        self.held = self.held.clone().into_iter().filter(|&copy| !self.is_removed(copy, now_us)).collect();
    }

    fn advance(&mut self, now_us: i64) {
        self.flights.sort_by_key(|(end_us, _)| *end_us);
        while self.flights.first().is_some_and(|(end_us, _)| *end_us <= now_us) {
            let (end_us, copy) = self.flights.remove(0);
            self.expire(end_us);
            self.held.retain(|held| held.doc != copy.doc);
            if !self.is_removed(copy, end_us) {
                self.store(copy);
            }
        }
        self.expire(now_us);
    }

    fn store(&mut self, copy: Copy) {
        let used = |held: &[Copy]| held.iter().map(|copy| copy.size).sum::<u64>();
        while used(&self.held) + copy.size > self.setup.capacity {
            let largest = self.held.iter().map(|held| held.size).max().unwrap();
            let victim = self.held.iter().position(|held| self.setup.policy != "size" || held.size == largest);
            self.held.remove(victim.unwrap());
        }
        self.held.push(copy);
        self.totals.peak_bytes = self.totals.peak_bytes.max(used(&self.held));
    }

    fn touch(&mut self, place: usize) {
        if self.setup.policy == "lru" {
            self.held[place..].rotate_left(1);
        }
    }

    fn hit(&mut self, copy: Copy, now_us: i64) {
        self.totals.hits += 1;
        self.totals.stale.min += u64::from(self.is_stale(copy, now_us));
        self.totals.stale.max += u64::from(!self.is_fresh(copy, now_us));
        self.truly_stale +=
            u64::from(self.world.stamp_at(copy.doc, copy.fetched_us) != self.world.stamp_at(copy.doc, now_us));
    }

    fn fetch(&mut self, line: &Line) {
        let copy = Copy { doc: line.doc, size: self.size(line), fetched_us: line.time_us };
        self.totals.origin_requests += 1;
        self.totals.origin_bytes += copy.size;
        if matches!(line.status, 200 | 304) && copy.size <= self.setup.capacity {
            let takes_us = if self.setup.has_network { 250_000 + 2500 * copy.size as i64 } else { 0 };
            self.flights.push((line.time_us + takes_us, copy));
        }
    }

    fn serve(&mut self, line: &Line) {
        let now_us = line.time_us;
        if line.status == 404 {
            return self.fetch(line);
        }
        let flight = self.flights.iter().map(|(_, copy)| *copy).find(|copy| copy.doc == line.doc);
        if let Some(place) = self.held.iter().position(|copy| copy.doc == line.doc) {
            let copy = self.held[place];
            let (fresh_until_us, usable_until_us) = self.deadlines(copy);
            if now_us < usable_until_us {
                if now_us >= fresh_until_us && flight.is_none() && line.status != 206 {
                    self.fetch(line);
                }
                self.touch(place);
                return self.hit(copy, now_us);
            } else if self.setup.on_expiry == OnExpiry::Revalidate && self.is_fresh(copy, now_us) {
                self.totals.revalidated += 1;
                self.totals.origin_requests += 1;
                self.held[place].fetched_us = now_us;
                return self.touch(place);
            }
            self.held.remove(place);
        }
        match flight.filter(|_| self.setup.collapse) {
            Some(copy) => self.hit(copy, now_us),
            None => self.fetch(line),
        }
    }
}

fn any_lifetime() -> impl Strategy<Value = Lifetime> {
    prop_oneof![
        Just(Lifetime::None),
        (0..20i64).prop_map(Lifetime::Ttl),
        prop::sample::select(&[0.05, 0.25, 1.0]).prop_map(Lifetime::Alex),
        Just(Lifetime::Invalidation),
        (0..8i64, 0..8i64).prop_map(|(fresh_s, grace_s)| Lifetime::Swr(fresh_s, grace_s)),
    ]
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn the_replayer_equals_the_definitions(world in worlds(), setup in setups(any_lifetime())) {
        let result = replay(&world.lines, options(setup.network()), setup.config());
        let totals = Totals {
            hits: result.hits,
            revalidated: result.revalidated,
            stale: result.stale,
            origin_requests: result.origin_requests,
            origin_bytes: result.origin_bytes.unwrap(),
            peak_bytes: result.peak_bytes.unwrap(),
            messages: result.messages,
        };
        prop_assert_eq!(totals, Model::run(&world, &setup).totals);
        prop_assert_eq!(result.hits + result.revalidated + result.misses.values().sum::<u64>(), result.requests);
    }

    #[test]
    fn the_true_stale_count_lies_in_the_interval(
        world in worlds(),
        setup in setups(prop_oneof![Just(Lifetime::None), (0..20i64).prop_map(Lifetime::Ttl)]),
    ) {
        let stale = replay(&world.lines, options(setup.network()), setup.config()).stale;
        let truth = Model::run(&world, &setup).truly_stale;
        prop_assert!((stale.min..=stale.max).contains(&truth), "{truth} outside {stale:?}");
    }
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn a_mesh_of_one_cache_equals_the_plain_replay(world in worlds(), setup in setups(any_lifetime())) {
        let mut node = NodeConfig::new("cache", setup.config());
        node.clients.push(Clients::Rest);
        let plain = replay(&world.lines, options(setup.network()), setup.config());
        let mut mesh = replay(&world.lines, options(setup.network()), MeshConfig::new(plain.name.clone(), vec![node]));
        (mesh.mesh, mesh.caches[0].mesh) = (None, None);
        prop_assert_eq!(mesh, plain);
    }

    #[test]
    fn in_any_mesh_each_request_ends_in_one_place_and_verdicts_on_freshness_are_true(
        mut world in worlds(),
        setups in prop::collection::vec(setups(any_lifetime()), 4),
        cooperation in prop::sample::select(&["none", "icp", "icp:150ms", "digest:2s", "carp", "hash", "shared", "crisp", "relais"]),
        messages_per_s in prop::option::of(5.0..50.0),
    ) {
        world.lines.iter_mut().enumerate().for_each(|(place, line)| line.client = place * 7 % 11);
        let peer = |cache| Peer { cache, link: format!("{}ms,10kB/s", 100 * cache).parse().unwrap() };
        let mut nodes: Vec<_> = setups.iter().enumerate().map(|(cache, setup)| NodeConfig::new(cache.to_string(), setup.config())).collect();
        for (cache, node) in nodes.iter_mut().enumerate().take(3) {
            (node.clients, node.cooperation, node.messages_per_s) = (vec![Clients::Rest], cooperation.parse().unwrap(), messages_per_s);
            (node.siblings, node.parents) = ((0..3).filter(|&other| other != cache).map(peer).collect(), (3..4 - cache / 2).map(peer).collect());
        }
        let experiments = [Experiment::from(MeshConfig::new("mesh", nodes))];
        let workload = Workload::load(requests(&world.lines), &[], options(setups[0].network()).suited_to(&experiments).with_names()).unwrap();
        let mut listed = world.lines.iter();
        let results = Sweep::new(&workload, &experiments).run_watched(|_, request| {
            let line = listed.next().unwrap();
            let truth = world.stamp_at(line.doc, line.time_us);
            if request.simulated.is_hit() && request.freshness != Freshness::Uncertain {
                assert_eq!(request.delivered_stamp.is_some_and(|stamp| stamp >= truth), request.freshness == Freshness::Fresh, "{request:?}");
            }
            Ok::<_, cachecast_replayer::ReplayError>(())
        });
        let result = results.unwrap().remove(0);
        let flow = &result.mesh.as_ref().unwrap().flow;
        prop_assert_eq!(result.hits + result.revalidated + result.misses.values().sum::<u64>(), world.lines.len() as u64);
        prop_assert_eq!(result.caches.iter().map(|cache| cache.hits).sum::<u64>(), result.hits);
        prop_assert_eq!(flow.local_hits + flow.sibling_hits + flow.parent_hits, result.hits);
        prop_assert_eq!(result.caches[..3].iter().map(|cache| cache.requests).sum::<u64>(), result.requests);
    }

    #[test]
    fn with_endless_room_and_no_delay_every_exact_scheme_reaches_the_highest_hit_ratio(
        asks in prop::collection::vec((0..20usize, 0..50usize), 1..100),
        count in 2..6usize,
    ) {
        let lines: Vec<_> = asks.iter().enumerate().map(|(place, &(doc, client))| Line { client, ..Line::get(place as i64 / 3, doc, 10) }).collect();
        let highest = replay(&lines, options("none"), CacheConfig::new(Capacity::Unbounded)).hits;
        for cooperation in ["icp", "carp", "hash", "hash:consistent", "md5", "shared", "crisp", "relais"] {
            let node = |cache: usize| {
                let mut node = NodeConfig::new(format!("n{cache}"), CacheConfig::new(Capacity::Unbounded));
                node.siblings = (0..count).filter(|&other| other != cache).map(|cache| Peer { cache, link: Link::LAN }).collect();
                (node.clients, node.cooperation) = (vec![Clients::Rest], cooperation.parse().unwrap());
                node
            };
            let mesh = MeshConfig::new(cooperation, (0..count).map(node).collect());
            prop_assert_eq!(replay(&lines, options("none"), mesh).hits, highest, "{}", cooperation);
        }
    }

    #[test]
    fn streaming_and_watching_change_no_result(world in worlds(), setup in setups(any_lifetime()), warm in any::<bool>()) {
        let mut options = options(setup.network());
        options.warmup_us = i64::from(warm) * (world.lines.last().unwrap().time_us - world.lines[0].time_us) / 3;
        let in_memory = replay(&world.lines, options.clone(), setup.config());
        options.memory_bytes = 0;
        let experiments = [Experiment::from(setup.config())];
        let streamed = Workload::load(requests(&world.lines), &[], options.suited_to(&experiments).with_names()).unwrap();
        prop_assert!(streamed.summary().is_streamed);
        let mut listed = 0;
        let watched = Sweep::new(&streamed, &experiments).run_watched(|_, _| {
            listed += 1;
            Ok::<_, cachecast_replayer::ReplayError>(())
        });
        prop_assert_eq!(listed, in_memory.requests);
        prop_assert_eq!(&watched.unwrap()[0], &in_memory);
        prop_assert_eq!(&Sweep::new(&streamed, &experiments).run().unwrap()[0], &in_memory);
    }
}
