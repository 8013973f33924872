//! The trace as a whole: export, prune, and what befalls a folder over the years.

mod support;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use cachecast_formats::trace::{Trace, TraceWriter};
use cachecast_formats::units::{SECOND_US, now_us};
use serde_json::json;
use support::{BINARY, Ended, Scratch, project_file};

const SAMPLE: &str = include_str!("fixtures/version-1.csv");

/// A CSV log with a request every `step_s` from `first_s` on.
fn log(first_s: i64, step_s: i64, requests: i64) -> String {
    let row = |n: i64| format!("{},http://a.test/{},{}\n", first_s + n * step_s, n * n % 1009, 100 + n * n % 1009);
    "time,url,size\n".to_owned() + &(0..requests).map(row).collect::<String>()
}

fn collected(log: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("log", log).ok("collect log --source edge --trace trace");
    scratch
}

/// `path` and everything under it.
fn tree(path: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> =
        fs::read_dir(path).into_iter().flatten().flat_map(|entry| tree(&entry.unwrap().path())).collect();
    paths.push(path.into());
    paths.sort();
    paths
}

fn with_room(scratch: &Scratch, blocks: u32, call: &str) -> Ended {
    let script = format!("trap '' XFSZ; ulimit -f {blocks}; exec \"$0\" {call}");
    Command::new("sh").args(["-c", &script, BINARY]).current_dir(scratch.path("")).output().unwrap().into()
}

/// Each record's time, id, size and next access.
fn oracle(path: &Path) -> Vec<[i64; 4]> {
    let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |number, &byte| number << 8 | i64::from(byte));
    fs::read(path)
        .unwrap()
        .chunks(24)
        .map(|record| [0..4, 4..12, 12..16, 16..24].map(|at| number(&record[at])))
        .collect()
}

#[test]
fn a_trace_of_format_version_1_opens_whole() {
    let exported = Scratch::new().command("export").arg(project_file("tests/fixtures/version-1")).output().unwrap();
    assert_eq!(Ended::from(exported).stdout, SAMPLE);
}

#[test]
fn a_csv_export_reads_back_into_the_same_requests_and_results() {
    assert_eq!(collected(SAMPLE).ok("export trace").stdout, SAMPLE);

    let scratch = collected(&(log(1_700_000_000, 1, 3000) + "1700009000,\"=A1,\"\"b\"\"\",5\n"));
    assert_eq!(scratch.ok("export trace -o out.csv").stdout, "");
    let csv = scratch.read("out.csv");
    assert!(csv.starts_with("time,url,size,method,status,source\n1700000000,http://a.test/0,100,GET,200,edge\n"));
    assert!(csv.ends_with("1700009000,\"'=A1,\"\"b\"\"\",5,GET,200,edge\n"));
    assert_eq!(scratch.ok("export out.csv --source edge").stdout, csv);
    let results = |input| scratch.json(&format!("replay {input} --size 20K,inf"))["results"].take();
    assert_eq!(results("out.csv"), results("trace"));
}

#[test]
fn oracle_records_point_to_the_next_access_among_those_kept() {
    let odd = "time,url,size,method\n1,/a,0,GET\n2,/a,4294967296,GET\n3,a.test:443,9,CONNECT\n5000000000,/a,1,GET\n";
    let scratch = Scratch::new();
    scratch.write("odd", odd).write("log", log(10, 1, 40_000));
    let file = &scratch.json("export odd log -o out --to oracle")["files"][0];
    assert_eq!(file["left_out"], json!({"no_document": 1, "no_size": 1, "too_large": 1, "too_late": 1}));
    let records = oracle(&scratch.path("out"));
    assert_eq!((records.len(), records[1][0], records[1][2]), (40_000, 11, 101));
    for (index, record) in records.iter().enumerate() {
        let next = (index + 1..records.len()).find(|&later| records[later][1] == record[1]);
        assert_eq!(record[3], next.map_or(-1, |later| later as i64 + 1));
    }
}

