//! `cachecast enrich` against servers on loopback.

mod bounded;
mod hard_to_fool;
mod origin;
mod polite;
mod safe;
#[path = "../support/mod.rs"]
mod support;
mod watch;

use cachecast_formats::trace::Observation;
use cachecast_formats::units::now_us;
use cachecast_formats::{Request, url};
use serde_json::json;

use origin::*;
use support::Scratch;

#[test]
fn an_answer_is_stored_with_its_headers_and_the_time_of_asking() {
    let more = ["ETag: \"v1\"", "Cache-Control: public", "Cache-Control: max-age=5", "Vary: Accept", "Expires: 0"];
    let origin = Origin::new(move |_| reply(200, &[&[STAMP, "Content-Length: 1234"], &more[..]].concat()));
    let (scratch, before_us) = (trace_of(&origin.urls("/a")), now_us());
    let expected =
        json!({"checked": 1, "stamped": 1, "failed": 0, "refused": 0, "pending": 0, "outcomes": {"stamped": 1}});
    let mut summary = scratch.json(&format!("enrich t {OPEN}"));
    assert!(summary.as_object_mut().unwrap().remove("certain_share").is_some());
    assert_eq!(summary, expected);

    let stored = observations(&scratch);
    assert!((before_us..now_us()).contains(&stored[0].asked_us));
    let expected = Observation {
        url_hash: url::hash(&origin.url("/a")),
        url: origin.url("/a"),
        asked_us: stored[0].asked_us,
        outcome: "stamped".into(),
        status: 200,
        last_modified: Some(STAMP_S),
        size: Some(1234),
        etag: "\"v1\"".into(),
        cache_control: "public, max-age=5".into(),
        expires_in_s: Some(0),
        vary: "Accept".into(),
        ..Observation::default()
    };
    assert_eq!(stored, [expected]);
}

#[test]
fn a_document_is_asked_for_once_until_it_is_requested_again() {
    let origin = Origin::plain();
    let (a, b) = (origin.url("/a"), origin.url("/b"));
    let scratch = Scratch::new();
    let part = |range| Request { status: Some(206), range, ..get(&b) };
    add(&scratch, [get(&a), get(&a), part("bytes=0-9"), part("bytes=10-19")]);
    assert_eq!(outcomes(&scratch, OPEN), json!({"stamped": 2}));
    assert_eq!(outcomes(&scratch, OPEN), json!({}));

    add(&scratch, [Request { start_us: now_us(), status: Some(304), ..get(&a) }]);
    assert_eq!(outcomes(&scratch, OPEN), json!({"stamped": 1}));
    assert_eq!(origin.asked_sorted(), ["HEAD /a", "HEAD /a", "HEAD /b"]);
}

#[test]
fn it_is_silent_under_cron_unless_asked() {
    let origin = Origin::new(|seen| if seen.path == "/a" { stamped() } else { empty(502) });
    let scratch = trace_of(&origin.urls("/a /broken"));
    let quiet = scratch.ok(&format!("enrich t {OPEN}"));
    assert_eq!((quiet.stdout.as_str(), quiet.stderr.as_str()), ("", ""));
    let told = scratch.ok(&format!("enrich t {OPEN} --verbose")).stdout;
    assert!(told.contains("1 failed") && told.contains("status 502"), "{told}");
}

#[test]
fn a_wrong_call_names_the_flag_and_a_right_example() {
    let scratch = Scratch::new();
    scratch.fails("enrich t --rate 0", 2, &["--rate", "such as 5"]);
    scratch.fails("enrich t --allow-net lan", 2, &["--allow-net", "10.1.0.0/16"]);
    scratch.fails("enrich t --connect-to a=b", 2, &["--connect-to", "=10.0.0.5:8080"]);
    scratch.fails("enrich t --exclude (", 2, &["--exclude", "/static/"]);
    scratch.fails("enrich t --budget 0", 2, &["--budget", "4h"]);
    scratch.fails("enrich t", 1, &["not a trace", "cachecast collect"]);
    scratch.write("ca.pem", "words").fails("enrich t --ca-cert ca.pem", 1, &["--ca-cert", "PEM"]);
}
