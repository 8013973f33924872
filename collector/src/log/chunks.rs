//! Cuts a stream into chunks of whole lines, in bounded memory.

use std::io::{self, Read};

use memchr::{memchr, memrchr};

use super::Stream;

/// A longer line is no record, and only its start is kept.
pub(crate) const MAX_LINE_BYTES: usize = 1 << 20;

/// Whole lines. Only a log's last chunk may lack its final line end.
pub(crate) struct Chunk(pub(crate) Vec<u8>);

impl Chunk {
    /// Takes off what follows the last line end.
    pub(crate) fn take_open_line(&mut self) -> Vec<u8> {
        self.0.split_off(memrchr(b'\n', &self.0).map_or(0, |at| at + 1))
    }
}

/// The chunks of a stream. After an error, which follows the last whole line, there are no more.
pub(crate) struct Chunks {
    stream: Option<Stream>,
    chunk_bytes: usize,
    begun_line: Vec<u8>,
    error: Option<io::Error>,
}

impl Chunks {
    pub(crate) fn new(stream: Stream, chunk_bytes: usize) -> Self {
        Self { stream: Some(stream), chunk_bytes, begun_line: Vec::new(), error: None }
    }
}

impl Iterator for Chunks {
    type Item = io::Result<Chunk>;

    fn next(&mut self) -> Option<Self::Item> {
        let Some(mut stream) = self.stream.take() else { return self.error.take().map(Err) };
        let mut chunk = Chunk(Vec::with_capacity(self.begun_line.len() + self.chunk_bytes));
        chunk.0.append(&mut self.begun_line);
        loop {
            let text = &mut chunk.0;
            let start = text.len();
            let read = stream.by_ref().take(self.chunk_bytes as u64).read_to_end(text);
            // Truncating a log under a server that does not append leaves a hole of NULs.
            if memchr(0, &text[start..]).is_some() {
                text.retain(|&byte| byte != 0);
            }
            let line_end = memchr(b'\n', &text[start..]).map(|at| start + at);
            let first_line_bytes = line_end.unwrap_or(text.len());
            if first_line_bytes > MAX_LINE_BYTES {
                text.drain(MAX_LINE_BYTES + 1..first_line_bytes);
            }
            match read {
                Ok(bytes) if bytes < self.chunk_bytes => {}
                Ok(_) if line_end.is_none() => continue,
                Ok(_) => (self.begun_line, self.stream) = (chunk.take_open_line(), Some(stream)),
                Err(cause) => {
                    chunk.take_open_line();
                    self.error = Some(cause);
                }
            }
            return Some(Ok(chunk));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chunks(text: Vec<u8>, chunk_bytes: usize) -> Vec<Vec<u8>> {
        Chunks::new(Box::new(io::Cursor::new(text)), chunk_bytes).map(|chunk| chunk.unwrap().0).collect()
    }

    #[test]
    fn lines_are_never_split_and_holes_vanish() {
        for chunk_bytes in 1..20 {
            let chunks = chunks(b"\0\0\0one\ntwo\n\nthree and\nfour".to_vec(), chunk_bytes);
            assert_eq!(chunks.concat(), b"one\ntwo\n\nthree and\nfour");
            assert!(chunks[..chunks.len() - 1].iter().all(|chunk| chunk.ends_with(b"\n")));
        }
    }

    #[test]
    fn only_the_start_of_an_endless_line_is_held() {
        let text = [vec![b'x'; 5 * MAX_LINE_BYTES], b"\nnext\n".to_vec()].concat();
        assert_eq!(chunks(text, 1 << 18).concat().len(), MAX_LINE_BYTES + 1 + "\nnext\n".len());
    }
}
