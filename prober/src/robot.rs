//! The nightly robot: one HEAD for each document that was requested since its last answer.

use std::cell::{Cell, RefCell};
use std::path::Path;
use std::time::{Duration, Instant};

use cachecast_formats::trace::{Notebook, Observer, Trace};
use futures_util::{StreamExt, stream};
use url::Url;

use crate::outcome::{Delay, NoAnswer};
use crate::server::{Lane, Network, Server};
use crate::survey::{Answered, Document, Site, Survey};
use crate::transport::{Ask, Reply};
use crate::{Error, Plan, Settings, Tally, answer, screen, shift};

// Together these keep the sockets under the common limit of 1,024 open files.
const MOST_IN_FLIGHT: usize = 400;
const SERVERS_KEPT_ALIVE: usize = 256;

/// Bounds memory. Most of these only wait for their turn.
const SERVERS_AT_ONCE: usize = 4096;

/// Which documents the robot asks for. The default is each that was requested since its last answer, once.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Round {
    /// Only so many, the most requested.
    pub top: Option<usize>,
    /// Asks for those of the trace's last day, answered or not, and again after each such time until the run is ended.
    pub every: Option<Duration>,
}

const DAY_US: i64 = 86_400_000_000;

fn backlog(folder: &Path, settings: &Settings, round: Round) -> Result<Survey, Error> {
    let (trace, mut answered) = (Trace::open(folder)?, Answered::default());
    if round.every.is_some() {
        answered.all_us = trace.requests()?.extent().last_us - DAY_US;
    } else {
        trace.for_each_observation(|seen| {
            let last_us = answered.by_url_us.entry(seen.url_hash).or_insert(seen.asked_us);
            *last_us = seen.asked_us.max(*last_us);
        })?;
    }
    Ok(Survey::read(&trace, settings, answered, round.top)?)
}

/// What one round of [`enrich`] would ask for. It neither sends nor writes anything.
pub fn plan_enrich(folder: &Path, settings: &Settings, round: Round) -> Result<Plan, Error> {
    let locate = |document: &Document| screen::locate(&document.logged_url, settings).ok();
    let urls = |site: &Site| site.documents.iter().filter_map(locate).collect();
    Ok(Plan::new(backlog(folder, settings, round)?, settings, 1, urls))
}

/// Asks the origins about the documents of the trace in `folder`, and stores their answers there.
///
/// `progress` is told how many documents are done, and of how many. SIGTERM and SIGINT end the run
/// cleanly, and no longer end the process once this has been called.
pub fn enrich(folder: &Path, settings: &Settings, round: Round, progress: impl Fn(u64, u64)) -> Result<Tally, Error> {
    let network = Network::new(settings, Lane::new(MOST_IN_FLIGHT, settings.timeout))?;
    let notebook = Notebook::open(folder, if round.every.is_some() { Observer::Watcher } else { Observer::Robot })?;
    let Survey { sites, tally } = backlog(folder, settings, round)?;
    let total = tally.total() + sites.iter().map(|site| site.documents.len() as u64).sum::<u64>();
    let tally = RefCell::new(tally);
    // Enough to keep the pace with answers that take a quarter of a second; at the default pace, one.
    let in_flight_per_server = (settings.rate.per_s / 4.0).ceil().clamp(1.0, 16.0) as usize;

    let store = move |observations: &[_]| notebook.add_observations(observations);
    shift::run(network.deadline, store, async |outbox| {
        let visit = async |(rank, site): (usize, &Site)| {
            let server = Server::new(&network, &site.root, rank < SERVERS_KEPT_ALIVE);
            let head_works = Cell::new(true);
            let check = async |document: &Document| {
                let ask = async {
                    let url = screen::locate(&document.logged_url, settings)?;
                    let reply = inquire(&server, &url, &head_works).await?;
                    Ok(answer::observe(document.url_hash, url.as_str(), &reply))
                };
                match ask.await {
                    Ok((answer, observation)) => {
                        tally.borrow_mut().add_answer(answer.name());
                        outbox.put(observation);
                    }
                    Err(why) => tally.borrow_mut().add_attempt(&site.name, &why),
                }
                progress(tally.borrow().total().min(total), total);
            };
            // Each server keeps its own time, so that a slow one delays no other's next look.
            loop {
                let began = Instant::now();
                stream::iter(&site.documents).for_each_concurrent(in_flight_per_server, &check).await;
                let Some(every) = round.every else { break };
                tokio::time::sleep(every.saturating_sub(began.elapsed())).await;
                server.try_afresh();
            }
        };
        stream::iter(sites.iter().enumerate())
            .for_each_concurrent(round.every.is_none().then_some(SERVERS_AT_ONCE), visit)
            .await;
    })?;

    let mut tally = tally.into_inner();
    tally.add_unanswered(&Delay::OutOfTime.into(), total.saturating_sub(tally.total()));
    Ok(tally)
}

/// A HEAD, and one GET of a single byte where the HEAD is refused or tells no size.
async fn inquire(server: &Server<'_>, url: &Url, head_works: &Cell<bool>) -> Result<Reply, NoAnswer> {
    if !head_works.get() {
        return server.accept(server.ask(url, Ask::FirstByte).await?);
    }
    let head = server.ask(url, Ask::Head).await?;
    if matches!(head.status, 400 | 403 | 404 | 405 | 500 | 501) {
        let get = server.ask(url, Ask::FirstByte).await?;
        if answer::has_document(&get) {
            head_works.set(false);
        }
        return server.accept(get);
    }
    if answer::has_document(&head)
        && answer::size(&head).is_none()
        && let Ok(get) = server.ask(url, Ask::FirstByte).await
        && answer::has_document(&get)
        && answer::size(&get).is_some()
    {
        return server.accept(get);
    }
    server.accept(head)
}
