//! Holds `Ring` to `Shelves`. Under test a ring is tiny and soon starts its positions anew.

#[path = "../../../tests/support/mod.rs"]
#[allow(
    clippy::field_reassign_with_default,
    reason = "it is also built outside the crate, where options have no literal"
)]
mod support;

use proptest::prelude::*;
use support::{Line, SECOND, options, requests, seeded};

use crate::{CacheConfig, Capacity, Clients, Experiment, MeshConfig, NodeConfig, OnExpiry, Peer, Sweep, Workload};

/// Each document changes its size and stamp every so many seconds.
fn logs() -> impl Strategy<Value = Vec<Line>> {
    let status = prop_oneof![20 => Just(200u16), 1 => Just(304), 1 => Just(404), 1 => Just(206)];
    prop::collection::vec((0..4i64, 0..14usize, 0..11usize, status), 1..400).prop_map(|lines| {
        let mut time_us = 1000 * SECOND;
        let line = |(eighths, doc, client, status): (i64, usize, usize, u16)| {
            time_us += eighths * SECOND / 8;
            let stamp = time_us / SECOND - time_us / SECOND % (1 + 3 * doc as i64);
            let size = 100 * ((doc as u64 + stamp as u64) % 6);
            Line { status, client, stamp: Some(stamp), ..Line::get(time_us, doc, size) }
        };
        lines.into_iter().map(line).collect()
    })
}

fn plain_lrus() -> impl Strategy<Value = CacheConfig> {
    let consistency = prop::sample::select(&["none", "ttl:0s", "ttl:3s", "alex:0.5", "swr:1s:4s"]);
    let limits = prop::sample::select(&[(0, u64::MAX), (200, u64::MAX), (0, 300)]);
    (0..30u64, consistency, limits, any::<[bool; 2]>()).prop_map(|(hundreds, consistency, limits, switches)| {
        let mut config = CacheConfig::new(Capacity::Bytes(100 * hundreds));
        (config.min_object_bytes, config.max_object_bytes) = limits;
        (config.consistency, config.collapse) = (consistency.parse().unwrap(), switches[0]);
        config.on_expiry = if switches[1] { OnExpiry::Revalidate } else { OnExpiry::Refetch };
        config
    })
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn rings_equal_shelves(
        lines in logs(),
        configs in prop::collection::vec(plain_lrus(), 4),
        cooperation in prop::sample::select(&["none", "icp", "digest:2s", "carp", "shared", "shared:notify", "crisp", "relais"]),
        messages_per_s in prop::option::of(20.0..200.0),
        idle_caches in prop::sample::select(&[1, 40]),
    ) {
        // One cache that is no LRU puts all on shelves, and many make the cells hashed.
        let [rings, shelves] = ["lru", "fifo"].map(|idle_policy| {
            let idle = CacheConfig { policy: idle_policy.parse().unwrap(), ..CacheConfig::new(Capacity::Bytes(1)) };
            let configs = configs.iter().cloned().chain(std::iter::repeat_n(idle, idle_caches));
            let mut nodes: Vec<_> = configs.enumerate().map(|(cache, config)| NodeConfig::new(cache.to_string(), config)).collect();
            let peer = |cache| Peer { cache, link: format!("{}ms,10kB/s", 100 * cache).parse().unwrap() };
            for (cache, node) in nodes.iter_mut().enumerate().take(3) {
                (node.clients, node.cooperation, node.messages_per_s) = (vec![Clients::Rest], cooperation.parse().unwrap(), messages_per_s);
                (node.siblings, node.parents) = ((0..3).filter(|&other| other != cache).map(peer).collect(), (3..4 - cache / 2).map(peer).collect());
            }
            let experiments = [Experiment::from(MeshConfig::new("mesh", nodes))];
            let options = options("250ms,400B/s").suited_to(&experiments).with_names();
            let (workload, mut verdicts) = (Workload::load(requests(&lines), &[], options).unwrap(), Vec::new());
            let results = Sweep::new(&workload, &experiments).run_watched(|_, request| {
                verdicts.push(format!("{request:?}"));
                Ok::<_, crate::ReplayError>(())
            });
            let result = results.unwrap().remove(0);
            (verdicts, result.mesh, result.caches[..4].to_vec(), result.peak_bytes, result.origin_bytes)
        });
        prop_assert_eq!(rings, shelves);
    }
}
