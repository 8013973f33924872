//! Merges sorted runs of requests into one stream in order of start time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::{Arc, mpsc};

use crate::{Batch, Columns, Flags, Number, Request, Text, TraceError};

/// What can be said of some requests without reading them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Extent {
    /// How many there are; an estimate for a compressed file.
    pub requests: u64,
    /// No request starts before this.
    pub first_us: i64,
    /// No request starts after this.
    pub last_us: i64,
    /// The columns in which any of them has a value.
    pub columns: Columns,
    /// The flags that any of them has.
    pub flags: Flags,
}

/// Requests sorted by start time, which can be read any number of times.
pub trait Run: Send + Sync {
    /// What it holds.
    fn extent(&self) -> Extent;
    /// Begins to read it. Columns not asked for may be left out.
    fn open(&self, columns: Columns) -> Result<Box<dyn BatchReader>, TraceError>;
}

/// One reading of a [`Run`].
pub trait BatchReader: Send {
    /// Fills the empty `batch` with the next requests, and leaves it empty at the end.
    fn read(&mut self, batch: &mut Batch) -> Result<(), TraceError>;
}

/// All the requests of a trace, or of logs read on the fly.
#[derive(Clone, Default)]
pub struct Requests {
    runs: Vec<Arc<dyn Run>>,
}

/// Past this many runs open at once, decoding them on threads of their own would only crowd the cores.
const MOST_READ_AHEAD: usize = 4;

struct Cursor {
    reader: Box<dyn BatchReader>,
    batch: Batch,
    row: usize,
}

impl Cursor {
    /// The start of the next request, after reading on if the batch is used up.
    fn head_us(&mut self) -> Result<Option<i64>, TraceError> {
        if self.row == self.batch.len() {
            self.batch.clear();
            self.row = 0;
            self.reader.read(&mut self.batch)?;
        }
        Ok(self.batch.number(Number::Start, self.row))
    }
}

impl Requests {
    /// Adds a run. Among requests that start together, those of earlier runs come first.
    pub fn add(&mut self, run: impl Run + 'static) {
        self.runs.push(Arc::new(run));
    }

    /// Adds all the runs of `other`.
    pub fn append(&mut self, other: Self) {
        self.runs.extend(other.runs);
    }

    /// The same requests, all from `source`.
    #[must_use]
    pub fn with_source(self, source: &str) -> Self {
        let renamed = |run| Arc::new(Renamed { inner: run, source: source.into() }) as Arc<dyn Run>;
        Self { runs: self.runs.into_iter().map(renamed).collect() }
    }

    /// What the runs hold together.
    pub fn extent(&self) -> Extent {
        let join = |a: Extent, b: Extent| Extent {
            requests: a.requests + b.requests,
            first_us: a.first_us.min(b.first_us),
            last_us: a.last_us.max(b.last_us),
            columns: a.columns.and(b.columns),
            flags: a.flags | b.flags,
        };
        self.runs.iter().map(|run| run.extent()).reduce(join).unwrap_or_default()
    }

    /// Shows every request to `visit`, in order.
    pub fn for_each(&self, columns: Columns, mut visit: impl FnMut(&Request)) -> Result<(), TraceError> {
        self.scan(columns, |batch, rows| {
            rows.for_each(|row| visit(&batch.get(row)));
            Ok(())
        })
    }

