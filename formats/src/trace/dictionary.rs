//! Dictionary-encoded Parquet columns. The library's own writer wants an owned buffer for every string and
//! visits every null, which made it the slowest step of collecting.

use bytes::Bytes;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use crate::Batch;

pub(super) const PAGE_ROWS: usize = 1 << 16;
pub(super) const ZSTD_LEVEL: i32 = 1;

pub(super) const NULL: u32 = u32::MAX;

/// A value in Parquet's PLAIN encoding.
pub(super) trait Plain: Copy + Eq {
    /// Stands for the value in a look-up, which so never has to fetch an earlier string from memory.
    fn key(self, seed: u64) -> u128;
    fn append_to(self, out: &mut Vec<u8>);
}

impl Plain for i64 {
    fn key(self, _: u64) -> u128 {
        self as u128
    }

    fn append_to(self, out: &mut Vec<u8>) {
        out.extend(self.to_le_bytes());
    }
}

impl Plain for &str {
    fn key(self, seed: u64) -> u128 {
        xxhash_rust::xxh3::xxh3_128_with_seed(self.as_bytes(), seed)
    }

    fn append_to(self, out: &mut Vec<u8>) {
        out.extend((self.len() as u32).to_le_bytes());
        out.extend(self.as_bytes());
    }
}

/// A column as its distinct values and a code for each row. The default is a column of nulls.
#[derive(Default)]
pub(super) struct Dictionary {
    plain: Vec<u8>,
    entries: u32,
    pub(super) codes: Vec<u32>,
}

impl Dictionary {
    pub(super) fn of<'a, T: Plain>(batches: &'a [Batch], value: impl Fn(&'a Batch, usize) -> Option<T>) -> Self {
        let (mut plain, mut codes) = (Vec::new(), Vec::with_capacity(batches.iter().map(Batch::len).sum()));
        // Twelve bytes of a randomly seeded hash never collide, and keep the table small.
        let mut known = foldhash::HashMap::<(u32, u32, u32), u32>::default();
        let seed = std::hash::BuildHasher::hash_one(known.hasher(), 0);
        // Many columns repeat the row before, which spares the look-up.
        let mut last = (None, NULL);
        for batch in batches {
            codes.extend((0..batch.len()).map(|row| {
                let Some(value) = value(batch, row) else { return NULL };
                if last.0 != Some(value) {
                    let (key, next_code) = (value.key(seed), known.len() as u32);
                    let code = known.entry((key as u32, (key >> 32) as u32, (key >> 64) as u32)).or_insert_with(|| {
                        value.append_to(&mut plain);
                        next_code
                    });
                    last = (Some(value), *code);
                }
                last.1
            }));
        }
        Self { plain, entries: known.len() as u32, codes }
    }

    /// The column chunk of `rows` rows, in a buffer of its own.
    pub(super) fn write(&self, descriptor: ColumnDescPtr, rows: usize) -> Result<(Bytes, ColumnCloseResult)> {
        let mut buffer = TrackedWrite::new(Vec::new());
        let mut pages = SerializedPageWriter::new(&mut buffer);
        let mut compressor = zstd::bulk::Compressor::new(ZSTD_LEVEL)?;
        let (mut data_offset, mut raw_bytes) = (0, 0);
        let mut encoding = Encoding::PLAIN;
        if self.entries > 0 {
            let buf = compressor.compress(&self.plain)?.into();
            let page = Page::DictionaryPage { buf, num_values: self.entries, encoding, is_sorted: false };
            let written = pages.write_page(CompressedPage::new(page, self.plain.len()))?;
            (data_offset, raw_bytes) = (written.bytes_written, written.uncompressed_size);
            encoding = Encoding::RLE_DICTIONARY;
        }
        for first in (0..rows).step_by(PAGE_ROWS) {
            let page_rows = first..rows.min(first + PAGE_ROWS);
            let num_values = page_rows.len() as u32;
            let raw = self.page(page_rows, descriptor.max_def_level() > 0);
            let page = Page::DataPage {
                buf: compressor.compress(&raw)?.into(),
                num_values,
                encoding,
                def_level_encoding: Encoding::RLE,
                rep_level_encoding: Encoding::RLE,
                statistics: None,
            };
            raw_bytes += pages.write_page(CompressedPage::new(page, raw.len()))?.uncompressed_size;
        }
        let bytes = Bytes::from(buffer.into_inner()?);
        let metadata = ColumnChunkMetaData::builder(descriptor)
            .set_compression(Compression::ZSTD(ZstdLevel::try_new(ZSTD_LEVEL)?))
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, encoding])
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size(raw_bytes as i64)
            .set_num_values(rows as i64)
            .set_dictionary_page_offset((self.entries > 0).then_some(0))
            .set_data_page_offset(data_offset as i64)
            .build()?;
        let closed = ColumnCloseResult {
            bytes_written: bytes.len() as u64,
            rows_written: rows as u64,
            metadata,
            bloom_filter: None,
            column_index: None,
            offset_index: None,
        };
        Ok((bytes, closed))
    }

    /// A data page before compression: which rows have a value, then the codes of those that do.
    fn page(&self, rows: std::ops::Range<usize>, is_optional: bool) -> Vec<u8> {
        let (mut page, mut levels) = (Vec::new(), Vec::new());
        let mut codes = self.codes.get(rows.clone()).unwrap_or_default();
        let set_codes: Vec<u32>;
        if codes.contains(&NULL) {
            pack(&codes.iter().map(|&code| u32::from(code != NULL)).collect::<Vec<_>>(), 1, &mut levels);
            set_codes = codes.iter().copied().filter(|&code| code != NULL).collect();
            codes = &set_codes;
        } else {
            repeat(u32::from(!codes.is_empty()), rows.len(), 1, &mut levels);
        }
        if is_optional {
            page.extend((levels.len() as u32).to_le_bytes());
            page.extend(levels);
        }
        if self.entries > 0 {
            let width_bits = (self.entries - 1).max(1).ilog2() + 1;
            page.push(width_bits as u8);
            pack(codes, width_bits, &mut page);
        }
        page
    }
}

fn varint(mut number: usize, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// One run of a repeated value, in Parquet's hybrid of run lengths and bit packing.
fn repeat(value: u32, times: usize, width_bits: u32, out: &mut Vec<u8>) {
    varint(times << 1, out);
    out.extend(&value.to_le_bytes()[..width_bits.div_ceil(8) as usize]);
}

/// `values` as one run of that hybrid. Shorter repeats are left to zstd.
fn pack(values: &[u32], width_bits: u32, out: &mut Vec<u8>) {
    let first = values.first().copied().unwrap_or(0);
    if values.iter().all(|&value| value == first) {
        return repeat(first, values.len().max(1), width_bits, out);
    }
    let groups = values.len().div_ceil(8);
    varint(groups << 1 | 1, out);
    let end = out.len() + groups * width_bits as usize;
    let (mut pending, mut pending_bits) = (0u64, 0);
    for &value in values {
        pending |= u64::from(value) << pending_bits;
        pending_bits += width_bits;
        if pending_bits >= 32 {
            out.extend((pending as u32).to_le_bytes());
            (pending, pending_bits) = (pending >> 32, pending_bits - 32);
        }
    }
    out.extend(pending.to_le_bytes());
    out.resize(end, 0);
}
