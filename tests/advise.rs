//! Advice: that it is near the best, keeps its limits, and writes what it promises.

mod support;

use serde_json::Value;
use support::{Scratch, figure, project_file};

const NETWORK: &str = "--network 50ms,8Mbit/s";

fn shop() -> Scratch {
    let scratch = Scratch::new();
    for name in ["access.log.gz", "nginx.conf"] {
        scratch.write(name, std::fs::read(project_file("examples/shop").join(name)).unwrap());
    }
    scratch
}

fn worst_stale(result: &Value) -> f64 {
    figure(&result["stale"]["max"]) / figure(&result["requests"])
}

/// A page that is asked for every second and never changes, with more columns as given.
fn steady_log(headings: &str, cells: &str) -> String {
    let rows: String =
        (0..400).map(|second| format!("{}.5,/a{},1000,{cells}\n", 100_000 + second, second % 4)).collect();
    format!("time,url,size,{headings}\n{rows}")
}

fn site(lines: &str) -> String {
    format!(
        "proxy_cache_path /c keys_zone=z:1m max_size=1g inactive=1d;\nserver {{\n  proxy_cache z;\n  {lines}\n  location / {{\n    proxy_pass http://o;\n  }}\n}}\n"
    )
}

#[test]
fn textbook_advice_is_near_the_best_of_a_grid_and_no_larger_than_it_needs() {
    let scratch = Scratch::new();
    scratch.ok("generate --requests 40k --documents 3k --change-every 2h --trace trace");
    let advice = scratch.json(&format!("advise trace --max-size 1G --max-stale 2% {NETWORK}"));
    let grid = "--size 8M..1G --policy lru,gdsf --consistency ttl:5m,ttl:30m,ttl:2h,alex:0.02,alex:0.1,alex:0.2";
    let grid = scratch.json(&format!("replay trace {grid} {NETWORK}"))["results"].take();
    let allowed = || grid.as_array().unwrap().iter().filter(|result| worst_stale(result) <= 0.018);
    let (advised, wait) = (&advice["recommended"], |result: &Value| figure(&result["mean_retrieval_ms"]));
    let best = allowed().map(wait).fold(f64::MAX, f64::min);
    assert!(wait(advised) <= 1.02 * best && worst_stale(advised) <= 0.02, "{advised} against {best}");
    assert!(
        allowed().all(|other| 2.0 * figure(&other["size"]) > figure(&advised["size"]) || wait(other) > wait(advised)),
        "{advised}"
    );
    assert!(advised["requests"] == 40_000 && (9_700.0..=10_000.0).contains(&figure(&advised["held_out"]["requests"])));
    let front = advice["front"].as_array().unwrap();
    assert!(
        front.len() > 2
            && front
                .windows(2)
                .all(|pair| wait(&pair[0]) > wait(&pair[1]) && worst_stale(&pair[0]) <= worst_stale(&pair[1]))
    );
}

#[test]
fn a_large_trace_is_searched_on_a_sample_and_checked_whole() {
    let scratch = Scratch::new();
    scratch
        .write("conf", site("proxy_cache_valid 1s;"))
        .ok("generate --requests 620k --documents 100k --zipf 0.6 --duration 20m --change-every 1h --trace trace");
    let advice = scratch
        .json(&format!("advise trace --config conf --max-size 256M --max-stale 3% {NETWORK} --write-config new"));
    let written = scratch.json(&format!("replay trace --config new {NETWORK}"))["results"][0].take();
    assert!(advice["sample"].is_number() && advice["verdict"] == "change" && worst_stale(&written) <= 0.03, "{advice}");
    assert_eq!((&written["hits"], &written["size"]), (&advice["recommended"]["hits"], &(256 << 20).into()));
}

