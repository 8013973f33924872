//! What a server's owner may count on. Times are held only to lower bounds, which a busy machine cannot break.

use std::time::{Duration, Instant};

use serde_json::json;

use crate::origin::*;

/// Runs the robot, and checks that no request to `origin` came sooner than one every `period_ms` allows.
fn assert_paced(origin: &Origin, urls: &[String], flags: &str, period_ms: u64, requests: usize) {
    let (scratch, began) = (trace_of(urls), Instant::now());
    outcomes(&scratch, flags);
    assert_eq!(origin.seen().len(), requests);
    for (earlier, seen) in (0..).zip(origin.seen()) {
        assert!(seen.at - began >= Duration::from_millis(earlier * period_ms), "{seen:?}");
    }
}

#[test]
fn the_default_is_one_request_a_second_robots_txt_included() {
    let origin = Origin::plain();
    assert_paced(&origin, &origin.urls("/a"), "--allow-net 127.0.0.1", 1000, 2);
}

#[test]
fn a_higher_rate_allows_no_burst() {
    let origin = Origin::plain();
    assert_paced(&origin, &origin.urls("/1 /2 /3 /4 /5 /6"), "--allow-net 127.0.0.1 --rate 20", 50, 7);
}

#[test]
fn sites_on_one_origin_share_its_pace() {
    let (a, b, origin) = (Origin::plain(), Origin::plain(), Origin::plain());
    let flags = format!("--rate 10 --connect-to 127.0.0.1={}", origin.address);
    assert_paced(&origin, &[a.url("/1"), b.url("/1")], &flags, 100, 4);
}

#[test]
fn crawl_delay_slows_the_pace_and_never_speeds_it() {
    let origin = Origin::with_robots(|| text("User-agent: *\nCrawl-delay: 0.2"));
    assert_paced(&origin, &origin.urls("/1 /2 /3"), OPEN, 200, 4);
    let origin = Origin::with_robots(|| text("User-agent: *\nCrawl-delay: 0.001"));
    assert_paced(&origin, &origin.urls("/1 /2"), ONE_BY_ONE, 250, 3);
}

#[test]
fn robots_txt_is_read_once_through_redirects_and_to_500_kib() {
    let origin = Origin::scripted(|seen| match seen.path.as_str() {
        "/robots.txt" => redirect("/rules"),
        "/rules" => text(&format!("#{}\nUser-agent: cachecast\nDisallow: /closed", "x".repeat(500 << 10))),
        _ => stamped(),
    });
    let scratch = trace_of(&origin.urls("/open /closed/1"));
    assert_eq!(outcomes(&scratch, OPEN), json!({"stamped": 1, "robots_disallow": 1}));
    assert_eq!(origin.asked(), ["GET /rules", "HEAD /open"]);
}

#[test]
fn without_a_readable_robots_txt_nothing_is_asked() {
    let cases = [
        (Origin::with_robots(|| empty(500)), "robots_unavailable"),
        (Origin::with_robots(|| reply(429, &["Retry-After: 9999", "Content-Length: 0"])), "throttled"),
        (Origin::with_robots(|| vec![Step::Hang]), "robots_timeout"),
        (Origin::with_robots(|| vec![Step::Close]), "broken_reply"),
        (Origin::with_robots(|| redirect("/robots.txt")), "redirect_loop"),
    ];
    for (origin, outcome) in cases {
        assert_eq!(outcomes(&trace_of(&origin.urls("/a /b")), &format!("{OPEN} --timeout 1s")), json!({outcome: 2}));
        assert!(origin.asked().is_empty() && origin.seen().len() <= 6, "{outcome}");
    }
}

#[test]
fn a_throttled_request_is_repeated_after_the_pause_and_never_as_a_get() {
    let cases: [(u16, &[&str], u64); 3] = [
        (429, &["Retry-After: 2"], 2),
        (503, &["Date: Wed, 06 Mar 2024 10:00:00 GMT", "Retry-After: Wed, 06 Mar 2024 10:00:02 GMT"], 2),
        (503, &[], 1),
    ];
    let origins = cases.map(|(status, headers, _)| {
        Origin::new(move |seen| if seen.earlier == 0 { reply(status, headers) } else { stamped() })
    });
    let scratch = trace_of(&origins.each_ref().map(|origin| origin.url("/a")));
    assert_eq!(outcomes(&scratch, OPEN), json!({"stamped": 3}));
    for (origin, (_, _, pause_s)) in origins.iter().zip(cases) {
        assert_eq!(origin.asked(), ["HEAD /a", "HEAD /a"]);
        assert!(origin.seen()[2].at - origin.seen()[1].at >= Duration::from_secs(pause_s));
    }
}

#[test]
fn a_pause_that_outlasts_the_run_defers_that_server_alone() {
    let (busy, other) = (Origin::new(|_| reply(429, &["Retry-After: 99999999999999999999999"])), Origin::plain());
    let scratch = trace_of(&[busy.urls("/1 /2 /3"), other.urls("/1")].concat());
    let report = scratch.json(&format!("enrich t {ONE_BY_ONE}"));
    assert_eq!((&report["pending"], &report["outcomes"]), (&json!(3), &json!({"stamped": 1, "throttled": 3})));
    assert_eq!(busy.asked(), ["HEAD /1"]);
}

#[test]
fn a_failing_server_is_asked_ever_less_often_and_then_given_up() {
    let origin = Origin::new(|_| empty(502));
    let scratch = trace_of(&origin.urls("/1 /2 /3 /4 /5 /6 /7"));
    assert_eq!(outcomes(&scratch, ONE_BY_ONE), json!({"server_error": 5, "server_given_up": 2}));
    let seen = origin.seen();
    assert!(seen.len() == 6 && seen[5].at - seen[4].at >= Duration::from_secs(2));
    assert!(observations(&scratch).is_empty());
}

#[test]
fn a_silent_server_holds_up_no_other() {
    let (silent, other) = (Origin::new(|_| vec![Step::Hang]), Origin::plain());
    let scratch = trace_of(&[silent.urls("/1 /1 /1"), other.urls("/1 /2")].concat());
    assert_eq!(outcomes(&scratch, &format!("{OPEN} --budget 2s")), json!({"stamped": 2, "out_of_time": 1}));
}
