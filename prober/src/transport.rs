//! One HTTP exchange, bounded in time and bytes. Nothing else opens a connection.

use std::cell::RefCell;
use std::collections::HashMap;
use std::error::Error as StdError;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use cachecast_formats::text::excerpt;
use cachecast_formats::units::now_us;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::header::{self, HeaderMap, HeaderName};
use reqwest::{Certificate, Client, Method, RequestBuilder};
use url::{Host, Position, Url};

use crate::address::{self, NotPublic};
use crate::outcome::{Failure, NoAnswer};
use crate::robots_txt::PRODUCT_TOKEN;
use crate::stopwatch::{self, NoteConnected};
use crate::{Error, Net, Settings};

/// Shorter than the keep-alive time of common servers, so that we seldom meet a connection as it closes.
const LONGEST_IDLE: Duration = Duration::from_secs(2);

/// A transfer has shown its speed by now.
const LONGEST_TIMED_BODY: Duration = Duration::from_secs(2);

/// What to ask of a URL.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Ask {
    Head,
    /// A GET in place of a HEAD. Its body is dropped.
    FirstByte,
    /// A GET whose body is kept, up to a cap.
    Text {
        most_bytes: u64,
    },
    /// A GET whose body is timed and counted, up to a cap. `ranged` tells the server of the cap.
    Timed {
        most_bytes: u64,
        ranged: bool,
    },
}

#[derive(Debug, Default)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    /// When the request left, by our clock.
    pub(crate) asked_us: i64,
    pub(crate) dns: Option<Duration>,
    pub(crate) connect: Option<Duration>,
    pub(crate) first_byte: Duration,
    pub(crate) body: Vec<u8>,
    pub(crate) body_bytes: u64,
    pub(crate) transfer: Duration,
}

