//! The twins: against recordings of real caches, and rule by rule.

mod support;

use serde_json::json;
use support::{Scratch, figure, project_file};

#[test]
fn twins_agree_with_recordings_of_the_real_programs() {
    for (folder, config, least_agreement, most_gap) in [
        ("examples/shop", "nginx.conf", 0.995, 0.005),
        ("tests/fixtures/nginx-rules", "nginx.conf", 0.995, 0.005),
        ("tests/fixtures/squid-rules", "squid.conf", 0.99, 0.005),
        ("tests/fixtures/squid-memory", "squid.conf", 0.82, 0.03),
    ] {
        let folder = project_file(folder).display().to_string();
        let report = Scratch::new().json(&format!("validate {folder}/access.log.gz --config {folder}/{config}"));
        let gap = figure(&report["hit_ratio"]["logged"]) - figure(&report["hit_ratio"]["simulated"]);
        assert!(
            figure(&report["agreement"]) >= least_agreement && gap.abs() <= most_gap,
            "{folder}: {}",
            report["matrix"]
        );
    }
}

const SITE: &str = "proxy_cache_path /c keys_zone=z:1m inactive=1m;\nserver {\nproxy_cache z;\nproxy_cache_valid 10s;\n@\n\
                    location / { proxy_pass http://o; }\n}\n";

/// The statuses of `asks`, which are `time,url,cache_control,cache_status`, or fewer.
fn statuses(config: &str, asks: &str, flags: &str) -> String {
    let scratch = Scratch::new();
    let lines: String =
        asks.split(' ').map(|ask| format!("100,{ask}{}\n", ",".repeat(3 - ask.matches(',').count()))).collect();
    scratch
        .write("conf", config)
        .write("log.csv", format!("size,time,url,cache_control,cache_status\n{lines}"))
        .write("keys.csv", "/a\n");
    scratch.ok(&format!("replay log.csv --config conf --network 100ms,1Gbit/s --requests r.csv {flags}"));
    scratch.read("r.csv").lines().skip(1).map(|row| row.split(',').nth(3).unwrap()).collect::<Vec<_>>().join(" ")
}

#[test]
fn nginx_follows_each_directive() {
    for (more, asks, expected) in [
        ("", "1.5,/a 1.55,/a 11.9,/a 12,/a", "MISS MISS HIT EXPIRED"),
        ("", "1.5,/a,,HIT 2,/a,,MISS", "MISS HIT"),
        ("", "100.5,/a 200,/b 235,/a", "MISS MISS MISS"),
        ("", "1.5,/a,max-age=2 4,/a,max-age=2 5,/b,private 6,/b,private", "MISS EXPIRED MISS MISS"),
        ("proxy_ignore_headers Cache-Control;", "1.5,/b,private 2,/b,private", "MISS HIT"),
        ("proxy_cache_lock on;", "1.5,/a 1.55,/a", "MISS HIT"),
        ("proxy_cache_min_uses 2;", "1.5,/a 2,/a 3,/a", "MISS MISS HIT"),
        ("proxy_cache_revalidate on;", "1.5,/a 20,/a 21,/a", "MISS REVALIDATED HIT"),
        ("proxy_cache_use_stale updating;", "1.5,/a 20,/a 20.05,/a", "MISS EXPIRED UPDATING"),
        ("proxy_cache_use_stale updating; proxy_cache_background_update on;", "1.5,/a 20,/a 21,/a", "MISS STALE HIT"),
        ("proxy_cache_key $uri; proxy_cache_bypass $arg_new;", "1.5,/a?new=1 2,/a?new=0", "BYPASS HIT"),
        ("proxy_no_cache $args;", "1.5,/a?b 2,/a?b", "MISS MISS"),
        ("location ~ \\.css$ { root /w; }", "1.5,/x/../a%2Ecss", "-"),
        (
            "location /f/ { fastcgi_pass o; fastcgi_cache z; fastcgi_cache_valid 1s; }",
            "1.5,/f/a 3,/f/a",
            "MISS EXPIRED",
        ),
    ] {
        assert_eq!(statuses(&SITE.replace('@', more), asks, ""), expected, "{more} {asks}");
    }
    assert_eq!(
        statuses(&SITE.replace('@', "proxy_cache_min_uses 3;"), "1.5,/a 2,/b", "--preload keys.csv"),
        "HIT MISS"
    );
    assert_eq!(statuses(&SITE.replace('@', ""), "1.5,/a 20,/a", "--set proxy_cache_valid=1m"), "MISS HIT");
}

