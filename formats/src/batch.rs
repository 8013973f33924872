//! Requests held column by column, so that a column nobody logged or asked for costs nothing.

use crate::text_column::TextColumn;
use crate::{Flags, Request, url};

macro_rules! columns {
    ($(#[$doc:meta])* $kind:ident { $($variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $kind { $(#[doc = concat!("The column `", $name, "`.")] $variant,)* }

        impl $kind {
            pub(crate) const ALL: [Self; [$($name),*].len()] = [$(Self::$variant),*];

            pub(crate) fn name(self) -> &'static str {
                [$($name),*][self as usize]
            }
        }
    };
}

columns! {
    /// The columns that hold whole numbers.
    Number {
        Start = "start_us",
        UrlHash = "url_hash",
        ServerHash = "server_hash",
        Flags = "flags",
        Line = "line",
        Status = "status",
        Size = "size",
        Duration = "duration_us",
        Upstream = "upstream_us",
        UpstreamHeader = "upstream_header_us",
        LastModified = "last_modified",
        Expires = "expires",
    }
}

columns! {
    /// The columns that hold text.
    Text {
        Url = "url",
        Client = "client",
        Method = "method",
        Source = "source",
        CacheStatus = "cache_status",
        NextHop = "next_hop",
        ContentType = "content_type",
        Range = "range",
        CacheControl = "cache_control",
        AccelExpires = "accel_expires",
        Vary = "vary",
        Etag = "etag",
        SetVariables = "set_variables",
    }
}

/// A set of columns. Its bits are stored in the catalog, so a column keeps its place for good.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Columns(pub(crate) u64);

impl Columns {
    /// Every column.
    pub const ALL: Self = Self(u64::MAX);

    /// The set of just these columns.
    pub fn of(numbers: &[Number], texts: &[Text]) -> Self {
        let bits = numbers.iter().map(|&n| 1 << n as u32).chain(texts.iter().map(|&t| 1 << (32 + t as u32)));
        Self(bits.fold(0, |all, bit: u64| all | bit))
    }

    /// The columns of both sets.
    #[must_use]
    pub fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Whether the set holds this number column.
    pub fn has_number(self, column: Number) -> bool {
        self.0 >> column as u32 & 1 == 1
    }

    /// Whether the set holds this text column.
    pub fn has_text(self, column: Text) -> bool {
        self.0 >> (32 + column as u32) & 1 == 1
    }
}

pub(crate) const UNKNOWN: i64 = i64::MIN;

/// A few thousand requests. A text column holds at most 4 GiB.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    pub(crate) numbers: [Vec<i64>; Number::ALL.len()],
    pub(crate) texts: [TextColumn; Text::ALL.len()],
}

impl Batch {
    /// How many requests it holds.
    #[inline]
    pub fn len(&self) -> usize {
        self.numbers[Number::Start as usize].len()
    }

    /// Whether it holds no request.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Empties it and keeps its room.
    pub fn clear(&mut self) {
        self.numbers.iter_mut().for_each(Vec::clear);
        self.texts.iter_mut().for_each(TextColumn::clear);
    }

    /// Roughly the memory that its requests take.
    pub fn bytes(&self) -> usize {
        let numbers: usize = self.numbers.iter().map(|column| 8 * column.len()).sum();
        numbers + self.texts.iter().map(TextColumn::bytes).sum::<usize>()
    }

    /// Appends a request, working out its hashes and the flags that follow from its fields.
    pub fn push(&mut self, request: &Request) {
        let row = self.len();
        let mut number = |column: Number, value: Option<i64>| {
            if let Some(value) = value {
                let values = &mut self.numbers[column as usize];
                values.resize(row, UNKNOWN);
                values.push(value);
            }
        };
        number(Number::Start, Some(request.start_us));
        number(Number::UrlHash, Some(url::hash(request.url) as i64));
        number(Number::ServerHash, Some(url::server_hash(url::server(request.url)) as i64));
        number(Number::Flags, Some(request.derived_flags().0.into()));
        number(Number::Line, Some(request.line));
        number(Number::Status, request.status.map(i64::from));
        number(Number::Size, request.size.map(|size| size as i64));
        number(Number::Duration, request.duration_us);
        number(Number::Upstream, request.upstream_us);
        number(Number::UpstreamHeader, request.upstream_header_us);
        number(Number::LastModified, request.last_modified);
        number(Number::Expires, request.expires);
        let mut text = |column: Text, value| self.texts[column as usize].set(row, value);
        text(Text::Url, request.url);
        text(Text::Client, request.client);
        text(Text::Method, request.method);
        text(Text::Source, request.source);
        text(Text::CacheStatus, request.cache_status);
        text(Text::NextHop, request.next_hop);
        text(Text::ContentType, request.content_type);
        text(Text::Range, request.range);
        text(Text::CacheControl, request.cache_control);
        text(Text::AccelExpires, request.accel_expires);
        text(Text::Vary, request.vary);
        text(Text::Etag, request.etag);
        text(Text::SetVariables, request.set_variables);
    }

