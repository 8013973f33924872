//! Runs end, and what they learnt is kept.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::origin::*;

/// Answers at once, but for the first request for `/slow`.
fn origin_that_hangs_once() -> Origin {
    Origin::new(|seen| if seen.path == "/slow" && seen.earlier == 0 { vec![Step::Hang] } else { stamped() })
}

fn wait_until(condition: impl Fn() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < Duration::from_secs(30), "waited in vain");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn the_budget_goes_to_the_most_requested_and_the_next_run_goes_on() {
    let origin = origin_that_hangs_once();
    let scratch = trace_of(&origin.urls("/rare /slow /slow /busy /busy /busy"));
    assert_eq!(outcomes(&scratch, &format!("{ONE_BY_ONE} --budget 2s")), json!({"stamped": 1, "out_of_time": 2}));
    assert_eq!(origin.asked(), ["HEAD /busy", "HEAD /slow"]);
    assert_eq!(outcomes(&scratch, OPEN), json!({"stamped": 2}));
}

#[test]
fn a_timeout_is_no_answer() {
    let origin = origin_that_hangs_once();
    let scratch = trace_of(&origin.urls("/slow"));
    assert_eq!(outcomes(&scratch, &format!("{OPEN} --timeout 1s")), json!({"timeout": 1}));
    assert_eq!(outcomes(&scratch, OPEN), json!({"stamped": 1}));
}

#[test]
fn an_endless_robots_txt_is_cut_off_and_obeyed() {
    let rules = || Step::Send("User-agent: *\nDisallow: /b\n".into());
    let origin = Origin::with_robots(move || then(reply(200, &[]), [rules(), Step::Flood]));
    assert_eq!(outcomes(&trace_of(&origin.urls("/a /b")), OPEN), json!({"stamped": 1, "robots_disallow": 1}));
}

#[test]
fn sigterm_ends_the_run_cleanly_and_loses_nothing() {
    let origin = origin_that_hangs_once();
    let scratch = trace_of(&origin.urls("/a /slow"));
    let robot = scratch.command(&format!("enrich t {ONE_BY_ONE} --json")).stdout(Stdio::piped()).spawn().unwrap();
    wait_until(|| origin.asked().len() == 2);
    assert!(Command::new("sh").args(["-c", &format!("kill -TERM {}", robot.id())]).status().unwrap().success());
    let ended = robot.wait_with_output().unwrap();
    let report: Value = serde_json::from_slice(&ended.stdout).unwrap();
    assert_eq!((ended.status.code(), &report["checked"], &report["pending"]), (Some(0), &json!(1), &json!(1)));
    assert_eq!(observations(&scratch).len(), 1);
}

#[test]
fn answers_are_committed_during_the_run_and_outlive_a_kill() {
    let origin = origin_that_hangs_once();
    let scratch = trace_of(&origin.urls("/a /slow"));
    let mut robot = scratch.command(&format!("enrich t {OPEN} --timeout 1m")).spawn().unwrap();
    wait_until(|| origin.asked().len() == 2 && observations(&scratch).len() == 1);
    robot.kill().unwrap();
    assert_eq!(robot.wait().unwrap().code(), None);
    assert_eq!(outcomes(&scratch, OPEN), json!({"stamped": 1}));
    assert_eq!(origin.asked_sorted(), ["HEAD /a", "HEAD /slow", "HEAD /slow"]);
}
