//! The compression of an export, which the ending of its file name selects.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use flate2::write::GzEncoder;
use lz4_flex::frame::{FrameEncoder, FrameInfo};

const BUFFER_BYTES: usize = 1 << 16;
/// The gzip level of exported files. Higher levels take much longer and save only a few percent.
const GZIP_LEVEL: u32 = 4;
/// The xz level of exported files: the highest of xz's fast presets.
const XZ_PRESET: u32 = 3;

/// A compression format for exported text files, such as ARPA.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
    Lz4,
}

impl Compression {
    /// Returns the compression that a file's extension names, in either case, or `None` for any other extension.
    pub fn from_path(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "gz" => Some(Self::Gzip),
            "zst" => Some(Self::Zstd),
            "xz" => Some(Self::Xz),
            "bz2" => Some(Self::Bzip2),
            "lz4" => Some(Self::Lz4),
            _ => None,
        }
    }

    /// Compresses what the callback `write` writes into one complete stream on the writer `out`. Each kind of stream
    /// has a checksum.
    pub(super) fn compress(
        self,
        out: impl Write,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        match self {
            Self::Gzip => write_buffered(gzip_encoder(out), write)?.finish()?,
            Self::Zstd => {
                let mut encoder = zstd::Encoder::new(out, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.include_checksum(true)?;
                write_buffered(encoder, write)?.finish()?
            }
            Self::Xz => write_buffered(liblzma::write::XzEncoder::new(out, XZ_PRESET), write)?.finish()?,
            Self::Bzip2 => {
                write_buffered(bzip2::write::BzEncoder::new(out, bzip2::Compression::best()), write)?.finish()?
            }
            Self::Lz4 => {
                let encoder = FrameEncoder::with_frame_info(FrameInfo::new().content_checksum(true), out);
                write_buffered(encoder, write)?.finish()?
            }
        };
        Ok(())
    }
}

/// Lets a callback write to a compressing encoder through a buffer, and returns the encoder for the caller to finish.
fn write_buffered<W: Write>(encoder: W, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<W> {
    let mut out = BufWriter::with_capacity(BUFFER_BYTES, encoder);
    write(&mut out)?;
    Ok(out.into_inner()?)
}

fn gzip_encoder<W: Write>(out: W) -> GzEncoder<W> {
    GzEncoder::new(out, flate2::Compression::new(GZIP_LEVEL))
}

/// Starts a buffered gzip stream, which [`finish_gzip`] ends.
pub(super) fn gzip<W: Write>(out: W) -> BufWriter<GzEncoder<W>> {
    BufWriter::with_capacity(BUFFER_BYTES, gzip_encoder(out))
}

pub(super) fn finish_gzip<W: Write>(out: BufWriter<GzEncoder<W>>) -> io::Result<W> {
    out.into_inner()?.finish()
}