#[test]
fn the_written_file_gives_the_promised_result_and_keeps_its_comments() {
    let scratch = shop();
    let (before, trace) = (scratch.read("nginx.conf"), project_file("examples/shop/trace").display().to_string());
    let advice = scratch
        .json(&format!("advise {trace} --config nginx.conf --max-size 32M --max-stale 10% --write-config new.conf"));
    let (written, advised) =
        (scratch.json(&format!("replay {trace} --config new.conf"))["results"][0].take(), &advice["recommended"]);
    assert_eq!((&written["hits"], &written["stale"]), (&advised["hits"], &advised["stale"]));
    assert!(figure(&advised["mean_retrieval_ms"]) < 0.85 * figure(&advice["current"]["mean_retrieval_ms"]));
    assert!(worst_stale(advised) <= 0.1 && figure(&advised["size"]) <= f64::from(32 << 20));
    assert!(
        scratch.read("nginx.conf") == before && scratch.read("new.conf").contains("# short, to be on the safe side")
    );
    assert!(
        figure(&advice["validation"]["agreement"]) > 0.97
            && advice["diff"].as_str().unwrap().contains("\n+    proxy_cache_path")
    );
    assert_eq!(
        scratch.json(&format!("advise {trace} --config new.conf --max-size 32M --max-stale 10%"))["verdict"],
        "keep"
    );
    scratch.fails("advise access.log.gz --config nginx.conf --write-config nginx.conf", 2, &["overwritten"]);
}

#[test]
fn a_tight_limit_gets_the_steps_between_and_says_what_broke_it() {
    let scratch = shop();
    let advise = format!("advise {} --config nginx.conf", project_file("examples/shop/trace").display());
    let advice = scratch.json(&format!("{advise} --max-stale 4%"));
    let changed_to = |setting: &str| {
        advice["changes"].as_array().unwrap().iter().find(|change| change["setting"] == setting).map(|c| &c["to"])
    };
    assert!(changed_to("inactive").is_some_and(|to| to == "15s" || to == "20s" || to == "30s"), "{advice}");
    assert!(changed_to("location /: proxy_cache_min_uses").is_some_and(|to| to == "10"), "{advice}");
    assert!(
        figure(&advice["recommended"]["mean_retrieval_ms"]) < 0.9 * figure(&advice["current"]["mean_retrieval_ms"])
    );
    assert!(worst_stale(&advice["recommended"]["held_out"]) <= 0.04);

    let refusal = scratch.ok(&format!("{advise} --max-stale 3%")).stdout.replace("\n  ", " ");
    assert!(refusal.contains("at the least 2.9% (3.1% in the last quarter)"), "{refusal}");
}

#[test]
fn a_lifetime_goes_to_good_answers_alone_and_keeps_what_was_inherited() {
    let scratch = Scratch::new();
    let inherited = "proxy_cache_valid 404 5s; proxy_cache_valid any 1s;";
    scratch
        .write("log.csv", steady_log("last_modified", "5"))
        .write("sites/a", site(inherited))
        .write("conf", "include sites/*;\n");
    let ended = scratch.ok(&format!("advise log.csv --config conf {NETWORK} --write-config new"));
    let expected = "location / {\n    proxy_cache_valid 200 5m;\n    proxy_cache_valid 404 5s;\n    proxy_cache_valid any 1s;\n    proxy_pass";
    assert!(scratch.read("new").contains(expected) && ended.stdout.contains("--- sites/a"), "{}", scratch.read("new"));
    assert!(
        ["too short", "no cache status", "include"].iter().all(|words| ended.stderr.contains(words)),
        "{}",
        ended.stderr
    );
    scratch.fails("advise log.csv --config conf --write-config sites/a", 2, &["overwritten"]);
}

#[test]
fn what_may_be_personal_is_never_cached_longer() {
    for (config, headings, cells) in [
        (site("proxy_cache_valid 1s; proxy_ignore_headers Cache-Control;"), "last_modified,cache_control", "5,private"),
        (site("proxy_cache_valid 1s;"), "last_modified,cache_control", "5,no-store"),
        (site(""), "client", "c"),
        // The log shows the header that `expires` wrote over the origin's.
        (
            site("proxy_cache_valid 1s; proxy_ignore_headers Cache-Control; expires 1h;")
                + "log_format f '$msec $uri $sent_http_cache_control';",
            "last_modified,cache_control",
            "5,max-age=3600",
        ),
        // What a location is given, those inside it inherit.
        (
            site("proxy_cache_valid 1s;").replace(
                "location / {",
                "location / { location /own/ { proxy_pass http://o; proxy_ignore_headers Set-Cookie; }",
            ),
            "last_modified,cache_control",
            "5,public",
        ),
        ("refresh_pattern . 0 0% 0 ignore-no-store\n".into(), "last_modified,cache_control", "5,no-store"),
        ("refresh_pattern . 0 0% 0\n".into(), "last_modified,cache_control", "5,private"),
    ] {
        let scratch = Scratch::new();
        scratch.write("log.csv", steady_log(headings, cells)).write("conf", &config);
        let ended = scratch.ok(&format!("advise log.csv --config conf --max-stale 100% {NETWORK} --write-config new"));
        assert!(ended.stdout.contains("Keep what you have") && scratch.read("new") == config, "{}", ended.stdout);
    }
}

