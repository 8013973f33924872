//! One JSON object to a line. NGINX often writes it invalid, with `\x22` or a bare `-`, so it is read leniently.

use super::fields::{Field, Fields, Writer};
use super::scan::quoted_len;
use super::{Kind, Layout, Rows, escape};

/// Shows `visit` each key and its value, both still escaped. Nested objects give theirs too.
/// `None` if the line is not one whole object.
pub(super) fn for_each_member<'a>(line: &'a str, mut visit: impl FnMut(&'a str, &'a str)) -> Option<()> {
    let string = |text: &'a str| {
        let inside = text.strip_prefix('"')?;
        quoted_len(inside).map(|end| (&inside[..end], &inside[end + 1..]))
    };
    let (mut rest, mut depth) = (line.strip_prefix('{')?, 1);
    while depth > 0 {
        rest = rest.trim_start_matches([' ', '\t', ',']);
        if let Some(after) = rest.strip_prefix('}') {
            (rest, depth) = (after, depth - 1);
            continue;
        }
        let (key, after) = string(rest)?;
        rest = after.trim_start().strip_prefix(':')?.trim_start();
        if let Some(inside) = rest.strip_prefix('{') {
            (rest, depth) = (inside, depth + 1);
        } else if let Some(mut items) = rest.strip_prefix('[') {
            while !items.starts_with(']') {
                items = string(items)
                    .map(|(item, after)| (visit(key, item), after).1)
                    .or(items.get(items.chars().next()?.len_utf8()..))?;
            }
            rest = &items[1..];
        } else {
            let bare = || {
                Some(rest.split_at(rest.find(['"', '}'])?))
                    .map(|(value, after)| (value.trim_end_matches([' ', ',']), after))
            };
            let (value, after) = if rest.starts_with('"') { string(rest) } else { bare() }?;
            visit(key, if value == "null" { "" } else { value });
            rest = after;
        }
    }
    rest.trim_start_matches(',').is_empty().then_some(())
}

pub(super) fn parse(line: &str, layout: &mut Layout, rows: &mut Rows) -> Option<Kind> {
    let (mut fields, mut place) = (Fields::default(), 0);
    let known_keys = &mut rows.json_keys;
    for_each_member(line, |key, value| {
        // Line after line has the same keys in the same order.
        if known_keys.get(place).is_none_or(|(known, _)| known != key) {
            known_keys.truncate(place);
            known_keys.push((key.into(), layout.columns.field_of_key(key)));
        }
        match known_keys[place].1 {
            // Some put the URL under `request`.
            Some(Field::RequestLine) if value.starts_with('/') || value.starts_with("http") => {
                fields.set(Field::Url, escape::backslashes(value))
            }
            Some(Field::Method | Field::CacheStatus) if value.bytes().any(|byte| byte.is_ascii_lowercase()) => {
                known_keys[place].1.into_iter().for_each(|field| fields.set(field, value.to_ascii_uppercase()));
            }
            Some(field) => fields.set(field, escape::backslashes(value)),
            None => {}
        }
        place += 1;
    })?;
    [Field::Url, Field::Path, Field::RequestLine].iter().any(|&field| fields.has(field)).then_some(())?;
    fields.push(Writer::Nginx, rows)
}
