//! Reads from a trace which documents may be asked for, server by server. It sends nothing.

use std::cmp::Reverse;
use std::time::Duration;

use cachecast_formats::trace::Trace;
use cachecast_formats::{Columns, Flags, Number, Text, TraceError, url as logged_url};
use foldhash::{HashMap, HashSet};
use url::{Position, Url};

use crate::outcome::{Delay, NoAnswer, Refusal};
use crate::server::pace_key;
use crate::settings::bare_host;
use crate::{Hint, Settings, Tally, address, screen};

/// Kept small, since a backlog may hold millions.
pub(crate) struct Document {
    pub(crate) url_hash: u64,
    /// As the trace has it.
    pub(crate) logged_url: Box<str>,
    /// The latest complete answer's size; 0 if there was none.
    pub(crate) size_bytes: u64,
    /// GETs since the last answer.
    requests: u32,
    /// Those of all its successful GETs together.
    flags: Flags,
}

/// A server and its documents, the most requested first.
pub(crate) struct Site {
    pub(crate) root: Url,
    /// The hash of the server as the trace has it.
    pub(crate) server_hash: u64,
    pub(crate) name: String,
    pub(crate) documents: Vec<Document>,
    requests: u64,
}

pub(crate) struct Survey {
    /// The busiest first.
    pub(crate) sites: Vec<Site>,
    /// The documents that were refused.
    pub(crate) tally: Tally,
}

/// Up to when requests need no answer.
pub(crate) struct Answered {
    pub(crate) all_us: i64,
    /// When each URL was last answered, by its hash.
    pub(crate) by_url_us: HashMap<u64, i64>,
}

impl Default for Answered {
    fn default() -> Self {
        Self { all_us: i64::MIN, by_url_us: HashMap::default() }
    }
}

/// The documents that a GET has fetched, and the servers that the logging cache stands in front of.
fn read_documents(trace: &Trace, answered: &Answered) -> Result<(Vec<Document>, HashSet<String>), TraceError> {
    let numbers = [Number::UrlHash, Number::Flags, Number::Status, Number::Size];
    let (mut documents, mut places) = (Vec::<Document>::new(), HashMap::<u64, usize>::default());
    let mut fronted = HashSet::<String>::default();
    trace.requests()?.scan(Columns::of(&numbers, &[Text::Url]), |batch, rows| {
        for row in rows {
            let (flags, url_hash, url) = (batch.flags(row), batch.url_hash(row), batch.text(Text::Url, row));
            if flags.has(Flags::REVERSE_PROXY) && !fronted.contains(logged_url::server(url)) {
                fronted.insert(logged_url::server(url).into());
            }
            if !flags.has(Flags::GET) || !flags.outcome().asks_for_document() {
                continue;
            }
            let status = batch.status(row);
            let succeeded = matches!(status, Some(200 | 203 | 206 | 304));
            if succeeded {
                places.entry(url_hash).or_insert_with(|| {
                    documents.push(Document { url_hash, logged_url: url.into(), size_bytes: 0, requests: 0, flags });
                    documents.len() - 1
                });
            }
            let Some(document) = places.get(&url_hash).map(|&place| &mut documents[place]) else { continue };
            let is_new = batch.start_us(row) > *answered.by_url_us.get(&url_hash).unwrap_or(&answered.all_us);
            document.requests = document.requests.saturating_add(is_new.into());
            if succeeded {
                document.flags |= flags;
            }
            if succeeded && status != Some(206) && !flags.has(Flags::SIZE_UNTOLD) {
                document.size_bytes = batch.size(row).unwrap_or(0);
            }
        }
        Ok::<_, TraceError>(())
    })?;
    documents.retain(|document| document.requests > 0);
    Ok((documents, fronted))
}

/// Applies every rule that needs no network.
struct Gate<'a> {
    settings: &'a Settings,
    /// Host and port of the sites behind the logging cache, however the log spells them.
    fronted: HashSet<(String, Option<u16>)>,
    paths_are_fronted: bool,
}

impl<'a> Gate<'a> {
    fn new(settings: &'a Settings, fronted: &HashSet<String>) -> Self {
        let root = |server: &String| match server.as_str() {
            server if server.is_empty() || server.contains("://") => format!("{server}/"),
            server => format!("http://{server}/"),
        };
        let urls = fronted.iter().filter_map(|server| screen::locate(&root(server), settings).ok());
        let sites = urls.map(|url| (bare_host(&url).into(), url.port())).collect();
        Self { settings, fronted: sites, paths_are_fronted: fronted.contains("") }
    }

