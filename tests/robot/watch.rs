//! Watching the busiest documents, the share of certain versions, and the settings file.

use cachecast_formats::Request;

use crate::origin::*;
use crate::support::Scratch;

#[test]
fn the_busiest_documents_are_asked_again_and_again_and_robots_txt_once() {
    let origin = Origin::plain();
    let scratch = trace_of(&origin.urls("/rare /busy /busy /busy /often /often"));
    scratch.ok(&format!("enrich t {OPEN}"));
    let summary = scratch.json(&format!("enrich t {OPEN} --every 1s --top 2 --budget 2800ms"));
    let times = |path: &str| origin.seen().iter().filter(|seen| seen.path == path).count();
    assert_eq!((times("/rare"), times("/robots.txt")), (1, 2));
    assert!((3..=4).contains(&times("/busy")) && times("/often") >= 3, "{:?}", origin.asked());
    assert_eq!(summary["checked"], times("/busy") + times("/often") - 2);
}

#[test]
fn the_summary_gives_the_share_of_requests_that_an_answer_covers() {
    let origin = Origin::plain();
    let (scratch, url) = (Scratch::new(), origin.url("/a"));
    add(&scratch, [-2, -1, 1, 3].map(|hours| Request { start_us: (STAMP_S + 3600 * hours) * 1_000_000, ..get(&url) }));
    assert_eq!(scratch.json(&format!("enrich t {OPEN}"))["certain_share"], 0.5);
    assert!(scratch.ok(&format!("enrich t {OPEN} --verbose")).stdout.contains("certain for 50.0%"));
}

#[test]
fn settings_stand_in_for_flags_and_the_call_wins() {
    let origin = Origin::plain();
    let scratch = trace_of(&origin.urls("/a /b /c"));
    scratch.write(
        "t/settings.toml",
        "allow_net = ['127.0.0.1/32']\nrate = 500\nrounds = 1\n[enrich]\nexclude = ['/a$', '/b$']\n",
    );
    assert_eq!(scratch.json("enrich t")["checked"], 1);
    assert_eq!(scratch.json("enrich t --exclude /a$")["checked"], 1);
    assert_eq!(scratch.json("probe t")["servers"][0]["samples"], 1);
    for (text, word) in
        [("rate = 'fast'", "--rate"), ("rat = 1", "'rat'"), ("[enrich]\nrounds = 1", "'rounds'"), ("rate =", "line 1")]
    {
        scratch.write("t/settings.toml", text).fails("enrich t", 1, &["settings.toml", word]);
    }
}

#[test]
fn a_server_that_refuses_connections_is_named() {
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    assert_eq!(outcomes(&trace_of(&[format!("http://{closed}/a")]), OPEN), serde_json::json!({"connect_failure": 1}));
}
