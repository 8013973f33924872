//! A segment: requests sorted by start time, as one Parquet file.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_64;

use super::decode::Decoder;
use super::encode::write_file;
use crate::{Batch, BatchReader, Columns, Extent, Flags, Number, Run, Text, TraceError};

/// A segment is closed at about this many requests...
pub const SEGMENT_REQUESTS: usize = 1 << 19;
/// ...or at this much memory, whichever comes first.
pub const SEGMENT_BYTES: usize = 96 << 20;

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
            let texts: Vec<_> = Text::ALL.into_iter().filter(|&t| batch.may_have_text(t)).collect();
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
        let decoder = Decoder::new(self.bytes()?, Columns(columns.0 & self.extent.columns.0));
        Ok(Box::new(SegmentReader { segment: self.clone(), decoder: decoder.map_err(|cause| self.damaged(cause))? }))
    }
}

struct SegmentReader {
    segment: Segment,
    decoder: Decoder,
}

impl BatchReader for SegmentReader {
    fn read(&mut self, batch: &mut Batch) -> Result<(), TraceError> {
        self.decoder.read(batch).map_err(|cause| self.segment.damaged(cause))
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
