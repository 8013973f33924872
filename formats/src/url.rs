//! The little that cachecast needs to know of a logged URL, which may be anything.

use xxhash_rust::xxh3::xxh3_64;

/// The 64-bit name of a URL: its XXH3, or [`hash_id`] if it is a bare number.
#[inline]
pub fn hash(url: &str) -> u64 {
    let is_number = matches!(url.as_bytes(), [b'1'..=b'9', ..] | [b'0']);
    match is_number.then(|| url.parse()) {
        Some(Ok(id)) => hash_id(id),
        _ => xxh3_64(url.as_bytes()),
    }
}

/// The SplitMix64 mixer, which lets traces of numbered objects be hashed without spelling the numbers out.
#[inline]
pub fn hash_id(id: u64) -> u64 {
    let x = id.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let x = (x ^ x >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ x >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ x >> 31
}

/// Splits a URL into scheme, authority and the rest. The first two are empty if it has no scheme.
#[inline]
pub fn split(url: &str) -> (&str, &str, &str) {
    let scheme_len = url.bytes().position(|byte| !(byte.is_ascii_alphanumeric() || byte == b'_')).unwrap_or(0);
    let (scheme, rest) = url.split_at(scheme_len);
    let Some(rest) = rest.strip_prefix("://").filter(|_| scheme_len > 0) else { return ("", "", url) };
    let (authority, rest) = rest.split_at(memchr::memchr3(b'/', b'?', b'#', rest.as_bytes()).unwrap_or(rest.len()));
    (scheme, authority, rest)
}

/// The server of a URL: `host[:port]`, with the scheme unless that is `http`. Empty for a bare path.
#[inline]
pub fn server(url: &str) -> &str {
    let (scheme, authority, rest) = split(url);
    if scheme == "http" { authority } else { &url[..url.len() - rest.len()] }
}

/// The 64-bit name of a [`server`]; 0 if it is not known.
#[inline]
pub fn server_hash(server: &str) -> u64 {
    if server.is_empty() { 0 } else { xxh3_64(server.as_bytes()) }
}

/// The host of a URL without its port.
pub fn host(url: &str) -> &str {
    let authority = split(url).1;
    authority.rsplit_once(':').filter(|(_, port)| !port.contains(']')).map_or(authority, |(host, _)| host)
}

/// What to put before a path for the site `name`, which is a host with or without a scheme.
pub fn site_prefix(name: &str) -> Result<String, String> {
    let prefix = if name.contains("://") { name.to_owned() } else { format!("http://{name}") };
    let prefix = prefix.trim_end_matches('/').to_ascii_lowercase();
    let (scheme, authority, rest) = split(&prefix);
    let is_plain = authority.chars().all(|c| c.is_alphanumeric() || "-_.:[]".contains(c));
    if matches!(scheme, "http" | "https") && !authority.is_empty() && is_plain && rest.is_empty() {
        Ok(prefix)
    } else {
        Err("expected a site such as www.example.com or https://www.example.com:8443".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_keeps_its_port_and_any_scheme_but_http() {
        assert_eq!(server("http://a.test:81/x?y"), "a.test:81");
        assert_eq!(server("https://a.test?y"), "https://a.test");
        assert_eq!(server("/go?to=http://a.test/"), "");
        assert_eq!(host("http://[::1]/x"), "[::1]");
        assert_eq!(host("http://[::1]:81/x"), "[::1]");
    }

    #[test]
    fn hashes_are_pinned_because_traces_store_them() {
        assert_eq!(hash("0"), 0xe220_a839_7b1d_cdaf);
        assert_eq!(hash("7"), hash_id(7));
        assert_ne!(hash("07"), hash("7"));
        assert_eq!(hash(""), 0x2d06_8005_38d3_94c2);
    }
}
