//! The log formats: one file each, and one row of [`FORMATS`].

mod binary;
mod cache_status;
mod clock;
mod columns;
mod common;
mod csv;
mod dec;
pub(crate) mod dec_binary;
pub(crate) mod escape;
mod fields;
mod headers;
mod json;
mod nginx;
pub(crate) mod oracle;
mod rows;
mod scan;
mod squid;
mod stock;
mod template;
mod time;
pub(crate) mod wrapper;

use std::sync::Arc;

pub(crate) use clock::Clock;
pub use clock::DateOrder;
pub use columns::ColumnNames;
pub(crate) use rows::Rows;
pub use template::Template;

/// The formats that one word of `--format` stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Family {
    /// Squid's native format and its imitations of a web server's.
    Squid,
    /// NGINX's usual formats and the Common Log Format.
    Nginx,
    /// The DEC proxy traces.
    Dec,
    /// Separated values under a header.
    Csv,
    /// libCacheSim's oracleGeneral.
    Oracle,
}

/// What a format made of a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A request, now the last of the rows.
    Record,
    /// Names of columns, or the beginning of a record that a later line ends.
    Heading,
    /// Nothing that any format knows.
    Unreadable,
    /// Too long to be tried.
    Overlong,
    /// A record, but for a date that can be read in two ways.
    AmbiguousDate,
}

/// What earlier lines have said about how to read later ones.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Layout {
    pub(crate) columns: Arc<ColumnNames>,
    csv_header: Option<Arc<csv::Header>>,
    /// A row whose quoted cell goes on, and how many lines it has so far.
    csv_begun_row: (String, usize),
    pub(crate) date_order: Option<DateOrder>,
    /// The pieces so far of a line that a container's runtime split, for each of its two streams.
    pub(crate) begun_lines: [String; 2],
}

pub(crate) struct Format {
    pub(crate) name: &'static str,
    families: &'static [Family],
    /// Reads a whole line, or leaves the rows as they are.
    pub(crate) parse: fn(&str, &mut Layout, &mut Rows) -> Option<Kind>,
}

/// No line may fit two rows, since the one that fitted last is tried first.
const FORMATS: &[Format] = &[
    Format { name: "NGINX combined", families: &[Family::Nginx, Family::Squid], parse: nginx::parse },
    Format { name: "Common Log Format", families: &[Family::Nginx, Family::Squid], parse: common::parse },
    Format { name: "Squid native", families: &[Family::Squid], parse: squid::parse },
    Format { name: "JSON lines", families: &[Family::Nginx], parse: json::parse },
    Format { name: "ingress-nginx", families: &[Family::Nginx], parse: stock::ingress },
    Format { name: "lancache", families: &[Family::Nginx], parse: stock::lancache },
    Format { name: "combined after a site's name", families: &[Family::Nginx], parse: stock::virtual_host },
    Format { name: "oracleGeneral", families: &[Family::Oracle], parse: oracle::parse },
    Format { name: "DEC proxy trace", families: &[Family::Dec], parse: dec::parse },
    Format { name: "CSV with a header that names time and url", families: &[Family::Csv], parse: csv::parse },
];

/// The formats of `family`, or all.
pub(crate) fn formats(family: Option<Family>) -> Vec<&'static Format> {
    FORMATS.iter().filter(|format| family.is_none_or(|family| format.families.contains(&family))).collect()
}

impl Layout {
    /// The layout before a log's first line.
    pub(crate) fn new(options: &crate::Options) -> Self {
        Self { columns: Arc::new(options.columns.clone()), date_order: options.date_order, ..Self::default() }
    }
}
