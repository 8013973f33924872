//! The probe: timed GETs of each server's root page for latency, and of a large document for bandwidth.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::path::Path;
use std::time::Duration;

use cachecast_formats::trace::{Notebook, Observer, ProbeSample, Trace};
use futures_util::{StreamExt, stream};
use url::Url;

use crate::outcome::{Delay, NoAnswer, Refusal};
use crate::server::{Lane, Network, Server};
use crate::survey::{Answered, Document, Site, Survey};
use crate::transport::{Ask, Reply};
use crate::{Error, Plan, Settings, Tally, screen, shift};

/// Few, so that our own work does not show in the times.
const MOST_IN_FLIGHT: usize = 8;
const SERVERS_AT_ONCE: usize = 64;

/// After this a slow server makes way for the next.
const LONGEST_TURN: Duration = Duration::from_secs(2);

/// Documents to fall back on when the best is forbidden or gone.
const MOST_CANDIDATES: usize = 20;

/// How much the probe asks of each server.
#[derive(Clone, Copy, Debug)]
pub struct Sampling {
    /// How often the root page and a large document are fetched.
    pub rounds: u32,
    /// Reading a body stops at this size.
    pub max_bytes: u64,
}

/// What to fetch from one server.
struct Targets {
    root: Option<Url>,
    /// The best first, each with whether it is over the byte cap.
    documents: Vec<(Url, bool)>,
}

impl Targets {
    fn of(site: &Site, settings: &Settings, max_bytes: u64) -> Self {
        let root = Some(site.root.clone()).filter(|root| screen::wanted(root, settings).is_ok());
        let can_be_timed = |document: &Document| document.size_bytes >= ProbeSample::SMALLEST_TIMED_BYTES;
        // Without the root page, a small document must give the latency.
        let mut documents: Vec<_> = site.documents.iter().filter(|d| root.is_none() || can_be_timed(d)).collect();
        documents
            .sort_by_key(|d| (Reverse(can_be_timed(d)), d.size_bytes > max_bytes, d.size_bytes.abs_diff(max_bytes)));
        let locate = |d: &Document| Some((screen::locate(&d.logged_url, settings).ok()?, d.size_bytes > max_bytes));
        Self { root, documents: documents.into_iter().take(MOST_CANDIDATES).filter_map(locate).collect() }
    }

    fn urls(&self) -> Vec<Url> {
        self.root.iter().chain(self.documents.first().map(|(url, _)| url)).cloned().collect()
    }
}

fn survey(folder: &Path, settings: &Settings) -> Result<Survey, Error> {
    let Survey { sites, tally } = Survey::read(&Trace::open(folder)?, settings, Answered::default(), None)?;
    Ok(Survey { sites, tally: tally.hints_alone() })
}

/// What [`probe`] would ask for in each round. It neither sends nor writes anything.
pub fn plan_probe(folder: &Path, settings: &Settings, sampling: Sampling) -> Result<Plan, Error> {
    let urls = |site: &Site| Targets::of(site, settings, sampling.max_bytes).urls();
    Ok(Plan::new(survey(folder, settings)?, settings, sampling.rounds, urls))
}

fn sample(site: &Site, reply: &Reply) -> ProbeSample {
    let us = |span: Duration| span.as_micros() as i64;
    ProbeSample {
        server_hash: site.server_hash,
        server: site.name.clone(),
        asked_us: reply.asked_us,
        dns_us: reply.dns.map(us),
        connect_us: reply.connect.map(us),
        first_byte_us: us(reply.first_byte),
        bytes: reply.body_bytes,
        transfer_us: us(reply.transfer),
    }
}

/// Times the servers of the trace in `folder`, the busiest first, and stores every sample there.
///
/// The tally counts requests. `progress` and signals are as for [`enrich`](crate::enrich).
pub fn probe(
    folder: &Path,
    settings: &Settings,
    sampling: Sampling,
    progress: impl Fn(u64, u64),
) -> Result<Tally, Error> {
    let network = Network::new(settings, Lane::new(MOST_IN_FLIGHT, LONGEST_TURN))?;
    // Transfers side by side would share our own link, and each look slower than it is.
    let transfers = Lane::new(1, LONGEST_TURN);
    let notebook = Notebook::open(folder, Observer::Probe)?;
    let Survey { sites, tally } = survey(folder, settings)?;
    let most_bytes = sampling.max_bytes;
    let per_round: usize = sites.iter().map(|site| Targets::of(site, settings, most_bytes).urls().len()).sum();
    let total = per_round as u64 * u64::from(sampling.rounds);
    let tally = RefCell::new(tally);

    let store = move |samples: &[_]| notebook.add_probe_samples(samples);
    shift::run(network.deadline, store, async |outbox| {
        let visit = async |site: &Site| {
            // A fresh connection each time, so that all samples are alike and show what connecting costs.
            let server = Server::new(&network, &site.root, false);
            let record = |reply: Result<Reply, NoAnswer>| {
                let mut tally = tally.borrow_mut();
                let reply = reply.and_then(|reply| server.accept(reply));
                match &reply {
                    Ok(reply) => {
                        tally.add_answer("sampled");
                        outbox.put(sample(site, reply));
                    }
                    Err(why) => tally.add_attempt(&site.name, why),
                }
                progress(tally.total(), total);
                reply.is_ok_and(|reply| (200..300).contains(&reply.status))
            };
            let Targets { root, mut documents } = Targets::of(site, settings, most_bytes);
            for _ in 0..sampling.rounds {
                if let Some(root) = &root {
                    record(server.ask(root, Ask::Timed { most_bytes, ranged: false }).await);
                }
                while let Some(&(ref url, ranged)) = documents.first() {
                    let reply = server.ask_in(&transfers, url, Ask::Timed { most_bytes, ranged }).await;
                    let is_forbidden = matches!(reply, Err(NoAnswer::Refused(Refusal::RobotsDisallow)));
                    let has_another = documents.len() > 1;
                    if is_forbidden && has_another {
                        documents.remove(0);
                        continue;
                    }
                    if !record(reply) && has_another {
                        documents.remove(0);
                    }
                    break;
                }
            }
        };
        stream::iter(&sites).for_each_concurrent(SERVERS_AT_ONCE, visit).await;
    })?;

    let mut tally = tally.into_inner();
    tally.add_unanswered(&Delay::OutOfTime.into(), total - tally.total());
    Ok(tally)
}
