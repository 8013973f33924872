//! libCacheSim's oracleGeneral: records of 24 bytes with a time, an object's number, its size and its next request.
//!
//! The order of the file is the order of the requests, so a record that steps back in time takes the time before it.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use cachecast_formats::units::SECOND_US;
use cachecast_formats::{
    Batch, BatchReader, Columns, Extent, Flags, MAX_TIME_US, Number, Request, Run, Text, TraceError, url,
};

use super::binary::{self, cut_off};
use super::rows::Site;
use super::scan::{Scan, number};
use super::{Kind, Layout, Rows};
use crate::log::{self, Stream};

const RECORD_BYTES: usize = 24;
const BATCH_RECORDS: usize = 8192;

fn flags() -> Flags {
    Flags::GET | Flags::WHOLE_SECOND | Flags::FROM_ORIGIN
}

/// Time, object and size.
#[inline]
fn decode(record: &[u8; RECORD_BYTES]) -> (u32, u64, u32) {
    let words = record.as_chunks::<4>().0;
    let word = |index: usize| u32::from_le_bytes(words[index]);
    (word(0), u64::from(word(1)) | u64::from(word(2)) << 32, word(3))
}

/// Whether `head` begins such a file. No text has the top bytes of its positions, which are small, -1 or the largest.
pub(crate) fn fits(head: &[u8]) -> bool {
    let records = head.as_chunks::<RECORD_BYTES>().0;
    let has_position = |record: &[u8; RECORD_BYTES]| matches!(record[21..], [0, 0, 0] | [0xff, 0xff, 0xff | 0x7f]);
    records.iter().all(has_position)
        && 10 * records.iter().filter(|record| decode(record).2 > 0).count() > records.len()
}

fn request(start_us: i64, id: &str, size: u64) -> Request<'_> {
    Request {
        start_us,
        method: "GET",
        url: id,
        status: Some(200),
        size: Some(size),
        flags: flags(),
        ..Request::default()
    }
}

/// Reads a line of [`as_text`]. libCacheSim passes over records of size 0, and so does this.
pub(super) fn parse(line: &str, _: &mut Layout, rows: &mut Rows) -> Option<Kind> {
    let mut scan = Scan(line.strip_prefix("oracleGeneral ")?);
    let (time_s, id, size) = (number(scan.word()?)?, scan.word()?, number(scan.word()?)?);
    (size > 0 && scan.is_done()).then_some(())?;
    rows.push(request((time_s as i64).checked_mul(SECOND_US)?, id, size), Site::default())
}

pub(crate) fn as_text(stream: Stream) -> Stream {
    let mut latest_s = 0;
    binary::as_text(stream, 0, RECORD_BYTES, move |record, line| {
        let (time_s, id, size) = decode(record.first_chunk().ok_or_else(cut_off)?);
        latest_s = time_s.max(latest_s);
        writeln!(line, "oracleGeneral {latest_s} {id} {size}")
    })
}

/// A file that is replayed straight from its records, which need neither sorting nor text.
pub(crate) struct OracleFile {
    path: PathBuf,
    extent: Extent,
}

impl OracleFile {
    /// `None` if `path` is no such file, or cannot be read twice.
    pub(crate) fn open(path: &Path) -> Option<Self> {
        let bytes = path.metadata().ok().filter(|file| file.is_file() && !log::is_stdin(path))?.len();
        let (head, _) = log::open_unpacked(path).ok().filter(|(head, _)| fits(head))?;
        let numbers = [Number::Start, Number::UrlHash, Number::Flags, Number::Status, Number::Size];
        let extent = Extent {
            requests: (bytes / RECORD_BYTES as u64).max(1),
            first_us: i64::from(decode(head.first_chunk()?).0) * SECOND_US,
            last_us: MAX_TIME_US,
            columns: Columns::of(&numbers, &[Text::Url, Text::Method]),
            flags: flags(),
        };
        Some(Self { path: path.into(), extent })
    }
}

impl Run for OracleFile {
    fn extent(&self) -> Extent {
        self.extent
    }

    fn open(&self, columns: Columns) -> Result<Box<dyn BatchReader>, TraceError> {
        let (_, stream) = log::open_unpacked(&self.path).map_err(TraceError::io("read", &self.path))?;
        let wants_text = columns.has_text(Text::Url) || columns.has_text(Text::Method);
        Ok(Box::new(OracleReader { path: self.path.clone(), stream, wants_text, latest_s: 0, bytes: Vec::new() }))
    }
}

struct OracleReader {
    path: PathBuf,
    stream: Stream,
    wants_text: bool,
    latest_s: u32,
    bytes: Vec<u8>,
}

impl OracleReader {
    /// Reads the next records that have a size; none at the end.
    fn fill(&mut self) -> io::Result<()> {
        loop {
            self.bytes.clear();
            let read = self.stream.by_ref().take((BATCH_RECORDS * RECORD_BYTES) as u64).read_to_end(&mut self.bytes)?;
            let (records, []) = self.bytes.as_chunks_mut::<RECORD_BYTES>() else { return Err(cut_off()) };
            let mut kept = 0;
            for place in 0..records.len() {
                let (time_s, _, size) = decode(&records[place]);
                if time_s < self.latest_s || kept < place {
                    records[kept] = records[place];
                    records[kept][..4].copy_from_slice(&time_s.max(self.latest_s).to_le_bytes());
                }
                self.latest_s = self.latest_s.max(time_s);
                kept += usize::from(size > 0);
            }
            self.bytes.truncate(kept * RECORD_BYTES);
            if kept > 0 || read == 0 {
                return Ok(());
            }
        }
    }
}

impl BatchReader for OracleReader {
    fn read(&mut self, batch: &mut Batch) -> Result<(), TraceError> {
        self.fill().map_err(TraceError::io("read", &self.path))?;
        let records = self.bytes.as_chunks::<RECORD_BYTES>().0;
        let decoded = || records.iter().map(decode);
        if self.wants_text {
            decoded().for_each(|(time_s, id, size)| {
                batch.push(&request(i64::from(time_s) * SECOND_US, &id.to_string(), size.into()))
            });
            return Ok(());
        }
        batch.numbers_mut(Number::Start).extend(decoded().map(|(time_s, ..)| i64::from(time_s) * SECOND_US));
        batch.numbers_mut(Number::UrlHash).extend(decoded().map(|(_, id, _)| url::hash_id(id) as i64));
        batch.numbers_mut(Number::Size).extend(decoded().map(|(.., size)| i64::from(size)));
        batch.numbers_mut(Number::Flags).resize(records.len(), flags().0.into());
        batch.numbers_mut(Number::Status).resize(records.len(), 200);
        Ok(())
    }
}
