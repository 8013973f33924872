//! What a log cannot make the robot do.

use cachecast_formats::{Flags, Request, url};
use serde_json::json;

use crate::origin::*;
use crate::support::{Ended, Scratch};

#[test]
fn loopback_needs_the_flag_that_the_warning_names() {
    let origin = Origin::plain();
    let port = origin.address.port();
    let hosts = ["127.0.0.1", "2130706433", "[::ffff:127.0.0.1]", "localhost"];
    let scratch = trace_of(&hosts.map(|host| format!("http://{host}:{port}/a")));
    assert_eq!(outcomes(&scratch, ""), json!({"private_address": 4}));
    assert!(scratch.ok("enrich t").stderr.contains("--allow-net 127.0.0.1/32"));
    assert!(origin.seen().is_empty() && observations(&scratch).is_empty());

    assert_eq!(outcomes(&scratch, &format!("{OPEN} --exclude ffff")), json!({"stamped": 3, "excluded": 1}));
}

#[test]
fn a_redirect_of_robots_txt_is_vetted_like_any_url() {
    let inner = Origin::plain();
    for target in [inner.url("/x"), format!("http://localhost:{}/x", inner.address.port())] {
        let outer = Origin::with_robots(move || redirect(&target));
        let flags = format!("--rate 1000 --connect-to {0}={0}", outer.address);
        assert_eq!(outcomes(&trace_of(&outer.urls("/a")), &flags), json!({"private_address": 1}));
    }
    assert!(inner.seen().is_empty());

    let origin = Origin::with_robots(|| redirect("/logout"));
    assert_eq!(outcomes(&trace_of(&origin.urls("/a")), OPEN), json!({"robots_unavailable": 1}));
    assert!(origin.asked().is_empty());
}

#[test]
fn only_harmless_documents_that_a_get_fetched_are_asked_for() {
    let origin = Origin::plain();
    let scratch = trace_of(&origin.urls("/ok /page? /logout /x?token=1"));
    let [posted, missing, cut, personal] = ["/posted", "/missing", "/cut", "/personal"].map(|path| origin.url(path));
    let (with_user, ftp) = (format!("http://me:pw@{}/", origin.address), format!("ftp://{}/", origin.address));
    let requests = [
        Request { method: "POST", ..get(&posted) },
        Request { status: Some(404), ..get(&missing) },
        Request { flags: Flags::QUERY_CUT, ..get(&cut) },
        get(&personal),
        Request { flags: Flags::CREDENTIALS, ..get(&personal) },
        get(&with_user),
        get(&ftp),
    ];
    add(&scratch, requests);
    let expected = json!({"stamped": 1, "query_cut": 2, "action": 1, "token": 1, "credentials": 2, "not_http": 1});
    assert_eq!(outcomes(&scratch, OPEN), expected);
    assert_eq!(origin.asked(), ["HEAD /ok"]);
}

#[test]
fn patterns_narrow_the_documents_and_lift_no_rule() {
    let origin = Origin::plain();
    let scratch = trace_of(&origin.urls("/a/1 /a/2.zip /a/logout /b/1"));
    let expected = json!({"stamped": 1, "excluded": 2, "action": 1});
    assert_eq!(outcomes(&scratch, &format!("{OPEN} --include /a/ --exclude zip$")), expected);
    assert_eq!(origin.asked(), ["HEAD /a/1"]);
}

#[test]
fn a_site_behind_the_logging_cache_is_asked_at_its_origin_alone() {
    let (cache, origin, scratch) = (Origin::plain(), Origin::plain(), Scratch::new());
    add(&scratch, [Request { flags: Flags::REVERSE_PROXY, ..get(&cache.url("/a")) }, get(&cache.url("/b"))]);
    assert_eq!(outcomes(&scratch, OPEN), json!({"reverse_proxy": 2}));
    assert!(scratch.ok("enrich t").stderr.contains(&format!("--connect-to {}=ADDR:PORT", cache.address)));

    let flags = format!("--rate 1000 --connect-to 127.0.0.1={}", origin.address);
    assert_eq!(outcomes(&scratch, &flags), json!({"stamped": 2}));
    assert!(cache.seen().is_empty());
    assert_eq!(origin.seen()[1].header("host"), Some(cache.address.to_string().as_str()));
}

