//! NGINX's `log_format`: text and `$variables`.

use cachecast_formats::config::split_variables;

use super::{Escaping, Part, Shape, Template, Value};
use crate::format::fields::{Field, Writer};
use crate::format::headers;

const VARIABLES: &[(&str, Option<Field>, Shape)] = &[
    ("msec", Some(Field::End), Shape::Number),
    ("time_local", Some(Field::End), Shape::Date),
    ("time_iso8601", Some(Field::End), Shape::Word),
    ("request", Some(Field::RequestLine), Shape::Text),
    ("request_uri", Some(Field::Url), Shape::Word),
    ("uri", Some(Field::Path), Shape::Word),
    ("document_uri", Some(Field::Path), Shape::Word),
    ("args", Some(Field::Query), Shape::Word),
    ("query_string", Some(Field::Query), Shape::Word),
    ("is_args", None, Shape::QuestionMark),
    ("scheme", Some(Field::Scheme), Shape::Name),
    ("host", Some(Field::Host), Shape::Name),
    ("http_host", Some(Field::Host), Shape::Name),
    ("server_name", Some(Field::ServerName), Shape::Name),
    ("hostname", Some(Field::Source), Shape::Word),
    ("remote_addr", Some(Field::Client), Shape::Word),
    ("remote_user", Some(Field::User), Shape::Text),
    ("http_x_forwarded_for", Some(Field::ForwardedFor), Shape::Text),
    ("request_method", Some(Field::Method), Shape::Word),
    ("status", Some(Field::Status), Shape::Number),
    ("body_bytes_sent", Some(Field::Size), Shape::Number),
    ("bytes_sent", Some(Field::SizeWithHeaders), Shape::Number),
    ("request_time", Some(Field::DurationS), Shape::Number),
    ("request_completion", Some(Field::Completion), Shape::Word),
    ("upstream_response_time", Some(Field::UpstreamS), Shape::List),
    ("upstream_header_time", Some(Field::UpstreamHeaderS), Shape::List),
    ("upstream_addr", Some(Field::NextHop), Shape::List),
    ("upstream_cache_status", Some(Field::CacheStatus), Shape::Word),
    ("slice_range", Some(Field::SliceRange), Shape::Word),
    ("sets_cookie", Some(Field::SetCookie), Shape::Word),
    ("upstream_status", None, Shape::List),
    ("upstream_connect_time", None, Shape::List),
    ("upstream_queue_time", None, Shape::List),
    ("upstream_response_length", None, Shape::List),
    ("upstream_bytes_received", None, Shape::List),
    ("upstream_bytes_sent", None, Shape::List),
    ("request_length", None, Shape::Number),
    ("connection", None, Shape::Number),
    ("connection_requests", None, Shape::Number),
    ("server_port", None, Shape::Number),
    ("remote_port", None, Shape::Number),
    ("pid", None, Shape::Number),
    ("gzip_ratio", None, Shape::Number),
    ("server_protocol", None, Shape::Word),
    ("server_addr", None, Shape::Word),
    ("request_id", None, Shape::Word),
    ("req_id", None, Shape::Word),
    ("ssl_protocol", None, Shape::Word),
    ("ssl_cipher", None, Shape::Word),
    ("pipe", None, Shape::Word),
    ("proxy_upstream_name", None, Shape::Word),
    ("proxy_alternative_upstream_name", None, Shape::Word),
    ("cacheidentifier", None, Shape::Word),
    ("http_referer", None, Shape::Text),
    ("http_user_agent", None, Shape::Text),
];

/// The field that a variable fills.
pub(in crate::format) fn variable_field(name: &str) -> Option<Field> {
    let known = VARIABLES.iter().find(|(known, ..)| *known == name).map(|&(_, field, _)| field);
    let reply_header = name.strip_prefix("sent_http_").or(name.strip_prefix("upstream_http_"));
    known.unwrap_or_else(|| headers::field(reply_header.or(name.strip_prefix("http_"))?, reply_header.is_some()))
}

fn value(name: &str, escaping: Escaping) -> Value {
    let field = variable_field(name);
    match VARIABLES.iter().find(|(known, ..)| *known == name) {
        Some(&(_, _, shape)) => Value::new(field, shape, escaping),
        None if matches!(field, Some(Field::LastModified | Field::Expires)) => {
            Value::new(field, Shape::HttpDate, escaping)
        }
        // A cache may be told to pass on such a variable. Its value may be a secret, so only its name is kept.
        None => Value {
            noted_as: matches!(field, None | Some(Field::User)).then(|| name.into()),
            ..Value::new(field, Shape::Text, escaping)
        },
    }
}

pub(super) fn parse(name: String, layout: &str, is_escaped: bool) -> Result<Template, String> {
    let escaping = if is_escaped { Escaping::Backslashes } else { Escaping::None };
    let pieces = split_variables(layout.trim_matches([' ', '\n']));
    // NGINX may change these two on their way out, and the cache goes by the origin's.
    let is_outranked = |variable: &str| {
        let header =
            variable.strip_prefix("sent_http_").filter(|header| matches!(*header, "cache_control" | "expires"));
        header.is_some_and(|header| pieces.contains(&(true, format!("upstream_http_{header}"))))
    };
    let part = |(is_variable, text): &(bool, String)| match text.as_str() {
        _ if !is_variable => Ok(Part::Literal(text.clone())),
        "" => Err("expected a variable's name after each $, as in '$msec \"$request\" $status'"),
        variable if is_outranked(variable) => Ok(Part::Value(Value { field: None, ..value(variable, escaping) })),
        variable => Ok(Part::Value(value(variable, escaping))),
    };
    let parts = pieces.iter().map(part).collect::<Result<_, _>>()?;
    Template { name, writer: Writer::Nginx, parts }.checked("$time_local \"$request\" $status $body_bytes_sent")
}
