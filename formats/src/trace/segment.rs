//! A segment: requests sorted by start time, as one Parquet file.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::column::reader::{ColumnReaderImpl, get_typed_column_reader};
use parquet::column::writer::{ColumnCloseResult, get_column_writer, get_typed_column_writer};
use parquet::data_type::{ByteArray, ByteArrayType, DataType, Int64Type};
use parquet::errors::{ParquetError, Result as ParquetResult};
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesPtr};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::writer::{SerializedFileWriter, SerializedPageWriter, TrackedWrite};
use parquet::schema::types::{ColumnDescPtr, ColumnPath};
use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64;

use crate::batch::UNKNOWN;
use crate::{Batch, BatchReader, Columns, Extent, Flags, Number, Run, Text, TraceError};

/// A segment is closed at about this many requests...
pub const SEGMENT_REQUESTS: usize = 1 << 19;
/// ...or at this much memory, whichever comes first.
pub const SEGMENT_BYTES: usize = 96 << 20;

/// Few enough rows to stay in the processor's cache.
const BATCH_ROWS: usize = 4096;

#[derive(Clone)]
enum Place {
    Memory(Bytes),
    File(PathBuf),
    /// An unnamed temporary file, which vanishes with the process.
    Spilled(Arc<std::fs::File>, std::ops::Range<u64>),
}

/// One immutable Parquet file of requests, on disk or in memory.
#[derive(Clone)]
pub struct Segment {
    place: Place,
    pub(super) checksum: u64,
    extent: Extent,
}

/// A row's start time, batch and place in the batch: sorting these keeps equal times in log order.
type RowKey = (i64, u32, u32);

impl Segment {
    pub(super) fn listed(path: PathBuf, checksum: u64, extent: Extent) -> Self {
        Self { place: Place::File(path), checksum, extent }
    }

    /// Sorts and encodes requests that are given in the order of their log.
    pub fn encode(batches: &[Batch]) -> Result<Self, TraceError> {
        let mut order: Vec<RowKey> = Vec::with_capacity(batches.iter().map(Batch::len).sum());
        let mut extent = Extent::default();
        for (index, batch) in batches.iter().enumerate() {
            order.extend((0..batch.len()).map(|row| (batch.start_us(row), index as u32, row as u32)));
            extent.flags = (0..batch.len()).map(|row| batch.flags(row)).fold(extent.flags, |a, b: Flags| a | b);
            let numbers: Vec<_> = Number::ALL.into_iter().filter(|&n| !batch.numbers[n as usize].is_empty()).collect();
            let texts: Vec<_> = Text::ALL.into_iter().filter(|&t| !batch.texts[t as usize].text.is_empty()).collect();
            extent.columns = extent.columns.and(Columns::of(&numbers, &texts));
        }
        if !order.is_sorted() {
            order.par_sort_unstable();
        }
        extent.requests = order.len() as u64;
        (extent.first_us, extent.last_us) = order.first().zip(order.last()).map_or((0, 0), |(a, z)| (a.0, z.0));
        let file =
            write_file(batches, &order, extent.columns).map_err(|cause| TraceError::Encode(cause.to_string()))?;
        Ok(Self { checksum: xxh3_64(&file), place: Place::Memory(file.into()), extent })
    }

    /// The memory that it takes; none once it is in a file.
    pub fn memory_bytes(&self) -> usize {
        if let Place::Memory(bytes) = &self.place { bytes.len() } else { 0 }
    }

    /// Moves the segment out of memory, to the end of a temporary `file`.
    pub fn spill(&mut self, file: &Arc<std::fs::File>) -> Result<(), TraceError> {
        let bytes = self.bytes()?;
        let written = file.metadata().map(|metadata| metadata.len()).and_then(|end| {
            std::os::unix::fs::FileExt::write_all_at(&**file, &bytes, end).map(|()| end..end + bytes.len() as u64)
        });
        let span = written.map_err(TraceError::io("write a temporary file in", std::env::temp_dir()))?;
        self.place = Place::Spilled(file.clone(), span);
        Ok(())
    }