impl Reply {
    /// A header's first value, if it is text.
    pub(crate) fn header(&self, name: HeaderName) -> Option<&str> {
        std::str::from_utf8(self.headers.get(name)?.as_bytes()).ok().map(str::trim)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Via {
    Direct,
    Proxy,
    /// An entry of `Settings::connect_to`.
    Route(usize),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct ClientKind {
    via: Via,
    /// Only these load the system's roots, so plain HTTP works on a machine that has none.
    tls: bool,
    keep_alive: bool,
}

pub(crate) struct Transport<'a> {
    settings: &'a Settings,
    authorities: Vec<Certificate>,
    clients: RefCell<HashMap<ClientKind, Result<Client, NoAnswer>>>,
}

impl<'a> Transport<'a> {
    pub(crate) fn new(settings: &'a Settings) -> Result<Self, Error> {
        // This fails only if a provider is installed already.
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds with only a C compiler")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let mut transport = Self { settings, authorities: Vec::new(), clients: RefCell::default() };
        if let Some(path) = &settings.ca_cert {
            let unusable = |why| Error::CaCert { path: path.clone(), why };
            let pem = std::fs::read(path).map_err(|error| unusable(error.to_string()))?;
            transport.authorities = Certificate::from_pem_bundle(&pem).unwrap_or_default();
            let trial = Client::builder().no_proxy().tls_certs_only(transport.authorities.clone()).build();
            if transport.authorities.is_empty() || trial.is_err() {
                return Err(unusable("it holds no valid certificate".into()));
            }
        }
        Ok(transport)
    }

    fn build_client(&self, kind: ClientKind) -> reqwest::Result<Client> {
        let contact = self.settings.contact.as_ref().map(|contact| format!(" (+{})", contact.0)).unwrap_or_default();
        let builder = Client::builder()
            .user_agent(format!("{PRODUCT_TOKEN}/{}{contact}", env!("CARGO_PKG_VERSION")))
            .no_proxy()
            .no_gzip()
            .no_brotli()
            .no_deflate()
            .no_zstd()
            .redirect(reqwest::redirect::Policy::none())
            .retry(reqwest::retry::never())
            // HTTP/2 would put a route's port in the authority, and keep a connection that we mean to drop.
            .http1_only()
            .http1_title_case_headers()
            .http1_max_headers(500)
            .http1_ignore_invalid_headers_in_responses(true)
            .http1_allow_obsolete_multiline_headers_in_responses(true)
            .http1_allow_spaces_after_header_name_in_responses(true)
            .timeout(self.settings.timeout)
            .pool_idle_timeout(LONGEST_IDLE)
            .pool_max_idle_per_host(if kind.keep_alive { 2 } else { 0 })
            .connector_layer(tower::layer::layer_fn(NoteConnected));
        let builder = match (kind.via, &self.settings.proxy) {
            (Via::Route(at), _) => builder.dns_resolver(Resolver::Fixed(self.settings.connect_to[at].host.clone())),
            (Via::Proxy, Some(proxy)) => builder.proxy(reqwest::Proxy::all(proxy.0.clone())?),
            _ => builder.dns_resolver(Resolver::Vetting(self.settings.allow_nets.clone())),
        };
        if kind.tls { builder.tls_certs_merge(self.authorities.clone()) } else { builder.tls_certs_only([]) }.build()
    }

    fn client(&self, kind: ClientKind) -> Result<Client, NoAnswer> {
        let explain = |error| format!("{}; install ca-certificates or add --ca-cert FILE", root_cause(&error));
        let build = || self.build_client(kind).map_err(|error| NoAnswer::Failed(Failure::Tls, explain(error)));
        self.clients.borrow_mut().entry(kind).or_insert_with(build).clone()
    }

    /// Vets where `url` leads, and says how to get there.
    async fn way_to(&self, url: &Url) -> Result<(Via, Url), NoAnswer> {
        let mut target = url.clone();
        if let Some((at, route)) = self.settings.route(url) {
            // An address skips the resolver, so it is replaced here; a name stays, for TLS.
            let host_is_set = url.domain().is_some() || target.set_host(Some(&route.host.to_string())).is_ok();
            if !host_is_set || target.set_port(Some(route.port)).is_err() {
                return Err(NoAnswer::Failed(Failure::Connect, "--connect-to does not fit this URL".into()));
            }
            return Ok((Via::Route(at), target));
        }
        address::vet_literal(url, &self.settings.allow_nets)?;
        if self.settings.proxy.is_none() {
            return Ok((Via::Direct, target));
        }
        if let Some(name) = url.domain() {
            // The proxy may pick any of the name's addresses, so all must pass.
            let found = tokio::time::timeout(self.settings.timeout, look_up(name)).await;
            let found = found.unwrap_or_else(|_| Err(NoSuchName(std::io::ErrorKind::TimedOut.into())));
            for address in found.map_err(|error| NoAnswer::Failed(Failure::Dns, error.to_string()))? {
                address::vet(address, &self.settings.allow_nets)?;
            }
        }
        Ok((Via::Proxy, target))
    }

    async fn request(&self, url: &Url, ask: Ask, keep_alive: bool) -> Result<RequestBuilder, NoAnswer> {
        let (via, target) = self.way_to(url).await?;
        let proxy_has_tls = via == Via::Proxy && self.settings.proxy.as_ref().is_some_and(|p| p.0.scheme() == "https");
        let client = self.client(ClientKind { via, tls: url.scheme() == "https" || proxy_has_tls, keep_alive })?;
        let request = client
            .request(if matches!(ask, Ask::Head) { Method::HEAD } else { Method::GET }, target)
            .header(header::HOST, &url[Position::BeforeHost..Position::AfterPort])
            .header(header::ACCEPT_ENCODING, "identity");
        Ok(match ask {
            Ask::FirstByte => request.header(header::RANGE, "bytes=0-0"),
            Ask::Timed { most_bytes, ranged: true } => {
                request.header(header::RANGE, format!("bytes=0-{}", most_bytes.saturating_sub(1)))
            }
            _ => request,
        })
    }

    /// Sends one request at once. Pacing it is the caller's duty.
    pub(crate) async fn send(&self, url: &Url, ask: Ask, keep_alive: bool) -> Result<Reply, NoAnswer> {
        let request = self.request(url, ask, keep_alive).await?;
        let (began, began_us) = (Instant::now(), now_us());
        let (response, setup) = stopwatch::timed(request.send()).await;
        let (mut response, answered) = (response.map_err(diagnose)?, Instant::now());
        let sent = setup.connected.unwrap_or(began);
        let mut reply = Reply {
            status: response.status().as_u16(),
            headers: std::mem::take(response.headers_mut()),
            asked_us: began_us + (sent - began).as_micros() as i64,
            dns: setup.dns,
            connect: setup.connected.map(|_| (sent - began).saturating_sub(setup.dns.unwrap_or_default())),
            first_byte: answered - sent,
            ..Reply::default()
        };
        match ask {
            Ask::Text { most_bytes } if response.status().is_success() => {
                while reply.body_bytes < most_bytes
                    && let Some(chunk) = response.chunk().await.map_err(diagnose)?
                {
                    reply.body.extend_from_slice(&chunk);
                    reply.body_bytes += chunk.len() as u64;
                }
            }
            Ask::Timed { most_bytes, .. } if response.status().is_success() => {
                // A body that breaks off or trickles has still shown its speed.
                let until = (answered + LONGEST_TIMED_BODY).into();
                while reply.body_bytes < most_bytes
                    && answered.elapsed() < LONGEST_TIMED_BODY
                    && let Ok(Ok(Some(chunk))) = tokio::time::timeout_at(until, response.chunk()).await
                {
                    reply.body_bytes += chunk.len() as u64;
                    reply.transfer = answered.elapsed();
                }
            }
            _ => {}
        }
        Ok(reply)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the name does not resolve: {0}")]
struct NoSuchName(std::io::Error);

async fn look_up(name: &str) -> Result<Vec<IpAddr>, NoSuchName> {
    let began = Instant::now();
    let found = tokio::net::lookup_host((name, 0)).await.map_err(NoSuchName)?;
    stopwatch::note_dns(began.elapsed());
    Ok(found.map(|address| address.ip()).collect())
}

#[derive(Clone)]
enum Resolver {
    /// Hands on only allowed addresses. What is vetted is what is dialled, so a name cannot change in between.
    Vetting(Vec<Net>),
    /// Answers every name with the host that the administrator gave.
    Fixed(Host),
}

impl Resolve for Resolver {
    fn resolve(&self, name: Name) -> Resolving {
        let resolver = self.clone();
        Box::pin(async move {
            let addresses = match resolver {
                Self::Fixed(Host::Ipv4(address)) => vec![address.into()],
                Self::Fixed(Host::Ipv6(address)) => vec![address.into()],
                Self::Fixed(Host::Domain(origin)) => look_up(&origin).await?,
                Self::Vetting(allowed) => {
                    let found = look_up(name.as_str()).await?.into_iter();
                    let (passed, barred): (Vec<_>, _) = found.partition(|&ip| address::vet(ip, &allowed).is_ok());
                    if let Some(address) = barred.into_iter().min().filter(|_| passed.is_empty()) {
                        return Err(NotPublic(address.to_canonical()).into());
                    }
                    passed
                }
            };
            Ok(Box::new(addresses.into_iter().map(|address| SocketAddr::new(address, 0))) as Addrs)
        })
    }
}

fn causes(error: &reqwest::Error) -> impl Iterator<Item = &(dyn StdError + 'static)> {
    std::iter::successors(Some(error as &dyn StdError), |&error| match error.downcast_ref::<std::io::Error>() {
        // Its `source` skips the error that it wraps.
        Some(io) => io.get_ref().map(|inner| inner as _),
        None => error.source(),
    })
}

fn root_cause(error: &reqwest::Error) -> String {
    excerpt(causes(error).last().map(ToString::to_string).unwrap_or_default().as_bytes(), 200)
}

fn diagnose(error: reqwest::Error) -> NoAnswer {
    let error = error.without_url();
    if let Some(&barred) = causes(&error).find_map(|cause| cause.downcast_ref::<NotPublic>()) {
        return barred.into();
    }
    let failure = if causes(&error).any(|cause| cause.is::<NoSuchName>()) {
        Failure::Dns
    } else if error.is_timeout() {
        Failure::Timeout
    } else if !error.is_connect() {
        Failure::BrokenReply
    } else if causes(&error).any(|cause| cause.is::<rustls::Error>()) {
        Failure::Tls
    } else {
        Failure::Connect
    };
    NoAnswer::Failed(failure, root_cause(&error))
}
