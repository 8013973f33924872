//! Lays a segment's columns out as a Parquet file, encoding them side by side.

use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::column::writer::{ColumnCloseResult, get_column_writer, get_typed_column_writer};
use parquet::data_type::Int64Type;
use parquet::errors::Result;
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesPtr};
use parquet::file::writer::{SerializedFileWriter, SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;
use rayon::prelude::*;

use super::dictionary::{Dictionary, PAGE_ROWS, ZSTD_LEVEL};
use crate::{Batch, Columns, Number, Text};

/// `order` has, for each row of the file, its place among the rows of `batches`; `None` if that is the same.
pub(super) fn write_file(
    batches: &[Batch],
    starts_us: &[i64],
    order: Option<&[u32]>,
    present: Columns,
) -> Result<Vec<u8>> {
    let numbers = Number::ALL.map(|column| match column {
        Number::UrlHash | Number::ServerHash => format!("required int64 {} (UINT_64);", column.name()),
        Number::Start | Number::Flags | Number::Line => format!("required int64 {};", column.name()),
        _ => format!("optional int64 {};", column.name()),
    });
    let texts = Text::ALL.map(|column| format!("optional binary {} (STRING);", column.name()));
    let schema = format!("message request {{ {} {} }}", numbers.concat(), texts.concat());
    let schema = Arc::new(parquet::schema::parser::parse_message_type(&schema)?);
    let properties = properties()?;
    let mut file = SerializedFileWriter::new(Vec::new(), schema, properties.clone())?;

    let rows = starts_us.len();
    let encode = |(index, descriptor): (usize, ColumnDescPtr)| {
        let mut dictionary = match Number::ALL.get(index) {
            Some(Number::Start) => return write_rising(descriptor, &properties, starts_us),
            Some(Number::Line) => {
                let mut lines = Vec::with_capacity(rows);
                batches.iter().for_each(|batch| batch.copy_numbers(Number::Line, 0..batch.len(), 0, &mut lines));
                return write_rising(descriptor, &properties, &arranged(lines, order));
            }
            Some(Number::UrlHash) => Dictionary::of(batches, |batch, row| Some(batch.url_hash(row) as i64)),
            Some(Number::ServerHash) => Dictionary::of(batches, |batch, row| Some(batch.server_hash(row) as i64)),
            Some(Number::Flags) => Dictionary::of(batches, |batch, row| Some(i64::from(batch.flags(row).0))),
            Some(&column) if present.has_number(column) => {
                Dictionary::of(batches, |batch, row| batch.number(column, row))
            }
            Some(_) => Dictionary::default(),
            None => match Text::ALL[index - Number::ALL.len()] {
                column if present.has_text(column) => {
                    Dictionary::of(batches, |batch, row| Some(batch.text(column, row)).filter(|text| !text.is_empty()))
                }
                _ => Dictionary::default(),
            },
        };
        if !dictionary.codes.is_empty() {
            dictionary.codes = arranged(dictionary.codes, order);
        }
        dictionary.write(descriptor, rows)
    };
    let descriptors = file.schema_descr().columns().to_vec();
    let chunks: Vec<_> = descriptors.into_par_iter().enumerate().with_max_len(1).map(encode).collect::<Result<_>>()?;

    let mut row_group = file.next_row_group()?;
    for (bytes, closed) in chunks {
        row_group.append_column(&bytes, closed)?;
    }
    row_group.close()?;
    file.into_inner()
}

fn arranged<T: Copy>(values: Vec<T>, order: Option<&[u32]>) -> Vec<T> {
    match order {
        Some(order) => order.iter().map(|&row| values[row as usize]).collect(),
        None => values,
    }
}

fn properties() -> Result<WriterPropertiesPtr> {
    let properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::try_new(ZSTD_LEVEL)?))
        .set_dictionary_enabled(false)
        .set_encoding(Encoding::DELTA_BINARY_PACKED)
        .set_data_page_row_count_limit(PAGE_ROWS)
        .set_offset_index_disabled(true)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_column_statistics_enabled(Number::Start.name().into(), EnabledStatistics::Chunk);
    Ok(Arc::new(properties.build()))
}

/// Encodes a column whose values mostly rise as their differences.
fn write_rising(
    descriptor: ColumnDescPtr,
    properties: &WriterPropertiesPtr,
    values: &[i64],
) -> Result<(Bytes, ColumnCloseResult)> {
    let mut buffer = TrackedWrite::new(Vec::new());
    let pages = Box::new(SerializedPageWriter::new(&mut buffer));
    let mut writer = get_typed_column_writer::<Int64Type>(get_column_writer(descriptor, properties.clone(), pages));
    writer.write_batch(values, None, None)?;
    let closed = writer.close()?;
    Ok((buffer.into_inner()?.into(), closed))
}
