//! `replay` and `stats`, on logs small enough to work out by hand and on the shipped example.

mod support;

use serde_json::{Value, json};
use support::{Scratch, project_file};

fn with_log(csv: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("log.csv", csv.replace(' ', "\n") + "\n");
    scratch
}

fn result(scratch: &Scratch, flags: &str) -> Value {
    scratch.json(&format!("replay log.csv {flags}"))["results"][0].take()
}

/// One column of the file that `--requests` writes.
fn listed(scratch: &Scratch, call: &str, column: &str) -> Vec<String> {
    scratch.ok(&format!("{call} --requests requests.csv"));
    let mut file = csv::Reader::from_path(scratch.path("requests.csv")).unwrap();
    let place = file.headers().unwrap().iter().position(|heading| heading == column).unwrap();
    file.records().map(|row| row.unwrap()[place].to_owned()).collect()
}

fn assert_near(figure: &Value, expected: f64) {
    assert!((figure.as_f64().unwrap() - expected).abs() < 1e-6 * expected.max(1.0), "{figure} is not {expected}");
}

#[test]
fn times_add_the_origin_and_the_clients_link() {
    let scratch = with_log("time,url,size 10,/a,125000 10.1,/a,125000 20,/a,125000 30,/a,125000");
    let result = result(&scratch, "--size inf --network 50ms,8Mbit/s");
    assert_eq!(result["misses"], json!({"first_request": 1, "in_flight": 1}));
    assert_near(&result["mean_latency_ms"], 26.0);
    assert_near(&result["mean_retrieval_ms"], (177.0 + 2.0) / 2.0);
    assert_near(&result["retrieval_reduction"], 1.0 - 89.5 / 177.0);
    assert!((result["retrieval_percentiles_ms"]["p90"].as_f64().unwrap() - 177.0).abs() < 0.2);
}

#[test]
fn results_come_by_size_then_policy_then_consistency() {
    let scratch = with_log("time,url,size 1,/a,600 2,/b,400 3,/a,600");
    let report =
        scratch.json("replay log.csv --size 50%,1K..2K,inf --policy lru,size --consistency none,ttl:1h --csv out.csv");
    let names: Vec<_> =
        report["results"].as_array().unwrap().iter().map(|result| result["name"].as_str().unwrap()).collect();
    assert_eq!(names[..5], ["500 lru none", "500 lru ttl:1h", "500 size none", "500 size ttl:1h", "1K lru none"]);
    assert_eq!((names.len(), &report["results"][15]["size"]), (16, &Value::Null));
    assert_eq!(scratch.read("out.csv").lines().count(), 17);
}

#[test]
fn the_filter_names_what_it_rejects() {
    let lines = ["/a,GET,200", "/q?x=1,GET,200", "/cgi-bin/x,GET,200", "/p,POST,200", "/gone,GET,404", "/cut?,GET,200"];
    let twice: Vec<_> =
        lines.iter().cycle().take(12).enumerate().map(|(time, line)| format!("{time},10,{line}")).collect();
    let scratch = with_log(&format!("time,size,url,method,status {}", twice.join(" ")));
    let http = json!({"first_request": 3, "method": 2, "status": 2, "query_cut": 2});
    assert_eq!(result(&scratch, "--size inf")["misses"], http);
    assert_eq!(result(&scratch, "--size inf --filter classic")["misses"]["dynamic_url"], 4);
    assert_eq!(result(&scratch, "--size inf --filter all")["hits"], 6);
}

#[test]
fn tunnels_are_left_out_and_said_first() {
    let scratch = Scratch::new();
    let tunnel = "1.000 5 10.0.0.1 TCP_TUNNEL/200 900 CONNECT a.test:443 - HIER_DIRECT/10.0.0.9 -\n";
    scratch.write("tunnels.log", tunnel).fails("replay tunnels.log", 1, &["nothing to replay", "tunnels"]);
    scratch.write(
        "log",
        format!("{tunnel}2.000 5 10.0.0.1 TCP_MISS/200 100 GET http://a.test/ - HIER_DIRECT/10.0.0.9 -\n"),
    );
    assert_eq!(scratch.json("replay log")["left_out"], json!({"requests": 1, "bytes": 900}));
    assert!(
        scratch
            .ok("replay log")
            .stdout
            .lines()
            .nth(1)
            .unwrap()
            .contains("50.0% of the requests and 90.0% of the bytes")
    );
}

