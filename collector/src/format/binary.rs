//! Spells records of a fixed length as lines of text, so that each is collected once like any log's.

use std::io::{self, BufReader, Cursor, Read};

use crate::log::Stream;

pub(super) fn cut_off() -> io::Error {
    io::Error::new(io::ErrorKind::UnexpectedEof, "its last record is cut off")
}

/// `spell` writes one record's line.
pub(super) fn as_text(
    stream: Stream,
    header_bytes: usize,
    record_bytes: usize,
    spell: impl FnMut(&[u8], &mut Vec<u8>) -> io::Result<()> + Send + 'static,
) -> Stream {
    let (record, line) = Default::default();
    Box::new(AsText {
        records: BufReader::new(stream),
        header_left_bytes: header_bytes,
        record_bytes,
        spell,
        record,
        line,
    })
}

struct AsText<F> {
    records: BufReader<Stream>,
    header_left_bytes: usize,
    record_bytes: usize,
    spell: F,
    record: Vec<u8>,
    line: Cursor<Vec<u8>>,
}

impl<F: FnMut(&[u8], &mut Vec<u8>) -> io::Result<()>> Read for AsText<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.line.position() == self.line.get_ref().len() as u64 {
            let header_bytes = std::mem::take(&mut self.header_left_bytes);
            self.record.clear();
            self.records.by_ref().take((header_bytes + self.record_bytes) as u64).read_to_end(&mut self.record)?;
            self.line.set_position(0);
            self.line.get_mut().clear();
            match self.record.get(header_bytes..).unwrap_or_default() {
                [] => {}
                record if record.len() == self.record_bytes => (self.spell)(record, self.line.get_mut())?,
                _ => return Err(cut_off()),
            }
        }
        self.line.read(buffer)
    }
}
