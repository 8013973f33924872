//! NGINX's combined format, and whatever an administrator has appended to it.

use cachecast_formats::Flags;

use super::scan::{Scan, fixed_point, total_of_attempts};
use super::{Kind, Layout, Rows, common, stock};

pub(super) fn parse(line: &str, layout: &mut Layout, rows: &mut Rows) -> Option<Kind> {
    let mut scan = Scan(line);
    let mut request = common::begin(&mut scan)?;
    let (_referer, _user_agent) = (scan.quoted()?, scan.quoted()?);
    let may_be_ingress = scan.0.starts_with(|c: char| c.is_ascii_digit()) && scan.0.contains(" [");
    if let Some(kind) = may_be_ingress.then(|| stock::ingress(line, layout, rows)).flatten() {
        return Some(kind);
    }
    // A quoted dash is the X-Forwarded-For of the stock `main` format, and one among other bare fields may be
    // any of them. Only a bare dash on its own is an unset cache status.
    let (mut bare_fields, mut ends_with_dash) = (0, false);
    while !scan.is_done() {
        let name = scan.0.split_once('=').map_or("", |(name, _)| name);
        let (field, is_quoted) = appended_field(&mut scan)?;
        match name {
            "rt" | "request_time" => request.duration_us = fixed_point(field, 6),
            "urt" | "upstream_response_time" => request.upstream_us = total_of_attempts(field, 6),
            "uht" | "upstream_header_time" => request.upstream_header_us = total_of_attempts(field, 6),
            _ => {}
        }
        bare_fields += usize::from(!is_quoted);
        ends_with_dash = field == "-" && !is_quoted;
        if field != "-" && request.cache_status.is_empty() {
            common::take_cache_status(&mut request, field);
        }
    }
    if ends_with_dash && bare_fields == 1 && request.cache_status.is_empty() {
        common::take_cache_status(&mut request, "-");
    }
    request.start_us -= request.duration_us.unwrap_or(0);
    request.flags.set_if(Flags::FROM_ORIGIN, request.upstream_us.is_some() && request.cache_status.is_empty());
    common::push(request, rows)
}

/// The value of `word`, `"text"`, `name=word` or `name="text"`, and whether it was quoted.
fn appended_field<'a>(scan: &mut Scan<'a>) -> Option<(&'a str, bool)> {
    let name_bytes = scan.0.bytes().take_while(|&byte| byte.is_ascii_alphanumeric() || byte == b'_').count();
    if let Some(value) = scan.0[name_bytes..].strip_prefix('=').filter(|value| value.starts_with(|c| c != ' ')) {
        scan.0 = value;
    }
    if scan.0.starts_with('"') {
        // A request line here belongs to another record, written onto the end of this one.
        scan.quoted().filter(|text| !text.contains(" HTTP/")).map(|text| (text, true))
    } else {
        scan.word().filter(|word| !word.contains('"')).map(|word| (word, false))
    }
}
