//! The headers that bear on caching: by name, and in the blocks that Squid's `log_mime_hdrs` writes.

use super::fields::Field;

/// The field for a header, whose name may be in any case and have `_` for `-`.
pub(super) fn field(name: &str, is_reply: bool) -> Option<Field> {
    Some(match (is_reply, name.to_ascii_lowercase().replace('_', "-").as_str()) {
        (true, "last-modified") => Field::LastModified,
        (true, "cache-control") => Field::CacheControl,
        (true, "expires") => Field::Expires,
        (true, "x-accel-expires") => Field::AccelExpires,
        (true, "vary") => Field::Vary,
        (true, "etag") => Field::Etag,
        (true, "set-cookie") => Field::SetCookie,
        (true, "content-type") => Field::ContentType,
        (false, "range") => Field::Range,
        (false, "host") => Field::Host,
        (false, "x-forwarded-for" | "x-real-ip") => Field::ForwardedFor,
        (false, "authorization") => Field::User,
        _ => return None,
    })
}

/// Shows `visit` the headers of an unescaped block that bear on caching.
pub(super) fn for_each(block: &str, is_reply: bool, mut visit: impl FnMut(Field, &str)) {
    let mut cache_control = Vec::new();
    for (name, value) in block.lines().filter_map(|line| line.split_once(':')) {
        match field(name, is_reply) {
            Some(Field::CacheControl) => cache_control.push(value.trim()),
            Some(field) => visit(field, value.trim()),
            None => {}
        }
    }
    if !cache_control.is_empty() {
        visit(Field::CacheControl, &cache_control.join(", "));
    }
}