#[test]
fn an_anonymized_export_leaks_nothing_and_replays_alike() {
    let urls = [
        "http://leak.test/leak",
        "http://leak.test/cgi-bin/leak",
        "http://leak.test/?leak",
        "https://leak.test/leak?",
        "leak://leak/",
        "/leak",
    ];
    let row = |n: usize| format!("{n},{},9,leak,leak,\"max-age=5, leak=1\",text/html; name=leak,leak\n", urls[n % 6]);
    let header = "time,url,size,client,etag,cache_control,content_type,range\n";
    let scratch = collected(&(header.to_owned() + &(0..18).map(row).collect::<String>()));
    scratch.ok("export trace --anonymize --csv out.csv --oracle masked");
    let csv = scratch.read("out.csv");
    assert!(!csv.contains("leak") && !csv.contains("edge") && csv.contains("max-age=5"), "{csv}");
    let masked: Vec<_> = csv.lines().skip(1).map(|line| line.split(',').nth(1).unwrap()).collect();
    let host = |row: usize| masked[row].split('/').nth(2);
    assert!(host(0) == host(2) && host(0) != host(3) && masked[0] == masked[6]);
    assert!(masked[1].contains("cgi-bin") && masked[2].ends_with("?q") && masked[3].ends_with('?'));
    let results = |input| scratch.json(&format!("replay {input} --size inf"))["results"].take();
    assert_eq!(results("out.csv"), results("trace"));

    scratch.ok("export trace --oracle plain");
    let (plain, masked) = (oracle(&scratch.path("plain")), oracle(&scratch.path("masked")));
    assert!(plain.len() == 18 && plain.iter().zip(&masked).all(|(a, b)| a[1] != b[1] && a[3] == b[3]));

    let again = || scratch.ok("export trace --anonymize").stdout;
    assert_ne!(again(), csv);
    scratch.write("trace/secret", [7; 32]);
    assert_eq!(again(), again());
}

#[test]
fn an_export_overwrites_no_input_and_leaves_no_half_file() {
    let scratch = collected(&log(1, 1, 2000));
    scratch.fails("export log --csv log", 2, &["is an input"]);
    scratch.fails("export trace --csv trace/trace.sqlite", 2, &["inside the trace"]);
    scratch.fails("export trace -o out.txt", 2, &["--to csv"]);
    scratch.fails("export trace --to oracle", 2, &["--output"]);
    scratch.fails("export trace --json", 2, &["--csv FILE"]);
    let before = tree(&scratch.path(""));
    assert!(with_room(&scratch, 8, "export trace -o out.csv").stderr.contains("cannot write out.csv"));
    assert_eq!(tree(&scratch.path("")), before);
}

#[test]
fn prune_cuts_through_a_segment_and_the_requests_stay_out() {
    let day_s = 86_400;
    let scratch = collected(&log(now_us() / SECOND_US - 99 * day_s - day_s / 2, day_s, 100));
    assert_eq!(scratch.json("prune trace --keep 30d"), json!({"removed": 70, "kept": 30, "observations": 0}));
    assert_eq!(scratch.json("collect log --trace trace")["added"], 0);
    assert_eq!(scratch.json("stats trace")["requests"], 30);
    let quiet = scratch.ok("prune trace --keep 30d");
    assert_eq!(quiet.stdout + &quiet.stderr, "");
    assert!(scratch.ok("prune trace --keep 1h").stderr.contains("now empty"));
    assert_eq!(fs::read_dir(scratch.path("trace/segments")).unwrap().count(), 0);
    scratch.fails("prune elsewhere --keep 1d", 1, &["not a trace"]);
}

