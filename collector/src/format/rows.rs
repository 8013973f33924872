//! The one way from a parsed line into a batch: checks its numbers, completes its URL and makes its text safe.

use cachecast_formats::text::printable;
use cachecast_formats::units::MAX_DURATION_US;
use cachecast_formats::{Batch, Flags, MAX_SIZE_BYTES, MAX_TIME_US, Number, Request, url};

use sha2::{Digest, Sha256};

use super::fields::Field;
use super::{Clock, Kind};
use crate::Options;

/// The requests of one chunk.
pub(crate) struct Rows<'a> {
    batch: Batch,
    /// The log's own name, and whether it was given, so that no line may name another.
    source: (&'a str, bool),
    /// The machine that the current line's wrapper names.
    pub(crate) wrapper_host: String,
    /// The key that clients are hashed with, and the hashes so far.
    pseudonyms: Option<(&'a [u8], foldhash::HashMap<String, String>)>,
    pub(crate) clock: Clock,
    pub(super) keys_at_us: Option<i64>,
    /// How many lines before the current one turned out to be the beginning of its record.
    pub(crate) joined_lines: usize,
    /// The keys of the last JSON line, with their fields.
    pub(super) json_keys: Vec<(String, Option<Field>)>,
    /// The scheme and host of `--host`.
    site: (&'a str, &'a str),
    url: String,
    /// The current line is all printable ASCII, which spares checking each of its fields.
    /// A format that decodes escapes must clear this.
    pub(crate) is_plain: bool,
    /// Rows whose stamp may have lost a fraction of zero.
    round_rows: Vec<usize>,
    has_fractions: bool,
}

/// Where a request went, if the log has that apart from the URL.
#[derive(Clone, Copy, Default)]
pub(super) struct Site<'a> {
    pub(super) scheme: &'a str,
    pub(super) host: &'a str,
}

impl<'a> Rows<'a> {
    pub(crate) fn new(options: &'a Options, source: &'a str, secret: Option<&'a [u8]>) -> Self {
        let (scheme, host, _) = url::split(options.site.as_deref().unwrap_or("http://"));
        Self {
            batch: Batch::default(),
            source: (source, options.source.is_some()),
            wrapper_host: String::new(),
            pseudonyms: secret.map(|secret| (secret, Default::default())),
            clock: Clock { zone_s: options.zone_s, ..Clock::default() },
            keys_at_us: options.keys_at_us,
            joined_lines: 0,
            json_keys: Vec::new(),
            site: (scheme, host),
            url: String::new(),
            is_plain: false,
            round_rows: Vec::new(),
            has_fractions: false,
        }
    }

    /// Adds a request whose `url` is as logged. `None` if one of its numbers is out of range.
    pub(super) fn push(&mut self, request: Request, site: Site) -> Option<Kind> {
        let is_possible = (0..=MAX_TIME_US).contains(&request.start_us)
            && request.size.is_none_or(|size| size <= MAX_SIZE_BYTES)
            && [request.duration_us, request.upstream_us, request.upstream_header_us]
                .into_iter()
                .flatten()
                .all(|us| (0..=MAX_DURATION_US).contains(&us));
        if !is_possible {
            return None;
        }
        let mut flags = request.flags;
        flags.set_if(Flags::REVERSE_PROXY, !request.cache_status.is_empty() && request.url.starts_with('/'));
        flags.set_if(Flags::CREDENTIALS, self.complete_url(&request, site));
        let logged_source =
            [request.source, &self.wrapper_host].into_iter().find(|name| !name.is_empty() && !self.source.1);
        let client = match &mut self.pseudonyms {
            Some((secret, known)) if !request.client.is_empty() => {
                known.entry(request.client.into()).or_insert_with(|| {
                    let digest = Sha256::new().chain_update(secret).chain_update(request.client).finalize();
                    digest[..8].iter().map(|byte| format!("{byte:02x}")).collect()
                })
            }
            _ => request.client,
        };
        let request =
            Request { url: &self.url, source: logged_source.unwrap_or(self.source.0), client, flags, ..request };
        if self.is_plain {
            self.batch.push(&request);
            return Some(Kind::Record);
        }
        self.batch.push(&Request {
            url: &printable(request.url.as_bytes()),
            client: &printable(request.client.as_bytes()),
            source: &printable(request.source.as_bytes()),
            method: &printable(request.method.as_bytes()),
            cache_status: &printable(request.cache_status.as_bytes()),
            next_hop: &printable(request.next_hop.as_bytes()),
            content_type: &printable(request.content_type.as_bytes()),
            range: &printable(request.range.as_bytes()),
            cache_control: &printable(request.cache_control.as_bytes()),
            accel_expires: &printable(request.accel_expires.as_bytes()),
            vary: &printable(request.vary.as_bytes()),
            etag: &printable(request.etag.as_bytes()),
            set_variables: &printable(request.set_variables.as_bytes()),
            ..request
        });
        Some(Kind::Record)
    }

    /// Leaves the request's URL in `self.url`, and tells whether it held credentials.
    fn complete_url(&mut self, request: &Request, site: Site) -> bool {
        let (scheme, authority, rest) = match request.url.starts_with('/') {
            true => (
                if site.scheme.is_empty() { self.site.0 } else { site.scheme },
                if site.host.is_empty() { self.site.1 } else { site.host },
                request.url,
            ),
            false if request.method == "CONNECT" && !request.url.contains("://") => ("", request.url, ""),
            false => url::split(request.url),
        };
        self.url.clear();
        if authority.is_empty() {
            self.url.push_str(request.url);
            return false;
        }
        let host = memchr::memrchr(b'@', authority.as_bytes()).map_or(authority, |at| &authority[at + 1..]);
        if !scheme.is_empty() {
            self.url.extend([scheme, "://"]);
        }
        self.url.push_str(host);
        self.url.make_ascii_lowercase();
        let default_ports = [("http:", ":80"), ("https:", ":443"), ("ftp:", ":21"), ("gopher:", ":70")];
        let is_default = |(scheme, port): &&(&str, &str)| self.url.ends_with(port) && self.url.starts_with(scheme);
        if let Some((_, port)) = default_ports.iter().find(is_default) {
            self.url.truncate(self.url.len() - port.len());
        }
        if !scheme.is_empty() && !rest.starts_with('/') {
            self.url.push('/');
        }
        self.url.push_str(rest);
        host.len() < authority.len()
    }

    /// Notes how the last row's stamp was spelled, in a format whose writers drop a fraction of zero.
    pub(super) fn note_stamp(&mut self, has_fraction: bool) {
        self.has_fractions |= has_fraction;
        if !self.has_fractions {
            self.round_rows.extend(self.batch.len().checked_sub(1));
        }
    }

    /// The start and the end of the last request.
    pub(crate) fn last_span_us(&self) -> (i64, i64) {
        let Some(row) = self.batch.len().checked_sub(1) else { return (0, 0) };
        let start_us = self.batch.start_us(row);
        (start_us, start_us + self.batch.number(Number::Duration, row).unwrap_or(0))
    }

    pub(crate) fn finish(mut self) -> Batch {
        if !self.has_fractions {
            let flags = self.batch.numbers_mut(Number::Flags);
            self.round_rows.iter().for_each(|&row| flags[row] |= i64::from(Flags::WHOLE_SECOND.0));
        }
        self.batch
    }
}
