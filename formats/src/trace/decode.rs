//! Reads a segment's columns back.
//!
//! The library unpacks the pages. Its readers of values are passed over for dictionaries, since they hand out an owned
//! buffer for every string and took a third of a twin's time.

use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::Encoding;
use parquet::column::page::{Page, PageReader};
use parquet::column::reader::{ColumnReaderImpl, get_typed_column_reader};
use parquet::data_type::Int64Type;
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{FileReader, RowGroupReader, SerializedFileReader};

use super::dictionary::NULL;
use crate::batch::UNKNOWN;
use crate::text_column::Glossary;
use crate::{Batch, Columns, Number, Text};

/// Few enough rows to stay in the processor's cache.
const BATCH_ROWS: usize = 4096;

fn malformed() -> ParquetError {
    ParquetError::General("a page is not as cachecast writes it".into())
}

/// Numbers in Parquet's hybrid of run lengths and bit packing.
#[derive(Default)]
struct Runs {
    /// With eight bytes to spare, so that any value can be taken from one whole word.
    bytes: Vec<u8>,
    width_bits: usize,
    next_header: usize,
    left: usize,
    /// The value of a run of repeats; `None` in a packed run, whose next value is at `bit`.
    repeated: Option<u32>,
    bit: usize,
}

impl Runs {
    fn new(bytes: &[u8], width_bits: usize) -> Option<Self> {
        (width_bits <= 32).then(|| Self { bytes: [bytes, &[0; 8]].concat(), width_bits, ..Self::default() })
    }

    #[inline]
    fn value_at(&self, bit: usize) -> u32 {
        let word = self.bytes[bit / 8..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word));
        (word >> (bit % 8) & ((1 << self.width_bits) - 1)) as u32
    }

    fn begin_run(&mut self) -> Option<()> {
        let rest = self.bytes.get(self.next_header..)?;
        let last = rest.iter().take(5).position(|byte| byte & 0x80 == 0)?;
        let header = rest[..=last].iter().rev().fold(0, |header, &byte| header << 7 | usize::from(byte & 0x7f));
        let (start, is_packed, count) = (self.next_header + last + 1, header & 1 == 1, header >> 1);
        self.next_header = start + if is_packed { count * self.width_bits } else { self.width_bits.div_ceil(8) };
        (count > 0 && self.next_header + 8 <= self.bytes.len()).then_some(())?;
        (self.left, self.bit) = (if is_packed { 8 * count } else { count }, 8 * start);
        self.repeated = (!is_packed).then(|| self.value_at(self.bit));
        Some(())
    }

    fn read(&mut self, mut count: usize, out: &mut Vec<u32>) -> Option<()> {
        while count > 0 {
            if self.left == 0 {
                self.begin_run()?;
            }
            let taken = count.min(self.left);
            match self.repeated {
                Some(value) => out.resize(out.len() + taken, value),
                None => out.extend((0..taken).map(|place| self.value_at(self.bit + place * self.width_bits))),
            }
            (self.bit, self.left, count) = (self.bit + taken * self.width_bits, self.left - taken, count - taken);
        }
        Some(())
    }
}

/// The codes of a dictionary-encoded column.
struct Codes {
    pages: Box<dyn PageReader>,
    is_optional: bool,
    rows_left: usize,
    /// For each row of an optional column, 1 if it has a value.
    levels: Runs,
    codes: Runs,
    read_levels: Vec<u32>,
}

impl Codes {
    /// Also gives the dictionary, in Parquet's PLAIN encoding.
    fn open(row_group: &dyn RowGroupReader, column: usize) -> Result<(Self, Bytes)> {
        let mut pages = row_group.get_column_page_reader(column)?;
        let Some(Page::DictionaryPage { buf, .. }) = pages.get_next_page()? else { return Err(malformed()) };
        let is_optional = row_group.metadata().column(column).column_descr().max_def_level() > 0;
        let (levels, codes, read_levels) = Default::default();
        Ok((Self { pages, is_optional, rows_left: 0, levels, codes, read_levels }, buf))
    }

    fn begin_page(&mut self, page: Page) -> Option<()> {
        let Page::DataPage { buf, num_values, encoding: Encoding::RLE_DICTIONARY, .. } = page else { return None };
        let mut rest = &buf[..];
        if self.is_optional {
            let levels;
            (levels, rest) = split_counted(rest)?;
            self.levels = Runs::new(levels, 1)?;
        }
        let (&width_bits, codes) = rest.split_first()?;
        (self.codes, self.rows_left) = (Runs::new(codes, width_bits.into())?, num_values as usize);
        Some(())
    }

    /// Replaces `out` with the codes of the next rows, `NULL` for those without a value.
    fn read(&mut self, rows: usize, out: &mut Vec<u32>) -> Result<()> {
        out.clear();
        while out.len() < rows {
            if self.rows_left == 0 {
                self.pages.get_next_page()?.and_then(|page| self.begin_page(page)).ok_or_else(malformed)?;
            }
            let taken = self.rows_left.min(rows - out.len());
            self.read_in_page(taken, out).ok_or_else(malformed)?;
            self.rows_left -= taken;
        }
        Ok(())
    }

    fn read_in_page(&mut self, rows: usize, out: &mut Vec<u32>) -> Option<()> {
        let (first, mut known) = (out.len(), rows);
        if self.is_optional {
            self.read_levels.clear();
            self.levels.read(rows, &mut self.read_levels)?;
            known = self.read_levels.iter().sum::<u32>() as usize;
        }
        self.codes.read(known, out)?;
        if known < rows {
            out.resize(first + rows, NULL);
            let codes = &mut out[first..];
            for (row, &level) in self.read_levels.iter().enumerate().rev() {
                known -= level as usize;
                codes[row] = codes[known] | level.wrapping_sub(1);
            }
        }
        Some(())
    }
}

