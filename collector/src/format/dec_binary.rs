//! The binary form of the DEC proxy traces, turned into their text form so that it can be read as lines.

use std::io::{self, Write};

use crate::log::Stream;

const HEADER_BYTES: usize = 8192;

const METHODS: &[&str] = &["NONE", "GET", "POST", "HEAD", "CONNECT"];
const PROTOCOLS: &[&str] = &["NONE", "http", "ftp", "gopher", "wais", "cache_object", "TOTAL"];
const EXTENSIONS: &[&str] = &["NONE", "html", "gif", "cgi", "data", "class", "map", "jpeg", "mpeg", "OTHER"];

/// The layout of a record; the value is its length.
#[derive(Clone, Copy)]
pub(crate) enum Version {
    V1_0 = 56,
    V1_2 = 60,
}

/// The little-endian word at `index` of a record, counted from the end if negative.
fn word(record: &[u8], index: isize) -> u32 {
    let words = record.as_chunks().0;
    u32::from_le_bytes(words[index.rem_euclid(words.len() as isize) as usize])
}

fn is_plausible(record: &[u8]) -> bool {
    let has_time = word(record, 3) >= 100_000_000 && word(record, 4) < 1_000_000;
    let has_codes = word(record, -3) & 0xffff < 1000 && word(record, -2) < 5 && word(record, -1) < 7;
    has_time && has_codes
}

impl Version {
    /// The version whose records fit most of what follows the header in `head`, if one does.
    pub(crate) fn of(head: &[u8]) -> Option<Self> {
        let records = head.get(HEADER_BYTES..)?;
        let fit_percent = |version: Self| {
            let records = records.chunks_exact(version as usize);
            100 * records.clone().filter(|record| is_plausible(record)).count() / records.len().max(1)
        };
        [Self::V1_0, Self::V1_2]
            .into_iter()
            .max_by_key(|&version| fit_percent(version))
            .filter(|&v| fit_percent(v) >= 50)
    }
}

fn spell(record: &[u8], line: &mut Vec<u8>) -> io::Result<()> {
    let name = |names: &[&'static str], code: u32| names.get(code as usize).copied().unwrap_or("BAD#");
    let [duration, server_duration, stamp, seconds, us, client, server, port, path, query, size] =
        std::array::from_fn(|index| word(record, index as isize).cast_signed());
    if !(0..1_000_000).contains(&us) {
        return writeln!(line, "a DEC record with {} microseconds in its time", us.cast_unsigned());
    }
    let (status, flags) = (word(record, -3) & 0xffff, word(record, -3) >> 24);
    let extension = name(EXTENSIONS, word(record, -3) >> 16 & 0xff);
    let (method, protocol) = (name(METHODS, word(record, -2)), name(PROTOCOLS, word(record, -1)));
    write!(line, "{}{us:06} {duration} {server_duration} {client} {size} {stamp} ", seconds.cast_unsigned())?;
    writeln!(line, "{status} {method} {protocol} {server} {port} {extension} {flags} {path} {query}")
}

/// Reads a binary trace as lines of text.
pub(crate) fn as_text(stream: Stream, version: Version) -> Stream {
    super::binary::as_text(stream, HEADER_BYTES, version as usize, spell)
}
