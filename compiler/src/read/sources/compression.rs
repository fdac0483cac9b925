//! Decompresses streams, whose codec is detected from their first bytes.

use std::io::{self, BufRead, BufReader, Chain, Cursor, ErrorKind, Read};

use flate2::bufread::GzDecoder;
use lz4_flex::frame::FrameDecoder;

pub(super) type Stream<'a> = Box<dyn Read + Send + 'a>;

/// The maximum nesting of compression and archives together. A `.gz` in a `.tar.gz` in a `.tar.gz` has five layers.
pub(super) const MAX_LAYERS: usize = 5;
const BUFFER: usize = 1 << 16;
/// The base-2 logarithm of the largest zstd window. Files made with `zstd --long` need more than the default allows.
const ZSTD_WINDOW_LOG: u32 = 31;

/// The magic bytes that identify the format of a stream.
#[derive(Clone, Copy)]
pub(super) struct Magic {
    bytes: &'static [u8],
    /// The position of the magic byte, if any, whose low four bits are ignored in matching, such as bzip2's block size.
    varies_at: Option<usize>,
}

impl Magic {
    pub(super) const fn exactly(bytes: &'static [u8]) -> Self {
        Self { bytes, varies_at: None }
    }

    const fn varying(bytes: &'static [u8], at: usize) -> Self {
        Self { bytes, varies_at: Some(at) }
    }

    /// Returns whether `head`, the start of a stream, matches these magic bytes up to the length of the shorter of the
    /// two.
    fn agrees_with(self, head: &[u8]) -> bool {
        let mask = |at: usize| if self.varies_at == Some(at) { 0xF0 } else { 0xFF };
        self.bytes.iter().zip(head).enumerate().all(|(at, (expected, found))| found & mask(at) == *expected)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Codec {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
    Lz4,
    /// A frame that decoders skip. Zstd and LZ4 share its sixteen magic numbers.
    Skippable,
}

const SKIPPABLE: Magic = Magic::varying(b"\x50\x2A\x4D\x18", 0);
/// The magic bytes of the legacy format of `lz4 -l`, whose frames have no end mark.
const LZ4_LEGACY: Magic = Magic::exactly(b"\x02\x21\x4C\x18");
const CODECS: [(Magic, Codec); 8] = [
    (Magic::exactly(b"\x1F\x8B"), Codec::Gzip),
    (Magic::exactly(b"\x28\xB5\x2F\xFD"), Codec::Zstd),
    (Magic::exactly(b"\xFD7zXZ\0"), Codec::Xz),
    // Including the magic of the first block, or of an empty stream, keeps text from being mistaken for bzip2.
    (Magic::varying(b"BZh01AY&SY", 3), Codec::Bzip2),
    (Magic::varying(b"BZh0\x17\x72\x45\x38", 3), Codec::Bzip2),
    (Magic::exactly(b"\x04\x22\x4D\x18"), Codec::Lz4),
    (LZ4_LEGACY, Codec::Lz4),
    (SKIPPABLE, Codec::Skippable),
];

/// Matches the start of a stream against a table of magic bytes and their values. Returns the value of the match, if
/// any, and the bytes consumed.
///
/// It reads no more than it needs, so that a pipe with one short line in it does not block.
pub(super) fn sniff<T: Copy>(stream: &mut dyn Read, magics: &[(Magic, T)]) -> io::Result<(Option<T>, Vec<u8>)> {
    let mut head = Vec::new();
    while let Some((magic, meaning)) = magics.iter().find(|(magic, _)| magic.agrees_with(&head)) {
        if magic.bytes.len() == head.len() {
            return Ok((Some(*meaning), head));
        }
        let read = stream.take(1).read_to_end(&mut head)?;
        if read == 0 {
            break;
        }
    }
    Ok((None, head))
}

pub(super) fn too_deep() -> io::Error {
    io::Error::other(format!("archives and compression are nested more than {MAX_LAYERS} layers deep"))
}

/// Removes all layers of compression from a stream. Returns the decoded stream, and the running count of layers,
/// increased by the number removed.
pub(super) fn decompress(mut stream: Stream, mut layers: usize) -> io::Result<(Stream, usize)> {
    loop {
        let (codec, head) = sniff(&mut stream, &CODECS)?;
        if codec == Some(Codec::Skippable) {
            skip_frame(&mut stream)?;
            continue;
        }
        let whole: Stream = Box::new(Cursor::new(head).chain(stream));
        let Some(codec) = codec else { return Ok((whole, layers)) };
        layers += 1;
        if layers > MAX_LAYERS {
            return Err(too_deep());
        }
        let input = BufReader::with_capacity(BUFFER, whole);
        stream = match codec {
            Codec::Gzip => Box::new(Gzip(Some(GzDecoder::new(input)))),
            Codec::Xz => Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(input)),
            Codec::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(input)),
            Codec::Lz4 => Box::new(Lz4(Lz4Frame::next(input)?)),
            Codec::Zstd | Codec::Skippable => {
                let mut decoder = zstd::Decoder::with_buffer(input)?;
                decoder.window_log_max(ZSTD_WINDOW_LOG)?;
                Box::new(decoder)
            }
        };
    }
}