    pub(super) fn path(&self) -> &Path {
        match &self.place {
            Place::File(path) => path,
            _ => Path::new("(temporary)"),
        }
    }

    fn damaged(&self, why: impl ToString) -> TraceError {
        TraceError::DamagedSegment { path: self.path().into(), why: why.to_string() }
    }

    /// The Parquet file, proven whole.
    pub(super) fn bytes(&self) -> Result<Bytes, TraceError> {
        let read = match &self.place {
            Place::Memory(bytes) => return Ok(bytes.clone()),
            Place::File(path) => std::fs::read(path),
            Place::Spilled(file, span) => {
                let mut bytes = vec![0; (span.end - span.start) as usize];
                std::os::unix::fs::FileExt::read_exact_at(&**file, &mut bytes, span.start).map(|()| bytes)
            }
        };
        match read {
            Ok(bytes) if xxh3_64(&bytes) == self.checksum => Ok(bytes.into()),
            Ok(_) => Err(self.damaged("its checksum differs from the catalog's")),
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => Err(self.damaged("the file is missing")),
            Err(cause) => Err(TraceError::io("read", self.path())(cause)),
        }
    }
}

fn properties() -> ParquetResult<WriterPropertiesPtr> {
    let mut properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::try_new(1)?))
        .set_dictionary_page_size_limit(SEGMENT_BYTES)
        .set_data_page_row_count_limit(16 * BATCH_ROWS)
        .set_write_batch_size(BATCH_ROWS)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_column_statistics_enabled(Number::Start.name().into(), EnabledStatistics::Chunk);
    for rising in [Number::Start, Number::Line] {
        let path = ColumnPath::from(rising.name());
        properties = properties
            .set_column_dictionary_enabled(path.clone(), false)
            .set_column_encoding(path, Encoding::DELTA_BINARY_PACKED);
    }
    Ok(Arc::new(properties.build()))
}

fn write_file(batches: &[Batch], order: &[RowKey], present: Columns) -> ParquetResult<Vec<u8>> {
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

    let descriptors = file.schema_descr().columns().to_vec();
    let encode = |(index, descriptor): (usize, ColumnDescPtr)| {
        if let Some(&column) = Number::ALL.get(index) {
            let value = |batch: usize, row| match column {
                Number::UrlHash => Some(batches[batch].url_hash(row) as i64),
                _ => batches[batch].number(column, row),
            };
            write_column::<Int64Type>(descriptor, &properties, order, present.has_number(column).then_some(value))
        } else {
            let column = Text::ALL[index - Number::ALL.len()];
            let texts = || batches.iter().map(|batch| &batch.texts[column as usize]);
            let shared: Vec<_> = texts().map(|texts| (texts, Bytes::copy_from_slice(texts.text.as_bytes()))).collect();
            let value = |batch: usize, row| {
                let (texts, bytes) = &shared[batch];
                Some(texts.span(row)).filter(|span| !span.is_empty()).map(|span| ByteArray::from(bytes.slice(span)))
            };
            write_column::<ByteArrayType>(descriptor, &properties, order, present.has_text(column).then_some(value))
        }
    };
    let chunks: Vec<_> =
        descriptors.into_par_iter().enumerate().with_max_len(1).map(encode).collect::<ParquetResult<_>>()?;

    let mut row_group = file.next_row_group()?;
    for (bytes, closed) in chunks {
        row_group.append_column(&bytes, closed)?;
    }
    row_group.close()?;
    file.into_inner()
}

