//! A scripted server on loopback, and traces that point at it.

#![allow(dead_code, reason = "the robot's and the probe's tests each use their own share")]

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use cachecast_formats::trace::{Observation, Segment, Trace, TraceWriter};
use cachecast_formats::{Batch, Request};

use crate::support::Scratch;

/// Lets a call reach the test's servers, without waiting.
pub(crate) const OPEN: &str = "--allow-net 127.0.0.1/32 --rate 1000";

/// As [`OPEN`], but with one request in flight at a time.
pub(crate) const ONE_BY_ONE: &str = "--allow-net 127.0.0.1/32 --rate 4";

pub(crate) const STAMP: &str = "Last-Modified: Wed, 06 Mar 2024 10:00:00 GMT";
pub(crate) const STAMP_S: i64 = 1_709_719_200;

/// A request that arrived.
#[derive(Clone, Debug)]
pub(crate) struct Seen {
    pub(crate) at: Instant,
    pub(crate) method: String,
    pub(crate) path: String,
    /// In lower case.
    pub(crate) headers: Vec<String>,
    /// How many came before it for the same path.
    pub(crate) earlier: usize,
}

impl Seen {
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }
}

pub(crate) enum Step {
    Send(String),
    Wait(Duration),
    /// Keeps silent until the client leaves.
    Hang,
    /// Sends a body until the client leaves.
    Flood,
    Close,
}

pub(crate) fn reply(status: u16, headers: &[&str]) -> Vec<Step> {
    let headers: String = headers.iter().map(|line| format!("{line}\r\n")).collect();
    vec![Step::Send(format!("HTTP/1.1 {status} Test\r\n{headers}\r\n"))]
}

pub(crate) fn then(mut steps: Vec<Step>, more: impl IntoIterator<Item = Step>) -> Vec<Step> {
    steps.extend(more);
    steps
}

pub(crate) fn empty(status: u16) -> Vec<Step> {
    reply(status, &["Content-Length: 0"])
}

pub(crate) fn text(body: &str) -> Vec<Step> {
    then(reply(200, &[&format!("Content-Length: {}", body.len())]), [Step::Send(body.into())])
}

pub(crate) fn redirect(to: &str) -> Vec<Step> {
    reply(301, &["Content-Length: 0", &format!("Location: {to}")])
}

/// A good answer to a HEAD.
pub(crate) fn stamped() -> Vec<Step> {
    reply(200, &[STAMP, "Content-Length: 1234"])
}

pub(crate) struct Origin {
    pub(crate) address: SocketAddr,
    seen: Arc<Mutex<Vec<Seen>>>,
}

fn serve(mut stream: &TcpStream, log: &Mutex<Vec<Seen>>, script: &dyn Fn(&Seen) -> Vec<Step>) -> Option<()> {
    stream.set_nodelay(true).ok()?;
    let mut lines = BufReader::new(stream).lines().map_while(Result::ok);
    loop {
        let first = lines.next()?;
        let mut words = first.split(' ').map(String::from);
        let (method, path) = (words.next()?, words.next()?);
        let headers = lines.by_ref().take_while(|line| !line.is_empty()).map(|line| line.to_lowercase()).collect();
        let earlier = log.lock().unwrap().iter().filter(|seen| seen.path == path).count();
        let seen = Seen { at: Instant::now(), method, path, headers, earlier };
        log.lock().unwrap().push(seen.clone());
        for step in script(&seen) {
            match step {
                Step::Send(text) => stream.write_all(text.as_bytes()).ok()?,
                Step::Wait(span) => std::thread::sleep(span),
                Step::Hang => drop(lines.next()?),
                Step::Flood => loop {
                    stream.write_all(&[b'\n'; 8192]).ok()?;
                },
                Step::Close => return None,
            }
        }
    }
}

impl Origin {
    /// A server whose script answers for robots.txt too.
    pub(crate) fn scripted(script: impl Fn(&Seen) -> Vec<Step> + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let origin = Self { address: listener.local_addr().unwrap(), seen: Arc::default() };
        let shared = Arc::new((origin.seen.clone(), script));
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let shared = shared.clone();
                std::thread::spawn(move || serve(&stream, &shared.0, &shared.1));
            }
        });
        origin
    }

    /// A server without a robots.txt.
    pub(crate) fn new(script: impl Fn(&Seen) -> Vec<Step> + Send + Sync + 'static) -> Self {
        Self::scripted(move |seen| if seen.path.ends_with("/robots.txt") { empty(404) } else { script(seen) })
    }

    /// A server that answers every HEAD well.
    pub(crate) fn plain() -> Self {
        Self::new(|_| stamped())
    }

    /// As [`plain`](Self::plain), with this answer for robots.txt.
    pub(crate) fn with_robots(robots: impl Fn() -> Vec<Step> + Send + Sync + 'static) -> Self {
        Self::scripted(move |seen| if seen.path == "/robots.txt" { robots() } else { stamped() })
    }

    pub(crate) fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    /// The URLs of blank-separated paths.
    pub(crate) fn urls(&self, paths: &str) -> Vec<String> {
        paths.split_whitespace().map(|path| self.url(path)).collect()
    }

    pub(crate) fn seen(&self) -> Vec<Seen> {
        self.seen.lock().unwrap().clone()
    }

    /// `METHOD /path` of each request but those for robots.txt, in the order of arrival.
    pub(crate) fn asked(&self) -> Vec<String> {
        let documents = self.seen().into_iter().filter(|seen| seen.path != "/robots.txt");
        documents.map(|seen| format!("{} {}", seen.method, seen.path)).collect()
    }

    pub(crate) fn asked_sorted(&self) -> Vec<String> {
        let mut asked = self.asked();
        asked.sort();
        asked
    }
}

/// A successful GET of long ago.
pub(crate) fn get(url: &str) -> Request<'_> {
    Request { start_us: 1_000_000, method: "GET", url, status: Some(200), size: Some(100), ..Request::default() }
}

/// Adds requests to the trace `t`.
pub(crate) fn add<'a>(scratch: &Scratch, requests: impl IntoIterator<Item = Request<'a>>) {
    let mut batch = Batch::default();
    requests.into_iter().for_each(|request| batch.push(&request));
    let mut writer = TraceWriter::create(&scratch.path("t")).unwrap();
    writer.stage(&Segment::encode(&[batch]).unwrap()).unwrap();
    writer.commit(&mut writer.ledger().unwrap()).unwrap();
}

/// A folder whose trace `t` has a GET of each URL.
pub(crate) fn trace_of(urls: &[String]) -> Scratch {
    let scratch = Scratch::new();
    add(&scratch, urls.iter().map(|url| get(url)));
    scratch
}

/// The robot's answers in the trace `t`, by URL.
pub(crate) fn observations(scratch: &Scratch) -> Vec<Observation> {
    let mut all = Vec::new();
    Trace::open(&scratch.path("t")).unwrap().for_each_observation(|seen| all.push(seen)).unwrap();
    all.sort_by(|a, b| a.url.cmp(&b.url));
    all
}

/// Runs the robot on the trace `t`, and gives the count of each outcome.
pub(crate) fn outcomes(scratch: &Scratch, flags: &str) -> serde_json::Value {
    scratch.json(&format!("enrich t {flags}"))["outcomes"].take()
}
