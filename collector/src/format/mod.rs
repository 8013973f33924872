//! The log formats: one file each, and one row of [`FORMATS`].

mod cache_status;
mod common;
mod csv;
mod dec;
pub(crate) mod dec_binary;
mod fields;
mod nginx;
mod rows;
mod scan;
mod squid;
mod time;

use std::sync::Arc;

pub(crate) use rows::Rows;

/// The formats that one word of `--format` stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// Squid's native format and its imitations of a web server's.
    Squid,
    /// NGINX's combined format and the Common Log Format.
    Nginx,
    /// The DEC proxy traces.
    Dec,
    /// Separated values under a header.
    Csv,
}

/// What a format made of a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A request, now the last of the rows.
    Record,
    /// Names of columns.
    Heading,
    /// Nothing that any format knows.
    Unreadable,
    /// Too long to be tried.
    Overlong,
}

/// What earlier lines have said about how to read later ones.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Layout {
    csv_header: Option<Arc<csv::Header>>,
}

pub(crate) struct Format {
    pub(crate) name: &'static str,
    families: &'static [Family],
    /// Reads a whole line, or leaves the layout and the rows as they are.
    pub(crate) parse: fn(&str, &mut Layout, &mut Rows) -> Option<Kind>,
}

/// No line may fit two rows, since the one that fitted last is tried first.
const FORMATS: &[Format] = &[
    Format { name: "NGINX combined", families: &[Family::Nginx, Family::Squid], parse: nginx::parse },
    Format { name: "Common Log Format", families: &[Family::Nginx, Family::Squid], parse: common::parse },
    Format { name: "Squid native", families: &[Family::Squid], parse: squid::parse },
    Format { name: "DEC proxy trace", families: &[Family::Dec], parse: dec::parse },
    Format { name: "CSV with a header that names time and url", families: &[Family::Csv], parse: csv::parse },
];

/// The formats of `family`, or all.
pub(crate) fn formats(family: Option<Family>) -> Vec<&'static Format> {
    FORMATS.iter().filter(|format| family.is_none_or(|family| format.families.contains(&family))).collect()
}
