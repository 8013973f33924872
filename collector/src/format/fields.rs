//! Makes a request of named fields, for every format that says which field is which.

use std::borrow::Cow;

use cachecast_formats::http::parse_date;
use cachecast_formats::units::SECOND_US;
use cachecast_formats::{Flags, Outcome, Request};

use super::rows::Site;
use super::scan::{self, attempts, fixed_point, total_of_attempts};
use super::time::Stamp;
use super::{Kind, Rows, cache_status, common, headers};

/// What a field means, whatever its format calls it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Field {
    Start,
    End,
    /// Squid logs the milliseconds of the end apart.
    EndMillis,
    RequestLine,
    Url,
    /// The URL without its query.
    Path,
    Query,
    Scheme,
    Host,
    /// The configured name, which stands in for a host that is not logged.
    ServerName,
    Client,
    ForwardedFor,
    User,
    Method,
    Status,
    Size,
    SizeWithHeaders,
    DurationS,
    DurationMs,
    UpstreamS,
    UpstreamMs,
    UpstreamHeaderS,
    /// Empty where the client left before the end.
    Completion,
    CacheStatus,
    Hierarchy,
    NextHop,
    Source,
    Range,
    SliceRange,
    ContentType,
    LastModified,
    CacheControl,
    Expires,
    AccelExpires,
    Vary,
    SetCookie,
    RequestHeaders,
    ReplyHeaders,
    Etag,
}

const FIELD_COUNT: usize = Field::Etag as usize + 1;

/// Whose conventions a line follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Writer {
    Nginx,
    Squid,
    /// A spreadsheet or a script.
    Table,
}

/// The unescaped fields of one line. `None` is a field that the format lacks; an empty one was logged as not set.
pub(super) struct Fields<'a> {
    values: [Option<Cow<'a, str>>; FIELD_COUNT],
    /// The names of other variables that were set.
    pub(super) set_variables: String,
    /// The end, if the format's own date layout has already told it.
    pub(super) end: Option<Stamp>,
}

impl Default for Fields<'_> {
    fn default() -> Self {
        Self { values: [const { None }; FIELD_COUNT], set_variables: String::new(), end: None }
    }
}

impl<'a> Fields<'a> {
    /// Of several values for one field the first that is set counts, but of times the finest.
    pub(super) fn set(&mut self, field: Field, value: impl Into<Cow<'a, str>>) {
        let value = Some(value.into()).filter(|value| value != "-").unwrap_or_default();
        let is_finer = field == Field::End && value.contains('.') && !self.text(field).contains('.');
        if self.text(field).is_empty() || is_finer {
            self.values[field as usize] = Some(value);
        }
    }

    pub(super) fn has(&self, field: Field) -> bool {
        self.values[field as usize].is_some()
    }

    pub(super) fn text(&self, field: Field) -> &str {
        self.values[field as usize].as_deref().unwrap_or("")
    }

    fn first_text(&self, fields: [Field; 2]) -> &str {
        fields.map(|field| self.text(field)).into_iter().find(|text| !text.is_empty()).unwrap_or("")
    }

    /// `Some(None)` if the field is not set, and `None` if it holds something that `parse` rejects.
    fn parsed<T>(&self, field: Field, parse: impl FnOnce(&str) -> Option<T>) -> Option<Option<T>> {
        match self.text(field) {
            "" | "NA" | "N/A" | "n/a" | "#N/A" | "NaN" | "nan" | "NULL" | "null" | "None" => Some(None),
            text => parse(text).map(Some),
        }
    }

    fn upstream_us(&self, field: Field, places: u32) -> Option<i64> {
        total_of_attempts(self.text(field), places)
    }

    fn method_and_url(&self) -> Option<(&str, Cow<'_, str>)> {
        let line = common::split_request_line(self.text(Field::RequestLine));
        let method =
            Some(self.text(Field::Method)).filter(|method| !method.is_empty()).or(line.map(|(method, _)| method));
        let url = match (self.text(Field::Url), line, self.text(Field::Path), self.text(Field::Query)) {
            ("", Some((_, target)), ..) => target.into(),
            ("", None, "", _) => return None,
            ("", None, path, query) if !query.is_empty() && !path.contains('?') => format!("{path}?{query}").into(),
            ("", None, path, _) => path.into(),
            (url, ..) => url.into(),
        };
        // A format without a method tells of documents that were fetched.
        Some((method.unwrap_or("GET"), url))
    }

    fn cache_flags(&self, request: &Request, writer: Writer) -> Flags {
        let hierarchy = self.has(Field::Hierarchy).then(|| self.text(Field::Hierarchy));
        let is_cacheless = match writer {
            Writer::Table => !self.has(Field::CacheStatus),
            Writer::Nginx => self.has(Field::CacheStatus) || request.upstream_us.is_some(),
            Writer::Squid => false,
        };
        match request.cache_status {
            "" if is_cacheless => Flags::FROM_ORIGIN,
            "" => Flags::default(),
            word => match cache_status::nginx(word) {
                Some(flags) if writer == Writer::Nginx => flags | Flags::REVERSE_PROXY,
                flags => flags.unwrap_or_else(|| cache_status::squid(request, hierarchy)),
            },
        }
    }

