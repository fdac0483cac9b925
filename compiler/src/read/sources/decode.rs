//! Undoes compression and text encoding, each recognised by the first bytes.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};

pub(crate) type Stream<'a> = Box<dyn Read + Send + 'a>;

const BUFFER: usize = 1 << 17;
const GZIP: &[u8] = b"\x1F\x8B";
const ZSTD: &[u8] = b"\x28\xB5\x2F\xFD";
/// Parallel compressors start with a frame that decoders skip.
const ZSTD_SKIPPABLE: &[u8] = b"\x50\x2A\x4D\x18";
const XZ: &[u8] = b"\xFD7zXZ\0";
/// `?` is the block size. With what follows, no text is taken for it.
const BZIP2: &[u8] = b"BZh?1AY&SY";
const BZIP2_EMPTY: &[u8] = b"BZh?\x17\x72\x45\x38";
const MARKS: [&[u8]; 3] = [b"\xEF\xBB\xBF", b"\xFF\xFE", b"\xFE\xFF"];

/// The magic that a stream starts with, the bytes that were read to tell, and the rest.
type Sniffed<'a> = (Option<&'static [u8]>, Vec<u8>, Stream<'a>);

/// Reads only as far as it takes to tell, so that a pipe with one short line in it does not block.
fn sniff<'a>(mut stream: Stream<'a>, magics: &[&'static [u8]]) -> io::Result<Sniffed<'a>> {
    let mut head = Vec::new();
    loop {
        let agrees =
            |magic: &&&[u8]| magic.iter().zip(&head).all(|(expected, found)| expected == found || *expected == b'?');
        match magics.iter().find(agrees) {
            Some(magic) if magic.len() == head.len() => return Ok((Some(magic), head, stream)),
            Some(_) if stream.by_ref().take(1).read_to_end(&mut head)? == 1 => {}
            _ => return Ok((None, head, stream)),
        }
    }
}

pub(super) fn decompress(mut stream: Stream) -> io::Result<Stream> {
    // A download that was compressed again on its way has two layers.
    for _ in 0..3 {
        let (magic, head, rest) = sniff(stream, &[GZIP, ZSTD, ZSTD_SKIPPABLE, XZ, BZIP2, BZIP2_EMPTY])?;
        let whole = Cursor::new(head).chain(rest);
        let Some(magic) = magic else { return Ok(Box::new(whole)) };
        let buffered = BufReader::with_capacity(BUFFER, whole);
        stream = match magic {
            GZIP => Box::new(flate2::bufread::MultiGzDecoder::new(buffered)),
            XZ => Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(buffered)),
            BZIP2 | BZIP2_EMPTY => Box::new(bzip2::bufread::MultiBzDecoder::new(buffered)),
            _ => {
                let mut decoder = zstd::Decoder::with_buffer(buffered)?;
                // Files made with `zstd --long` need a larger window than the default allows.
                decoder.window_log_max(31)?;
                Box::new(decoder)
            }
        };
    }
    Ok(stream)
}

/// A byte-order mark is dropped, and overrides `encoding`.
pub(super) fn transcode<'a>(stream: Stream<'a>, encoding: Option<&'static Encoding>) -> io::Result<Stream<'a>> {
    let (mark, head, rest) = sniff(stream, &MARKS)?;
    let (encoding, stream): (_, Stream) = match mark.and_then(Encoding::for_bom) {
        Some((marked, _)) => (marked, rest),
        None => (encoding.unwrap_or(UTF_8), Box::new(Cursor::new(head).chain(rest))),
    };
    if encoding == UTF_8 {
        return Ok(stream);
    }
    let source = BufReader::with_capacity(BUFFER, stream);
    let decoder = encoding.new_decoder_without_bom_handling();
    Ok(Box::new(Transcoder { source, decoder, decoded: Cursor::default(), finished: false }))
}

/// The text in a stream of bytes, as UTF-8. What does not decode becomes the byte 0xFF.
pub fn open_text<'a>(
    bytes: impl Read + Send + 'a,
    encoding: Option<&'static Encoding>,
) -> io::Result<Box<dyn Read + Send + 'a>> {
    transcode(decompress(Box::new(bytes))?, encoding)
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
            let input = &input[..input.len().min(1 << 14)];
            self.finished = input.is_empty();
            let mut decoded = vec![0; 4 * input.len() + 16];
            let (result, read, written) =
                self.decoder.decode_to_utf8_without_replacement(input, &mut decoded, self.finished);
            decoded.truncate(written);
            // No UTF-8 has this byte, so the parser reports the line that it is in.
            decoded.extend(matches!(result, DecoderResult::Malformed(..)).then_some(0xFF));
            self.source.consume(read);
            self.decoded = Cursor::new(decoded);
        }
        self.decoded.read(out)
    }
}
