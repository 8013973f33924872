//! Servers that misbehave.

use std::time::Duration;

use serde_json::json;

use crate::origin::*;

const DATE: &str = "Date: Wed, 06 Mar 2024 10:00:01 GMT";
const SIZE: &str = "Content-Length: 5";

fn first_byte() -> Vec<Step> {
    then(reply(206, &[STAMP, "Content-Range: bytes 0-0/777", "Content-Length: 1"]), [Step::Send("x".into())])
}

#[test]
fn only_a_believable_stamp_is_stored() {
    let cases = [
        (STAMP, "stamped"),
        ("Last-Modified: Mon, 6 March 2024 11:00:00 +0100", "stamped"),
        ("Last-Modified: Wed, 06 Mar 2024 10:00:01 GMT", "stamp_is_date"),
        ("Last-Modified: Wed, 06 Mar 2024 10:00:02 GMT", "stamp_in_future"),
        ("Last-Modified: Thu, 01 Jan 1970 00:00:01 GMT", "stamp_at_epoch"),
        ("Last-Modified: Wed, 06 Mar 2024 09:00:00 CET", "stamp_unreadable"),
        ("ETag: W/\"1\"", "etag_only"),
        ("Server: test", "no_stamp"),
    ];
    let origin = Origin::new(move |seen| reply(200, &[DATE, SIZE, cases[seen.path[1..].parse::<usize>().unwrap()].0]));
    let scratch = trace_of(&origin.urls("/0 /1 /2 /3 /4 /5 /6 /7"));
    assert_eq!(scratch.json(&format!("enrich t {OPEN}"))["stamped"], 2);
    let stored: Vec<_> = observations(&scratch).into_iter().map(|seen| (seen.outcome, seen.last_modified)).collect();
    assert_eq!(stored, cases.map(|(_, outcome)| (outcome.into(), (outcome == "stamped").then_some(STAMP_S))));
}

#[test]
fn skew_age_and_encoding_are_stored_beside_the_raw_stamp() {
    let origin = Origin::new(|_| reply(200, &[DATE, STAMP, SIZE, "Age: 600", "Content-Encoding: gzip"]));
    let scratch = trace_of(&origin.urls("/a"));
    outcomes(&scratch, OPEN);
    let seen = &observations(&scratch)[0];
    assert_eq!((seen.last_modified, seen.age_s), (Some(STAMP_S), 600));
    assert_eq!(seen.clock_ahead_s, STAMP_S + 1 + 600 - seen.asked_us / 1_000_000);
    assert_eq!((seen.size, seen.content_encoding.as_str()), (Some(5), "gzip"));
}

#[test]
fn a_refused_head_is_replaced_by_one_ranged_get_and_remembered() {
    let origins = [400, 403, 404, 405, 500, 501]
        .map(|status| Origin::new(move |seen| if seen.method == "HEAD" { empty(status) } else { first_byte() }));
    let scratch = trace_of(&origins.each_ref().map(|origin| origin.urls("/a /b")).concat());
    assert_eq!(outcomes(&scratch, ONE_BY_ONE), json!({"stamped": 12}));
    assert!(observations(&scratch).iter().all(|seen| (seen.status, seen.size) == (200, Some(777))));
    for origin in origins {
        assert_eq!(origin.asked(), ["HEAD /a", "GET /a", "GET /b"]);
        assert_eq!(origin.seen()[2].header("range"), Some("bytes=0-0"));
    }
}

#[test]
fn a_missing_length_is_asked_for_once_and_never_taken_for_zero() {
    let origin = Origin::new(|seen| match (seen.method.as_str(), seen.path.as_str()) {
        ("HEAD", _) => reply(200, &[STAMP]),
        (_, "/1-ranged") => first_byte(),
        (_, "/2-huge") => then(reply(200, &[STAMP, "Content-Length: 999999999999"]), [Step::Flood]),
        (_, "/3-empty") => reply(416, &[STAMP, "Content-Range: bytes */0", "Content-Length: 0"]),
        (_, "/4-wrong") => reply(206, &[STAMP, "Content-Range: bytes 5-9/10", "Content-Length: 0"]),
        _ => then(reply(200, &[STAMP]), [Step::Flood]),
    });
    let scratch = trace_of(&origin.urls("/1-ranged /2-huge /3-empty /4-wrong /5-endless"));
    assert_eq!(outcomes(&scratch, OPEN), json!({"stamped": 5}));
    let sizes: Vec<_> = observations(&scratch).iter().map(|seen| seen.size).collect();
    assert_eq!(sizes, [Some(777), Some(999_999_999_999), Some(0), None, None]);
    assert_eq!(origin.asked().len(), 10);
}

#[test]
fn a_redirect_or_a_404_is_an_answer_that_lends_the_document_nothing() {
    let origin = Origin::new(|seen| {
        let status = if seen.path == "/moved" { 301 } else { 404 };
        then(reply(status, &[STAMP, SIZE, "ETag: \"e\"", "Location: /there", "Connection: close"]), [Step::Close])
    });
    let scratch = trace_of(&origin.urls("/moved /gone"));
    assert_eq!(outcomes(&scratch, OPEN), json!({"redirect": 1, "gone": 1}));
    assert_eq!(origin.asked_sorted(), ["GET /gone", "HEAD /gone", "HEAD /moved"]);
    let stored: Vec<_> =
        observations(&scratch).into_iter().map(|o| (o.status, o.size, o.last_modified, o.etag)).collect();
    assert_eq!(stored, [(404, None, None, String::new()), (301, None, None, String::new())]);
}

#[test]
fn being_turned_away_is_no_answer() {
    let (forbids, bans) = (Origin::new(|_| empty(403)), Origin::new(|_| empty(999)));
    let scratch = trace_of(&[forbids.url("/a"), bans.url("/a")]);
    assert_eq!(outcomes(&scratch, OPEN), json!({"blocked": 2}));
    assert_eq!((forbids.asked().len(), bans.asked().len(), observations(&scratch).len()), (2, 1, 0));
}

#[test]
fn long_and_illegal_headers_are_put_up_with() {
    let long = format!("X-Long: {}", "x".repeat(40_000));
    let origin = Origin::new(move |_| reply(200, &[&long, "X-Bad: a\u{1}b", "no colon", STAMP, SIZE]));
    assert_eq!(outcomes(&trace_of(&origin.urls("/a")), OPEN), json!({"stamped": 1}));
}

#[test]
fn a_body_after_a_head_spoils_no_later_answer() {
    let body = |after_ms| [Step::Wait(Duration::from_millis(after_ms)), Step::Send("stray body".into())];
    let origins = [0, 400].map(|after_ms| Origin::new(move |_| then(stamped(), body(after_ms))));
    let scratch = trace_of(&origins.each_ref().map(|origin| origin.urls("/1 /2 /3")).concat());
    assert_eq!(outcomes(&scratch, ONE_BY_ONE), json!({"stamped": 6}));
}

#[test]
fn a_broken_connection_earns_one_retry() {
    let origin =
        Origin::new(|seen| if seen.path == "/once" && seen.earlier > 0 { stamped() } else { vec![Step::Close] });
    assert_eq!(outcomes(&trace_of(&origin.urls("/once /always")), OPEN), json!({"stamped": 1, "broken_reply": 1}));
    assert_eq!(origin.asked_sorted(), ["HEAD /always", "HEAD /always", "HEAD /once", "HEAD /once"]);
}
