//! Meshes small enough to work out by hand. docs/meshes.md shows the same example.

mod support;

use serde_json::{Value, json};
use support::{Scratch, project_file};

/// Three siblings 10 ms apart at 1 MB/s. The origin takes 110 ms for a document, and the clients' links no time.
const TRIO: &str = r#"
cooperation = "@"
ask = "all"
link = "10ms,1MB/s"
directory_link = "4ms,1MB/s"
cache = [{ name = "a", clients = "a" }, { name = "b", clients = "b" }, { name = "c", clients = "c" }]
"#;
const NETWORK: &str = "--network 100ms,1MB/s --client-link 0ms,1000Tbit/s";

/// The result, and each request's wait in milliseconds. `asks` are `time,client,path`, whose URLs have 10 bytes.
fn replay(scenario: &str, asks: &str, flags: &str) -> (Value, Vec<f64>) {
    let scratch = Scratch::new();
    let lines: String = asks.split(' ').map(|ask| format!("10000,{}\n", ask.replace(",/", ",http://h/"))).collect();
    scratch.write("mesh.toml", scenario).write("log.csv", format!("size,time,client,url\n{lines}"));
    let result =
        scratch.json(&format!("replay log.csv --scenario mesh.toml {NETWORK} --requests r.csv {flags}"))["results"][0]
            .take();
    (result, scratch.read("r.csv").lines().skip(1).map(|row| row.split(',').nth(8).unwrap().parse().unwrap()).collect())
}

#[test]
fn each_protocol_has_its_messages_and_its_times() {
    for (cooperation, messages, waits_ms) in [
        ("none", json!({}), [110.0, 110.0]),
        ("icp", json!({"query": 4, "reply": 4}), [120.122, 30.122]),
        ("icp:5ms", json!({"query": 4, "reply": 4}), [115.0, 115.0]),
        ("digest:6s", json!({"digest": 6}), [110.0, 20.0]),
        ("shared", json!({}), [110.0, 0.0]),
        ("crisp", json!({"notice": 1, "query": 2, "reply": 2}), [114.122, 24.122]),
        ("relais", json!({"notice": 2}), [110.0, 20.0]),
    ] {
        let (result, waits) = replay(&TRIO.replace('@', cooperation), "0,a,/x 10,b,/x", "");
        assert_eq!((&result["messages_by_kind"], &waits[..]), (&messages, &waits_ms[..]), "{cooperation}");
        assert_eq!(result["duplicated_bytes"], if cooperation == "shared" { 0 } else { 10_000 });
    }
}

#[test]
fn an_owner_serves_all_and_the_others_pay_for_the_hop() {
    for cooperation in ["carp", "hash", "hash:consistent"] {
        let (result, mut waits) = replay(&TRIO.replace('@', cooperation), "0,a,/x 10,a,/x 20,b,/x 30,c,/x", "");
        waits[1..].sort_by(f64::total_cmp);
        assert_eq!(
            (&waits[1..], &result["messages"], &result["duplicated_bytes"]),
            (&[0.0, 20.0, 20.0][..], &json!(0), &json!(0))
        );
    }
}

#[test]
fn a_digest_is_wrong_both_ways_between_rebuilds() {
    let (result, waits) = replay(&TRIO.replace('@', "digest:10s"), "0,a,/x 11,a,/y 12,b,/x 13,c,/y", "--size 1items");
    assert_eq!((&result["false_hits"], &result["false_misses"], waits[2]), (&json!(1), &json!(1), 120.0));
}

#[test]
fn shared_memory_leaves_the_owners_order_alone_unless_it_notifies() {
    let hits = |cooperation| {
        replay(&TRIO.replace('@', cooperation), "0,a,/x 1,a,/y 2,b,/x 3,a,/z 4,b,/x", "--size 2items").0["hits"].take()
    };
    assert_eq!([hits("shared"), hits("shared:notify")], [1, 2]);
}

const FAMILY: &str = r#"
link = "10ms,1MB/s"
cache = [{ name = "a", clients = "a", parent = "p" }, { name = "b", clients = "b", parent = "p" }, { name = "p", capacity = 100 }]
"#;

#[test]
fn a_copy_keeps_its_age_on_the_way_down() {
    let (result, waits) = replay(FAMILY, "0,a,/x 50,b,/x 55,b,/x 65,b,/x", "--consistency ttl:1m");
    assert_eq!(waits, [150.0, 30.0, 0.0, 150.0]);
    assert_eq!([&result["local_hits"], &result["parent_hits"], &result["caches"][2]["requests"]], [1, 1, 3]);
    assert_eq!(result["links"][1], json!({"from": "b", "to": "p", "is_sibling": false, "bytes": 20_000}));
}

#[test]
fn messages_queue_at_a_busy_cache() {
    let (result, waits) =
        replay(&FAMILY.replace("parent = ", "size = 0, parent = "), "0.5,a,/x 10,a,/x 10,b,/x 10,a,/x", "");
    assert_eq!((&waits[1..], &result["mean_processing_ms"]), (&[30.0, 40.0, 50.0][..], &json!(20.0)));
}

