//! NGINX's combined format, and whatever an administrator has appended to it.

use super::scan::Scan;
use super::{Kind, Layout, Rows, common};

pub(super) fn parse(line: &str, _: &mut Layout, rows: &mut Rows) -> Option<Kind> {
    let mut scan = Scan(line);
    let mut request = common::begin(&mut scan)?;
    let (_referer, _user_agent) = (scan.quoted()?, scan.quoted()?);
    // A quoted dash is the X-Forwarded-For of the stock `main` format, and one among other bare fields may be
    // any of them. Only a bare dash on its own is an unset cache status.
    let (mut bare_fields, mut ends_with_dash) = (0, false);
    while !scan.is_done() {
        let (field, is_quoted) = appended_field(&mut scan)?;
        bare_fields += usize::from(!is_quoted);
        ends_with_dash = field == "-" && !is_quoted;
        if field != "-" && request.cache_status.is_empty() {
            common::take_cache_status(&mut request, field);
        }
    }
    if ends_with_dash && bare_fields == 1 && request.cache_status.is_empty() {
        common::take_cache_status(&mut request, "-");
    }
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
