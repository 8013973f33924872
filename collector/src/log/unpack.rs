//! Tells by its first bytes how a log is compressed and encoded, and undoes both.

use std::io::{self, Cursor, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

use super::Stream;
use crate::format::{dec_binary, oracle};

/// Enough to see past the header of a binary trace.
const HEAD_BYTES: u64 = 16 << 10;

/// Rotation sometimes compresses a file twice; a file that unpacks to itself must not loop.
const MOST_LAYERS: usize = 3;

/// What `stream` holds under any compression: its first bytes, all of it, and whether it was compressed.
pub(super) fn unpack(mut stream: Stream) -> io::Result<(Vec<u8>, Stream, bool)> {
    let mut layers = 0;
    loop {
        let head;
        (head, stream) = peek(stream);
        stream = match head[..] {
            // An oracleGeneral file begins with a time, which may look like any mark.
            _ if layers == MOST_LAYERS || oracle::fits(&head) => return Ok((head, stream, layers > 0)),
            [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(stream)),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                let mut decoder = zstd::Decoder::new(stream)?;
                // Published traces are packed with `zstd --long`.
                decoder.window_log_max(31)?;
                Box::new(decoder)
            }
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => Box::new(bzip2::read::MultiBzDecoder::new(stream)),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Box::new(liblzma::read::XzDecoder::new_multi_decoder(stream)),
            _ => return Ok((head, stream, layers > 0)),
        };
        layers += 1;
    }
}

/// The first bytes, and the stream as if they had not been read. An error keeps its place after them.
fn peek(mut stream: Stream) -> (Vec<u8>, Stream) {
    let mut head = Vec::new();
    let rest: Stream = match stream.by_ref().take(HEAD_BYTES).read_to_end(&mut head) {
        Ok(bytes) if (bytes as u64) < HEAD_BYTES => Box::new(io::empty()),
        Ok(_) => stream,
        Err(cause) => Box::new(Failing(Some(cause))),
    };
    (head.clone(), Box::new(Cursor::new(head).chain(rest)))
}

struct Failing(Option<io::Error>);

impl Read for Failing {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0.take().map_or(Ok(0), Err)
    }
}

/// The stream as UTF-8 lines.
pub(super) fn decode(head: &[u8], stream: Stream) -> Stream {
    if let Some(version) = dec_binary::Version::of(head) {
        dec_binary::as_text(stream, version)
    } else if oracle::fits(head) {
        oracle::as_text(stream)
    } else if let Some(encoding) = utf16(head) {
        Box::new(encoding_rs_io::DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(stream))
    } else if !head.contains(&b'\n') && head.trim_ascii_end().contains(&b'\r') {
        Box::new(ReturnsAsLineEnds(stream))
    } else {
        stream
    }
}

/// Spreadsheets on a Mac may end lines with a carriage return alone.
struct ReturnsAsLineEnds(Stream);

impl Read for ReturnsAsLineEnds {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.0.read(buffer)?;
        buffer[..bytes].iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        Ok(bytes)
    }
}

fn utf16(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [0xff, 0xfe, ..] | [1..=127, 0, 1..=127, 0, 1..=127, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=127, 0, 1..=127, 0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    }
}
