//! What every policy must do, and what sets each apart.

mod support;

use cachecast_formats::Requests;
use cachecast_replayer::{Admission, CacheConfig, Capacity, Experiment, PolicyChoice, ReplayError, ReplayResult};
use cachecast_replayer::{Status, Sweep, Traffic, Workload, WorkloadOptions};
use proptest::prelude::*;
use support::{Line, SECOND, options, replay, replay_all, requests, seeded};

fn config(capacity: Capacity, policy: &str) -> CacheConfig {
    let mut config = CacheConfig::new(capacity);
    config.policy = policy.parse().unwrap();
    config
}

fn every_policy() -> Vec<String> {
    let tuned = [
        "slru:segments=1",
        "clock:bits=8",
        "gds:cost=time",
        "arc:step=size",
        "2q:in=0:out=0",
        "lirs:trial=1",
        "wtinylfu:window=0.5",
    ];
    PolicyChoice::all().map(|policy| policy.to_string()).chain(tuned.map(String::from)).collect()
}

fn traces() -> impl Strategy<Value = Vec<Line>> {
    let line = (prop_oneof![0..8usize, 0..60usize], 0..3u64, prop::bool::weighted(0.05));
    let line_at = |(place, (doc, wobble, is_error)): (usize, (usize, u64, bool))| Line {
        status: if is_error { 500 } else { 200 },
        ..Line::get(place as i64 * SECOND, doc, (doc as u64 * 37 % 11).pow(2) + wobble * (doc as u64 % 2))
    };
    prop::collection::vec(line, 1..400).prop_map(move |lines| lines.into_iter().enumerate().map(line_at).collect())
}

fn capacities() -> impl Strategy<Value = Capacity> {
    prop_oneof![(0..1500u64).prop_map(Capacity::Bytes), (0..30u64).prop_map(Capacity::Items)]
}

type Verdicts = Vec<Status>;

/// The results with each request's verdict, which only the general loop gives.
fn watched(lines: &[Line], options: WorkloadOptions, experiments: &[Experiment]) -> (Vec<ReplayResult>, Vec<Verdicts>) {
    let workload = Workload::load(requests(lines), &[], options.suited_to(experiments).with_names()).unwrap();
    let mut verdicts = vec![Vec::new(); experiments.len()];
    let results = Sweep::new(&workload, experiments).run_watched(|place, request| {
        verdicts[place].push(request.simulated);
        Ok::<_, ReplayError>(())
    });
    (results.unwrap(), verdicts)
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn every_policy_stays_in_its_room_hits_only_what_it_stored_and_repeats_itself(
        lines in traces(),
        capacity in capacities(),
        consistency in prop::sample::select(&["none", "ttl:20s", "swr:5s:20s"]),
        on_expiry in prop::sample::select(&["revalidate", "evict"]),
        network in prop::sample::select(&["none", "2s,50B/s"]),
    ) {
        let experiments: Vec<Experiment> = every_policy().iter().map(|policy| {
            let mut config = config(capacity, policy);
            (config.consistency, config.on_expiry) = (consistency.parse().unwrap(), on_expiry.parse().unwrap());
            config.into()
        }).collect();
        let (results, verdicts) = watched(&lines, options(network), &experiments);
        prop_assert_eq!(&results, &replay_all(&lines, options(network), &experiments));
        for (result, verdicts) in results.iter().zip(verdicts) {
            let room = result.size.or(result.items.map(|items| 102 * items)).unwrap();
            prop_assert!(result.peak_bytes.unwrap() <= room, "{}", result.name);
            let mut may_be_held = [false; 60];
            for (line, status) in lines.iter().zip(verdicts) {
                prop_assert!(!status.is_hit() || may_be_held[line.doc], "{}", result.name);
                may_be_held[line.doc] |= line.status == 200 && line.size <= room;
            }
        }
    }

    #[test]
    fn the_bare_loop_equals_the_general_one(
        lines in traces(),
        capacity in capacities(),
        admission in prop::sample::select(&[Admission::Always, Admission::OnRequest(2), Admission::TinyLfu]),
        (least_bytes, most_bytes) in (0..5u64, 40..150u64),
    ) {
        let experiments: Vec<Experiment> = every_policy().iter().map(|policy| {
            let mut config = config(capacity, policy);
            (config.admission, config.min_object_bytes, config.max_object_bytes) = (admission, least_bytes, most_bytes);
            config.into()
        }).collect();
        prop_assert_eq!(replay_all(&lines, options("none"), &experiments), watched(&lines, options("none"), &experiments).0);
    }

    #[test]
    fn with_equal_sizes_none_beats_belady_and_generations_is_lru(lines in traces(), items in 1..30u64) {
        let experiments: Vec<Experiment> = every_policy().iter().map(|policy| config(Capacity::Items(items), policy).into()).collect();
        let results = replay_all(&lines, options("none"), &experiments);
        let hits = |policy: &str| results.iter().find(|result| result.policy == policy).unwrap().hits;
        // GDSF may turn a newcomer away, which MIN may not.
        prop_assert!(results.iter().all(|result| result.hits <= hits("belady") || result.policy == "gdsf"));
        prop_assert_eq!([hits("generations"), hits("slru:segments=1")], [hits("lru"); 2]);
    }
}

