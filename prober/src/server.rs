//! Good manners towards one server: robots.txt, pace, Retry-After, back-off, and knowing when to stop.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use cachecast_formats::http::parse_date;
use cachecast_formats::units::SECOND_US;
use reqwest::header;
use tokio::sync::{Mutex, Semaphore};
use url::{Position, Url};

use crate::outcome::{Delay, Failure, NoAnswer, Refusal};
use crate::pace::Pace;
use crate::robots_txt::RobotsTxt;
use crate::settings::bare_host;
use crate::transport::{Ask, Reply, Transport};
use crate::{Error, Settings, answer, screen};

/// Documents that may fail in a row before the server is left alone for this run.
const MOST_FAILURES: u32 = 5;
const SHORTEST_BACK_OFF: Duration = Duration::from_millis(100);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(60);
/// The least pause after a 429 or 503, whatever Retry-After says.
const SHORTEST_THROTTLE: Duration = Duration::from_secs(1);

// RFC 9309 §2.3.1.2, §2.4 and §2.5.
const ROBOTS_REDIRECTS: usize = 5;
const ROBOTS_LIFETIME: Duration = Duration::from_secs(24 * 3600);
const ROBOTS_BYTES: u64 = 512 << 10;

/// A limit on the requests in flight to all servers together.
pub(crate) struct Lane {
    slots: Semaphore,
    /// A request that takes longer goes on, but lets the next one in.
    held_at_most: Duration,
}

impl Lane {
    pub(crate) fn new(slots: usize, held_at_most: Duration) -> Self {
        Self { slots: Semaphore::new(slots), held_at_most }
    }
}

/// What the servers of one run share.
pub(crate) struct Network<'a> {
    settings: &'a Settings,
    transport: Transport<'a>,
    lane: Lane,
    paces: RefCell<HashMap<String, Rc<Pace>>>,
    pub(crate) deadline: Option<Instant>,
}

/// What a pace is kept for: the origin of a route, else the host, whether over HTTP or HTTPS.
pub(crate) fn pace_key(url: &Url, settings: &Settings) -> String {
    match (settings.route(url), url.port()) {
        (Some((_, route)), _) => format!("{}:{}", route.host, route.port),
        (None, Some(port)) => format!("{}:{port}", bare_host(url)),
        (None, None) => bare_host(url).into(),
    }
}

impl<'a> Network<'a> {
    /// Starts the clock of the budget.
    pub(crate) fn new(settings: &'a Settings, lane: Lane) -> Result<Self, Error> {
        let deadline = settings.budget.and_then(|budget| Instant::now().checked_add(budget));
        Ok(Self { settings, transport: Transport::new(settings)?, lane, paces: RefCell::default(), deadline })
    }

    fn pace(&self, url: &Url) -> Rc<Pace> {
        let fresh = || Rc::new(Pace::new(self.settings.rate.period()));
        self.paces.borrow_mut().entry(pace_key(url, self.settings)).or_insert_with(fresh).clone()
    }
}

/// One scheme, host and port, for the length of a run.
pub(crate) struct Server<'a> {
    network: &'a Network<'a>,
    pace: Rc<Pace>,
    robots: Mutex<Option<(Instant, Result<RobotsTxt, NoAnswer>)>>,
    keep_alive: Cell<bool>,
    failures_in_a_row: Cell<u32>,
    has_answered: Cell<bool>,
}

impl<'a> Server<'a> {
    pub(crate) fn new(network: &'a Network<'a>, root: &Url, keep_alive: bool) -> Self {
        Self {
            network,
            pace: network.pace(root),
            robots: Mutex::new(None),
            keep_alive: keep_alive.into(),
            failures_in_a_row: 0.into(),
            has_answered: false.into(),
        }
    }

    /// Asks for a URL of this server, if robots.txt allows it and in its turn.
    pub(crate) async fn ask(&self, url: &Url, ask: Ask) -> Result<Reply, NoAnswer> {
        self.ask_in(&self.network.lane, url, ask).await
    }

    pub(crate) async fn ask_in(&self, lane: &Lane, url: &Url, ask: Ask) -> Result<Reply, NoAnswer> {
        self.admit(url).await?;
        self.send(&self.pace, lane, url, ask).await.inspect_err(|why| {
            if matches!(why, NoAnswer::Failed(..)) {
                self.count_failure();
            }
        })
    }

    /// Takes the last reply about a document, and keeps it if it is an answer. Any other counts against the server.
    pub(crate) fn accept(&self, reply: Reply) -> Result<Reply, NoAnswer> {
        let failure = match reply.status {
            401 | 403 | 407 | 999 => Failure::Blocked,
            304 | 408 | 416 | ..200 | 500.. if !answer::is_empty_document(&reply) => Failure::ServerError,
            _ => {
                self.has_answered.set(true);
                if self.goes_on().is_ok() {
                    self.failures_in_a_row.set(0);
                }
                return Ok(reply);
            }
        };
        // A server that answers for other documents has a closed area, and nothing against us.
        if !(failure == Failure::Blocked && reply.status < 500 && self.has_answered.get()) {
            self.count_failure();
        }
        Err(NoAnswer::Failed(failure, format!("status {}", reply.status)))
    }

    /// Gives a server that was given up, or whose robots.txt could not be had, one more try.
    pub(crate) fn try_afresh(&self) {
        self.failures_in_a_row.update(|failures| failures.min(MOST_FAILURES - 1));
        if let Ok(mut robots) = self.robots.try_lock() {
            robots.take_if(|(_, robots)| robots.is_err());
        }
    }