#[test]
fn what_was_not_measured_is_not_shown_as_zero() {
    let scratch = with_log("time,url,size 1,/a,10 2,/a,10");
    let result = result(&scratch, "--size inf");
    assert_eq!((&result["mean_retrieval_ms"], &result["stale"]), (&Value::Null, &json!({"min": 0, "max": 1})));
    let text = scratch.ok("replay log.csv").stdout;
    assert!(
        ["not known", "cachecast enrich", "cachecast probe", "--network", "Next:"]
            .iter()
            .all(|word| text.contains(word)),
        "{text}"
    );
}

#[test]
fn each_request_is_listed_with_both_stamps() {
    let scratch = with_log("time,url,size,last_modified 100,=a,1,50 110,=a,1,105 200,=a,1,105 300,=a,1,105");
    let call = "replay log.csv --consistency ttl:1m";
    assert_eq!(listed(&scratch, call, "simulated"), ["MISS", "HIT", "EXPIRED", "REVALIDATED"]);
    assert_eq!(listed(&scratch, call, "delivered_stamp"), ["50", "50", "105", "105"]);
    assert_eq!(listed(&scratch, call, "ideal_stamp"), ["50", "105", "105", "105"]);
    assert_eq!(listed(&scratch, call, "url")[0], "'=a");
    assert_eq!(listed(&scratch, &format!("{call} --warmup 100s"), "time"), ["200.000", "300.000"]);
}

#[test]
fn each_logs_whole_seconds_are_spread_and_merged() {
    let scratch = with_log("time,url 7,/a 7,/b 7,/c 7,/d 8,/e");
    scratch.write("other.csv", "time,url\n7,/x\n7,/y\n7,/z\n");
    assert_eq!(listed(&scratch, "replay log.csv", "time"), ["7.000", "7.250", "7.500", "7.750", "8.000"]);
    assert_eq!(listed(&scratch, "replay log.csv other.csv", "url")[2..], ["/b", "/y", "/c", "/z", "/d", "/e"]);
}

#[test]
fn spreading_holds_across_blocks() {
    let lines: Vec<_> = (0..50_000).map(|line| format!("{},/{}", line / 20_000, line % 7)).collect();
    let times = listed(&with_log(&format!("time,url {}", lines.join(" "))), "replay log.csv", "time");
    assert_eq!([&times[10_000], &times[39_999], &times[45_000]], ["0.500", "1.999950", "2.500"]);
}

#[test]
fn each_server_gets_its_own_fit() {
    let fetch = |number: u64| {
        let (host, size) = (number % 2, 1000 * (1 + number % 17));
        format!("{number},http://{host}.test/{number},{size},{}", [20 + size / 1000, 200 + size / 100][host as usize])
    };
    let lines: Vec<_> = (0..68).map(fetch).collect();
    let scratch = with_log(&format!("time,url,size,duration_ms {}", lines.join(" ")));
    let report = scratch.json("replay log.csv --size inf");
    assert_eq!(report["network"]["server_fit"], 1.0);
    assert_near(&report["results"][0]["mean_latency_ms"], 111.0);
    assert_eq!(result(&scratch, "--size inf --network probe")["mean_latency_ms"], Value::Null);
}

#[test]
fn a_wrong_flag_is_named_with_an_example() {
    let scratch = with_log("time,url,size 1,/a,10 2,/a,10");
    for (flags, example) in [
        ("--size 10X", "100M"),
        ("--size 4G..1M", "1M..16G"),
        ("--policy best", "lru"),
        ("--consistency ttl", "ttl:1h"),
        ("--consistency alex:-1", "alex:0.2"),
        ("--network fast", "50ms,8Mbit/s"),
        ("--warmup soon", "1h30m"),
        ("--threads 0", "such as 4"),
        ("--on-expiry never", "revalidate"),
        ("--requests r.csv --size 1M,2M", "--size 100M"),
    ] {
        scratch.fails(&format!("replay log.csv {flags}"), 2, &[flags.split(' ').next().unwrap(), example]);
    }
    scratch.fails("replay log.csv --warmup 1h", 1, &["--warmup", "1 s"]);
    scratch.fails("replay log.csv --csv log.csv", 2, &["overwritten"]);
    scratch.fails("replay log.csv --csv no/such.csv", 1, &["cannot write no/such.csv"]);
}

