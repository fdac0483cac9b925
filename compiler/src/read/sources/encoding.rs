//! Turns text in any encoding into UTF-8.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::compression::{Magic, Stream, decompress, sniff};

const BUFFER: usize = 1 << 14;
/// The maximum number of UTF-8 bytes that one input byte becomes. Input buffered in the decoder adds a few more.
const MAX_GROWTH: usize = 4;
const MARKS: [(Magic, &Encoding); 3] = [
    (Magic::exactly(b"\xEF\xBB\xBF"), UTF_8),
    (Magic::exactly(b"\xFF\xFE"), UTF_16LE),
    (Magic::exactly(b"\xFE\xFF"), UTF_16BE),
];

/// Converts a stream from the given encoding to UTF-8. A byte-order mark is dropped, and overrides that encoding.
pub(super) fn transcode<'a>(mut stream: Stream<'a>, encoding: Option<&'static Encoding>) -> io::Result<Stream<'a>> {
    let (marked, head) = sniff(&mut stream, &MARKS)?;
    if marked.is_none() {
        stream = Box::new(Cursor::new(head).chain(stream));
    }
    let encoding = marked.or(encoding).unwrap_or(UTF_8);
    if encoding == UTF_8 {
        return Ok(stream);
    }
    let source = BufReader::with_capacity(BUFFER, stream);
    let decoder = encoding.new_decoder_without_bom_handling();
    Ok(Box::new(Transcoder { source, decoder, decoded: Cursor::default(), finished: false }))
}

/// Decompresses a stream and converts it to UTF-8. Input that cannot be decoded becomes the byte 0xFF.
pub(crate) fn open_text<'a>(
    bytes: impl Read + Send + 'a,
    encoding: Option<&'static Encoding>,
) -> io::Result<Box<dyn Read + Send + 'a>> {
    let (stream, _) = decompress(Box::new(bytes), 0)?;
    transcode(stream, encoding)
}

/// Decompresses a stream, and leaves its bytes as they are.
pub(crate) fn open_bytes<'a>(bytes: impl Read + Send + 'a) -> io::Result<Box<dyn Read + Send + 'a>> {
    decompress(Box::new(bytes), 0).map(|(stream, _)| stream)
}

struct Transcoder<R> {
    source: R,
    decoder: Decoder,
    decoded: Cursor<Vec<u8>>,
    finished: bool,
}

impl<R: BufRead> Read for Transcoder<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.decoded.fill_buf()?.is_empty() && !self.finished {
            let input = self.source.fill_buf()?;
            self.finished = input.is_empty();
            let mut decoded = vec![0; MAX_GROWTH * (input.len() + MAX_GROWTH)];
            let (result, read, written) =
                self.decoder.decode_to_utf8_without_replacement(input, &mut decoded, self.finished);
            decoded.truncate(written);
            // 0xFF never occurs in UTF-8, so the parser reports the line that contains it.
            decoded.extend(matches!(result, DecoderResult::Malformed(..)).then_some(0xFF));
            self.source.consume(read);
            self.decoded = Cursor::new(decoded);
        }
        self.decoded.read(out)
    }
}