#[test]
fn a_full_disk_leaves_a_trace_that_the_next_run_completes() {
    let whole = log(1_700_000_000, 1, 40_000);
    let expected = collected(&whole).ok("export trace").stdout;
    let call = "collect log --source edge --trace trace";
    for (blocks, is_new) in [0, 1, 16, 48, 64, 80].into_iter().flat_map(|blocks| [(blocks, true), (blocks, false)]) {
        let scratch = if is_new { Scratch::new() } else { collected(&log(1_700_000_000, 1, 10)) };
        let ended = with_room(scratch.write("log", &whole), blocks, call);
        assert!(ended.code == Some(1) && ended.stderr.contains("free"), "{blocks}: {ended:#?}");
        let requests = Trace::open(&scratch.path("trace")).unwrap().requests().unwrap();
        assert_eq!(requests.extent().requests, if is_new { 0 } else { 10 });
        scratch.ok(call);
        assert!(scratch.ok("export trace").stdout == expected, "{blocks} blocks");
    }
}

#[test]
fn writers_that_start_together_add_each_line_once() {
    let scratch = Scratch::new();
    scratch.write("log", log(1, 1, 5000));
    let writers =
        [(); 3].map(|()| scratch.command("collect log --trace trace").stderr(Stdio::piped()).spawn().unwrap());
    for ended in writers.map(|writer| Ended::from(writer.wait_with_output().unwrap())) {
        assert!(ended.code == Some(0) || ended.stderr.contains("another cachecast"), "{ended:#?}");
    }
    assert_eq!(scratch.json("stats trace")["requests"], 5000);
}

#[test]
fn a_busy_trace_refuses_a_writer_and_serves_a_reader() {
    let scratch = collected(SAMPLE);
    let _writer = TraceWriter::open(&scratch.path("trace")).unwrap();
    scratch.fails("prune trace --keep 1d", 1, &["another cachecast", "again"]);
    assert_eq!(scratch.json("stats trace")["requests"], 3);
}

#[test]
fn a_newer_format_is_named() {
    let scratch = collected(SAMPLE);
    rusqlite::Connection::open(scratch.path("trace/trace.sqlite"))
        .unwrap()
        .pragma_update(None, "user_version", 99)
        .unwrap();
    for call in ["export trace", "prune trace --keep 1d", "collect log --trace trace"] {
        scratch.fails(call, 1, &["version 99", "upgrade"]);
    }
}

#[test]
fn a_damaged_or_missing_segment_is_named() {
    let scratch = collected(SAMPLE);
    let segment = tree(&scratch.path("trace/segments")).pop().unwrap();
    let (name, mut bytes) = (segment.file_name().unwrap().to_str().unwrap(), fs::read(&segment).unwrap());
    bytes[40] ^= 1;
    fs::write(&segment, bytes).unwrap();
    scratch.fails("stats trace", 1, &[name, "damaged"]);
    fs::remove_file(&segment).unwrap();
    scratch.fails("export trace -o out.csv", 1, &[name, "missing"]);
    assert!(!scratch.path("out.csv").exists());
}

#[test]
fn reading_needs_no_right_to_write_and_changes_nothing() {
    let scratch = collected(SAMPLE);
    let paths = || tree(&scratch.path("trace"));
    let set_mode =
        |mode| paths().iter().for_each(|path| fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap());
    let stamps = || paths().iter().map(|path| path.metadata().unwrap().modified().unwrap()).collect::<Vec<_>>();
    set_mode(0o500);
    let before = stamps();
    for call in ["stats trace", "replay trace", "export trace --anonymize"] {
        scratch.ok(call);
    }
    assert_eq!(stamps(), before);
    set_mode(0o700);
}

#[test]
fn a_trace_and_its_exports_are_private() {
    let scratch = collected(SAMPLE);
    scratch.write("out.csv", "older").ok("export trace --csv out.csv --oracle out.bin");
    for path in ["trace", "out.csv", "out.bin"].iter().flat_map(|name| tree(&scratch.path(name))) {
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0, "{path:?}");
    }
}