    fn goes_on(&self) -> Result<(), Delay> {
        if self.failures_in_a_row.get() < MOST_FAILURES { Ok(()) } else { Err(Delay::ServerGivenUp) }
    }

    fn back_off(&self, least: Duration) -> Duration {
        let doubled = self.pace.period().max(least) * (1 << self.failures_in_a_row.get().min(MOST_FAILURES));
        doubled.min(LONGEST_BACK_OFF)
    }

    fn count_failure(&self) {
        let pause = self.back_off(SHORTEST_BACK_OFF);
        self.failures_in_a_row.update(|failures| failures + 1);
        if self.goes_on().is_ok() {
            self.pace.pause(pause);
        }
    }

    /// One request, and one more in its own turn if the connection broke or the server asked us to wait.
    async fn send(&self, pace: &Pace, lane: &Lane, url: &Url, ask: Ask) -> Result<Reply, NoAnswer> {
        let mut is_retry = false;
        loop {
            match self.send_once(pace, lane, url, ask).await {
                Ok(reply) if matches!(reply.status, 429 | 503) => {
                    let asked_for = retry_after(&reply).unwrap_or_else(|| self.back_off(SHORTEST_THROTTLE));
                    pace.pause(asked_for.max(SHORTEST_THROTTLE));
                    if is_retry {
                        self.count_failure();
                        return Err(Delay::Throttled.into());
                    }
                }
                // Idle connections that close, and bodies after a HEAD, cannot hurt a fresh connection.
                Err(NoAnswer::Failed(Failure::BrokenReply, _)) if !is_retry => self.keep_alive.set(false),
                result => return result,
            }
            is_retry = true;
        }
    }

    async fn send_once(&self, pace: &Pace, lane: &Lane, url: &Url, ask: Ask) -> Result<Reply, NoAnswer> {
        self.goes_on()?;
        let slot = pace.turn(&lane.slots, self.network.deadline).await?;
        self.goes_on()?;
        // Boxed, because thousands of requests wait for their turn while few are in flight.
        let mut exchange = Box::pin(self.network.transport.send(url, ask, self.keep_alive.get()));
        if let Ok(result) = tokio::time::timeout(lane.held_at_most, &mut exchange).await {
            return result;
        }
        drop(slot);
        exchange.await
    }

    async fn admit(&self, url: &Url) -> Result<(), NoAnswer> {
        let mut known = self.robots.lock().await;
        let (_, robots) = match &mut *known {
            Some(fresh) if fresh.0.elapsed() < ROBOTS_LIFETIME => fresh,
            stale => stale.insert((Instant::now(), Box::pin(self.fetch_robots(url.clone())).await)),
        };
        match robots {
            Ok(robots) if robots.allows(&url[Position::BeforePath..Position::AfterQuery]) => Ok(()),
            Ok(_) => Err(Refusal::RobotsDisallow.into()),
            Err(why) => Err(why.clone()),
        }
    }

    async fn fetch_robots(&self, mut url: Url) -> Result<RobotsTxt, NoAnswer> {
        url.set_path("/robots.txt");
        url.set_query(None);
        for _ in 0..=ROBOTS_REDIRECTS {
            let (pace, ask) = (self.network.pace(&url), Ask::Text { most_bytes: ROBOTS_BYTES });
            let reply = self.send(&pace, &self.network.lane, &url, ask).await.map_err(|why| match why {
                NoAnswer::Failed(Failure::Timeout, _) => Delay::RobotsTimeout.into(),
                why => why,
            })?;
            match reply.status {
                200..300 => return self.read_robots(&reply),
                300..400 => {
                    let next = reply.header(header::LOCATION).and_then(|location| url.join(location).ok());
                    url = next.ok_or(Refusal::RobotsUnavailable)?;
                    screen::harmless(&url).map_err(|_| Refusal::RobotsUnavailable)?;
                }
                400..500 => return Ok(RobotsTxt::default()),
                _ => return Err(Refusal::RobotsUnavailable.into()),
            }
        }
        Err(NoAnswer::Failed(Failure::RedirectLoop, "robots.txt redirects without end".into()))
    }

    fn read_robots(&self, reply: &Reply) -> Result<RobotsTxt, NoAnswer> {
        // Compressed against our wish, it would read as having no rules.
        if reply.body.starts_with(&[0x1f, 0x8b]) {
            return Err(Refusal::RobotsUnavailable.into());
        }
        let mut body = &reply.body[..];
        if reply.body_bytes >= ROBOTS_BYTES {
            // Half an Allow line would allow too much.
            body = &body[..body.iter().rposition(|byte| b"\r\n".contains(byte)).unwrap_or(0)];
        }
        let robots = RobotsTxt::parse(&String::from_utf8_lossy(body));
        self.pace.slow_to(robots.crawl_delay.unwrap_or_default());
        Ok(robots)
    }
}

/// A date is measured against the reply's own Date, so that the server's clock may be wrong.
fn retry_after(reply: &Reply) -> Option<Duration> {
    let value = reply.header(header::RETRY_AFTER)?;
    if !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(Duration::from_secs(value.parse().unwrap_or(u64::MAX)));
    }
    let now_s = reply.header(header::DATE).and_then(parse_date).unwrap_or(reply.asked_us / SECOND_US);
    Some(Duration::from_secs((parse_date(value)? - now_s).try_into().ok()?))
}
