//! Reads a log on one thread, parses its chunks on all, and hands them over in order.

use std::io;
use std::sync::{Arc, Mutex, PoisonError, mpsc};

use crate::format::Layout;
use crate::log::{Chunks, Stream};
use crate::parse::{Parsed, Parser};

const CHUNK_BYTES: usize = 1 << 20;

/// Enough to keep the cores busy while a segment is synced.
const CHUNKS_AHEAD: usize = 24;

/// What the reading thread found next.
enum Next {
    Chunk(mpsc::Receiver<Parsed>),
    OpenLine(Vec<u8>),
    Error(io::Error),
}

/// The parsed chunks of a log.
pub(super) struct Feed {
    parser: Arc<Parser>,
    queue: mpsc::Receiver<Next>,
    layout: Layout,
    /// The reading thread's best guess at the layout of the chunks to come.
    latest_layout: Arc<Mutex<Option<Layout>>>,
    /// The last line, if it was held back for lack of a line end.
    pub(super) open_line: Option<Vec<u8>>,
    /// Why the log ended early.
    pub(super) error: Option<io::Error>,
}

impl Feed {
    pub(super) fn start(text: Stream, parser: Arc<Parser>, holds_back_open_line: bool) -> io::Result<Self> {
        let (send, queue) = mpsc::sync_channel(CHUNKS_AHEAD);
        let latest_layout = Arc::new(Mutex::new(None));
        let (shared_parser, shared_layout) = (parser.clone(), latest_layout.clone());
        // Never joined: after a failure it may be blocked on a pipe, and it ends at its next send.
        std::thread::Builder::new()
            .spawn(move || read(text, &shared_parser, &shared_layout, holds_back_open_line, &send))?;
        Ok(Self { layout: parser.first_layout(), parser, queue, latest_layout, open_line: None, error: None })
    }
}

fn read(
    text: Stream,
    parser: &Arc<Parser>,
    latest_layout: &Mutex<Option<Layout>>,
    holds_back_open_line: bool,
    send: &mpsc::SyncSender<Next>,
) -> Option<()> {
    let latest_layout = || latest_layout.lock().unwrap_or_else(PoisonError::into_inner);
    for chunk in Chunks::new(text, CHUNK_BYTES) {
        let mut chunk = match chunk {
            Ok(chunk) => chunk,
            Err(cause) => return send.send(Next::Error(cause)).ok(),
        };
        if let Some(line) = holds_back_open_line.then(|| chunk.take_open_line()).filter(|line| !line.is_empty()) {
            send.send(Next::OpenLine(line)).ok()?;
        }
        let (send_parsed, parsed) = mpsc::sync_channel(1);
        let guess = latest_layout().clone();
        if let Some(layout) = guess {
            let parser = parser.clone();
            rayon::spawn(move || drop(send_parsed.send(parser.parse(chunk, layout))));
        } else {
            // The first chunk has the header that the others need.
            let first = parser.parse(chunk, parser.first_layout());
            *latest_layout() = Some(first.layout_after.clone());
            send_parsed.send(first).ok()?;
        }
        send.send(Next::Chunk(parsed)).ok()?;
    }
    Some(())
}

/// The caller may be a thread of the pool, even its only one, so it parses chunks itself while any are queued.
fn wait_for(parsed: &mpsc::Receiver<Parsed>) -> Option<Parsed> {
    loop {
        match parsed.try_recv() {
            Err(_) if rayon::yield_now() == Some(rayon::Yield::Executed) => {}
            done => return done.or_else(|_| parsed.recv()).ok(),
        }
    }
}

impl Iterator for Feed {
    type Item = Parsed;

    fn next(&mut self) -> Option<Parsed> {
        let mut parsed = loop {
            match self.queue.recv().ok()? {
                Next::Chunk(parsed) => break wait_for(&parsed)?,
                Next::OpenLine(line) => self.open_line = Some(line),
                Next::Error(cause) => self.error = Some(cause),
            }
        };
        if parsed.layout_before != self.layout {
            parsed = self.parser.parse(parsed.chunk, self.layout.clone());
        }
        if parsed.layout_after != self.layout {
            self.layout = parsed.layout_after.clone();
            *self.latest_layout.lock().unwrap_or_else(PoisonError::into_inner) = Some(self.layout.clone());
        }
        Some(parsed)
    }
}