#[test]
fn bare_paths_need_a_host_and_keep_their_own_hash() {
    let (named, origin) = (Origin::plain(), Origin::plain());
    let scratch = trace_of(&["/a".into()]);
    assert!(scratch.ok("enrich t").stderr.contains("--host NAME"));

    let site = format!("localhost:{}", named.address.port());
    let flags = format!("--rate 1000 --host {site} --connect-to {site}={}", origin.address);
    assert_eq!(outcomes(&scratch, &flags), json!({"stamped": 1}));
    assert_eq!(origin.seen()[1].header("host"), Some(site.as_str()));
    assert_eq!(observations(&scratch)[0].url_hash, url::hash("/a"));
    assert!(named.seen().is_empty());
}

#[test]
fn requests_say_who_asks_and_carry_no_cookie() {
    let origin = Origin::scripted(|_| reply(200, &["Set-Cookie: a=b", "Content-Length: 0"]));
    let scratch = trace_of(&origin.urls("/a"));
    outcomes(&scratch, &format!("{OPEN} --contact ops@example.com"));
    let head = &origin.seen()[1];
    let agent = format!("cachecast/{} (+ops@example.com)", env!("CARGO_PKG_VERSION"));
    let sent = ["user-agent", "accept-encoding", "cookie"].map(|name| head.header(name));
    assert_eq!(sent, [Some(agent.as_str()), Some("identity"), None]);
    assert!(observations(&scratch)[0].sets_cookie);
}

#[test]
fn a_proxy_is_used_only_when_asked_for_and_opens_no_address() {
    let (proxy, origin) = (Origin::plain(), Origin::plain());
    let scratch = trace_of(&origin.urls("/a"));
    let mut command = scratch.command(&format!("enrich t {OPEN}"));
    command.envs(["http_proxy", "HTTP_PROXY", "ALL_PROXY"].map(|name| (name, proxy.url(""))));
    assert!(command.env_remove("no_proxy").env_remove("NO_PROXY").status().unwrap().success());
    assert_eq!((origin.asked().len(), proxy.seen().len()), (1, 0));

    let scratch = trace_of(&[origin.url("/b"), format!("http://localhost:{}/b", origin.address.port())]);
    let through = format!("--proxy {}", proxy.url(""));
    assert_eq!(outcomes(&scratch, &through), json!({"private_address": 2}));
    assert!(proxy.seen().is_empty());
    outcomes(&scratch, &format!("{through} {OPEN} --exclude localhost"));
    assert_eq!(proxy.asked()[1], format!("HEAD {}", origin.url("/b")));
    assert_eq!(origin.asked().len(), 1);
}

#[test]
fn plain_http_needs_no_system_roots() {
    let origin = Origin::plain();
    let scratch = trace_of(&[origin.url("/a"), format!("https://{}/a", origin.address)]);
    scratch.write("none/empty", "");
    let mut command = scratch.command(&format!("enrich t {OPEN} --verbose"));
    let ended = Ended::from(command.env("SSL_CERT_FILE", "none/empty").env("SSL_CERT_DIR", "none").output().unwrap());
    assert!(ended.stdout.contains("Checked 1 document") && ended.stdout.contains("--ca-cert"), "{ended:#?}");
}

#[test]
fn a_dry_run_lists_the_most_requested_first_and_sends_nothing() {
    let origin = Origin::plain();
    let scratch = trace_of(&origin.urls("/rare /busy /busy /logout"));
    let call = "enrich t --dry-run --allow-net 127.0.0.1 --rate 0.5";
    let plan = scratch.json(call);
    assert_eq!(plan["would_ask"], json!(origin.urls("/busy /rare")));
    assert_eq!([&plan["estimated_s"], &plan["pending"], &plan["refused"]], [&json!(4.0), &json!(2), &json!(1)]);
    assert!(scratch.ok(call).stdout.starts_with(&origin.url("/busy\n")));
    assert!(origin.seen().is_empty());
}