/// Splits off as many bytes as the first four count.
fn split_counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (&count, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(count) as usize)
}

fn glossary(mut plain: &[u8]) -> Option<Glossary> {
    let (mut text, mut ends) = (Vec::with_capacity(plain.len()), Vec::new());
    while !plain.is_empty() {
        let entry;
        (entry, plain) = split_counted(plain)?;
        text.extend_from_slice(entry);
        ends.push(text.len() as u32);
    }
    Glossary::new(text, ends)
}

/// One reading of a segment's file.
#[derive(Default)]
pub(super) struct Decoder {
    rows_left: usize,
    rising: Vec<(Number, ColumnReaderImpl<Int64Type>)>,
    /// Each with its values, and after them the one that stands for none.
    numbers: Vec<(Number, Codes, Vec<i64>)>,
    texts: Vec<(Text, Codes, Arc<Glossary>)>,
    codes: Vec<u32>,
}

impl Decoder {
    pub(super) fn new(file: Bytes, wanted: Columns) -> Result<Self> {
        let file = SerializedFileReader::new(file)?;
        let row_group = file.get_row_group(0)?;
        let columns = row_group.metadata().columns();
        let place = |name: &str| {
            let found = columns.iter().position(|column| column.column_descr().name() == name);
            found.ok_or_else(|| ParquetError::General(format!("no column {name}")))
        };
        // A column without a single value has no dictionary.
        let open = |place: usize| columns[place].dictionary_page_offset().map(|_| Codes::open(&*row_group, place));
        let mut decoder = Self { rows_left: row_group.metadata().num_rows() as usize, ..Self::default() };
        for number in Number::ALL.into_iter().filter(|&number| wanted.has_number(number)) {
            let place = place(number.name())?;
            if matches!(number, Number::Start | Number::Line) {
                decoder.rising.push((number, get_typed_column_reader(row_group.get_column_reader(place)?)));
            } else if let Some((codes, plain)) = open(place).transpose()? {
                let values = plain.as_chunks().0.iter().map(|&value| i64::from_le_bytes(value));
                decoder.numbers.push((number, codes, values.chain([UNKNOWN]).collect()));
            }
        }
        for text in Text::ALL.into_iter().filter(|&text| wanted.has_text(text)) {
            if let Some((codes, plain)) = open(place(text.name())?).transpose()? {
                decoder.texts.push((text, codes, Arc::new(glossary(&plain).ok_or_else(malformed)?)));
            }
        }
        Ok(decoder)
    }

    /// Fills the empty `batch` with the next rows.
    pub(super) fn read(&mut self, batch: &mut Batch) -> Result<()> {
        let rows = self.rows_left.min(BATCH_ROWS);
        self.rows_left -= rows;
        for (column, reader) in &mut self.rising {
            reader.read_records(rows, None, None, &mut batch.numbers[*column as usize])?;
        }
        for (column, codes, values) in &mut self.numbers {
            codes.read(rows, &mut self.codes)?;
            let value = |&code: &u32| values[(code as usize).min(values.len() - 1)];
            batch.numbers[*column as usize].extend(self.codes.iter().map(value));
        }
        for (column, codes, glossary) in &mut self.texts {
            let column = &mut batch.texts[*column as usize];
            codes.read(rows, &mut column.codes)?;
            column.glossary = Some(glossary.clone());
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use parquet::record::RowAccessor;

    use super::*;
    use crate::Request;
    use crate::trace::Segment;

    /// Other programs read the files too, so the library's reader must see what ours does.
    #[test]
    fn reads_what_the_library_reads() {
        let mut written = Batch::default();
        for row in 0..150_000u64 {
            // A page of nulls, one without any, and one of both.
            let is_set = row >= 65_536 && (row < 131_072 || row % 3 != 0);
            let (url, vary) = (format!("/é{}", row * row % 70_001), if is_set { "accept" } else { "" });
            let size = is_set.then_some(row % 777);
            written.push(&Request { start_us: row as i64, url: &url, vary, size, ..Request::default() });
        }
        let file = Segment::encode(std::slice::from_ref(&written)).unwrap().bytes().unwrap();
        let library = SerializedFileReader::new(file.clone()).unwrap();
        let mut theirs = library.get_row_iter(None).unwrap();
        let (mut decoder, mut batch, mut rows) = (Decoder::new(file, Columns::ALL).unwrap(), Batch::default(), 0);
        while rows < written.len() {
            batch.clear();
            decoder.read(&mut batch).unwrap();
            assert!(!batch.is_empty());
            for row in 0..batch.len() {
                let (ours, theirs) = (batch.get(row), theirs.next().unwrap().unwrap());
                let text = |column: Text| theirs.get_string(Number::ALL.len() + column as usize).map_or("", |s| s);
                assert_eq!(ours, written.get(rows + row));
                assert_eq!((ours.url, ours.vary), (text(Text::Url), text(Text::Vary)));
                assert_eq!(ours.size, theirs.get_long(Number::Size as usize).ok().map(|size| size as u64));
                assert_eq!(batch.text_hash(Text::Vary, row), written.text_hash(Text::Vary, rows + row));
            }
            let (ours, theirs) = (0..batch.len(), rows..rows + batch.len());
            assert_eq!(batch.text_hashes(Text::Vary, ours.clone()), written.text_hashes(Text::Vary, theirs.clone()));
            assert_eq!(batch.text_lengths(Text::Url, ours), written.text_lengths(Text::Url, theirs));
            rows += batch.len();
        }
    }
}