const STRUCTDEF: &str = "structdef\nlabel two parts\ncachedef 1 10\nlogfile logs\\one.csv\nresolveMiss 2 10\n\
                         sub 1 0 1000 lru\nsub 1 1000 0 din\ncachedef 2 20\nlogfile NONE\nresolveMiss 0 0\nsub 10 0 0 size\nend.\n";

#[test]
fn structdef_reads_its_own_logs_into_partitions() {
    let scratch = Scratch::new();
    scratch.write("s/logs/one.csv", "time,url,size\n1,/small,10\n2,/a,800000\n3,/b,800000\n4,/small,10\n5,/a,800000\n");
    let result = scratch.write("s/mesh.txt", STRUCTDEF).json("replay --scenario s/mesh.txt")["results"][0].take();
    let parts = &result["caches"][0]["partitions"];
    assert_eq!((&result["name"], &result["size"]), (&json!("two parts"), &json!(12 << 20)));
    assert_eq!([&parts[0]["hits"], &parts[1]["hits"], &parts[1]["requests"], &result["parent_hits"]], [1, 0, 3, 1]);
    assert!(result["caches"][0]["entropy_out"].as_f64() < result["caches"][0]["entropy_in"].as_f64());
}

#[test]
fn a_mistake_is_named_by_its_line() {
    let scratch = Scratch::new();
    scratch.write("log.csv", "time,url,client\n1,/a,z\n").write("logs/one.csv", "time,url\n1,/a\n");
    let two = "[[scenario]]\n[[scenario.cache]]\nname = 'a'\nparents = ['b']\n[[scenario.cache]]\nname = 'b'\n";
    for (text, words) in [
        (STRUCTDEF.replace("resolveMiss 2", "resolveMiss 9"), ["m:5:", "unknown cache 9"]),
        (STRUCTDEF.replace("resolveMiss 0 0", "resolveMiss 1 5"), ["m:10:", "1 → 2 → 1"]),
        (STRUCTDEF.replace("1000 0 din", "900 0 din"), ["m:7:", "overlap"]),
        (STRUCTDEF.replace("one.csv", "two.csv"), ["m:4:", "no log"]),
        (format!("{two}parents = ['a']"), ["m:7:", "cycle"]),
        (format!("{two}sise = '1G'"), ["m:7:", "no such key"]),
        (format!("{two}size = ['1G',\n 'big']"), ["m:8:", "100M"]),
        (format!("{two}size = "), ["m:7:", "error"]),
        (TRIO.replace('@', "icp"), ["client 'z'", "clients = "]),
    ] {
        scratch.write("m", text).fails("replay log.csv --scenario m", 1, &words);
    }
}

#[test]
fn flags_make_groups_and_a_parent() {
    let call = format!(
        "replay {} --size 4M --nodes 4 --cooperation none,icp --parent 8M:gdsf",
        project_file("examples/shop/trace").display()
    );
    let results = Scratch::new().json(&call)["results"].take();
    let (alone, asking) = (&results[0], &results[1]);
    assert_eq!(
        (&alone["size"], &alone["messages"], &alone["caches"][4]["name"]),
        (&json!(4 << 20), &json!(0), &json!("parent"))
    );
    assert!(
        alone["caches"][0]["peak_bytes"].as_u64().unwrap() <= 1 << 20 && asking["messages"].as_u64().unwrap() % 6 == 0
    );
    assert!(asking["caches"][4]["requests"].as_u64() < alone["caches"][4]["requests"].as_u64());
}

#[test]
fn the_studies_run() {
    let path = format!(
        "{}:{}",
        std::path::Path::new(support::BINARY).parent().unwrap().display(),
        std::env::var("PATH").unwrap()
    );
    for (study, results) in [("rnp2", 3), ("hierarchy", 240), ("shared-memory", 9)] {
        let mut command = std::process::Command::new(project_file(&format!("examples/studies/{study}")));
        let ended: support::Ended =
            command.arg("--json").envs([("REQUESTS", "2000"), ("PATH", &path)]).output().unwrap().into();
        let report: Value = serde_json::from_str(&ended.stdout).expect(&ended.stderr);
        assert_eq!(report["results"].as_array().unwrap().len(), results);
    }
}

#[test]
fn without_sizes_no_bytes_are_made_up() {
    let scratch = Scratch::new();
    scratch.write("log.csv", "time,url\n1,/a\n2,/a\n");
    let result = scratch.json("replay log.csv --size 5items --nodes 2 --cooperation icp")["results"][0].take();
    let cache = &result["caches"][0];
    for (part, field) in [
        (&result["links"][0], "bytes"),
        (cache, "peak_bytes"),
        (cache, "duplicated_bytes"),
        (&cache["partitions"][0], "hit_bytes"),
    ] {
        assert_eq!(part.get(field), Some(&json!(null)), "{field} of {part}");
    }
}