    fn admit(&self, document: &Document, tally: &mut Tally) -> Result<Url, NoAnswer> {
        if document.flags.has(Flags::QUERY_CUT) {
            return Err(Refusal::QueryCut.into());
        }
        if document.flags.has(Flags::CREDENTIALS) {
            return Err(Refusal::Credentials.into());
        }
        let url = screen::locate(&document.logged_url, self.settings).inspect_err(|&refusal| {
            if refusal == Refusal::NoHost {
                tally.add_hint(Hint::Host);
                if self.paths_are_fronted && self.settings.connect_to.is_empty() {
                    tally.add_hint(Hint::ConnectTo(None));
                }
            }
        })?;
        screen::wanted(&url, self.settings)?;
        if self.settings.route(&url).is_none() {
            let site = (bare_host(&url).to_owned(), url.port());
            if self.fronted.contains(&site) {
                tally.add_hint(Hint::ConnectTo(Some(url[Position::BeforeHost..Position::AfterPort].into())));
                return Err(Refusal::ReverseProxy.into());
            }
            address::vet_literal(&url, &self.settings.allow_nets)?;
        }
        Ok(url)
    }
}

impl Site {
    /// Named after its most requested document, if the log spells the server in several ways.
    fn new(mut root: Url, logged: &str, settings: &Settings) -> Self {
        root.set_path("/");
        root.set_query(None);
        let server = logged_url::server(logged);
        let name =
            settings.site_prefix.as_deref().filter(|_| logged.starts_with('/')).map_or(server, logged_url::server);
        Self { root, server_hash: logged_url::server_hash(server), name: name.into(), documents: vec![], requests: 0 }
    }
}

impl Survey {
    /// Takes in the documents that were requested after the time that `answered` has for them, or the `top` of those.
    pub(crate) fn read(
        trace: &Trace,
        settings: &Settings,
        answered: Answered,
        top: Option<usize>,
    ) -> Result<Self, TraceError> {
        let (mut documents, fronted) = read_documents(trace, &answered)?;
        drop(answered);
        documents.sort_by_key(|document| Reverse(document.requests));
        let (gate, mut tally) = (Gate::new(settings, &fronted), Tally::default());
        let (mut sites, mut places) = (Vec::<Site>::new(), HashMap::<String, usize>::default());
        let mut room = top.unwrap_or(usize::MAX);
        for document in documents {
            if room == 0 {
                break;
            }
            match gate.admit(&document, &mut tally) {
                Err(why) => tally.add_unanswered(&why, 1),
                Ok(url) => {
                    let place = *places.entry(url[..Position::BeforePath].into()).or_insert_with(|| {
                        sites.push(Site::new(url, &document.logged_url, settings));
                        sites.len() - 1
                    });
                    sites[place].requests += u64::from(document.requests);
                    sites[place].documents.push(document);
                    room -= 1;
                }
            }
        }
        sites.sort_by_key(|site| Reverse(site.requests));
        Ok(Self { sites, tally })
    }
}

/// What a run would ask for, as far as can be told without robots.txt and DNS.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Plan {
    /// Server by server, in the order of asking.
    pub urls: Vec<String>,
    /// How long the pace makes the run last at least.
    pub duration: Duration,
    /// What is refused, and the rest as pending.
    pub tally: Tally,
}

impl Plan {
    /// The plan of asking `times` for each of the `urls` of each site.
    pub(crate) fn new(survey: Survey, settings: &Settings, times: u32, urls: impl Fn(&Site) -> Vec<Url>) -> Self {
        let mut plan = Self { tally: survey.tally, ..Self::default() };
        let mut requests = HashMap::<String, u64>::default();
        for site in survey.sites {
            let urls = urls(&site);
            let count = urls.len() as u64 * u64::from(times);
            // One more, for robots.txt.
            *requests.entry(pace_key(&site.root, settings)).or_default() += count + 1;
            plan.tally.add_unanswered(&Delay::DryRun.into(), count);
            plan.urls.extend(urls.into_iter().map(String::from));
        }
        let periods = requests.into_values().max().map_or(0, |most| most - 1);
        plan.duration = settings.rate.period().saturating_mul(periods.try_into().unwrap_or(u32::MAX));
        plan
    }
}