/// Encodes one column into a buffer of its own, so that columns can be encoded side by side.
fn write_column<T: DataType>(
    descriptor: ColumnDescPtr,
    properties: &WriterPropertiesPtr,
    order: &[RowKey],
    value: Option<impl Fn(usize, usize) -> Option<T::T>>,
) -> ParquetResult<(Bytes, ColumnCloseResult)> {
    let is_optional = descriptor.max_def_level() > 0;
    let mut buffer = TrackedWrite::new(Vec::new());
    let pages = Box::new(SerializedPageWriter::new(&mut buffer));
    let mut writer = get_typed_column_writer::<T>(get_column_writer(descriptor, properties.clone(), pages));
    let (mut values, mut levels) = (Vec::with_capacity(BATCH_ROWS), [0; BATCH_ROWS]);
    for rows in order.chunks(BATCH_ROWS) {
        values.clear();
        if let Some(value) = &value {
            for (level, &(_, batch, row)) in levels.iter_mut().zip(rows) {
                let value = value(batch as usize, row as usize);
                *level = value.is_some().into();
                values.extend(value);
            }
        }
        writer.write_batch(&values, is_optional.then_some(&levels[..rows.len()]), None)?;
    }
    let closed = writer.close()?;
    Ok((buffer.into_inner()?.into(), closed))
}

impl Run for Segment {
    fn extent(&self) -> Extent {
        self.extent
    }

    fn open(&self, columns: Columns) -> Result<Box<dyn BatchReader>, TraceError> {
        let bytes = self.bytes()?;
        let wanted = Columns(columns.0 & self.extent.columns.0);
        let open = || {
            let file = SerializedFileReader::new(bytes)?;
            let row_group = file.get_row_group(0)?;
            let column = |name: &str| {
                let found = row_group.metadata().columns().iter().position(|c| c.column_descr().name() == name);
                row_group.get_column_reader(found.ok_or_else(|| ParquetError::General(format!("no column {name}")))?)
            };
            let mut reader = SegmentReader { segment: self.clone(), numbers: vec![], texts: vec![], levels: vec![] };
            for number in Number::ALL.into_iter().filter(|&number| wanted.has_number(number)) {
                reader.numbers.push((number, get_typed_column_reader(column(number.name())?)));
            }
            for text in Text::ALL.into_iter().filter(|&text| wanted.has_text(text)) {
                reader.texts.push((text, get_typed_column_reader(column(text.name())?)));
            }
            Ok::<_, ParquetError>(reader)
        };
        Ok(Box::new(open().map_err(|cause| self.damaged(cause))?))
    }
}

struct SegmentReader {
    segment: Segment,
    numbers: Vec<(Number, ColumnReaderImpl<Int64Type>)>,
    texts: Vec<(Text, ColumnReaderImpl<ByteArrayType>)>,
    /// For each row of an optional column, 1 if it has a value.
    levels: Vec<i16>,
}

impl SegmentReader {
    fn decode(&mut self, batch: &mut Batch) -> ParquetResult<()> {
        for (column, reader) in &mut self.numbers {
            let values = &mut batch.numbers[*column as usize];
            self.levels.clear();
            let (rows, mut known, _) = reader.read_records(BATCH_ROWS, Some(&mut self.levels), None, values)?;
            if known < rows {
                values.resize(rows, UNKNOWN);
                for row in (0..rows).rev() {
                    known -= usize::from(self.levels[row] == 1);
                    values[row] = if self.levels[row] == 1 { values[known] } else { UNKNOWN };
                }
            }
        }
        let mut values = Vec::new();
        for (column, reader) in &mut self.texts {
            self.levels.clear();
            values.clear();
            reader.read_records(BATCH_ROWS, Some(&mut self.levels), None, &mut values)?;
            let rows = self.levels.iter().enumerate().filter(|(_, level)| **level == 1);
            for ((row, _), value) in rows.zip(&values) {
                batch.texts[*column as usize].set(row, value.as_utf8()?);
            }
        }
        Ok(())
    }
}

impl BatchReader for SegmentReader {
    fn read(&mut self, batch: &mut Batch) -> Result<(), TraceError> {
        self.decode(batch).map_err(|cause| self.segment.damaged(cause))
    }
}