#[test]
fn what_the_log_never_reaches_is_not_changed() {
    let scratch = Scratch::new();
    let config = "proxy_cache_path /c keys_zone=z:1m max_size=1g;\nproxy_cache_path /d keys_zone=y:1m max_size=1g;\nproxy_cache_valid 1s;\n\
                  server { proxy_cache z; include places; }\nserver { server_name other.test; proxy_cache y; include places; }\n";
    scratch
        .write("log.csv", steady_log("last_modified", "5"))
        .write("conf", config)
        .write("places", "location / { proxy_pass http://o; }\n");
    let advice = scratch.json(&format!("advise log.csv --config conf --max-size 1500M {NETWORK}"));
    let settings: Vec<_> =
        advice["changes"].as_array().unwrap().iter().map(|change| change["setting"].as_str().unwrap()).collect();
    assert_eq!(settings, ["zone z: max_size"]);
    assert!(advice["left_alone"].to_string().contains("included where this log shows nothing"));
}

#[test]
fn no_cache_is_advised_where_none_helps() {
    let scratch = Scratch::new();
    scratch.write("log.csv", "time,url,size\n1,/a,5\n2,/b,5\n");
    assert!(scratch.ok(&format!("advise log.csv {NETWORK}")).stdout.starts_with("No cache tried"));
}

#[test]
fn squid_gets_its_own_directives() {
    let scratch = Scratch::new();
    scratch
        .write("log.csv", steady_log("last_modified", "5"))
        .write("conf", "cache_dir ufs /c 9000 16 256 # disk\r\nrefresh_pattern -i . 0 0% 0 reload-into-ims\r\n");
    scratch.ok(&format!("advise log.csv --config conf --max-size 1G {NETWORK} --write-config new"));
    assert_eq!(
        scratch.read("new"),
        "cache_dir ufs /c 1 16 256 # disk\r\nrefresh_pattern -i . 0 1% 5 reload-into-ims\r\n"
    );
}

#[test]
fn what_is_not_known_is_said_and_not_searched() {
    let scratch = Scratch::new();
    scratch.write("log.csv", steady_log("cache_status", "MISS")).write("conf", site("proxy_cache_valid 1m;"));
    let advice = scratch.json("advise log.csv --config conf");
    assert_eq!(
        (&advice["goal"], &advice["verdict"], &advice["max_stale"]),
        (&"origin-bytes".into(), &"keep".into(), &Value::Null)
    );
    let warnings = advice["warnings"].to_string();
    assert!(
        ["agreement", "cachecast enrich", "cachecast probe"].iter().all(|words| warnings.contains(words)),
        "{warnings}"
    );
    scratch.write("log.csv", steady_log("cache_control", "max-age=60"));
    assert_eq!(scratch.json("advise log.csv --config conf --max-stale 1%")["verdict"], "out_of_reach");
}

#[test]
fn resumed_work_is_skipped_only_for_the_same_requests() {
    let scratch = shop();
    let call = "replay access.log.gz --log-config nginx.conf --size 1M,2M --resume kept";
    let first = scratch.json(call);
    let (kept, hits) = (scratch.read("kept"), format!("\"hits\":{}", first["results"][0]["hits"]));
    scratch.write("kept", kept.replace(&hits, "\"hits\":7") + "[\"cut short");
    assert_eq!(scratch.json(call)["results"][0]["hits"], 7);
    assert_ne!(scratch.json(&format!("{call} --filter classic"))["results"][0]["hits"], 7);
    assert_eq!(scratch.json(&call.replace("1M,", "3M,"))["results"][1], first["results"][1]);
    scratch.write("notes", "mine").fails(&call.replace("kept", "notes"), 1, &["something else"]);
    assert_eq!(scratch.read("notes"), "mine");
}
