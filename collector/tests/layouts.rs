//! Logs whose layout is configured, wrapped or local.

use cachecast_collector::{LogError, Options, Report, Template};
use cachecast_formats::config::Config;
use cachecast_formats::{Batch, Columns, Flags, Outcome, Request};
use proptest::prelude::*;

const NGINX: &str = include_str!("samples/nginx.log");
const JSON: &str = include_str!("samples/json.log");
const SQUID: &str = include_str!("samples/squid.log");
const WRAPPED: &str = include_str!("samples/wrapped.log");
const LOCAL_CSV: &str = include_str!("samples/local.csv");

/// 2024-03-06 10:00:00 UTC
const END_US: i64 = 1_709_719_200_000_000;

fn read_with(log: impl AsRef<[u8]>, set: impl FnOnce(&mut Options)) -> (Batch, Report) {
    let (file, mut options) = (tempfile::NamedTempFile::new().unwrap(), Options::default());
    std::fs::write(&file, log).unwrap();
    set(&mut options);
    let (requests, report) = cachecast_collector::read(&[file.path().into()], &options, &|_| {}).unwrap();
    let mut batch = Batch::default();
    requests.for_each(Columns::ALL, |request| batch.push(request)).unwrap();
    (batch, report)
}

/// Each line of `log` read alone.
fn each_line(log: &str) -> Vec<Batch> {
    log.lines().map(|line| read_with(line, |_| {}).0).inspect(|batch| assert_eq!(batch.len(), 1)).collect()
}

fn laid_out(layout: &str, line: &str) -> Batch {
    read_with(line, |options| options.templates.push(layout.parse().unwrap())).0
}

#[test]
fn well_known_nginx_layouts_need_no_format() {
    let lines = each_line(NGINX);
    let [main, virtual_host, named, ingress, old_ingress, lancache] = std::array::from_fn(|line| lines[line].get(0));
    assert!(
        lines.iter().map(|line| line.get(0)).all(|request| request.client == "192.0.2.1" && request.size == Some(512))
    );
    assert_eq!((main.url, virtual_host.url), ("/a?b=1", "http://shop.test/a?b=1"));
    for timed in [named, ingress, old_ingress] {
        assert_eq!((timed.start_us, timed.upstream_us), (END_US - 250_000, Some(200_000)));
    }
    assert_eq!((named.upstream_header_us, ingress.next_hop), (Some(100_000), "10.0.0.3:80"));
    assert_eq!(
        (lancache.url, lancache.range, lancache.flags.outcome()),
        ("http://cdn.test/a?b=1", "bytes=0-511", Outcome::Hit)
    );
    assert_ne!(lines[5].document_hash(0), lines[5].url_hash(0));
}

