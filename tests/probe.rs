//! `cachecast probe` against servers on loopback. Times are held only to what a busy machine cannot break.

#[path = "robot/origin.rs"]
mod origin;
mod support;

use std::time::Duration;

use cachecast_formats::trace::{ProbeSample, Trace};
use cachecast_formats::{Flags, Request};
use serde_json::json;

use origin::*;
use support::Scratch;

fn trace_with_sizes(origin: &Origin, documents: &[(&str, u64)]) -> Scratch {
    let scratch = Scratch::new();
    let urls: Vec<_> = documents.iter().map(|&(path, size)| (origin.url(path), size)).collect();
    add(&scratch, urls.iter().map(|(url, size)| Request { size: Some(*size), ..get(url) }));
    scratch
}

fn samples(scratch: &Scratch) -> Vec<ProbeSample> {
    Trace::open(&scratch.path("t")).unwrap().probe_samples().unwrap()
}

#[test]
fn the_root_gives_latency_and_the_largest_document_under_the_cap_bandwidth() {
    let origin = Origin::new(|seen| {
        let wait = |ms| Step::Wait(Duration::from_millis(ms));
        let body = [wait(200), Step::Send("x".repeat(50_000))];
        let answer = if seen.path == "/" { text("hi") } else { then(reply(200, &["Content-Length: 50000"]), body) };
        then(vec![wait(30)], answer)
    });
    let scratch = trace_with_sizes(&origin, &[("/s", 100), ("/m", 20_000), ("/l", 50_000), ("/xl", 5_000_000)]);
    let server = &scratch.json(&format!("probe t {OPEN}"))["servers"][0];
    assert_eq!(origin.asked(), ["GET /", "GET /l"].repeat(3));
    assert_eq!((&server["server"], &server["samples"]), (&json!(origin.address.to_string()), &json!(6)));
    assert!(server["latency_ms"].as_f64().unwrap() >= 30.0 && server["bytes_per_s"].is_f64(), "{server}");
    for sample in samples(&scratch).iter().skip(1).step_by(2) {
        assert!(sample.bytes == 50_000 && sample.first_byte_us + sample.transfer_us >= 230_000, "{sample:?}");
        assert!(sample.connect_us.is_some() && sample.dns_us.is_none(), "{sample:?}");
    }
}

#[test]
fn runs_add_up_and_small_documents_leave_the_bandwidth_unknown() {
    let origin = Origin::new(|_| text("hi"));
    let scratch = trace_of(&origin.urls("/a"));
    assert_eq!(scratch.ok(&format!("probe t {OPEN} --rounds 1")).stdout, "");
    assert!(scratch.ok(&format!("probe t {OPEN} --rounds 1 --verbose")).stdout.contains("unknown"));
    let server = &scratch.json(&format!("probe t {OPEN} --rounds 2"))["servers"][0];
    assert_eq!((&server["samples"], &server["bytes_per_s"]), (&json!(4), &json!(null)));
}

#[test]
fn an_endless_body_is_cut_off_near_the_cap() {
    let origin = Origin::new(|_| then(reply(200, &[]), [Step::Flood]));
    let scratch = trace_with_sizes(&origin, &[("/film", 1 << 30)]);
    assert_eq!(scratch.json(&format!("probe t {OPEN} --rounds 1 --max-bytes 64K"))["outcomes"], json!({"sampled": 2}));
    assert_eq!(origin.seen()[2].header("range"), Some("bytes=0-65535"));
    assert!(samples(&scratch).iter().all(|sample| (64 << 10..1 << 20).contains(&sample.bytes)));
}

#[test]
fn forbidden_or_vanished_documents_give_way_to_the_next() {
    let origin = Origin::scripted(|seen| match seen.path.as_str() {
        "/robots.txt" => text("User-agent: *\nDisallow: /$\nDisallow: /closed"),
        "/gone" => empty(404),
        _ => text("hi"),
    });
    let documents = [("/delete", 90_000), ("/closed", 80_000), ("/gone", 70_000), ("/open", 60_000)];
    trace_with_sizes(&origin, &documents).ok(&format!("probe t {OPEN}"));
    assert_eq!(origin.asked(), ["GET /gone", "GET /open", "GET /open"]);
}

#[test]
fn it_keeps_the_robots_rules_on_addresses_and_caches() {
    let (origin, cache) = (Origin::plain(), Origin::plain());
    let scratch = trace_of(&origin.urls("/a"));
    add(&scratch, [Request { flags: Flags::REVERSE_PROXY, ..get(&cache.url("/a")) }, get("/path")]);
    let warnings = scratch.ok("probe t").stderr;
    assert!(["--allow-net 127.0.0.1/32", "--connect-to", "--host"].iter().all(|flag| warnings.contains(flag)));
    assert_eq!(scratch.json("probe t")["servers"], json!([]));
    assert!(origin.seen().is_empty() && cache.seen().is_empty());
}

#[test]
fn samples_for_bare_paths_keep_the_traces_own_hash_and_dns_apart() {
    let origin = Origin::new(|_| redirect("/elsewhere"));
    let (scratch, site) = (trace_of(&["/a".into()]), format!("localhost:{}", origin.address.port()));
    scratch.ok(&format!("probe t {OPEN} --rounds 1 --host {site}"));
    let sample = &samples(&scratch)[0];
    assert_eq!((sample.server_hash, &sample.server, sample.dns_us.is_some()), (0, &site, true));
    assert_eq!(origin.asked(), ["GET /"]);
}

#[test]
fn an_error_page_is_no_sample() {
    let origin = Origin::new(|_| empty(502));
    let report = trace_of(&origin.urls("/a")).json(&format!("probe t {OPEN} --rounds 2"));
    assert_eq!(report, json!({"servers": [], "outcomes": {"server_error": 2}}));
}

#[test]
fn a_dry_run_lists_the_busiest_server_first() {
    let (quiet, busy) = (Origin::plain(), Origin::plain());
    let scratch = trace_of(&[quiet.urls("/a /a"), busy.urls("/a /b /c")].concat());
    assert_eq!(scratch.json(&format!("probe t {OPEN} --dry-run"))["would_ask"], json!([busy.url("/"), quiet.url("/")]));
    assert!(quiet.seen().is_empty() && busy.seen().is_empty());
}

#[test]
fn a_wrong_call_names_the_flag_and_a_right_example() {
    Scratch::new().fails("probe t --rounds 0", 2, &["--rounds", "such as 5"]);
    Scratch::new().fails("probe t --max-bytes 10", 2, &["--max-bytes", "256K"]);
}
