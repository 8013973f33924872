//! `cachecast collect`, as a cron job and its owner see it.

mod support;

use std::io::Write;
use std::ops::Range;

use cachecast_formats::Columns;
use cachecast_formats::trace::Trace;
use support::{Ended, Scratch};

fn lines(numbers: Range<u32>) -> String {
    let line = |n| {
        let clock = format!("{:02}:{:02}:{:02}", n / 36_000, n / 600 % 60, n / 10 % 60);
        format!("192.0.2.1 - - [06/Mar/2024:{clock} +0000] \"GET /{n} HTTP/1.1\" 200 {n} \"-\" \"-\" MISS\n")
    };
    numbers.map(line).collect()
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

/// The URL and source of each request.
fn requests(scratch: &Scratch, trace: &str) -> Vec<(String, String)> {
    let (requests, mut found) = (Trace::open(&scratch.path(trace)).unwrap().requests().unwrap(), Vec::new());
    requests.for_each(Columns::ALL, |request| found.push((request.url.into(), request.source.into()))).unwrap();
    found
}

#[test]
fn a_nightly_run_is_silent_and_sees_through_rotation() {
    let scratch = Scratch::new();
    let ended = scratch.write("a.log", lines(0..20)).ok("collect a.log --trace t");
    assert_eq!(ended.stdout + &ended.stderr, "");

    scratch.write("a.log.2.gz", gzip(&lines(0..25))).write("a.log.1", lines(25..40)).write("a.log", "");
    let counts = scratch.json("collect a.log a.log.1 a.log.2.gz --trace t");
    assert_eq!([&counts["added"], &counts["duplicates"], &counts["skipped"]], [20, 20, 0]);
    assert!(scratch.ok("collect a.log --trace t --verbose").stdout.starts_with("Added 0 requests"));
    let source = scratch.path("a.log").canonicalize().unwrap().display().to_string();
    assert_eq!(requests(&scratch, "t"), Vec::from_iter((0..40).map(|n| (format!("/{n}"), source.clone()))));
}

#[test]
fn the_order_of_the_files_does_not_matter() {
    let scratch = Scratch::new();
    scratch.write("old", lines(0..15)).write("new", lines(15..30));
    scratch.ok("collect old new --trace one --host Shop.test --source edge");
    scratch.ok("collect new old --trace other --host Shop.test --source edge");
    assert_eq!(requests(&scratch, "one"), requests(&scratch, "other"));
    assert_eq!(requests(&scratch, "other")[14], ("http://shop.test/14".into(), "edge".into()));
}

#[test]
fn every_member_of_every_compression_is_read_from_standard_input() {
    let packers: [fn(&str) -> Vec<u8>; 4] = [
        gzip,
        |text| zstd::encode_all(text.as_bytes(), 1).unwrap(),
        |text| liblzma::encode_all(text.as_bytes(), 1).unwrap(),
        |text| {
            let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
            encoder.write_all(text.as_bytes()).unwrap();
            encoder.finish().unwrap()
        },
    ];
    for pack in packers {
        let scratch = Scratch::new();
        scratch.write("log", [pack(&lines(0..5)), pack(lines(5..9).trim_end())].concat());
        let stdin = std::fs::File::open(scratch.path("log")).unwrap();
        let ended = Ended::from(scratch.command("collect - --trace t").stdin(stdin).output().unwrap());
        assert_eq!((ended.code, requests(&scratch, "t").len()), (Some(0), 9), "{ended:?}");
    }
}

#[test]
fn skipped_lines_are_counted_and_the_first_few_shown() {
    let scratch = Scratch::new();
    let ended =
        scratch.write("a.log", lines(0..2) + "\n" + &"junk \x1b[2J\n".repeat(9)).ok("collect a.log --trace t --json");
    assert!(ended.stdout.contains("\"skipped\": 9"), "{ended:?}");
    assert!(ended.stderr.contains("a.log:4: junk %1B[2J") && !ended.stderr.contains("a.log:12"), "{ended:?}");
}

#[test]
fn a_bad_file_fails_the_run_but_not_the_other_files() {
    let (scratch, whole) = (Scratch::new(), gzip(&lines(10..5000)));
    scratch.write("good", lines(0..10)).write("notes", "Dear diary\n").write("cut.gz", &whole[..whole.len() / 2]);
    let words = ["cannot read gone", "notes holds no record", "Dear diary", "Squid native", "cut.gz is cut off"];
    scratch.fails("collect gone notes cut.gz good --trace t", 1, &words);
    assert!(requests(&scratch, "t").len() > 1000);
    scratch.write("cut.gz", whole).ok("collect cut.gz --trace t");
    assert_eq!(requests(&scratch, "t").len(), 5000);
}

#[test]
fn without_a_request_no_trace_is_made() {
    let scratch = Scratch::new();
    scratch.write("empty", "").write("open", "Dear diary").write("a.log", lines(0..1));
    scratch.fails("collect gone --trace t", 1, &["gone", "check the path"]);
    scratch.fails("collect . --trace t", 1, &["name the log files"]);
    scratch.fails("collect empty --trace t", 1, &["no request in empty"]);
    scratch.fails("collect open --trace t", 1, &["no line end", "Dear diary"]);
    scratch.fails("collect a.log --trace t --format csv", 1, &["no record", "CSV"]);
    scratch.fails("collect a.log --trace t --format apache", 2, &["--format", "nginx"]);
    scratch.fails("collect a.log --trace t --host a/b", 2, &["--host", "www.example.com"]);
    assert!(!scratch.path("t").exists());
}

#[test]
fn a_killed_run_is_completed_by_the_next() {
    let (scratch, log) = (Scratch::new(), lines(0..600_000));
    let mut child = scratch.command("collect - --trace t").stdin(std::process::Stdio::piped()).spawn().unwrap();
    // The input stays open, so the run commits its first segment and then waits.
    child.stdin.as_mut().unwrap().write_all(log.as_bytes()).unwrap();
    let committed = || Trace::open(&scratch.path("t")).and_then(|t| t.requests()).map_or(0, |r| r.extent().requests);
    let deadline = std::time::Instant::now() + std::time::Duration::from_secs(120);
    while committed() == 0 && std::time::Instant::now() < deadline {
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    child.kill().unwrap();
    child.wait().unwrap();

    let before = committed();
    assert!((1..600_000).contains(&before));
    assert_eq!(scratch.write("a.log", log).json("collect a.log --trace t")["duplicates"], before);
    assert_eq!(committed(), 600_000);
}

const ONE_LINE: &str = "192.0.2.77 - alice [06/Mar/2024:10:00:00 +0000] \"GET /a HTTP/1.1\" 200 5\n";

#[test]
fn strict_takes_nothing_from_a_log_that_is_mostly_skipped() {
    let scratch = Scratch::new();
    scratch.write("good.log", ONE_LINE).write("mixed.log", ONE_LINE.replace("/a", "/b") + "7 GET /c\n");
    scratch.ok("collect good.log --trace t --strict");
    scratch.fails("collect mixed.log --trace t --strict", 1, &["50.0%", "--log-format", "--strict"]);
    assert_eq!(scratch.json("stats t")["requests"], 1);
    assert_eq!(scratch.json("collect mixed.log --trace t")["added"], 1);
    scratch.write("nginx.conf", "log_format short '$msec $request_method $uri';");
    assert_eq!(scratch.json("collect mixed.log --trace t --strict --config nginx.conf")["added"], 1);
}

#[test]
fn once_anonymized_a_trace_never_takes_an_address() {
    let scratch = Scratch::new();
    scratch.write("a.log", ONE_LINE).write("b.log", ONE_LINE.replace("/a", "/b"));
    for call in ["a.log --trace t --anonymize", "b.log --trace t", "a.log --trace other --anonymize"] {
        scratch.ok(&format!("collect {call}"));
    }
    let clients = |trace| {
        let (mut clients, requests) =
            (Vec::new(), cachecast_formats::trace::Trace::open(&scratch.path(trace)).unwrap().requests());
        requests
            .unwrap()
            .for_each(cachecast_formats::Columns::ALL, |request| clients.push(request.client.to_owned()))
            .unwrap();
        clients
    };
    let (same, other) = (clients("t"), clients("other"));
    assert!(same[0] == same[1] && same[0] != other[0] && !same[0].contains("192"), "{same:?} {other:?}");
}
