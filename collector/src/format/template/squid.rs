//! Squid's `logformat`: text and `%codes`, each with an optional encoding, width and `{argument}`.

use std::sync::LazyLock;

use regex::Regex;

use super::{Escaping, Part, Shape, Template, Value};
use crate::format::fields::{Field, Writer};
use crate::format::headers;

const CODES: &[(&[&str], Field, Shape)] = &[
    (&["ts"], Field::End, Shape::Number),
    (&["tu"], Field::EndMillis, Shape::Number),
    (&["tS"], Field::Start, Shape::Number),
    (&["tl", "tg"], Field::End, Shape::Date),
    (&["tr"], Field::DurationMs, Shape::Number),
    (&["<tt", "<pt"], Field::UpstreamMs, Shape::Number),
    (&[">a", ">A"], Field::Client, Shape::Word),
    (&["<a", "<A"], Field::NextHop, Shape::Word),
    (&["un", "ul", "ui", "ue", "us"], Field::User, Shape::Word),
    (&["rm", ">rm"], Field::Method, Shape::Word),
    (&["ru", ">ru"], Field::Url, Shape::Word),
    (&["rp", ">rp"], Field::Path, Shape::Word),
    (&[">rd"], Field::Host, Shape::Name),
    (&[">rs"], Field::Scheme, Shape::Name),
    (&["Hs", ">Hs"], Field::Status, Shape::Number),
    (&["<st"], Field::SizeWithHeaders, Shape::Number),
    (&["Ss"], Field::CacheStatus, Shape::Name),
    (&["Sh"], Field::Hierarchy, Shape::Name),
    (&["mt"], Field::ContentType, Shape::Word),
];

fn value(code: &str, argument: Option<&str>, escaping: Escaping) -> Value {
    if let Some(&(_, field, shape)) = CODES.iter().find(|(codes, ..)| codes.contains(&code)) {
        let default_layout = if code == "tg" { "%d/%b/%Y:%H:%M:%S" } else { "%d/%b/%Y:%H:%M:%S %z" };
        let zone = if code == "tg" { "Z" } else { "" };
        let date_layout = (shape == Shape::Date).then(|| format!("{zone}|{}", argument.unwrap_or(default_layout)));
        // A URL's own percent signs are part of it.
        let escaping = if escaping == Escaping::Percents { Escaping::None } else { escaping };
        return Value { date_layout, ..Value::new(Some(field), shape, escaping) };
    }
    let is_reply = code == "<h";
    match (matches!(code, "<h" | ">h" | ">ha"), argument) {
        (true, None) => Value::new(
            Some(if is_reply { Field::ReplyHeaders } else { Field::RequestHeaders }),
            Shape::Text,
            Escaping::Both,
        ),
        (true, Some(name)) => Value::new(headers::field(name, is_reply), Shape::Text, escaping),
        (false, _) => {
            Value::new(None, if escaping == Escaping::Percents { Shape::Word } else { Shape::Text }, escaping)
        }
    }
}

pub(super) fn parse(name: String, layout: &str) -> Result<Template, String> {
    static CODE: LazyLock<Regex> = LazyLock::new(|| {
        let modifiers = r#"^%(?<encoding>["\[#/'])?(?<left>-)?[0-9]*(?:\.[0-9]+)?"#;
        let code = r"(?:\{(?<before>[^}]*)\})?(?:http::)?(?<code>(?:[a-z_]+::)?[<>]?[A-Za-z][A-Za-z_]*)(?:\{(?<after>[^}]*)\})?";
        Regex::new(&format!("{modifiers}{code}")).expect("the pattern is fixed")
    });
    let layout = layout.trim().replace("\\t", "\t").replace("\\\"", "\"");
    let (mut parts, mut rest, mut is_quoted) = (Vec::new(), layout.as_str(), false);
    while let Some(first) = rest.chars().next() {
        let used = if let Some(found) = CODE.captures(rest) {
            let escaping = match found.name("encoding").map(|encoding| encoding.as_str()) {
                Some("'") => Escaping::None,
                Some("\"" | "/") => Escaping::Backslashes,
                None if is_quoted => Escaping::Backslashes,
                _ => Escaping::Percents,
            };
            let argument = found.name("before").or(found.name("after")).map(|argument| argument.as_str());
            parts.push(Part::Value(value(&found["code"], argument, escaping)));
            if found.name("left").is_some() && !rest[found[0].len()..].starts_with([' ', '\t']) {
                parts.push(Part::Value(Value::new(None, Shape::Padding, Escaping::None)));
            }
            found[0].len()
        } else if first == '%' && !rest.starts_with("%%") {
            return Err("expected a code after each %, as in '%ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %ru'".into());
        } else {
            is_quoted ^= first == '"';
            match (parts.last_mut(), first) {
                (Some(Part::Blanks), ' ' | '\t') => {}
                (_, ' ' | '\t') => parts.push(Part::Blanks),
                (Some(Part::Literal(text)), _) => text.push(first),
                _ => parts.push(Part::Literal(first.into())),
            }
            first.len_utf8() + usize::from(first == '%')
        };
        rest = &rest[used..];
    }
    Template { name, writer: Writer::Squid, parts }.checked("%ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %ru")
}
