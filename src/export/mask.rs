//! Hides who asked for what, and keeps what a replay needs.

use std::borrow::Cow;

use anyhow::{anyhow, bail};
use cachecast_formats::trace::Trace;
use cachecast_formats::{Text, url};
use sha2::{Digest, Sha256};

const KEY_BYTES: usize = 32;

#[rustfmt::skip]
const DIRECTIVES: [&str; 12] = [
    "public", "private", "no-cache", "no-store", "no-transform", "immutable", "must-revalidate", "proxy-revalidate",
    "max-age", "s-maxage", "stale-while-revalidate", "stale-if-error",
];

#[rustfmt::skip]
const METHODS: [&str; 11] =
    ["GET", "HEAD", "POST", "PUT", "DELETE", "PATCH", "OPTIONS", "TRACE", "CONNECT", "PURGE", "ICP_QUERY"];

/// SHA-256 under a key, without which a guessed address or URL cannot be confirmed.
pub(crate) struct Mask(Sha256);

impl Mask {
    /// Keyed with the first secret among `traces`, so that their exports agree; else with a key that is not kept.
    pub(crate) fn for_traces(traces: &[Trace]) -> anyhow::Result<Self> {
        for path in traces.iter().map(|trace| trace.folder().join("secret")) {
            match std::fs::read(&path) {
                Ok(secret) if secret.len() >= KEY_BYTES => return Ok(Self(Sha256::new_with_prefix(secret))),
                Ok(_) => bail!("{} is too short to be a secret; restore it from a backup", path.display()),
                Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => {}
                Err(cause) => bail!("cannot read {}: {cause}; run this as its owner", path.display()),
            }
        }
        let mut key = [0; KEY_BYTES];
        getrandom::fill(&mut key).map_err(|cause| anyhow!("cannot make a key: {cause}; check /dev/urandom"))?;
        Ok(Self(Sha256::new_with_prefix(key)))
    }

    /// `purpose` keeps equal text in different columns from showing as equal.
    fn hash(&self, purpose: &str, bytes: &[u8]) -> u64 {
        let digest = self.0.clone().chain_update(purpose).chain_update([0]).chain_update(bytes).finalize();
        u64::from_le_bytes(std::array::from_fn(|byte| digest[byte]))
    }

    fn name(&self, purpose: &str, text: &str) -> String {
        format!("{purpose}{:016x}", self.hash(purpose, text.as_bytes()))
    }

    pub(super) fn id(&self, id: u64) -> u64 {
        self.hash("id", &id.to_le_bytes())
    }

    /// A text cell. Whatever is not known to be harmless is hashed.
    pub(super) fn text<'a>(&self, column: Text, text: &'a str) -> Cow<'a, str> {
        let only = |text: &str, marks: &str| text.chars().all(|c| c.is_ascii_alphanumeric() || marks.contains(c));
        let media_type = || text.split(';').next().unwrap_or("").trim();
        match column {
            _ if text.is_empty() => text.into(),
            Text::Url => self.url(text).into(),
            Text::Client => self.name("c", text).into(),
            Text::Source => self.name("s", text).into(),
            Text::Etag => self.name("e", text).into(),
            Text::CacheControl => known_directives(text).into(),
            Text::Method if METHODS.contains(&text) => text.into(),
            Text::Method => "OTHER".into(),
            Text::CacheStatus if only(text, "_-, ") => text.into(),
            Text::ContentType if only(media_type(), "/+-._") => media_type().into(),
            Text::Range if text.trim_start_matches("bytes").chars().all(|c| "0123456789=-,/* ".contains(c)) => {
                text.into()
            }
            _ => self.name("x", text).into(),
        }
    }

    fn url(&self, url: &str) -> String {
        let site = match url::split(url).0 {
            "" => String::new(),
            scheme => {
                let scheme = if matches!(scheme, "http" | "https" | "ftp") { scheme } else { "other" };
                format!("{scheme}://{}.invalid", self.name("h", url::server(url)))
            }
        };
        let script = if url.contains("cgi-bin") { "/cgi-bin" } else { "" };
        let query = url.rfind('?').map_or("", |at| if at + 1 == url.len() { "?" } else { "?q" });
        format!("{site}{script}/{}{query}", self.name("u", url))
    }
}

/// The standard directives with their numbers. Extensions and lists of fields can name anything.
fn known_directives(header: &str) -> String {
    let known = header.split(',').filter_map(|directive| {
        let (name, value) = directive.split_once('=').unwrap_or((directive, ""));
        let name = DIRECTIVES.iter().find(|known| name.trim().eq_ignore_ascii_case(known))?;
        Some(match value.trim().trim_matches('"') {
            "" => (*name).to_owned(),
            seconds if seconds.parse::<i128>().is_ok() => format!("{name}={seconds}"),
            _ => format!("{name}=\"x\""),
        })
    });
    Some(known.collect::<Vec<_>>().join(", ")).filter(|known| !known.is_empty()).unwrap_or_else(|| "x".into())
}