#[test]
fn json_keys_are_found_even_where_the_json_is_invalid() {
    let lines = each_line(JSON);
    let (stock, loose) = (lines[0].get(0), lines[1].get(0));
    assert_eq!(
        (stock.url, stock.start_us, stock.upstream_us),
        ("http://shop.test/a?b=1", END_US - 250_000, Some(200_000))
    );
    assert!(stock.flags.has(Flags::REVERSE_PROXY));
    assert_eq!(
        (loose.url, loose.start_us, loose.client, loose.method, loose.size),
        ("/a?b=1", END_US, "192.0.2.1", "GET", Some(512))
    );
    let renamed =
        read_with(r#"{"at":1709719200,"what":"/x"}"#, |options| options.columns = "time=at,url=what".parse().unwrap())
            .0;
    assert_eq!((renamed.get(0).start_us, renamed.get(0).url), (END_US, "/x"));
}

#[test]
fn squids_header_blocks_are_read_and_their_cookies_dropped() {
    let lines = each_line(SQUID);
    let first = lines[0].get(0);
    assert_eq!((first.start_us, first.last_modified, first.etag), (END_US, Some(1_709_715_600), "\"x\""));
    assert_eq!((first.cache_control, first.range, lines[1].get(0).vary), ("max-age=5, private", "bytes=0-", "Cookie"));
    assert!(
        first.flags.has(Flags::SET_COOKIE)
            && first.flags.has(Flags::PRIVATE)
            && !format!("{first:?}").contains("secret")
    );
}

#[test]
fn wrappers_come_off_and_split_lines_are_joined() {
    let (batch, report) = read_with(WRAPPED, |_| {});
    assert_eq!((batch.len(), report.logs[0].skipped), (7, 1));
    assert!((0..7).all(|row| (batch.get(row).url, batch.get(row).client) == ("/a?b=1", "192.0.2.1")));
    assert_eq!([0, 1, 2].map(|row| batch.get(row).source), ["edge1", "edge2", "edge3"]);
    assert!(report.logs[0].warnings()[0].contains("error log"));
}

#[test]
fn any_log_format_is_read() {
    let layout = "$msec|$remote_addr $scheme://$host$uri$is_args$args $upstream_status $upstream_response_time \
                  $sent_http_last_modified $status $bytes_sent \"$sent_http_etag\" ${cookie_id} [$slice_range]";
    let line = r#"1709719200.000|::1 https://shop.test/caf\xC3\xA9?b=1 502 : 504, 206 0.1 : -, 0.2 Wed, 06 Mar 2024 09:00:00 GMT 206 700 "\x22x y\x22" s3cret [bytes=0-9]"#;
    let batch = laid_out(layout, line);
    let request = batch.get(0);
    assert_eq!(
        (request.url, request.upstream_us, request.last_modified),
        ("https://shop.test/café?b=1", Some(300_000), Some(1_709_715_600))
    );
    assert_eq!(
        (request.size, request.etag, request.set_variables, request.range),
        (Some(700), "\"x y\"", "cookie_id", "bytes=0-9")
    );
    assert!(laid_out(layout, &line[..line.len() - 1]).is_empty());
}

#[test]
fn any_logformat_is_read() {
    let layout = "%{%Y-%m-%d %H:%M:%S}tl.%03tu %6tr %-9Ss/%03Hs %<st %rm %ru %un %Sh/%<A %>a %{Cache-Control}<h \"%{Last-Modified}<h\" 100%%";
    let line = r#"2024-03-06 11:00:00.040     40 TCP_MISS /200 9 GET http://a.test/%20 - FIRSTUP_PARENT/p 192.0.2.1 public,%20max-age=5 "Wed, 06 Mar 2024 09:00:00 GMT" 100%"#;
    let (batch, _) =
        read_with(line, |options| (options.templates, options.zone_s) = (vec![layout.parse().unwrap()], 3600));
    let request = batch.get(0);
    assert_eq!(
        (request.start_us, request.url, request.cache_control),
        (END_US, "http://a.test/%20", "public, max-age=5")
    );
    assert_eq!((request.last_modified, request.flags.has(Flags::FROM_PEER)), (Some(1_709_715_600), true));
}

#[test]
fn a_configuration_gives_each_line_the_format_that_fits() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("nginx.conf"),
        "http { include *.inc; log_format short '$msec $request_uri'; log_format no $status; }",
    )
    .unwrap();
    std::fs::write(folder.path().join("a.inc"), "log_format j escape=json '{\"t\":$msec,' '\"u\":\"$request_uri\"}';")
        .unwrap();
    let (templates, unusable) = Template::all_in(&Config::read(&folder.path().join("nginx.conf")).unwrap());
    let (batch, _) = read_with("1.0 /a\n{\"t\":2.0,\"u\":\"/\\\"b\"}\n", |options| options.templates = templates);
    assert_eq!(([batch.get(0).url, batch.get(1).url], unusable.len()), (["/a", "/\"b"], 1));
}

#[test]
fn a_local_spreadsheet_is_read() {
    let (batch, report) = read_with(LOCAL_CSV, |_| {});
    assert_eq!((batch.get(0).start_us, batch.get(0).size, batch.get(1).url), (END_US + 500_000, Some(1512), "/x;y"));
    assert_eq!(report.logs[0].skipped, 0);
}

#[test]
fn cells_may_carry_units_and_day_numbers_are_pointed_out() {
    let (batch, report) = read_with("time,url,size,duration_ms\n45357.5,/a,2 KB,1.5 s\n", |_| {});
    assert_eq!((batch.get(0).size, batch.get(0).duration_us), (Some(2048), Some(1_500_000)));
    assert!(report.logs[0].warnings()[0].contains("day numbers"));
}

