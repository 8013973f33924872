//! Every line enters a trace exactly once, whatever happens to its file.

use std::ops::Range;

use cachecast_collector::{Family, LogReport, Options};
use cachecast_formats::Columns;
use cachecast_formats::trace::{Trace, TraceWriter};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const FIRST_S: u64 = 1_700_000_000;

/// One line for each number, which is also its size and its time in minutes.
fn lines(numbers: Range<u64>) -> String {
    let line =
        |n| format!("{}.000 0 192.0.2.1 TCP_MISS/200 {n} GET http://a.test/ - DIRECT/b text/html\n", FIRST_S + 60 * n);
    numbers.map(line).collect()
}

struct Server(tempfile::TempDir);

impl Server {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn collect_with(&self, log: &str, options: Options, is_settled: bool) -> LogReport {
        let path = self.0.path().join("access.log");
        std::fs::write(&path, log).unwrap();
        if is_settled {
            std::fs::File::open(&path).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
        }
        cachecast_collector::collect(&[path], &self.0.path().join("trace"), &options, &|_| {}).unwrap().logs.remove(0)
    }

    /// How many records were added, and how many read before.
    fn collect(&self, log: &str) -> (u64, u64) {
        let report = self.collect_with(log, Options::default(), false);
        (report.added, report.duplicates)
    }

    fn sizes(&self) -> Vec<u64> {
        let (requests, mut sizes) = (Trace::open(&self.0.path().join("trace")).unwrap().requests().unwrap(), vec![]);
        requests.for_each(Columns::ALL, |request| sizes.extend(request.size)).unwrap();
        sizes
    }
}

#[test]
fn a_grown_log_adds_its_growth_and_an_older_copy_nothing() {
    let server = Server::new();
    assert_eq!(server.collect(&lines(0..4096)), (4096, 0));
    assert_eq!(server.collect(&lines(0..40_000)), (35_904, 4096));
    assert_eq!(server.collect(&lines(0..3)), (0, 3));
    assert_eq!(server.collect(&lines(8190..40_005)), (5, 31_810));
    assert!(server.sizes().into_iter().eq(0..40_005));
}

#[test]
fn equal_lines_are_separate_requests_within_a_log_and_across_a_rotation() {
    let (server, same) = (Server::new(), lines(50..51).repeat(20));
    assert_eq!(server.collect(&lines(0..50).repeat(2)), (100, 0));
    assert_eq!(server.collect(&(lines(0..50).repeat(2) + &same)), (20, 100));
    assert_eq!(server.collect(&(same + &lines(51..60))), (29, 0));
}

#[test]
fn logs_that_begin_alike_stay_apart() {
    let (server, one, other) = (Server::new(), lines(0..30), lines(0..2) + &lines(100..130));
    assert_eq!([server.collect(&one), server.collect(&other)], [(30, 0), (32, 0)]);
    assert_eq!([server.collect(&one), server.collect(&other)], [(0, 30), (0, 32)]);
}

#[test]
fn a_line_put_into_a_known_log_is_all_that_is_added() {
    let (server, edited) = (Server::new(), lines(0..20) + &lines(20..21).replace("a.test", "c.test") + &lines(20..50));
    server.collect(&lines(0..50));
    assert_eq!([server.collect(&edited), server.collect(&edited)], [(1, 50), (0, 51)]);
}

#[test]
fn a_half_written_line_waits_and_is_counted_once_if_it_had_settled() {
    let cut = &lines(0..3)[..lines(0..3).len() - 4];
    let server = Server::new();
    assert!(server.collect_with(cut, Options::default(), false).waiting.is_some());
    assert_eq!(server.collect(&lines(0..4)), (2, 2));

    let server = Server::new();
    assert_eq!(server.collect_with(cut, Options::default(), true).added, 3);
    assert_eq!([server.collect(&lines(0..4)), server.collect(&lines(0..4))], [(1, 3), (0, 4)]);
}

#[test]
fn a_skipped_line_is_told_once_and_added_when_it_can_be_read() {
    let (server, log) = (Server::new(), format!("title\n{}time,url,size\n5,/a,77\n{}", lines(0..2), lines(2..4)));
    let mut options = Options::default();
    options.family = Some(Family::Squid);
    let squid_only = || server.collect_with(&log, options.clone(), false);
    let (first, second) = (squid_only(), squid_only());
    assert!(first.warnings()[0].contains("access.log:1: title") && first.warnings()[0].contains(":5: 5,/a,77"));
    assert_eq!((second.skipped, second.warnings().len()), (3, 0));
    assert_eq!([server.collect(&log), server.collect(&log)], [(1, 4), (0, 5)]);
}

#[test]
fn pruned_lines_do_not_come_back() {
    let server = Server::new();
    server.collect(&lines(0..10_000));
    let cutoff_us = (FIRST_S + 60 * 10_000) as i64 * 1_000_000;
    TraceWriter::open(&server.0.path().join("trace")).unwrap().prune(cutoff_us).unwrap();
    assert_eq!([server.collect(&lines(0..10_020)), server.collect(&lines(0..10_030))], [(20, 10_000), (10, 10_020)]);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    /// Each night the log has grown, and may have been rotated; the last three files are read in one of three ways.
    #[test]
    fn nightly_runs_over_rotations_give_each_line_once(
        nights in prop::collection::vec((12..60_u64, any::<bool>()), 1..8),
        way in 0..3,
    ) {
        let (server, mut files, mut written) = (Server::new(), Vec::<Range<u64>>::new(), 0);
        for (growth, is_rotated) in nights {
            if let Some(last) = files.last_mut() {
                written += growth;
                last.end = written;
            }
            if is_rotated || files.is_empty() {
                files.push(written..written + growth);
                written += growth;
            }
            let kept = files[files.len().saturating_sub(3)..].iter().cloned().map(lines);
            let inputs = match way {
                0 => kept.collect(),
                1 => vec![kept.collect::<String>()],
                _ => vec![kept.rev().collect()],
            };
            for input in inputs {
                server.collect(&input);
            }
        }
        prop_assert_eq!(server.sizes(), Vec::from_iter(0..written));
    }
}
