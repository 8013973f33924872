//! A segment: requests sorted by start time, as one Parquet file.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parquet::column::reader::{ColumnReaderImpl, get_typed_column_reader};
use parquet::data_type::{ByteArrayType, Int64Type};
use parquet::errors::{ParquetError, Result as ParquetResult};
use parquet::file::reader::{FileReader, SerializedFileReader};
use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64;

use super::encode::write_file;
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

impl Segment {
    pub(super) fn listed(path: PathBuf, checksum: u64, extent: Extent) -> Self {
        Self { place: Place::File(path), checksum, extent }
    }

    /// Sorts and encodes requests that are given in the order of their log.
    pub fn encode(batches: &[Batch]) -> Result<Self, TraceError> {
        let mut extent = Extent::default();
        for batch in batches {
            extent.flags = (0..batch.len()).map(|row| batch.flags(row)).fold(extent.flags, |a, b: Flags| a | b);
            let numbers: Vec<_> = Number::ALL.into_iter().filter(|&n| !batch.numbers[n as usize].is_empty()).collect();
            let texts: Vec<_> = Text::ALL.into_iter().filter(|&t| !batch.texts[t as usize].text.is_empty()).collect();
            extent.columns = extent.columns.and(Columns::of(&numbers, &texts));
        }
        let mut starts_us =
            batches.iter().map(|batch| &batch.numbers[Number::Start as usize][..]).collect::<Vec<_>>().concat();
        let order = sort(&mut starts_us);
        extent.requests = starts_us.len() as u64;
        (extent.first_us, extent.last_us) = starts_us.first().zip(starts_us.last()).map_or((0, 0), |(a, z)| (*a, *z));
        let file = write_file(batches, &starts_us, order.as_deref(), extent.columns)
            .map_err(|cause| TraceError::Encode(cause.to_string()))?;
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

/// Sorts `starts_us`, keeping equal times in log order, and tells where each row came from; `None` if none moved.
fn sort(starts_us: &mut Vec<i64>) -> Option<Vec<u32>> {
    if starts_us.is_sorted() {
        return None;
    }
    let mut keys: Vec<(i64, u32)> = starts_us.iter().copied().zip(0..).collect();
    keys.par_sort_unstable();
    let order;
    (*starts_us, order) = keys.into_iter().unzip();
    Some(order)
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
            let (column, mut lengths) =
                (&mut batch.texts[*column as usize], values.iter().map(parquet::data_type::ByteArray::len));
            let mut text = std::mem::take(&mut column.text).into_bytes();
            values.iter().for_each(|value| text.extend_from_slice(value.data()));
            let lengths = self.levels.iter().map(|&level| if level == 1 { lengths.next().unwrap_or(0) } else { 0 });
            column.fill(text, lengths).ok_or_else(|| ParquetError::General("a text is not UTF-8".into()))?;
        }
        Ok(())
    }
}

impl BatchReader for SegmentReader {
    fn read(&mut self, batch: &mut Batch) -> Result<(), TraceError> {
        self.decode(batch).map_err(|cause| self.segment.damaged(cause))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Request, Requests};

    #[test]
    fn every_value_comes_back_at_any_length_and_density() {
        let names: Vec<_> = (0..70_001).map(|n| format!("/{n}")).collect();
        for rows in [0, 1, 2, 7, 8, 9, 257, 65_536, 70_001] {
            let request = |row: usize| Request {
                start_us: (row as i64) ^ 5,
                line: row as i64,
                url: &names[row],
                client: &names[row % 3],
                method: "PUT",
                size: Some(row as u64 / 2),
                status: row.is_multiple_of(3).then_some(200),
                expires: (row > 66_000).then_some(-(row as i64)),
                etag: if row < 5 { &names[row] } else { "" },
                ..Request::default()
            };
            let mut batches = vec![Batch::default(); rows / 1000 + 1];
            (0..rows).for_each(|row| batches[row / 1000].push(&request(row)));
            let mut expected: Vec<_> = (0..rows).map(request).collect();
            expected.sort_by_key(|request| request.start_us);

            let (mut requests, mut expected) = (Requests::default(), expected.into_iter());
            requests.add(Segment::encode(&batches).unwrap());
            requests.for_each(Columns::ALL, |found| assert_eq!(Some(*found), expected.next())).unwrap();
            assert_eq!(expected.next(), None);
        }
    }
}
