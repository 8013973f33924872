//! Drives a real NGINX and a real Squid on loopback, and validates their twins against the logs they write.

mod support;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command};
use std::time::{Duration, SystemTime};

use cachecast_formats::url::hash_id;
use chrono::{DateTime, Utc};
use support::Scratch;

fn listener() -> (TcpListener, u16) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port)
}

/// An origin whose documents never change. Those under /short/ live a second, and those under /own/ are private.
fn start_origin() -> u16 {
    let (listener, port) = listener();
    let answer = |mut stream: TcpStream| {
        let head: Vec<_> =
            BufReader::new(&stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
        let has = |words: &str| head.iter().any(|line| line.contains(words));
        let control = [("/short/", "Cache-Control: max-age=1\r\n"), ("/own/", "Cache-Control: private\r\n")]
            .iter()
            .find(|(path, _)| has(path));
        let (status, body) = if has("If-Modified-Since") { (304, String::new()) } else { (200, "x".repeat(3000)) };
        std::thread::sleep(Duration::from_millis(20));
        let headers = format!(
            "Last-Modified: Wed, 06 Mar 2024 10:00:00 GMT\r\nConnection: close\r\n{}",
            control.map_or("", |(_, header)| header)
        );
        // Without a Date, Squid takes any max-age to have run out.
        let date = DateTime::<Utc>::from(SystemTime::now()).format("%a, %d %b %Y %T GMT");
        write!(stream, "HTTP/1.1 {status} Fine\r\nDate: {date}\r\n{headers}Content-Length: 3000\r\n\r\n{body}")
    };
    std::thread::spawn(move || {
        listener.incoming().flatten().for_each(|stream| drop(std::thread::spawn(move || answer(stream))))
    });
    port
}

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        Command::new("kill").arg(self.0.id().to_string()).status().unwrap();
        self.0.wait().unwrap();
    }
}

/// Runs `program` under `config`, sends it 400 requests for targets that begin with `site`, and checks its twin.
/// With `check` added, the program only checks its configuration, which here is the one that `advise` wrote.
fn drive(program: &[&str], check: &[&str], config: &str, site: &str) {
    let (scratch, origin, port) = (Scratch::new(), start_origin(), listener().1);
    // Both programs give up root before they write here.
    std::fs::set_permissions(scratch.path(""), std::fs::Permissions::from_mode(0o777)).unwrap();
    let filled = |text: &str| {
        text.replace("HOME/", scratch.path("").to_str().unwrap())
            .replace("ORIGIN", &origin.to_string())
            .replace("PORT", &port.to_string())
    };
    scratch.write("conf", filled(config));
    let running = Running(Command::new(program[0]).args(program[1..].iter().map(|word| filled(word))).spawn().unwrap());
    let connect =
        || TcpStream::connect(("127.0.0.1", port)).inspect_err(|_| std::thread::sleep(Duration::from_millis(50)));
    for number in 0..400 {
        let (lot, mut stream) = (hash_id(number), (0..200).find_map(|_| connect().ok()).expect("the cache listens"));
        let folder = ["short", "short", "long", "long", "own"][lot as usize % 5];
        write!(stream, "GET {}/{folder}/{} HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n", filled(site), (lot >> 8) % 12)
            .unwrap();
        stream.read_to_end(&mut Vec::new()).unwrap();
        std::thread::sleep(Duration::from_millis(10));
    }
    drop(running);
    let report = scratch.json("validate access.log --config conf");
    assert!(report["requests"] == 400 && report["matrix"].as_object().unwrap().len() >= 3, "{report}");
    assert!(report["agreement"].as_f64().unwrap() >= 0.97, "{report}");
    assert_eq!(
        scratch.json("advise access.log --config conf --max-size 8M --max-stale 100% --write-config advised")["verdict"],
        "change"
    );
    let words = program[1..].iter().chain(check).map(|word| filled(&word.replace("/conf", "/advised")));
    let checked = support::Ended::from(Command::new(program[0]).args(words).output().unwrap());
    assert_eq!(checked.code, Some(0), "{checked:#?}");
}

#[test]
#[ignore = "needs nginx"]
fn a_live_nginx_agrees_with_its_twin() {
    let config = r#"pid HOME/pid; daemon off; events {}
        http {
            log_format own '$msec "$request" $status $body_bytes_sent $request_time $upstream_cache_status '
                           '$upstream_response_time "$sent_http_last_modified" "$sent_http_cache_control"';
            access_log HOME/access.log own;
            client_body_temp_path HOME/body; proxy_temp_path HOME/temp;
            proxy_cache_path HOME/cache keys_zone=site:1m;
            server {
                listen 127.0.0.1:PORT;
                proxy_cache site; proxy_cache_valid 3s; proxy_cache_revalidate on;
                location / { proxy_pass http://127.0.0.1:ORIGIN; }
                location /long/ { proxy_pass http://127.0.0.1:ORIGIN; proxy_cache_min_uses 2; }
            }
        }"#;
    drive(&["/usr/sbin/nginx", "-p", "HOME/", "-e", "error.log", "-c", "HOME/conf"], &["-t"], config, "");
}

#[test]
#[ignore = "needs squid"]
fn a_live_squid_agrees_with_its_twin() {
    let config = r#"http_port 127.0.0.1:PORT
        acl origin dst 127.0.0.1
        http_access allow origin
        visible_hostname live.test
        dns_nameservers 127.0.0.1
        pinger_enable off
        shutdown_lifetime 0 seconds
        pid_filename HOME/pid
        cache_log HOME/cache.log
        logformat own %ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %ru %Sh/%<a "%{Last-Modified}<h" "%{Cache-Control}<h"
        access_log stdio:HOME/access.log own
        refresh_pattern /long/1 0 0% 0
    "#;
    drive(
        &["/usr/sbin/squid", "-N", "-n", "livePORT", "-f", "HOME/conf"],
        &["-k", "parse"],
        config,
        "http://127.0.0.1:ORIGIN",
    );
}