/// Which requests hit in a cache, where each letter asks for a document and a capital one is ten times as large.
fn hits(config: CacheConfig, letters: &str) -> String {
    let line = |(place, letter): (usize, u8)| {
        Line::get(place as i64, letter.into(), if letter.is_ascii_uppercase() { 100 } else { 10 })
    };
    let lines: Vec<_> = letters.bytes().enumerate().map(line).collect();
    let verdicts = watched(&lines, options("none"), &[config.into()]).1.remove(0);
    letters.chars().zip(verdicts).map(|(letter, status)| if status.is_hit() { letter } else { '.' }).collect()
}

#[test]
fn each_policy_keeps_what_its_paper_says() {
    for (policy, letters, expected) in [
        ("lru", "abcadab", "...a.a."),
        ("fifo", "abcadab", "...a..."),
        ("size", "aBcdaB", "....a."),
        ("lfu", "aabcdea", ".a....a"),
        ("lfu-aging:mean=2", "aaaaabbccdda", ".aaaa.b.c.d."),
        ("lfuda", "aabcdefga", ".a......."),
        ("gds", "aBBBcda", "..BB..a"),
        ("gdsf", "aabcda", ".a...a"),
        ("clock", "abcadeab", "...a..a."),
        ("sieve", "abcadefga", "...a....a"),
        ("slru:segments=3", "aabcdefa", ".a.....a"),
        ("2q:in=0.34:out=1", "abcdaefga", "........a"),
        ("arc", "aabcdefa", ".a.....a"),
        ("lirs:trial=0.3", "abcdabcdab", "....ab..ab"),
        ("s3fifo:small=0.34", "aaabcdefa", ".aa.....a"),
        ("wtinylfu:window=0.34", "aaabcdefa", ".aa.....a"),
        ("belady", "abcdabdc", "....abd."),
        ("belady-size", "aBcdBac", ".....ac"),
    ] {
        assert_eq!(hits(config(Capacity::Items(3), policy), letters), expected, "{policy}");
    }
}

#[test]
fn admission_is_apart_from_eviction() {
    let with = |set: fn(&mut CacheConfig), letters| {
        let mut config = CacheConfig::new(Capacity::Items(2));
        set(&mut config);
        hits(config, letters)
    };
    assert_eq!(with(|config| config.max_object_bytes = 99, "aBaB"), "..a.");
    assert_eq!(with(|config| config.min_object_bytes = 11, "aBaB"), "...B");
    assert_eq!(with(|config| config.admission = Admission::OnRequest(3), "aaaa"), "...a");
    assert_eq!(with(|config| config.admission = Admission::TinyLfu, "aabbcdeab"), ".a.b...ab");
}

#[test]
fn gds_can_weigh_the_fetch_time() {
    let lines = [(10, 1, 10), (20, 0, 1000), (30, 2, 10), (40, 0, 1000)]
        .map(|(time_s, doc, size)| Line::get(time_s * SECOND, doc, size));
    // Where time is all transfer, every byte costs alike, and the order is LRU's.
    let hits = |policy| replay(&lines, options("0ms,1kB/s"), config(Capacity::Items(2), policy)).hits;
    assert_eq!((hits("gds"), hits("gds:cost=time")), (0, 1));
}

fn replay_traffic(traffic: &Traffic, sample: Option<f64>, experiments: &[Experiment]) -> Vec<ReplayResult> {
    let (mut requests, mut options) = (Requests::default(), options("none"));
    requests.add(traffic.clone());
    options.sample = sample;
    Sweep::new(&Workload::load(requests, &[], options.suited_to(experiments)).unwrap(), experiments).run().unwrap()
}

#[test]
fn the_policies_that_learn_beat_lru_and_random_does_not() {
    let mut traffic = Traffic::default();
    (traffic.requests, traffic.documents, traffic.drift) = (200_000, 40_000, 1.0);
    let experiments =
        ["lru", "random", "lhd", "dynamic"].map(|policy| config(Capacity::Bytes(20 << 20), policy).into());
    let hits: Vec<_> = replay_traffic(&traffic, None, &experiments).iter().map(|result| result.hits).collect();
    assert!(hits[1] < hits[0] && hits[2] > hits[0] * 3 / 2 && hits[3] > hits[0] * 11 / 10, "{hits:?}");
}

#[test]
fn a_sample_of_one_percent_lands_within_a_point_despite_heavy_hitters() {
    let mut traffic = Traffic::default();
    // The busiest document alone has a fifteenth of the requests.
    (traffic.requests, traffic.documents, traffic.zipf, traffic.change_every_us) =
        (5_000_000, 3_000_000, 1.0, Some(3600 * SECOND));
    let mut expiring = config(Capacity::Bytes(8 << 30), "lru");
    expiring.consistency = "ttl:10m".parse().unwrap();
    let experiments = [config(Capacity::Bytes(2 << 30), "lru"), config(Capacity::Items(200_000), "sieve"), expiring]
        .map(Experiment::from);
    for (sampled, whole) in
        replay_traffic(&traffic, Some(0.01), &experiments).iter().zip(replay_traffic(&traffic, None, &experiments))
    {
        let (miss, error) = ((sampled.hit_ratio - whole.hit_ratio).abs(), sampled.hit_ratio_error.unwrap());
        assert!(miss < 0.01 && miss < 1.5 * error && error < 0.02, "{}: off by {miss}, estimated {error}", whole.name);
        assert!(sampled.requests.abs_diff(whole.requests) < 20);
    }
}
