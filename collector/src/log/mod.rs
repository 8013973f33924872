//! Opens a log, however it is packed, as chunks of whole UTF-8 lines.

mod chunks;
mod unpack;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use cachecast_formats::text::printable;
use regex::Regex;

pub(crate) use chunks::{Chunk, Chunks, MAX_LINE_BYTES};

pub(crate) type Stream = Box<dyn Read + Send>;

/// No server takes this long to finish a line.
const SETTLED_AFTER: Duration = Duration::from_secs(600);

/// A log, ready to be read from its start.
pub(crate) struct Log {
    pub(crate) text: Stream,
    /// A server may be in the middle of writing its last line.
    pub(crate) is_live: bool,
}

pub(crate) fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Opens `path`, and counts what is read of it, before unpacking, in `bytes_read`.
pub(crate) fn open(path: &Path, bytes_read: Arc<AtomicU64>) -> io::Result<Log> {
    let (raw, is_fresh): (Stream, bool) = if is_stdin(path) {
        (Box::new(io::stdin()), false)
    } else {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        let is_settled = metadata.modified()?.elapsed().is_ok_and(|age| age >= SETTLED_AFTER);
        (Box::new(Counted { file, bytes_read }), metadata.is_file() && !is_settled)
    };
    let (head, stream, is_compressed) = unpack::unpack(raw)?;
    Ok(Log { text: unpack::decode(&head, stream), is_live: is_fresh && !is_compressed })
}

#[cfg(fuzzing)]
pub(crate) fn decoded(raw: Stream) -> io::Result<Stream> {
    unpack::unpack(raw).map(|(head, stream, _)| unpack::decode(&head, stream))
}

/// The first bytes of a file under any compression, and all of them.
pub(crate) fn open_unpacked(path: &Path) -> io::Result<(Vec<u8>, Stream)> {
    unpack::unpack(Box::new(File::open(path)?)).map(|(head, stream, _)| (head, stream))
}

struct Counted {
    file: File,
    bytes_read: Arc<AtomicU64>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.file.read(buffer)?;
        self.bytes_read.fetch_add(bytes as u64, Ordering::Relaxed);
        Ok(bytes)
    }
}

/// The name that a log keeps through rotation and compression.
pub(crate) fn source_name(path: &Path) -> String {
    static SUFFIXES: LazyLock<Regex> = LazyLock::new(|| {
        let date = "[-_.][0-9]{4}-?[0-9]{2}-?[0-9]{2}(?:[-_]?[0-9]{1,10})?";
        // A number before `.log` is more likely a node's than a rotation's, so it stays.
        let pattern = format!(r"(?:{date}(?<extension>\.log)?|\.[0-9]{{1,3}})?(?:\.(?:gz|zst|zstd|bz2|xz))*$");
        Regex::new(&pattern).expect("the pattern is fixed")
    });
    if is_stdin(path) {
        return "-".into();
    }
    // Only the folder is resolved: the log may be a link to a name that changes daily.
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let folder = path.parent().and_then(|folder| folder.canonicalize().ok());
    let path = folder.zip(path.file_name()).map_or(path.clone(), |(folder, name)| folder.join(name));
    SUFFIXES.replace(&printable(path.as_os_str().as_encoded_bytes()), "$extension").into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rotations_share_a_source_and_nodes_do_not() {
        for name in ["a.log", "a.log.1", "a.log.12.gz", "a.log-20240306.zst", "a.log.2024-03-06", "a-20240306.log.xz"] {
            assert_eq!(source_name(&Path::new("/no-such-folder").join(name)), "/no-such-folder/a.log", "{name}");
        }
        assert_eq!(source_name(Path::new("/no-such-folder/edge.2.log.gz")), "/no-such-folder/edge.2.log");
    }
}
