//! What the columns of a CSV file and the keys of a JSON log are called.

use std::str::FromStr;

use super::fields::Field;
use super::template::variable_field;

/// Each field under cachecast's own name, then under others that it often has.
const NAMES: &[(Field, &[&str])] = &[
    (
        Field::Start,
        &["time", "timestamp", "ts", "datetime", "date", "epoch", "starttime", "timelocal", "timeiso8601", "msec"],
    ),
    (Field::Url, &["url", "requesturl", "requesturi", "fullurl", "key"]),
    (Field::Path, &["path", "uri", "requestpath"]),
    (Field::Query, &["query", "querystring", "requestquery"]),
    (Field::Scheme, &["scheme"]),
    (Field::Host, &["host", "vhost", "httphost", "domain"]),
    (Field::Client, &["client", "clientip", "ip", "remoteaddr", "remoteip", "remoteaddress", "clientaddr"]),
    (Field::Method, &["method", "requestmethod", "httpmethod", "verb"]),
    (Field::Status, &["status", "statuscode", "httpstatus", "responsestatus", "responsecode", "code"]),
    (Field::Size, &["size", "bytes", "sizebytes", "responsesize", "bodybytessent", "bodybytes"]),
    (Field::SizeWithHeaders, &["bytes_sent"]),
    (Field::DurationMs, &["duration_ms", "elapsedms", "responsetimems"]),
    (Field::DurationS, &["duration_s", "requesttime"]),
    (Field::UpstreamMs, &["upstream_ms"]),
    (Field::UpstreamS, &["upstream_s", "upstreamresponsetime", "upstreamtime"]),
    (Field::LastModified, &["last_modified"]),
    (Field::CacheStatus, &["cache_status", "upstreamcachestatus", "upstreamcache"]),
    (Field::ContentType, &["content_type"]),
    (Field::Range, &["range"]),
    (Field::CacheControl, &["cache_control"]),
    (Field::Etag, &["etag"]),
    (Field::Source, &["source"]),
];

/// A name without its case and punctuation.
fn bare(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Which columns hold which field, written `time=ts,url=product+store`. The others go by their usual names.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ColumnNames(Vec<(Field, Vec<String>)>);

impl FromStr for ColumnNames {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mapping = |pair: &str| {
            let (name, columns) = pair
                .split_once('=')
                .filter(|(_, columns)| columns.split('+').all(|column| !column.trim().is_empty()))?;
            let &(field, _) = NAMES.iter().find(|(_, names)| bare(names[0]) == bare(name))?;
            Some((field, columns.split('+').map(|column| column.trim().into()).collect()))
        };
        text.split(',').map(mapping).collect::<Option<_>>().map(Self).ok_or_else(|| {
            let fields: Vec<_> = NAMES.iter().map(|(_, names)| names[0]).collect();
            format!(
                "expected FIELD=COLUMN pairs such as time=ts,url=product+store, with the fields {}",
                fields.join(", ")
            )
        })
    }
}

impl ColumnNames {
    /// The columns that make up each field. `None` if the header lacks one that was named, or the time or the URL.
    pub(super) fn place_in(&self, header: &[impl AsRef<str>], has_times: bool) -> Option<Vec<(Field, Vec<usize>)>> {
        let names: Vec<_> = header.iter().map(|name| bare(name.as_ref())).collect();
        let find = |wanted: &str| {
            let exact = header.iter().position(|name| name.as_ref() == wanted);
            exact.or_else(|| names.iter().position(|name| !name.is_empty() && *name == bare(wanted)))
        };
        let named = |(field, columns): &(Field, Vec<String>)| {
            Some((*field, columns.iter().map(|name| find(name)).collect::<Option<_>>()?))
        };
        let mut places: Vec<(Field, Vec<usize>)> =
            self.0.iter().filter(|(field, _)| has_times || *field == Field::Url).map(named).collect::<Option<_>>()?;
        for &(field, usual) in NAMES {
            let is_free =
                |column: &usize| places.iter().all(|(taken, columns)| *taken != field && !columns.contains(column));
            let column = usual.iter().filter_map(|name| find(name)).find(is_free);
            let date = find("date").filter(|date| {
                field == Field::Start && column.is_some_and(|time| time != *date && names[time] == "time")
            });
            places.extend(column.map(|column| (field, date.into_iter().chain([column]).collect())));
        }
        let has = |wanted: Field| places.iter().any(|(field, _)| *field == wanted);
        ((has(Field::Start) || !has_times) && (has(Field::Url) || has(Field::Path))).then_some(places)
    }

    /// The field under a JSON key, where a time is the end of the request.
    pub(super) fn field_of_key(&self, key: &str) -> Option<Field> {
        let (name, is_named) = (bare(key), |field: &Field| self.0.iter().any(|(named, _)| named == field));
        let named = self
            .0
            .iter()
            .find(|(_, columns)| columns.iter().any(|column| bare(column) == name))
            .map(|&(field, _)| field);
        let usual =
            || NAMES.iter().find(|(_, names)| names.iter().any(|usual| bare(usual) == name)).map(|&(field, _)| field);
        // These mean something else, or too many things, in other programs' logs.
        let by_custom = || match name.as_str() {
            "source" | "hostname" => None,
            "duration" | "responsetime" => Some(Field::DurationS),
            "cache" => Some(Field::CacheStatus),
            _ => variable_field(&key.to_ascii_lowercase()).or_else(usual),
        };
        let field = named.or_else(|| {
            by_custom().filter(|field| !is_named(if *field == Field::End { &Field::Start } else { field }))
        })?;
        Some(if field == Field::Start && name != "starttime" { Field::End } else { field })
    }
}