    /// Shows every request to `visit`, in order, a stretch of a batch at a time.
    /// Only the runs that overlap in time are open together.
    pub fn scan<E: From<TraceError>>(
        &self,
        columns: Columns,
        mut visit: impl FnMut(&Batch, Range<usize>) -> Result<(), E>,
    ) -> Result<(), E> {
        let columns = columns.and(Columns::of(&[Number::Start], &[]));
        let mut cursors: Vec<Option<Cursor>> = self.runs.iter().map(|_| None).collect();
        let mut heads: BinaryHeap<_> =
            self.runs.iter().enumerate().map(|(index, run)| Reverse((run.extent().first_us, index))).collect();
        let mut open_runs = 0;
        while let Some(Reverse((_, index))) = heads.pop() {
            let cursor = match &mut cursors[index] {
                Some(cursor) => {
                    let starts = &cursor.batch.numbers[Number::Start as usize][cursor.row..];
                    let goes_first = |&start: &i64| heads.peek().is_none_or(|next| (start, index) < next.0);
                    let rows = cursor.row..cursor.row + starts.partition_point(goes_first).max(1);
                    cursor.row = rows.end;
                    visit(&cursor.batch, rows)?;
                    cursor
                }
                closed => {
                    let mut reader = self.runs[index].open(columns)?;
                    open_runs += 1;
                    if rayon::current_num_threads() > 1 && open_runs <= MOST_READ_AHEAD {
                        reader = Box::new(ReadAhead::new(reader));
                    }
                    closed.insert(Cursor { reader, batch: Batch::default(), row: 0 })
                }
            };
            if let Some(start_us) = cursor.head_us()? {
                heads.push(Reverse((start_us, index)));
            } else {
                cursors[index] = None;
                open_runs -= 1;
            }
        }
        Ok(())
    }
}

/// A run, or a reading of one, under another source's name.
struct Renamed<T> {
    inner: T,
    source: String,
}

impl Run for Renamed<Arc<dyn Run>> {
    fn extent(&self) -> Extent {
        let extent = self.inner.extent();
        Extent { columns: extent.columns.and(Columns::of(&[], &[Text::Source])), ..extent }
    }

    fn open(&self, columns: Columns) -> Result<Box<dyn BatchReader>, TraceError> {
        Ok(Box::new(Renamed { inner: self.inner.open(columns)?, source: self.source.clone() }))
    }
}

impl BatchReader for Renamed<Box<dyn BatchReader>> {
    fn read(&mut self, batch: &mut Batch) -> Result<(), TraceError> {
        self.inner.read(batch)?;
        let mut sources = crate::text_column::TextColumn::default();
        (0..batch.len()).for_each(|row| sources.set(row, &self.source));
        batch.texts[Text::Source as usize] = sources;
        Ok(())
    }
}

/// Batches change threads this many at a time, since waking a thread costs about as much as decoding one.
const BUNDLE_BATCHES: usize = 8;

/// Decodes on another thread while the caller works on the batches before.
struct ReadAhead {
    filled: mpsc::Receiver<Vec<Result<Batch, TraceError>>>,
    bundle: std::vec::IntoIter<Result<Batch, TraceError>>,
    spent: mpsc::Sender<Batch>,
}

impl ReadAhead {
    fn new(mut reader: Box<dyn BatchReader>) -> Self {
        let (send_filled, filled) = mpsc::sync_channel(1);
        let (spent, take_spent) = mpsc::channel::<Batch>();
        std::thread::spawn(move || {
            let mut is_last = false;
            while !is_last {
                let mut bundle = Vec::with_capacity(BUNDLE_BATCHES);
                while !is_last && bundle.len() < BUNDLE_BATCHES {
                    let mut batch = take_spent.try_recv().unwrap_or_default();
                    let read = reader.read(&mut batch);
                    is_last = read.is_err() || batch.is_empty();
                    bundle.push(read.map(|()| batch));
                }
                is_last |= send_filled.send(bundle).is_err();
            }
        });
        Self { filled, bundle: Default::default(), spent }
    }
}

impl BatchReader for ReadAhead {
    fn read(&mut self, batch: &mut Batch) -> Result<(), TraceError> {
        if self.bundle.len() == 0 {
            self.bundle = self.filled.recv().unwrap_or_default().into_iter();
        }
        let next = self.bundle.next().ok_or_else(|| TraceError::Encode("the decoding thread died".into()))??;
        // The thread is gone once it has sent the last batch.
        let _ = self.spent.send(std::mem::replace(batch, next));
        Ok(())
    }
}