/// Discards a zstd or LZ4 skippable frame whose magic bytes have already been read.
fn skip_frame(stream: &mut dyn Read) -> io::Result<()> {
    let mut len = [0; 4];
    stream.read_exact(&mut len)?;
    let len = u32::from_le_bytes(len).into();
    let skipped = io::copy(&mut stream.take(len), &mut io::sink())?;
    if skipped == len { Ok(()) } else { Err(ErrorKind::UnexpectedEof.into()) }
}

/// Decodes concatenated gzip members. Tapes and block devices pad them with zeros, which `flate2`'s own reader rejects.
struct Gzip<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Read for Gzip<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let read = member.read(out)?;
            if read > 0 || out.is_empty() {
                return Ok(read);
            }
            let has_more = skip_zeros(member.get_mut())?;
            self.0 = self.0.take().filter(|_| has_more).map(|member| GzDecoder::new(member.into_inner()));
        }
        Ok(0)
    }
}

/// Skips zero bytes, and returns whether any input follows them.
fn skip_zeros(input: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let buffer = input.fill_buf()?;
        match buffer.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(!buffer.is_empty()),
            zeros => input.consume(zeros),
        }
    }
}

/// Decodes concatenated LZ4 frames.
struct Lz4<R: Read>(Option<Lz4Frame<R>>);

/// The decoder of one LZ4 frame. `lz4_flex` reports no error for a frame that is truncated between two blocks, so the
/// end of its input is tracked separately.
struct Lz4Frame<R: Read> {
    decoder: FrameDecoder<EofTracker<Chain<Cursor<Vec<u8>>, R>>>,
    has_end_mark: bool,
}

struct EofTracker<R> {
    input: R,
    has_ended: bool,
}

impl<R: Read> Read for EofTracker<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let read = self.input.read(out)?;
        self.has_ended |= read == 0 && !out.is_empty();
        Ok(read)
    }
}

impl<R: Read> Lz4Frame<R> {
    /// Starts decoding the next frame. Returns `None` at the end of the input.
    fn next(mut input: R) -> io::Result<Option<Self>> {
        loop {
            let mut magic = Vec::new();
            input.by_ref().take(4).read_to_end(&mut magic)?;
            if magic.is_empty() {
                return Ok(None);
            }
            if SKIPPABLE.agrees_with(&magic) {
                skip_frame(&mut input)?;
                continue;
            }
            let has_end_mark = !LZ4_LEGACY.agrees_with(&magic);
            let decoder = FrameDecoder::new(EofTracker { input: Cursor::new(magic).chain(input), has_ended: false });
            return Ok(Some(Self { decoder, has_end_mark }));
        }
    }
}

impl<R: Read> Read for Lz4<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let Some(frame) = &mut self.0 {
            let read = frame.decoder.read(out)?;
            if read > 0 || out.is_empty() {
                return Ok(read);
            }
            if frame.has_end_mark && frame.decoder.get_ref().has_ended {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            if let Some(frame) = self.0.take() {
                let (_, rest) = frame.decoder.into_inner().input.into_inner();
                self.0 = Lz4Frame::next(rest)?;
            }
        }
        Ok(0)
    }
}
