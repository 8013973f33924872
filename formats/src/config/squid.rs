//! The syntax of squid.conf: a directive to a line.

use std::sync::Arc;

use super::{ConfigFile, Directive, Place};

pub(super) fn parse(file: &Arc<ConfigFile>) -> Vec<Directive> {
    let (mut directives, mut joined, mut at) = (Vec::new(), String::new(), 0);
    let mut begun = None;
    // The empty last line ends a directive whose own last line asked to be continued.
    for (index, raw) in file.bytes.split_inclusive(|&byte| byte == b'\n').chain([&b""[..]]).enumerate() {
        let (start, end) = (at + raw.len() - raw.trim_ascii_start().len(), at + raw.trim_ascii_end().len());
        at += raw.len();
        let text = String::from_utf8_lossy(raw);
        let text = text.trim_start_matches('\u{feff}').trim();
        if text.starts_with('#') || text.is_empty() && !raw.is_empty() {
            continue;
        }
        let (line, start) = *begun.get_or_insert((index + 1, start));
        joined += text.strip_suffix('\\').unwrap_or(text);
        if !text.ends_with('\\') {
            let mut words = words(&std::mem::take(&mut joined)).into_iter();
            let (name, place) = (words.next(), Place { file: file.clone(), line });
            directives.extend(name.map(|name| Directive {
                name,
                args: words.collect(),
                block: None,
                place,
                span: start..end,
            }));
            begun = None;
        }
    }
    directives
}

fn words(line: &str) -> Vec<String> {
    let layout = line.strip_prefix("logformat").filter(|rest| rest.starts_with([' ', '\t']));
    match layout.and_then(|rest| rest.trim_start().split_once([' ', '\t'])) {
        Some((name, layout)) => vec!["logformat".into(), name.into(), layout.trim_start().into()],
        None => line.split_whitespace().take_while(|word| !word.starts_with('#')).map(String::from).collect(),
    }
}
