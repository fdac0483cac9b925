//! Writing the files of an export.

use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use flate2::write::GzEncoder;
use gramstore_segments::NotListable;

const FILE_BUFFER: usize = 1 << 18;
const GZIP_BUFFER: usize = 1 << 16;
/// Higher levels take much longer, for a few percent.
const GZIP_LEVEL: u32 = 4;

/// The outer error is about the segment, and the inner about the files.
pub(super) type Exported = Result<io::Result<()>, NotListable>;

/// A hidden name beside `path`, so that renaming stays within one file system.
pub(super) fn draft_beside<T>(
    path: &Path,
    mode: u32,
    create: impl FnOnce(&tempfile::Builder, &Path) -> io::Result<T>,
) -> io::Result<T> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    create(tempfile::Builder::new().prefix(".gramstore-export").permissions(Permissions::from_mode(mode)), folder)
}

/// `-` is standard output. A device or a pipe is written in place.
pub(super) fn write_file(path: &Path, write: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<()>) -> io::Result<()> {
    let buffered = |out: &mut (dyn Write + Send)| {
        let mut out = BufWriter::with_capacity(FILE_BUFFER, out);
        write(&mut out).and_then(|()| out.flush())
    };
    if path == Path::new("-") {
        return buffered(&mut io::stdout());
    }
    if path.exists() && !path.is_file() {
        return buffered(&mut File::create(path)?);
    }
    let mut draft = draft_beside(path, 0o666, |builder, folder| builder.tempfile_in(folder))?;
    buffered(draft.as_file_mut())?;
    draft.as_file().sync_all()?;
    Ok(draft.persist(path).map(drop)?)
}

pub(super) fn gzip<W: Write>(out: W) -> BufWriter<GzEncoder<W>> {
    BufWriter::with_capacity(GZIP_BUFFER, GzEncoder::new(out, flate2::Compression::new(GZIP_LEVEL)))
}

pub(super) fn finish_gzip<W: Write>(out: BufWriter<GzEncoder<W>>) -> io::Result<W> {
    out.into_inner()?.finish()
}

pub(super) fn write_words<'a>(
    out: &mut (impl Write + ?Sized),
    words: impl IntoIterator<Item = &'a str>,
) -> io::Result<()> {
    for (index, word) in words.into_iter().enumerate() {
        if index > 0 {
            out.write_all(b" ")?;
        }
        out.write_all(word.as_bytes())?;
    }
    Ok(())
}
