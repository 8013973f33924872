//! A line laid out by NGINX's `log_format` or Squid's `logformat`.

mod nginx;
mod squid;

use std::borrow::Cow;

use cachecast_formats::config::{Config, Dialect};

pub(super) use nginx::variable_field;

use super::fields::{Field, Fields, Writer};
use super::{Kind, Rows, escape};

/// A line that needs more tries than this to be split is no record, however it might end.
const MOST_TRIES: usize = 2000;
const MOST_PARTS: usize = 400;

/// What a value can look like, which tells where it ends.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Shape {
    Number,
    /// No blanks.
    Word,
    /// A word without a slash.
    Name,
    /// A `?` or nothing.
    QuestionMark,
    /// The blanks after a left-aligned value.
    Padding,
    /// Words joined by `, ` or ` : `.
    List,
    /// `06/Mar/2024:10:00:00 +0100`, or as the value's own layout says.
    Date,
    /// An HTTP date or nothing.
    HttpDate,
    Text,
}

impl Shape {
    fn allows(self, byte: u8) -> bool {
        match self {
            Self::Number => matches!(byte, b'0'..=b'9' | b'.' | b'-'),
            Self::Word => byte > b' ',
            Self::Name => byte > b' ' && byte != b'/',
            Self::QuestionMark => byte == b'?',
            Self::Padding => byte == b' ',
            Self::List | Self::Date | Self::HttpDate | Self::Text => true,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Escaping {
    None,
    Backslashes,
    Percents,
    /// Squid's header blocks, whose line ends are either.
    Both,
}

#[derive(Clone, Debug)]
struct Value {
    field: Option<Field>,
    shape: Shape,
    escaping: Escaping,
    /// The variable's name, if it is worth noting that it was set.
    noted_as: Option<String>,
    /// A strftime layout.
    date_layout: Option<String>,
}

impl Value {
    fn new(field: Option<Field>, shape: Shape, escaping: Escaping) -> Self {
        Self { field, shape, escaping, noted_as: None, date_layout: None }
    }

    fn fits(&self, text: &str, is_quoted: bool, rows: &Rows) -> bool {
        match self.shape {
            Shape::List => text
                .split(", ")
                .flat_map(|part| part.split(" : "))
                .all(|item| !item.contains(' ') && !item.ends_with(',') && item != ":"),
            Shape::Date => self.stamp(text, rows).is_some(),
            Shape::HttpDate => {
                is_quoted || !text.contains([',', ' ']) || cachecast_formats::http::parse_date(text).is_some()
            }
            _ => true,
        }
    }

    fn stamp(&self, text: &str, rows: &Rows) -> Option<super::time::Stamp> {
        self.date_layout.as_ref().map_or_else(|| super::time::common(text), |layout| rows.clock.read_as(text, layout))
    }

    fn unescaped<'a>(&self, text: &'a str) -> Cow<'a, str> {
        match self.escaping {
            Escaping::None => text.into(),
            Escaping::Backslashes => escape::backslashes(text),
            Escaping::Percents => escape::percents(text.into()),
            Escaping::Both => escape::percents(escape::backslashes(text)),
        }
    }
}

#[derive(Clone, Debug)]
enum Part {
    Literal(String),
    /// Squid pads its fields, so one blank stands for any number.
    Blanks,
    Value(Value),
}

/// The layout of a log's lines.
#[derive(Clone, Debug)]
pub struct Template {
    name: String,
    writer: Writer,
    parts: Vec<Part>,
}

impl std::str::FromStr for Template {
    type Err = String;

    /// Reads a `log_format` with its `$variables` or a `logformat` with its `%codes`, bare or as a whole directive.
    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim_start().starts_with("log_format ") || text.trim_start().starts_with("logformat ") {
            let end = if text.contains("log_format ") && !text.trim_end().ends_with(';') { ";" } else { "" };
            let config = Config::from_bytes("--log-format".as_ref(), format!("{text}{end}").into())
                .map_err(|error| error.to_string())?;
            let (mut templates, mut unusable) = Self::all_in(&config);
            return templates.pop().ok_or_else(|| unusable.pop().unwrap_or("expected a name and a format".into()));
        }
        let name = "the one given with --log-format".into();
        if text.contains('$') { nginx::parse(name, &text.replace("\\t", "\t"), true) } else { squid::parse(name, text) }
    }
}

impl Template {
    /// The layouts that a configuration defines, the most detailed first, and why others are of no use.
    pub fn all_in(config: &Config) -> (Vec<Self>, Vec<String>) {
        let (mut templates, mut unusable) = (Vec::new(), Vec::new());
        for directive in config.all() {
            let Some((name, rest)) = directive.args.split_first() else { continue };
            let name = format!("{} {name} of {}", directive.name, directive.place);
            let template = match (config.dialect, directive.name.as_str(), rest) {
                (Dialect::Nginx, "log_format", [escape, pieces @ ..]) if escape.starts_with("escape=") => {
                    nginx::parse(name.clone(), &pieces.concat(), escape != "escape=none")
                }
                (Dialect::Nginx, "log_format", pieces) => nginx::parse(name.clone(), &pieces.concat(), true),
                (Dialect::Squid, "logformat", [layout]) => squid::parse(name.clone(), layout),
                _ => continue,
            };
            match template {
                Ok(template) => templates.push(template),
                Err(why) => unusable.push(format!("{name}: {why}")),
            }
        }
        templates.sort_by_key(|template| std::cmp::Reverse(template.parts.len()));
        (templates, unusable)
    }

