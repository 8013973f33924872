//! Squid's native format.
//!
//! ```text
//! 1.1 and later  end elapsed client result/status size method URL user hierarchy/peer [type]
//! 1.0            end elapsed client result/status/hierarchy size method URL
//! ```

use std::sync::LazyLock;

use cachecast_formats::{Flags, Request};

use super::cache_status::{self, is_squid_code};
use super::rows::Site;
use super::scan::{self, Scan, unless_dash};
use super::{Kind, Layout, Rows, Template, dec, time};

/// What Squid 1 logs when it sent no status.
const NO_STATUS: u16 = 555;

pub(super) fn parse(line: &str, _: &mut Layout, rows: &mut Rows) -> Option<Kind> {
    let mut scan = Scan(line);
    let (stamp, elapsed, client) = (scan.word()?, scan.word()?, scan.word()?);
    let mut codes = scan.word()?.splitn(3, '/');
    let (result, status) = (codes.next().filter(|code| is_squid_code(code))?, scan::status(codes.next()?)?);
    if dec::is_squid_like(stamp, client, result) {
        return None;
    }
    let end = time::epoch(stamp)?;
    // The clock was set back during the request if it is negative.
    let elapsed_ms = elapsed.parse::<i64>().ok()?.max(0);
    let duration_us = elapsed_ms.checked_mul(1000)?;
    let mut request = Request {
        start_us: end.time_us.checked_sub(duration_us)?,
        duration_us: Some(duration_us),
        client: unless_dash(client),
        cache_status: result,
        status: status.filter(|&status| status != NO_STATUS),
        size: Some(scan::number(scan.word()?)?),
        method: unless_dash(scan.word()?),
        url: unless_dash(scan.word()?),
        flags: Flags::SIZE_WITH_HEADERS,
        ..Request::default()
    };
    let hierarchy = match codes.next() {
        Some(hierarchy) => hierarchy,
        None => {
            request.flags.set_if(Flags::CREDENTIALS, scan.word()? != "-");
            let (hierarchy, peer) = scan.word()?.split_once('/')?;
            request.next_hop = unless_dash(peer);
            request.content_type = scan.word().map_or("", unless_dash);
            hierarchy
        }
    };
    if let Some(kind) = scan.0.starts_with('[').then(|| with_headers(line, rows)).flatten() {
        return Some(kind);
    }
    // Only the configuration can tell what an extended format appends.
    while !scan.is_done() {
        scan.bracketed().or_else(|| scan.quoted())?;
    }
    (hierarchy == "-" || is_squid_code(hierarchy)).then_some(())?;
    request.flags |= cache_status::squid(&request, Some(hierarchy));
    request.flags.set_if(Flags::WHOLE_SECOND, !end.has_fraction);
    request.flags.set_if(Flags::QUERY_CUT, request.url.ends_with('?'));
    rows.push(request, Site::default())
}

/// The line as `log_mime_hdrs` writes it.
fn with_headers(line: &str, rows: &mut Rows) -> Option<Kind> {
    static TEMPLATE: LazyLock<Option<Template>> =
        LazyLock::new(|| Template::squid("%ts %tr %>a %Ss/%>Hs %<st %rm %ru %un %Sh/%<a %mt [%>h] [%<h]"));
    TEMPLATE.as_ref()?.parse(line, rows)
}