    /// When the request began, and whether the log says so to less than a second.
    fn start(&self, duration_us: Option<i64>, rows: &mut Rows) -> Option<Stamp> {
        if let Some(time_us) = rows.keys_at_us {
            return Some(Stamp { time_us, has_fraction: true });
        } else if self.has(Field::Start) {
            return rows.clock.read(self.text(Field::Start));
        }
        let mut end = match self.end {
            Some(end) => end,
            None => rows.clock.read(self.text(Field::End))?,
        };
        if let Some(millis) = self.parsed(Field::EndMillis, |millis| fixed_point(&format!("0.{millis:0>3}"), 6))? {
            end = Stamp { time_us: end.time_us.checked_add(millis)?, has_fraction: true };
        }
        Some(Stamp { time_us: end.time_us.checked_sub(duration_us.unwrap_or(0))?, ..end })
    }

    /// Adds the request. `None` if the fields make none.
    pub(super) fn push(mut self, writer: Writer, rows: &mut Rows) -> Option<Kind> {
        for block in [Field::RequestHeaders, Field::ReplyHeaders] {
            if let Some(text) = self.values[block as usize].take() {
                headers::for_each(&text, block == Field::ReplyHeaders, |field, value| {
                    self.set(field, value.to_owned())
                });
            }
        }
        // Squid's elapsed time is negative if the clock was set back.
        let millis =
            |text: &str| if writer == Writer::Squid && text.starts_with('-') { Some(0) } else { fixed_point(text, 3) };
        let duration_us =
            self.parsed(Field::DurationS, |text| fixed_point(text, 6))?.or(self.parsed(Field::DurationMs, millis)?);
        let size_field = if self.has(Field::Size) { Field::Size } else { Field::SizeWithHeaders };
        let target = self.method_and_url();
        let (method, url) = match &target {
            Some((method, url)) => (*method, url.as_ref()),
            None if writer == Writer::Table => return None,
            None => ("", ""),
        };
        let forwarded_for = self.text(Field::ForwardedFor).split(',').next().unwrap_or("").trim();
        let mut request = Request {
            url,
            method,
            client: Some(self.text(Field::Client)).filter(|client| !client.is_empty()).unwrap_or(forwarded_for),
            // Data tools write `200.0` in a column that has gaps.
            status: self
                .parsed(Field::Status, |status| scan::status(status.trim_end_matches(".0")))?
                .unwrap_or(Some(200)),
            size: self.parsed(size_field, |size| fixed_point(size, 0))?.map(i64::cast_unsigned),
            source: self.text(Field::Source),
            duration_us,
            upstream_us: self.upstream_us(Field::UpstreamS, 6).or(self.upstream_us(Field::UpstreamMs, 3)),
            upstream_header_us: self.upstream_us(Field::UpstreamHeaderS, 6),
            cache_status: self.text(Field::CacheStatus),
            next_hop: attempts(self.text(Field::NextHop)).last().unwrap_or(""),
            content_type: self.text(Field::ContentType),
            range: self.first_text([Field::Range, Field::SliceRange]),
            cache_control: self.text(Field::CacheControl),
            expires: self.parsed(Field::Expires, |date| Some(parse_date(date).unwrap_or(0)))?,
            accel_expires: self.text(Field::AccelExpires),
            vary: self.text(Field::Vary),
            etag: self.text(Field::Etag),
            set_variables: &self.set_variables,
            ..Request::default()
        };
        if writer != Writer::Table && self.has(Field::Status) && self.text(Field::Status).is_empty() {
            request.status = None;
        }
        let start = self.start(duration_us, rows)?;
        request.start_us = start.time_us;
        // An origin's malformed header is no fault of the line.
        request.last_modified = match self.text(Field::LastModified) {
            "" => None,
            date if writer == Writer::Table => rows.clock.read(date).map(|stamp| stamp.time_us / SECOND_US),
            date => parse_date(date),
        };
        let mut flags = if target.is_some() {
            self.cache_flags(&request, writer)
        } else {
            Flags::default().with_outcome(Outcome::Denied)
        };
        flags.set_if(Flags::WHOLE_SECOND, writer != Writer::Table && !start.has_fraction);
        flags.set_if(Flags::QUERY_CUT, writer != Writer::Nginx && url.ends_with('?'));
        flags.set_if(Flags::SIZE_WITH_HEADERS, size_field == Field::SizeWithHeaders && request.size.is_some());
        flags.set_if(Flags::CREDENTIALS, !self.text(Field::User).is_empty());
        flags.set_if(Flags::SET_COOKIE, !self.text(Field::SetCookie).is_empty());
        flags.set_if(Flags::ABORTED, self.has(Field::Completion) && self.text(Field::Completion).is_empty());
        request.flags = flags;

        rows.is_plain &= self.values.iter().flatten().all(|value| matches!(value, Cow::Borrowed(_)));
        let host = Some(self.first_text([Field::Host, Field::ServerName]))
            .filter(|&host| host != "_" && !host.contains(['/', '?', '#', ' ']));
        let kind = rows.push(request, Site { scheme: self.text(Field::Scheme), host: host.unwrap_or("") })?;
        if writer == Writer::Table {
            rows.note_stamp(start.has_fraction);
        }
        Some(kind)
    }
}