#[test]
fn squid_follows_each_directive() {
    for (config, asks, expected) in [
        ("cache_mem 8 MB", "1.5,/a,max-age=2 2.9,/a,max-age=2 3,/a,max-age=2", "MISS HIT REFRESH_UNMODIFIED"),
        ("refresh_pattern . 1 0% 5 override-expire", "1.5,/a,max-age=2 60,/a,max-age=2", "MISS HIT"),
        ("refresh_pattern -i A 0 0% 0", "1.5,/a 2,/a 3,/b 4,/b", "MISS REFRESH_UNMODIFIED MISS HIT"),
        (
            "acl x dstdomain .x.test\ncache deny x",
            "1.5,http://w.x.test/ 2,http://w.x.test/ 3,http://y.test/ 4,http://y.test/",
            "MISS MISS MISS HIT",
        ),
        ("cache_mem 0", "1.5,/a 2,/a", "MISS MISS"),
    ] {
        assert_eq!(statuses(config, asks, "").replace("TCP_", ""), expected, "{config}");
    }
}

fn shop(call: &str) -> String {
    let folder = project_file("examples/shop").display().to_string();
    format!("{call} {folder}/access.log.gz --config {folder}/nginx.conf")
}

#[test]
fn a_sweep_says_which_limit_evicts() {
    let results = Scratch::new()
        .json(&shop("replay --set inactive=10s,1h --set max_size=1m,1g --set keys_zone=1m,32k"))["results"]
        .take();
    let evicts =
        |result: usize| ["inactive", "max_size", "keys_zone"].map(|limit| results[result]["evicted_by"][limit] != 0);
    assert_eq!(
        [evicts(2), evicts(4), evicts(6), evicts(7)],
        [[true, false, false], [false, true, false], [false; 3], [false, false, true]]
    );
    assert_eq!(
        (&results[6]["name"], &results[6]["size"]),
        (&json!("nginx.conf inactive=1h max_size=1g keys_zone=1m"), &json!(1 << 30))
    );
    assert!(figure(&results[6]["keys_zone_needed_bytes"]) > 128.0 * figure(&results[6]["peak_keys"]));
    Scratch::new().fails(&shop("replay --set colour=red"), 2, &["--set colour", "max_size"]);
    Scratch::new().fails(&shop("replay --set inactive=soon"), 2, &["--set inactive", "1h"]);
    Scratch::new().fails(&shop("replay --size 1G"), 2, &["--set", "--log-config"]);
}

#[test]
fn explain_names_the_line_behind_each_step() {
    let worst = Scratch::new().json(&shop("explain"))["documents_by_count"][0].take();
    let steps =
        Scratch::new().json(&shop(&format!("explain --url {}", worst["url"].as_str().unwrap())))["requests"].take();
    assert_eq!(worst["misses"], steps.as_array().unwrap().iter().filter(|step| !step["reason"].is_null()).count());
    let story = Scratch::new().ok(&shop("explain --url /img/1.jpg")).stdout;
    assert!(
        ["first request", "expired", "nginx.conf:20: proxy_cache_valid 200 2s"]
            .iter()
            .all(|words| story.contains(words)),
        "{story}"
    );
}

#[test]
fn what_is_not_modelled_is_listed_by_line() {
    let scratch = Scratch::new();
    scratch
        .write("log.csv", "time,url\n1,/a\n")
        .write("conf", SITE.replace('@', "proxy_cache_bypass $cookie_id;\nproxy_cache_max_range_offset 1;"));
    let remarks = scratch.json("replay log.csv --config conf")["not_modelled"].take();
    assert_eq!([&remarks[0]["line"], &remarks[1]["line"]], [5, 6]);
    assert!(remarks[0]["why"].as_str().unwrap().contains("add $cookie_id to log_format"));
    scratch.fails("validate log.csv --config conf", 1, &["$upstream_cache_status"]);
}

