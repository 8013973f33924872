//! What the words of NGINX and Squid say that the cache did.

use cachecast_formats::{Flags, Outcome, Request};

/// The flags for a value of `$upstream_cache_status`, if `word` is one.
pub(super) fn nginx(word: &str) -> Option<Flags> {
    Some(match word {
        "HIT" | "STALE" | "UPDATING" => Flags::default().with_outcome(Outcome::Hit),
        "REVALIDATED" => Flags::FROM_ORIGIN.with_outcome(Outcome::Revalidated),
        "MISS" | "EXPIRED" | "BYPASS" => Flags::FROM_ORIGIN.with_outcome(Outcome::Miss),
        _ => return None,
    })
}

/// Whether `word` is spelled like one of Squid's result or hierarchy codes.
pub(super) fn is_squid_code(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_uppercase())
        && word.bytes().all(|byte| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'_'))
}

/// The flags for the Squid result code in `request.cache_status`, with the hierarchy code if that is logged.
pub(super) fn squid(request: &Request, hierarchy: Option<&str>) -> Flags {
    let mut flags = Flags::default();
    let mut code = request.cache_status;
    for (suffix, flag) in [("_ABORTED", Flags::ABORTED), ("_TIMEDOUT", Flags::ABORTED), ("_IGNORED", flags)] {
        if let Some(stem) = code.strip_suffix(suffix) {
            (code, flags) = (stem, flags | flag);
        }
    }
    let outcome = match squid_outcome(code) {
        _ if request.method == "CONNECT" && !code.starts_with("TCP_DENIED") => Outcome::Tunnel,
        _ if request.url.starts_with("error:") => Outcome::Denied,
        outcome => outcome,
    };
    let has_failed = code.contains("_FAIL_") || code.starts_with("ERR_") || request.status.is_none();
    if matches!(outcome, Outcome::Miss | Outcome::Revalidated) && !has_failed {
        flags |= hierarchy.map_or(Flags::FROM_ORIGIN, who_answered);
    }
    flags.with_outcome(outcome)
}

fn squid_outcome(code: &str) -> Outcome {
    let Some(tag) = code.strip_prefix("TCP_") else {
        return match code {
            "TAG_NONE" => Outcome::Denied,
            _ if code.starts_with("NONE") => Outcome::Denied,
            _ if code.starts_with("UDP_") || code == "ICP_QUERY" => Outcome::Icp,
            _ if code.starts_with("ERR_") => Outcome::Miss,
            _ => Outcome::UnknownCode,
        };
    };
    match tag.strip_prefix("CF_").unwrap_or(tag) {
        "HIT" | "MEM_HIT" | "IMS_HIT" | "INM_HIT" | "NEGATIVE_HIT" | "OFFLINE_HIT" | "STALE_HIT" => Outcome::Hit,
        "REFRESH_UNMODIFIED" | "REFRESH_HIT" | "EXPIRED_HIT" => Outcome::Revalidated,
        "REFRESH_FAIL_OLD" | "REF_FAIL_HIT" | "REFRESH_FAIL_HIT" => Outcome::Revalidated,
        "MISS" | "SWAPFAIL_MISS" | "SWAPFAIL" | "IMS_MISS" | "CLIENT_REFRESH_MISS" | "CLIENT_REFRESH" => Outcome::Miss,
        "REFRESH_MODIFIED" | "REFRESH_MISS" | "REFRESH_FAIL_ERR" | "REFRESH" | "EXPIRED_MISS" | "EXPIRED" => {
            Outcome::Miss
        }
        "TUNNEL" => Outcome::Tunnel,
        "DENIED" | "DENIED_REPLY" | "REDIRECT" => Outcome::Denied,
        _ => Outcome::UnknownCode,
    }
}

fn who_answered(hierarchy: &str) -> Flags {
    let code = hierarchy.strip_prefix("TIMEOUT_").unwrap_or(hierarchy);
    match code.strip_prefix("HIER_").unwrap_or(code) {
        "NONE" | "NO_DIRECT_FAIL" | "-" => Flags::default(),
        "ORIGINAL_DST" | "PINNED" | "SOURCE_FASTEST" => Flags::FROM_ORIGIN,
        code if code.ends_with("DIRECT") => Flags::FROM_ORIGIN,
        _ => Flags::FROM_PEER,
    }
}
