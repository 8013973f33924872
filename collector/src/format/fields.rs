//! Makes a request of named fields, for every format that says which field is which.

use cachecast_formats::units::SECOND_US;
use cachecast_formats::{Flags, Request};

use super::rows::Site;
use super::scan::{self, fixed_point, unless_dash};
use super::{Kind, Rows, cache_status, time};

/// What a field means, whatever its format calls it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Field {
    Start,
    Url,
    Scheme,
    Host,
    Client,
    Method,
    Status,
    Size,
    DurationMs,
    LastModified,
    CacheStatus,
    ContentType,
    Range,
    CacheControl,
    Etag,
}

const FIELD_COUNT: usize = Field::Etag as usize + 1;

/// The unescaped fields of one line. `None` is a field that the format lacks; an empty one was logged as not set.
#[derive(Default)]
pub(super) struct Fields<'a>([Option<&'a str>; FIELD_COUNT]);

impl<'a> Fields<'a> {
    pub(super) fn set(&mut self, field: Field, value: &'a str) {
        self.0[field as usize] = Some(unless_dash(value));
    }

    pub(super) fn has(&self, field: Field) -> bool {
        self.0[field as usize].is_some()
    }

    pub(super) fn text(&self, field: Field) -> &'a str {
        self.0[field as usize].unwrap_or("")
    }

    /// `Some(None)` if the field is not set, and `None` if it holds something that `parse` rejects.
    fn parsed<T>(&self, field: Field, parse: impl FnOnce(&str) -> Option<T>) -> Option<Option<T>> {
        match self.text(field) {
            "" | "NA" | "N/A" | "n/a" | "NaN" | "nan" | "NULL" | "null" => Some(None),
            text => parse(text).map(Some),
        }
    }

    /// Adds the request, with the `flags` that its format implies. `None` if the fields make none.
    pub(super) fn push(&self, flags: Flags, rows: &mut Rows) -> Option<Kind> {
        let start = time::any(self.text(Field::Start))?;
        let mut request = Request {
            start_us: start.time_us,
            url: Some(self.text(Field::Url)).filter(|url| !url.is_empty())?,
            client: self.text(Field::Client),
            method: self.text(Field::Method),
            // Data tools write `200.0` in a column that has gaps.
            status: self.parsed(Field::Status, |status| scan::status(status.trim_end_matches(".0")))?.flatten(),
            size: self.parsed(Field::Size, |size| fixed_point(size, 0))?.map(i64::cast_unsigned),
            duration_us: self.parsed(Field::DurationMs, |duration| fixed_point(duration, 3))?,
            // An origin's malformed header is no fault of the line.
            last_modified: self.parsed(Field::LastModified, time::any).flatten().map(|stamp| stamp.time_us / SECOND_US),
            cache_status: self.text(Field::CacheStatus),
            content_type: self.text(Field::ContentType),
            range: self.text(Field::Range),
            cache_control: self.text(Field::CacheControl),
            etag: self.text(Field::Etag),
            flags,
            ..Request::default()
        };
        if !request.cache_status.is_empty() {
            let nginx_flags = cache_status::nginx(request.cache_status);
            request.flags |= nginx_flags.unwrap_or_else(|| cache_status::squid(&request, None));
        }
        let kind = rows.push(request, Site { scheme: self.text(Field::Scheme), host: self.text(Field::Host) })?;
        rows.note_stamp(start.has_fraction);
        Some(kind)
    }
}