    /// The request in `row`. Columns that were not read show as not logged.
    pub fn get(&self, row: usize) -> Request<'_> {
        Request {
            start_us: self.start_us(row),
            line: self.number(Number::Line, row).unwrap_or(0),
            client: self.text(Text::Client, row),
            method: self.text(Text::Method, row),
            url: self.text(Text::Url, row),
            status: self.status(row),
            size: self.size(row),
            source: self.text(Text::Source, row),
            duration_us: self.number(Number::Duration, row),
            upstream_us: self.number(Number::Upstream, row),
            upstream_header_us: self.number(Number::UpstreamHeader, row),
            cache_status: self.text(Text::CacheStatus, row),
            next_hop: self.text(Text::NextHop, row),
            content_type: self.text(Text::ContentType, row),
            range: self.text(Text::Range, row),
            last_modified: self.number(Number::LastModified, row),
            cache_control: self.text(Text::CacheControl, row),
            expires: self.number(Number::Expires, row),
            accel_expires: self.text(Text::AccelExpires, row),
            vary: self.text(Text::Vary, row),
            etag: self.text(Text::Etag, row),
            set_variables: self.text(Text::SetVariables, row),
            flags: self.flags(row),
        }
    }

    /// One value of a number column.
    #[inline]
    pub fn number(&self, column: Number, row: usize) -> Option<i64> {
        self.numbers[column as usize].get(row).copied().filter(|&value| value != UNKNOWN)
    }

    /// Appends the values of `rows` to `out`, with `unknown` for those that are not known.
    pub fn copy_numbers(&self, column: Number, rows: std::ops::Range<usize>, unknown: i64, out: &mut Vec<i64>) {
        let (values, len) = (&self.numbers[column as usize], out.len() + rows.len());
        let known = &values[rows.start.min(values.len())..rows.end.min(values.len())];
        if unknown == UNKNOWN {
            out.extend_from_slice(known);
        } else {
            out.extend(known.iter().map(|&value| if value == UNKNOWN { unknown } else { value }));
        }
        out.resize(len, unknown);
    }

    /// A whole number column, for readers that fill a batch without going through [`Request`].
    /// `Number::Start` sets the batch's length.
    pub fn numbers_mut(&mut self, column: Number) -> &mut Vec<i64> {
        &mut self.numbers[column as usize]
    }

    /// One value of a text column.
    #[inline]
    pub fn text(&self, column: Text, row: usize) -> &str {
        self.texts[column as usize].get(row)
    }

    /// The [hash](url::hash) of that value, which is quicker to learn than the value.
    #[inline]
    pub fn text_hash(&self, column: Text, row: usize) -> u64 {
        self.texts[column as usize].hash(row)
    }

    /// The same for many rows.
    pub fn text_hashes(&self, column: Text, rows: std::ops::Range<usize>) -> Vec<u64> {
        self.texts[column as usize].hashes(rows)
    }

    /// The lengths of a text column's values, which are quicker to learn than the values.
    pub fn text_lengths(&self, column: Text, rows: std::ops::Range<usize>) -> Vec<usize> {
        self.texts[column as usize].lengths(rows)
    }

    /// False if no row has a value in this text column.
    pub fn may_have_text(&self, column: Text) -> bool {
        !self.texts[column as usize].is_empty()
    }

    /// When the request in `row` began.
    #[inline]
    pub fn start_us(&self, row: usize) -> i64 {
        self.numbers[Number::Start as usize][row]
    }

    /// The hash of the URL in `row`.
    #[inline]
    pub fn url_hash(&self, row: usize) -> u64 {
        self.numbers[Number::UrlHash as usize].get(row).map_or(0, |&hash| hash as u64)
    }

    /// The hash of the server in `row`.
    #[inline]
    pub fn server_hash(&self, row: usize) -> u64 {
        self.numbers[Number::ServerHash as usize].get(row).map_or(0, |&hash| hash as u64)
    }

    /// What tells the document in `row` from all others: its URL and, for a part, its range.
    #[inline]
    pub fn document_hash(&self, row: usize) -> u64 {
        if self.flags(row).has(Flags::RANGE) {
            xxhash_rust::xxh3::xxh3_64_with_seed(self.text(Text::Range, row).as_bytes(), self.url_hash(row))
        } else {
            self.url_hash(row)
        }
    }

    /// The flags in `row`.
    #[inline]
    pub fn flags(&self, row: usize) -> Flags {
        Flags(self.numbers[Number::Flags as usize].get(row).map_or(0, |&bits| bits as u32))
    }

    /// The HTTP status in `row`.
    #[inline]
    pub fn status(&self, row: usize) -> Option<u16> {
        self.number(Number::Status, row).map(|status| status as u16)
    }

    /// The logged size in `row`.
    #[inline]
    pub fn size(&self, row: usize) -> Option<u64> {
        self.number(Number::Size, row).map(|size| size as u64 & crate::MAX_SIZE_BYTES)
    }

    /// A batch of the rows that `keep` accepts.
    #[must_use]
    pub fn filtered(&self, mut keep: impl FnMut(usize) -> bool) -> Self {
        let mut kept = Self::default();
        (0..self.len()).filter(|&row| keep(row)).for_each(|row| kept.push(&self.get(row)));
        kept
    }
}
