//! What each format's lines become.

use cachecast_collector::{Options, Report};
use cachecast_formats::{Batch, Columns, Flags, Outcome, Request};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const SQUID: &str = "1709719200.250    250 192.0.2.1 TCP_MISS/200 900 GET http://al:pw@Shop.TEST:80/A? bob HIER_DIRECT/192.0.2.9 text/html";
const COMMON: &str = r#"192.0.2.1 - - [06/Mar/2024:11:00:00 +0100] "GET /a HTTP/1.1" 200 512"#;
const DEC_TEXT: &str = " 841300000250000 412000 400000 17 2048 0 200 GET http 5 8080 gif 58 93 7 1";
const DEC_SQUID: &str = "841300000.250000 412 17 NONE/200 2048 GET http://5:8080/cgi_bin/93.gif?7 - DIRECT/5";
const START_US: i64 = 1_709_719_200_000_000;

fn read_with(log: impl AsRef<[u8]>, options: Options) -> (Batch, Report) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, log).unwrap();
    let (requests, report) = cachecast_collector::read(&[file.path().into()], &options, &|_| {}).unwrap();
    let mut batch = Batch::default();
    requests.for_each(Columns::ALL, |request| batch.push(&Request { source: "", ..*request })).unwrap();
    (batch, report)
}

fn read(log: impl AsRef<[u8]>) -> Batch {
    read_with(log, Options::default()).0
}

fn dec_binary(has_url: bool, records: u32) -> Vec<u8> {
    let mut file = vec![0; 8192];
    for record in 0..records {
        let mut words = vec![412_000, 400_000, 0, 841_300_000 + record, 250_000, 17, 5, 8080, 93, 7, 2048];
        words.extend(has_url.then_some(1));
        words.extend([200 | 2 << 16 | 58 << 24, 1, 1]);
        file.extend(words.into_iter().flat_map(u32::to_le_bytes));
    }
    file
}

#[test]
fn a_squid_request_starts_its_duration_before_its_stamp_and_keeps_no_credentials() {
    let flags = Flags::GET | Flags::DYNAMIC_URL | Flags::QUERY_CUT | Flags::CREDENTIALS | Flags::SIZE_WITH_HEADERS;
    let expected = Request {
        start_us: START_US,
        duration_us: Some(250_000),
        client: "192.0.2.1",
        method: "GET",
        url: "http://shop.test/A?",
        status: Some(200),
        size: Some(900),
        cache_status: "TCP_MISS",
        next_hop: "192.0.2.9",
        content_type: "text/html",
        flags: (flags | Flags::FROM_ORIGIN).with_outcome(Outcome::Miss),
        ..Request::default()
    };
    assert_eq!(read(SQUID).get(0), expected);
    assert_eq!(read(format!(r"{SQUID} [Host: shop.test\r\n] [HTTP/1.1 200 OK\r\n]")).get(0), expected);
}

#[test]
fn squid_codes_tell_the_outcome_and_who_answered() {
    let (none, origin, peer) = (Flags::default(), Flags::FROM_ORIGIN, Flags::FROM_PEER);
    for (middle, outcome, flags) in [
        ("TCP_CF_HIT/200 1 GET http://a.test/ - HIER_NONE/-", Outcome::Hit, none),
        ("TCP_REFRESH_HIT/200 1 GET http://a.test/ - DIRECT/b", Outcome::Revalidated, origin),
        ("TCP_REFRESH_FAIL_OLD/200 1 GET http://a.test/ - HIER_DIRECT/b", Outcome::Revalidated, none),
        ("TCP_MISS/200 1 GET http://a.test/ - TIMEOUT_FIRSTUP_PARENT/b", Outcome::Miss, peer),
        ("TCP_MISS_TIMEDOUT_ABORTED/000 1 GET http://a.test/ - HIER_NONE/-", Outcome::Miss, Flags::ABORTED),
        ("TCP_MISS/200/DIRECT 1 GET http://a.test/", Outcome::Miss, origin),
        ("NONE/503 0 CONNECT a.test:443 - HIER_NONE/-", Outcome::Tunnel, none),
        ("TCP_DENIED/403 1 CONNECT a.test:443 - HIER_NONE/-", Outcome::Denied, none),
        ("NONE_NONE/000 0 - error:invalid-request - HIER_NONE/-", Outcome::Denied, none),
        ("UDP_MISS/000 1 ICP_QUERY http://a.test/ - NONE/-", Outcome::Icp, none),
        ("TCP_NOVEL/200 1 GET http://a.test/ - NONE/-", Outcome::UnknownCode, none),
    ] {
        let found = read(format!("1709719200.250 5 192.0.2.1 {middle}\n")).flags(0);
        assert_eq!((found.outcome(), found.0 & (origin | peer | Flags::ABORTED).0), (outcome, flags.0), "{middle}");
    }
}