#[test]
fn a_key_can_be_made_of_two_columns() {
    let log = "Epoch,Product,Store\n1,1,23\n2,12,3\n3,a+b,c\n4,a,b+c\n";
    let (batch, _) = read_with(log, |options| options.columns = "time=epoch,url=product+store".parse().unwrap());
    assert_eq!([0, 1, 2, 3].map(|row| batch.get(row).url), ["1+23", "12+3", "a%2Bb+c", "a+b%2Bc"]);
}

#[test]
fn an_ambiguous_date_needs_the_flag_or_a_plain_one() {
    let log = "time,url\n06/03/2024 10:00,/a\n";
    assert!(matches!(read_with(log, |_| {}).1.logs[0].error, Some(LogError::AmbiguousDate { line: 2, .. })));
    assert_eq!(read_with(log, |options| options.date_order = "dmy".parse().ok()).0.start_us(0), END_US);
    assert_eq!(read_with(format!("{log}13/03/2024,/b\n"), |_| {}).0.start_us(0), END_US);
}

fn oracle(records: &[(u32, u64, u32)]) -> Vec<u8> {
    let record = |&(time, id, size): &(u32, u64, u32)| {
        [&time.to_le_bytes()[..], &id.to_le_bytes(), &size.to_le_bytes(), &[0xff; 8]].concat()
    };
    records.iter().flat_map(record).collect()
}

#[test]
fn oracle_general_keeps_its_order_on_the_fly_and_in_a_trace() {
    // The first time spells gzip's mark.
    let file = oracle(&[(0x8b1f, u64::MAX, 10), (0x8b20, 5, 0), (7, 6, 30)]);
    let (folder, mut collected) = (tempfile::tempdir().unwrap(), Batch::default());
    std::fs::write(folder.path().join("log"), zstd::encode_all(&file[..], 1).unwrap()).unwrap();
    cachecast_collector::collect(&[folder.path().join("log")], &folder.path().join("t"), &Options::default(), &|_| {})
        .unwrap();
    let requests = cachecast_formats::trace::Trace::open(&folder.path().join("t")).unwrap().requests().unwrap();
    requests.for_each(Columns::ALL, |request| collected.push(&Request { source: "", line: 0, ..*request })).unwrap();
    let direct = read_with(&file, |_| {}).0;
    assert_eq!((direct.len(), direct.get(0).url, direct.start_us(1)), (2, "18446744073709551615", 0x8b20 * 1_000_000));
    assert_eq!([direct.get(0), direct.get(1)], [collected.get(0), collected.get(1)]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_url_comes_back_whatever_it_holds(path in "/[ -~é]{0,30}[a-z]", size in 0..1u64 << 40) {
        let escaped: String = path.bytes().map(|b| if b"\"\\".contains(&b) || b > 126 { format!("\\x{b:02X}") } else { char::from(b).into() }).collect();
        let logs = [
            format!("::1 - - [06/Mar/2024:10:00:00 +0000] \"GET {escaped} HTTP/1.1\" 200 {size} \"-\" \"-\""),
            format!("{{\"msec\":1,\"request_uri\":{path:?},\"size\":{size}}}"),
            format!("time;url;size\n1;\"{}\";{size}", path.replace('"', "\"\"")),
            format!("1.0 \"{escaped}\" {size}"),
        ];
        for log in logs {
            let batch = laid_out("$msec \"$request_uri\" $body_bytes_sent", &log);
            prop_assert_eq!((batch.get(0).url, batch.get(0).size), (path.as_str(), Some(size)), "{}", log);
        }
    }

    #[test]
    fn damage_never_yields_more_records_than_lines_or_unprintable_text(
        sample in prop::sample::select(&[NGINX, JSON, SQUID, WRAPPED, LOCAL_CSV]),
        edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..12),
    ) {
        let mut log = sample.as_bytes().to_vec();
        edits.iter().for_each(|(place, byte)| *place.get_mut(&mut log) = *byte);
        let (batch, _) = read_with(&log, |_| {});
        prop_assert!(batch.len() <= log.split(|&byte| byte == b'\n').count());
        prop_assert!((0..batch.len()).all(|row| !batch.get(row).url.contains(char::is_control)));
    }
}
