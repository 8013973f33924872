//! What `stats` says of traffic whose truth is known.

mod support;

use serde_json::json;
use support::{Scratch, figure};

#[test]
fn a_small_log_is_described_exactly() {
    let scratch = Scratch::new();
    scratch.write(
        "log.csv",
        "time,url,size,method,status,cache_status,cache_control,client,content_type,last_modified\n\
         10,http://a.test/x/1,100,GET,200,MISS,,c1,text/html; charset=utf-8,5\n\
         20,http://a.test/x/1,100,GET,200,HIT,,c2,TEXT/HTML,5\n\
         30,http://a.test/x/1,100,GET,200,REVALIDATED,,c1,,5\n\
         40,http://a.test/x/1,100,GET,200,EXPIRED,,c1,,35\n\
         50,http://a.test/y,200,GET,200,MISS,private,c1,,\n\
         60,http://a.test/y,200,GET,200,MISS,private,c1,,\n\
         70,http://b.test/z,300,POST,200,MISS,,c1,,\n\
         80,http://b.test/gone,400,GET,404,MISS,,c1,,\n\
         90,c.test:443,500,CONNECT,200,,,c3,,\n",
    );
    let stats = scratch.json("stats log.csv");
    let expected = json!({
        "requests": 9, "get_requests": 7, "bytes": 2000, "clients": 3, "documents": 4, "one_timers": 2, "distinct_bytes": 1000,
        "max_hit_ratio": 3.0 / 8.0, "max_byte_hit_ratio": 0.2, "entropy": 1.75, "normalized_entropy": 0.875, "mean_entropy": 1.75,
        "zipf_alpha": null, "robot_coverage": 0.0, "probe_coverage": 0.0,
        "logged": {"hit_ratio": 0.125, "revalidated_ratio": 0.125, "byte_hit_ratio": 100.0 / 1500.0},
        "changes": {"observed_documents": 1, "changed_documents": 1, "changes": 1, "mean_interval_s": 70.0},
        "top_content_types": [{"name": "text/html", "requests": 2, "bytes": 200}],
    });
    expected.as_object().unwrap().iter().for_each(|(field, value)| assert_eq!(&stats[field], value, "{field}"));
    assert_eq!(
        ["min", "lower_quartile", "median", "upper_quartile", "max"].map(|name| figure(&stats["sizes"][name])),
        [100.0, 100.0, 200.0, 300.0, 400.0]
    );
    let names = |list: &str| {
        stats[list]
            .as_array()
            .unwrap()
            .iter()
            .map(|one| format!("{} {}", one["name"].as_str().unwrap(), one["requests"]))
            .collect::<Vec<_>>()
    };
    assert_eq!(names("uncacheable"), ["private 2", "method 1", "status 1", "tunnel 1"]);
    assert_eq!((&names("top_servers")[0][..], &names("top_paths")[0][..]), ("a.test 6", "http://a.test/x/ 4"));
    assert_eq!(stats["working_set"].as_array().unwrap().last().unwrap()["bytes_so_far"], 1000);
    assert_eq!(
        stats["max_hit_ratio"],
        scratch.json("replay log.csv --size inf --network none")["results"][0]["hit_ratio"]
    );
}

#[test]
fn the_zipf_slope_is_found_under_a_long_tail() {
    for alpha in [0.6, 0.8, 1.1] {
        let scratch = Scratch::new();
        scratch.ok(&format!("generate --requests 300k --documents 1M --zipf {alpha} --trace trace"));
        let found = figure(&scratch.json("stats trace")["zipf_alpha"]);
        assert!((found - alpha).abs() < 0.04, "{found} for {alpha}");
    }
}

#[test]
fn what_the_log_lacks_is_not_known() {
    let scratch = Scratch::new();
    scratch.write("bare.csv", "time,url\n1,/a\n").write("tunnels.csv", "time,url,method\n1,a.test:443,CONNECT\n");
    let bare = scratch.json("stats bare.csv --html page.html");
    for field in [
        "bytes",
        "sizes",
        "distinct_bytes",
        "clients",
        "servers",
        "logged",
        "changes",
        "max_byte_hit_ratio",
        "normalized_entropy",
    ] {
        assert!(bare[field].is_null(), "{field}: {}", bare[field]);
    }
    assert!(scratch.json("stats tunnels.csv --html page.html")["max_hit_ratio"].is_null());
    assert!(scratch.ok("stats tunnels.csv").stdout.contains("no cache can help"));
}