#[test]
fn a_cache_status_is_found_after_common_and_combined_lines() {
    let (none, origin, reverse) = (Flags::default(), Flags::FROM_ORIGIN, Flags::REVERSE_PROXY);
    for (tail, outcome, flags) in [
        ("", Outcome::NotLogged, none),
        (r#" "-" "a \"b\"" "-""#, Outcome::NotLogged, none),
        (r#" "-" "-" -"#, Outcome::NotLogged, origin),
        (r#" "-" "-" 0.002 -"#, Outcome::NotLogged, none),
        (r#" "-" "MISS" UPDATING"#, Outcome::Hit, reverse),
        (r#" "-" "-" "192.0.2.7" cs="EXPIRED" rt=0.000"#, Outcome::Miss, origin | reverse),
        (" TCP_REFRESH_UNMODIFIED:HIER_DIRECT", Outcome::Revalidated, origin | reverse),
    ] {
        let batch = read(format!("{COMMON}{tail}\n"));
        let found = batch.flags(0);
        assert_eq!((found.outcome(), found.0 & (origin | reverse).0), (outcome, flags.0), "{tail}");
        assert!(batch.start_us(0) == START_US && found.has(Flags::WHOLE_SECOND), "{tail}");
    }
}

#[test]
fn a_junk_request_is_a_record_but_a_cut_line_or_an_impossible_number_is_not() {
    assert_eq!(read(COMMON.replace("GET /a HTTP/1.1", r"\x16\x03")).flags(0).outcome(), Outcome::Denied);
    for line in [
        format!(r#"{COMMON} "-" "Mozil"#),
        format!(r#"{COMMON} "-" "-" {COMMON}"#),
        COMMON.replace("512", "1099511627776"),
        COMMON.replace("2024", "1969"),
        SQUID.replace("1709719200.250", "0.1"),
    ] {
        assert!(read(&line).is_empty(), "{line}");
    }
    assert_eq!(read(format!("{COMMON} \"-\" \"-\"\n{}", &COMMON[..COMMON.len() - 1])).len(), 1);
}

#[test]
fn a_logged_host_beats_the_given_one_and_takes_its_scheme() {
    let mut options = Options::default();
    options.site = Some("https://shop.test".into());
    let (batch, _) = read_with("time,url,host\n1,/a,\n2,/b,CDN.test:443\n3,http://c.test,\n4,key,\n", options);
    let urls: Vec<_> = (0..batch.len()).map(|row| batch.get(row).url).collect();
    assert_eq!(urls, ["https://shop.test/a", "https://cdn.test/b", "http://c.test/", "key"]);
}

#[test]
fn all_forms_of_a_dec_trace_give_the_same_request() {
    let text = read(format!("   time event server client size last mod status\n{DEC_TEXT}\n"));
    let request = Request { line: 0, ..text.get(0) };
    assert_eq!((request.url, request.start_us), ("http://5:8080/cgi-bin/93.gif?7", 841_300_000_250_000));
    assert!(request.flags.has(Flags::OWN_DURATION) && request.flags.outcome() == Outcome::NotLogged);
    assert_eq!(read(format!("{SQUID}\n{DEC_SQUID}\n")).get(0), Request { line: 1, ..request });
    // 840 bytes are a whole number of records in both versions.
    for (has_url, records) in [(true, 1), (true, 14), (false, 15), (false, 1000)] {
        let batch = read(dec_binary(has_url, records));
        assert_eq!((batch.len(), batch.get(0)), (records as usize, request));
    }
}

#[test]
fn csv_has_defaults_and_whole_seconds_only_without_any_fraction() {
    let batch = read("\u{feff}Title\r\n;;\r\nURL;Time;Last Modified\r\n\"/a;\"\"b\";5;0\r\n/c;5.5;\r\n");
    let first = batch.get(0);
    assert_eq!((first.url, first.method, first.status, first.size), ("/a;\"b", "GET", Some(200), None));
    assert_eq!((first.last_modified, batch.get(1).last_modified), (Some(0), None));
    assert!(first.flags.has(Flags::FROM_ORIGIN) && !first.flags.has(Flags::WHOLE_SECOND));

    let batch = read("time,url,cache_status\n5,/a,hit\n6,/a,TCP_MISS\n");
    assert_eq!([batch.flags(0).outcome(), batch.flags(1).outcome()], [Outcome::Hit, Outcome::Miss]);
    assert!(batch.flags(0).has(Flags::WHOLE_SECOND) && !batch.flags(0).has(Flags::FROM_ORIGIN));
}

#[test]
fn a_csv_header_holds_for_all_chunks_up_to_the_next() {
    let rows = |times: std::ops::Range<u32>, row: fn(u32) -> String| times.map(row).collect::<String>();
    let first = rows(0..150_000, |time| format!("{time},/a,7\n"));
    let batch =
        read(format!("time,url,size\n{first}size,url,time\n{}", rows(150_000..400_000, |t| format!("7,/a,{t}\n"))));
    assert_eq!(batch.len(), 400_000);
    assert!((0..batch.len()).all(|row| batch.size(row) == Some(7) && batch.start_us(row) == row as i64 * 1_000_000));
}

#[test]
fn encodings_holes_and_endless_lines_cost_no_record() {
    let text = format!("{COMMON}\r\n{SQUID}\n");
    assert_eq!(read(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).len(), 2);
    assert_eq!(read(text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>()).len(), 2);
    assert_eq!(read("time,url,size\r1,/a,NaN\r2,/b,5\r").len(), 2);
    assert_eq!(read("\0".repeat(3 << 20) + &text).len(), 2);
    let (batch, report) = read_with(COMMON.replace("/a", &"/a".repeat(2 << 20)) + "\n" + &text, Options::default());
    assert_eq!((batch.len(), report.logs[0].skipped), (2, 1));
    assert_eq!(read(b"time\turl\n1\t/\xff\x1b\xc3\xa9\n").get(0).url, "/%FF%1Bé");
}

fn damaged(sample: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    let pieces = ["", " ", "\"", "\\", "[", "]", "/", ":", ".", ",", "-", "é", "\x1b", "\t", "=", "99999999999999999"];
    let edit = (0..sample.len(), 0..4_usize, prop::sample::select(pieces.to_vec()));
    prop::collection::vec(edit, 1..4).prop_map(move |edits| {
        let mut line = sample.clone();
        for (at, removed, piece) in edits {
            line.splice(at.min(line.len())..(at + removed).min(line.len()), piece.bytes());
        }
        line
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn damaged_lines_are_all_accounted_for_and_store_no_control_character(
        lines in prop::collection::vec(
            prop::sample::select(vec![
                SQUID.to_owned(),
                format!(r#"{COMMON} "-" "agent" cs=HIT"#),
                DEC_TEXT.to_owned(),
                DEC_SQUID.to_owned(),
                r#"2024-03-06T10:00:00.5+01:00,"http://a.test/b",12,3.5,"Wed, 06 Mar 2024 10:00:00 GMT""#.to_owned(),
            ])
            .prop_flat_map(|sample| damaged(sample.into_bytes())),
            100,
        )
    ) {
        let log = [b"time,url,size,duration_ms,last_modified\n".to_vec(), lines.join(&b'\n')].concat();
        let (batch, report) = read_with(log, Options::default());
        prop_assert_eq!(batch.len() as u64 + report.logs[0].skipped, 100);
        for request in (0..batch.len()).map(|row| batch.get(row)) {
            let texts = [request.url, request.client, request.method, request.next_hop, request.content_type];
            prop_assert!(!texts.concat().contains(char::is_control));
        }
    }
}