    /// What messages call it.
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn nginx(layout: &str) -> Option<Self> {
        nginx::parse(String::new(), layout, true).ok()
    }

    pub(super) fn squid(layout: &str) -> Option<Self> {
        squid::parse(String::new(), layout).ok()
    }

    fn checked(self, example: &str) -> Result<Self, String> {
        let has =
            |wanted: &[Field]| self.values().any(|value| value.field.is_some_and(|field| wanted.contains(&field)));
        if self.parts.len() > MOST_PARTS {
            Err("it has more than 200 fields; log fewer".into())
        } else if !has(&[Field::Start, Field::End]) || !has(&[Field::Url, Field::Path, Field::RequestLine]) {
            Err(format!("expected a format with at least the time and the URL, such as '{example}'"))
        } else {
            Ok(self)
        }
    }

    fn values(&self) -> impl Iterator<Item = &Value> {
        self.parts.iter().filter_map(|part| if let Part::Value(value) = part { Some(value) } else { None })
    }

    pub(crate) fn parse(&self, line: &str, rows: &mut Rows) -> Option<Kind> {
        let mut search = Search { template: self, texts: Vec::with_capacity(32), tries: 0 };
        search.matches(0, line, rows).then_some(())?;
        let mut fields = Fields::default();
        for (value, text) in self.values().zip(search.texts) {
            match (value.field, &value.noted_as) {
                (Some(Field::End), _) if value.date_layout.is_some() => fields.end = value.stamp(text, rows),
                (Some(field), _) => fields.set(field, value.unescaped(text)),
                _ => {}
            }
            if let Some(name) = value.noted_as.as_ref().filter(|_| !matches!(text, "" | "-" | "0")) {
                fields.set_variables.extend([if fields.set_variables.is_empty() { "" } else { " " }, name]);
            }
        }
        fields.push(self.writer, rows)
    }
}

/// Splits a line into a template's values, going back where a value may hold what follows it.
struct Search<'t, 'l> {
    template: &'t Template,
    texts: Vec<&'l str>,
    tries: usize,
}

impl<'l> Search<'_, 'l> {
    fn matches(&mut self, index: usize, rest: &'l str, rows: &Rows) -> bool {
        // The line has been trimmed, so it may lack the blanks at its end.
        match self.template.parts.get(index) {
            None => rest.is_empty(),
            Some(Part::Literal(text)) => {
                let after = rest.strip_prefix(text.as_str()).or((rest == text.trim_end()).then_some(""));
                after.is_some_and(|after| self.matches(index + 1, after, rows))
            }
            Some(Part::Blanks) => {
                let after = rest.trim_start_matches([' ', '\t']);
                (after.len() < rest.len() || rest.is_empty()) && self.matches(index + 1, after, rows)
            }
            Some(Part::Value(value)) if self.template.writer == Writer::Squid => {
                self.value_matches(index, value, rest.trim_start_matches(' '), rows)
            }
            Some(Part::Value(value)) => self.value_matches(index, value, rest, rows),
        }
    }

    fn value_matches(&mut self, index: usize, value: &Value, rest: &'l str, rows: &Rows) -> bool {
        let (bytes, next) = (rest.as_bytes(), self.template.parts.get(index + 1));
        let ender = match next {
            Some(Part::Literal(text)) => text.as_bytes().first().copied(),
            Some(Part::Blanks) => Some(b' '),
            _ => None,
        };
        let is_quoted = ender == Some(b'"');
        let mut ends_at = |end: usize| {
            self.tries += 1;
            let Some((text, after)) = rest.split_at_checked(end).filter(|_| self.tries < MOST_TRIES) else {
                return false;
            };
            self.texts.push(text);
            let matches = value.fits(text, is_quoted, rows) && self.matches(index + 1, after, rows);
            self.texts.truncate(self.texts.len() - usize::from(!matches));
            matches
        };
        let mut end = 0;
        while let Some(&byte) = bytes.get(end) {
            if (Some(byte) == ender || byte == b'\t' && ender == Some(b' ')) && ends_at(end) {
                return true;
            } else if byte == b'"' && is_quoted && value.escaping == Escaping::Backslashes
                || !is_quoted && !value.shape.allows(byte)
            {
                break;
            }
            end += if byte == b'\\' && is_quoted && value.escaping == Escaping::Backslashes { 2 } else { 1 };
        }
        match next {
            // Nothing parts it from the next value, so it takes all that it can.
            Some(Part::Value(_)) => (0..=end.min(bytes.len())).rev().take(MOST_TRIES).any(ends_at),
            _ => end == bytes.len() && ends_at(end),
        }
    }
}
