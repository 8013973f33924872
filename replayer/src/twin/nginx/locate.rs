//! Which server and location take a URL, and the key that it is cached under.

use cachecast_formats::url;

use super::rules::Rules;
use super::site::Site;
use crate::twin::pattern::Pattern;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Matcher {
    Exact(String),
    Prefix { path: String, skips_patterns: bool },
    Pattern(Pattern),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Location {
    pub(super) matcher: Matcher,
    pub(super) nested: Vec<Location>,
    pub(super) rules: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Server {
    pub(super) names: Vec<String>,
    pub(super) patterns: Vec<Pattern>,
    pub(super) is_default: bool,
    pub(super) has_tls: bool,
    /// Whether any of its locations has a cache.
    pub(super) caches: bool,
    pub(super) locations: Vec<Location>,
    pub(super) rules: u32,
}

impl Server {
    /// Exact names beat leading wildcards, those trailing ones, and those patterns; the longer of a kind wins.
    fn claim(&self, host: &str) -> (u8, usize) {
        let claim = |name: &String| match (
            name.strip_prefix('*').or(name.starts_with('.').then_some(name)),
            name.strip_suffix('*'),
        ) {
            _ if name == host || name.strip_prefix('.') == Some(host) => Some((4, 0)),
            (Some(suffix), _) if host.ends_with(suffix) => Some((3, suffix.len())),
            (_, Some(prefix)) if host.starts_with(prefix) => Some((2, prefix.len())),
            _ => None,
        };
        let by_pattern = || (u8::from(self.patterns.iter().any(|pattern| pattern.0.is_match(host))), 0);
        self.names.iter().filter_map(claim).max().unwrap_or_else(by_pattern)
    }
}

/// The rules for `path`, and whether nothing further out may overrule them.
fn find(locations: &[Location], path: &str) -> Option<(u32, bool)> {
    let mut longest: Option<(&Location, usize, bool)> = None;
    for location in locations {
        match &location.matcher {
            Matcher::Exact(exact) if exact == path => return Some((location.rules, true)),
            Matcher::Prefix { path: prefix, skips_patterns }
                if path.starts_with(prefix) && longest.is_none_or(|(_, len, _)| prefix.len() > len) =>
            {
                longest = Some((location, prefix.len(), *skips_patterns));
            }
            _ => {}
        }
    }
    let by_prefix = longest.map(|(location, ..)| find(&location.nested, path).unwrap_or((location.rules, false)));
    if by_prefix.is_some_and(|(_, is_final)| is_final) || longest.is_some_and(|(.., skips_patterns)| skips_patterns) {
        return by_prefix;
    }
    let by_pattern = locations
        .iter()
        .find(|location| matches!(&location.matcher, Matcher::Pattern(pattern) if pattern.0.is_match(path)));
    by_pattern
        .map(|location| (find(&location.nested, path).map_or(location.rules, |(rules, _)| rules), true))
        .or(by_prefix)
}

/// A path as NGINX matches it: decoded, with single slashes and no dot segments.
fn normalized(path: &str) -> std::borrow::Cow<'_, str> {
    if !path.contains('%') && !path.contains("//") && !path.contains("/.") {
        return path.into();
    }
    let (decoded, mut segments) = (percent_encoding::percent_decode_str(path).decode_utf8_lossy(), Vec::new());
    for segment in decoded.split('/') {
        match segment {
            "" | "." => {}
            ".." => drop(segments.pop()),
            segment => segments.push(segment),
        }
    }
    segments.extend((decoded.ends_with('/') || decoded.ends_with("/.") || decoded.ends_with("/..")).then_some(""));
    format!("/{}", segments.join("/")).into()
}

/// The value of a variable that the URL settles; `None` for any other.
pub(super) fn url_variable<'a>(name: &str, whole_url: &'a str) -> Option<std::borrow::Cow<'a, str>> {
    let (scheme, authority, uri) = url::split(whole_url);
    let (path, query) = uri.split_once('?').unwrap_or((uri, ""));
    let argument = |wanted| {
        query.split('&').filter_map(|pair| pair.split_once('=')).find(|(key, _)| key.eq_ignore_ascii_case(wanted))
    };
    Some(match name {
        "scheme" => scheme.into(),
        "host" | "server_name" => url::host(whole_url).into(),
        "http_host" | "server_port" => authority.into(),
        "request_uri" | "request" => uri.into(),
        "uri" | "document_uri" => normalized(path),
        "args" | "query_string" => query.into(),
        "is_args" => if query.is_empty() { "" } else { "?" }.into(),
        _ => argument(name.strip_prefix("arg_")?).map_or("", |(_, value)| value).into(),
    })
}

impl Site {
    /// The place of the rules that a URL falls under.
    pub(super) fn rules_for(&self, whole_url: &str) -> u32 {
        let ((scheme, _, uri), host) = (url::split(whole_url), url::host(whole_url));
        // A log seldom tells the port, and one without hosts is most likely of the server that caches.
        let rank = |server: &&Server| {
            let claim = server.claim(host);
            (
                claim,
                server.caches && (claim.0 > 0 || host.is_empty()),
                server.has_tls == (scheme == "https"),
                server.is_default,
            )
        };
        let Some(server) = self.servers.iter().rev().max_by_key(rank) else { return 0 };
        find(&server.locations, &normalized(uri.split_once('?').map_or(uri, |(path, _)| path)))
            .map_or(server.rules, |(rules, _)| rules)
    }
}

impl Rules {
    /// Spells the key of a URL. `slice` stands for its range, where the key has one.
    pub(super) fn spell_key(&self, whole_url: &str, slice: u32, key: &mut String) {
        key.clear();
        for (is_variable, text) in &self.key {
            match text.as_str() {
                _ if !is_variable => key.push_str(text),
                "proxy_host" => key.push_str(&self.upstream),
                "slice_range" => key.push_str(&slice.to_string()),
                name => key.push_str(&url_variable(name, whole_url).unwrap_or_default()),
            }
        }
    }
}
