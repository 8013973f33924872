//! Lines that change Cache-Control or Expires after the cache has read them, and so mislead a log of what was sent.

use cachecast_formats::config::{Config, Directive};

use crate::twin::Notes;

fn is_mask(line: &Directive) -> bool {
    let first = line.args.first().map_or(String::new(), |word| word.to_ascii_lowercase());
    match line.name.as_str() {
        "expires" => first != "off",
        "more_set_headers" | "more_clear_headers" => first.starts_with("cache-control") || first.starts_with("expires"),
        name => {
            (name == "add_header" || name.ends_with("_hide_header")) && (first == "cache-control" || first == "expires")
        }
    }
}

fn logs_what_was_sent(line: &Directive) -> bool {
    if line.name != "log_format" {
        return false;
    }
    let layout = line.args.concat().to_ascii_lowercase();
    let logs = |side: &str, header: &str| layout.contains(&format!("{side}_http_{header}"));
    ["cache_control", "expires"].iter().any(|header| logs("sent", header) && !logs("upstream", header))
}

/// Remarks on each such line, and says whether there is one that the log may show.
pub(super) fn note(config: &Config, notes: &mut Notes) -> bool {
    let all = config.all();
    let is_shown = all.iter().any(|line| logs_what_was_sent(line));
    let masks: Vec<_> = all.into_iter().filter(|line| is_shown && is_mask(line)).collect();
    let why = "the twin takes the logged header for the origin's, which this line changes; log \
               $upstream_http_cache_control and $upstream_http_expires";
    masks.iter().for_each(|line| notes.remark(line, why));
    !masks.is_empty()
}