#[test]
fn a_header_that_nginx_rewrites_is_not_silently_taken_for_the_origins() {
    let replay = |fields: &str, cells: &str| {
        let lines = "expires 30d;\nadd_header Cache-Control public;\nproxy_hide_header Expires;\nadd_header X-A b;\nexpires off;";
        let scratch = Scratch::new();
        scratch.write("conf", SITE.replace('@', lines) + &format!("log_format f '$msec $request_uri {fields}';"));
        scratch.write("log", format!("1.5 /a {cells}\n5.5 /a {cells}\n")).json("replay log --config conf")
    };
    let misled = replay("$sent_http_cache_control", "max-age=2592000");
    assert_eq!(
        Vec::from_iter(misled["not_modelled"].as_array().unwrap().iter().map(|remark| &remark["line"])),
        [5, 6, 7]
    );
    let told = replay("$sent_http_cache_control $upstream_http_cache_control", "max-age=2592000 max-age=2");
    assert!(told["not_modelled"].is_null() && told["results"][0]["misses"]["expired"] == 1, "{told}");
}

#[test]
fn no_command_writes_over_what_it_reads() {
    let scratch = Scratch::new();
    scratch.write("log.csv", "time,url,cache_status\n1,/a,MISS\n").write("keys.csv", "/a\n");
    scratch.write("conf", "include site;\n").write("site", SITE.replace('@', "")).ok("collect log.csv --trace t");
    for command in ["stats", "replay", "validate", "explain", "advise", "export"] {
        for target in ["conf", "site", "t/trace.sqlite"] {
            scratch.fails(&format!("{command} t --config conf --csv {target}"), 2, &[target]);
        }
    }
    for command in ["replay", "validate", "explain"] {
        scratch.fails(&format!("{command} t --config conf --preload keys.csv --csv keys.csv"), 2, &["overwritten"]);
    }
    assert_eq!(scratch.json("validate t --config conf --preload keys.csv")["matrix"], json!({"MISS": {"HIT": 1}}));
}

#[test]
fn a_configuration_may_come_through_a_pipe() {
    let scratch = Scratch::new();
    scratch.write("log.csv", "time,url,cache_status\n1,/a,MISS\n").write("conf", SITE.replace('@', ""));
    for command in ["replay", "validate", "advise"] {
        let call = format!("cat conf | \"$0\" {command} log.csv --config /dev/stdin");
        let mut shell = std::process::Command::new("sh");
        let piped = shell.args(["-c", &call, support::BINARY]).current_dir(scratch.path("")).output().unwrap();
        let expected = scratch.ok(&format!("{command} log.csv --config conf")).stdout;
        assert_eq!(support::Ended::from(piped).stdout.lines().next(), expected.lines().next(), "{command}");
    }
}

#[test]
fn the_cluster_model_runs_from_flags() {
    let scratch = Scratch::new();
    scratch
        .write("log.csv", "time,product,store\n10,a,1\n20,b,1\n30,a,1\n2000,a,1\n20000,a,1\n")
        .write("keys.csv", "product,store\na,1\n");
    let flags = "--columns url=product+store --node-sizes 2items --cooperation md5 --policy generations:count=2 --consistency swr:25m:180m";
    scratch.ok(&format!("replay log.csv {flags} --on-expiry evict --preload keys.csv --requests r.csv"));
    let cells = |row: &str| [1, 3, 10].map(|column| row.split(',').nth(column).unwrap()).join(" ");
    let rows: Vec<_> = scratch.read("r.csv").lines().skip(1).map(cells).collect();
    assert_eq!(rows, ["a+1 HIT 0", "b+1 MISS ", "a+1 HIT 1", "a+1 STALE 0", "a+1 MISS "]);
}