#[test]
fn stats_counts_every_record() {
    let scratch = with_log("time,url,size,client,method 1.5,/a,10,x,GET 2,/b,20,y,POST 4,/a,30,x,GET");
    let stats = scratch.json("stats log.csv");
    let fields = ["requests", "get_requests", "bytes", "first", "last", "documents", "clients"];
    assert_eq!(fields.map(|field| stats[field].as_f64().unwrap()), [3.0, 2.0, 60.0, 1.5, 4.0, 2.0, 2.0]);
}

fn example_sweep() -> String {
    let lists = "--size 1%..64% --policy lru,fifo,size --consistency none,ttl:10s,alex:0.2,invalidation";
    format!("replay {} {lists} --spread --json", project_file("examples/shop/trace").display())
}

#[test]
fn threads_and_streaming_change_no_result() {
    let output = |flags| Scratch::new().ok(&format!("{} {flags}", example_sweep())).stdout;
    let alone = output("--threads 1");
    assert_eq!(output("--threads 2"), alone);
    assert_eq!(output("--threads 3 --memory 1K"), alone);
}

#[cfg(not(feature = "mpi"))]
#[test]
fn without_mpi_a_launcher_gets_one_message_and_no_work() {
    let on_rank = |rank| -> support::Ended {
        let mut command = Scratch::new().command("replay missing.log");
        command
            .current_dir("/")
            .envs([("OMPI_COMM_WORLD_SIZE", "3"), ("OMPI_COMM_WORLD_RANK", rank)])
            .output()
            .unwrap()
            .into()
    };
    assert!(on_rank("0").stderr.contains("--features mpi"));
    assert_eq!((on_rank("0").code, on_rank("1").stderr), (Some(1), String::new()));
}

#[test]
fn headers_give_lifetimes_and_alex_stands_in() {
    let asks = ["100,/short,max-age=5", "100.5,/long,max-age=60", "101,/none,", "102,/always,no-cache"];
    let again = ["110,/short,max-age=5", "111,/long,max-age=60", "112,/none,", "113,/always,no-cache", "130,/none,"];
    let lines = asks.iter().chain(&again).map(|line| format!("0,{line}")).collect::<Vec<_>>().join(" ");
    let statuses = listed(
        &with_log(&format!("last_modified,time,url,cache_control {lines}")),
        "replay log.csv --consistency headers",
        "simulated",
    );
    assert_eq!(statuses[4..], ["REVALIDATED", "HIT", "HIT", "REVALIDATED", "REVALIDATED"]);
}

#[test]
fn generated_traffic_depends_on_its_seed_alone() {
    let scratch = Scratch::new();
    for (name, seed) in [("a", 1), ("b", 1), ("c", 2)] {
        scratch.ok(&format!(
            "generate --requests 5k --documents 500 --change-every 1h --seed {seed} --csv {name}.csv --trace {name}"
        ));
    }
    assert!(scratch.read("a.csv") == scratch.read("b.csv") && scratch.read("a.csv") != scratch.read("c.csv"));
    let results =
        |input| scratch.json(&format!("replay {input} --size 10% --policy slru:segments=3"))["results"].take();
    assert_eq!(results("a"), results("a.csv"));
    assert!(results("a")[0]["stale"]["min"].as_u64().unwrap() > 0);
    scratch.fails("generate --trace a", 2, &["already holds requests"]);
    scratch.fails("replay a --policy belady --memory 1K", 1, &["--memory"]);
    scratch.fails("replay a --policy slru:segments=0", 2, &["slru:segments=4"]);
    assert!(scratch.ok("replay --policy list").stdout.contains(":segments=4"));
}

#[test]
fn one_thread_reads_a_log_of_many_chunks() {
    let scratch = Scratch::new();
    scratch.ok("generate --requests 60k --documents 500 --csv log.csv");
    assert!(scratch.read("log.csv").len() > 3 << 20);
    assert_eq!(
        scratch.json("replay log.csv --size 1M --threads 1"),
        scratch.json("replay log.csv --size 1M --threads 2")
    );
}

#[test]
fn threads_that_load_many_blocks_lose_and_reorder_none() {
    let scratch = Scratch::new();
    scratch.ok("generate --requests 210k --documents 20k --change-every 1h --duration 10h --trace trace");
    assert_eq!(scratch.json("replay trace --size 5% --threads 2")["results"][0]["requests"], 210_000);
    for flags in ["", "--sample 20% --warmup 1h", "--memory 1K"] {
        let on = |threads| scratch.json(&format!("replay trace --size 5% {flags} --threads {threads}"));
        assert_eq!(on(1), on(2), "{flags}");
    }
}
