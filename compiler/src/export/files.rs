//! Writing the files of an export.

use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use gramstore_segments::NotListable;

use super::compression::Compression;
use crate::cleanup::Temporary;
use crate::error::{Error, Result};

const FILE_BUFFER: usize = 1 << 18;
const SYNC_INTERVAL: Duration = Duration::from_millis(100);

/// The result of an export. The outer error means that the segment's n-grams cannot be enumerated, and the inner one is
/// an I/O error.
pub(super) type Exported = Result<io::Result<()>, NotListable>;

/// Creates a hidden temporary file or folder beside an export's destination, so that the final rename stays within one
/// file system.
pub(super) fn temp_beside<T>(
    path: &Path,
    mode: u32,
    create: impl FnOnce(&tempfile::Builder, &Path) -> io::Result<T>,
) -> io::Result<T> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let draft =
        create(tempfile::Builder::new().prefix(".gramstore-export").permissions(Permissions::from_mode(mode)), folder);
    // The error would name the draft, and not the user's file.
    draft.map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => io::Error::new(error.kind(), "its folder does not exist"),
        kind => kind.into(),
    })
}

pub(super) enum Destination {
    /// An export goes to standard output, which the path `-` names.
    StandardOutput,
    /// An export goes to a device, a pipe, or an open file of this process, which is written in place.
    Stream,
    /// An export creates or replaces the regular file at this path. If it exists, symbolic links have been resolved.
    File(PathBuf),
}

impl Destination {
    pub(super) fn from_path(path: &Path) -> io::Result<Self> {
        let is_open_file =
            ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"].iter().any(|start| path.starts_with(start));
        Ok(if path == Path::new("-") {
            Self::StandardOutput
        } else if path.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        } else if !path.try_exists()? {
            Self::File(path.to_owned())
        } else if is_open_file || !path.is_file() {
            Self::Stream
        } else {
            Self::File(path.canonicalize()?)
        })
    }
}

fn temp_file_for(path: &Path) -> io::Result<tempfile::NamedTempFile> {
    temp_beside(path, 0o666, |builder, folder| builder.tempfile_in(folder))
}

pub(crate) fn cannot_write(path: &Path, error: io::Error) -> Error {
    let name = if path == Path::new("-") { "to standard output".into() } else { path.to_string_lossy() };
    Error::io(format!("cannot write {name}: {error}"))
}

/// Checks that an export's destination path can be written, so that long work can fail before it starts.
pub(crate) fn check_writable(path: &Path) -> Result<()> {
    let checked = Destination::from_path(path).and_then(|destination| match destination {
        Destination::File(path) => temp_file_for(&path).map(drop),
        Destination::StandardOutput | Destination::Stream => Ok(()),
    });
    checked.map_err(|error| cannot_write(path, error))
}

/// Calls the callback `write` with an empty temporary file, syncs it, and renames it to the destination path.
pub(super) fn write_atomically(path: &Path, write: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
    let draft = Temporary::new(|| temp_file_for(path))?;
    let file = draft.as_file();
    if let Ok(replaced) = path.metadata() {
        file.set_permissions(replaced.permissions())?;
    }
    std::thread::scope(|scope| {
        let (is_writing, written) = mpsc::channel::<()>();
        // So that the disk works while the rest is written, and little is left for the last sync.
        let syncing = scope.spawn(move || {
            while written.recv_timeout(SYNC_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                file.sync_data()?;
            }
            Ok(())
        });
        let result = write(file);
        drop(is_writing);
        result.and(syncing.join().expect("it does not panic"))
    })?;
    file.sync_all()?;
    draft.persist_with(|file| Ok(file.persist(path).map(drop)?))
}

pub(crate) fn write_file(path: &Path, write: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<()>) -> io::Result<()> {
    let buffered = |out: &mut (dyn Write + Send)| {
        let mut out = BufWriter::with_capacity(FILE_BUFFER, out);
        write(&mut out).and_then(|()| out.flush())
    };
    match Destination::from_path(path)? {
        Destination::StandardOutput => buffered(&mut io::stdout()),
        Destination::Stream => buffered(&mut File::create(path)?),
        Destination::File(path) => write_atomically(&path, |mut file| buffered(&mut file)),
    }
}

/// Writes a file with [`write_file`], using the [`Compression`] that the file's extension names.
pub(super) fn write_text(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    write_file(path, |out| match Compression::from_path(path) {
        Some(compression) => compression.compress(out, write),
        None => write(out),
    })
}

pub(super) fn write_words(
    out: &mut (impl Write + ?Sized),
    words: impl IntoIterator<Item = impl AsRef<[u8]>>,
) -> io::Result<()> {
    for (index, word) in words.into_iter().enumerate() {
        if index > 0 {
            out.write_all(b" ")?;
        }
        out.write_all(word.as_ref())?;
    }
    Ok(())
}
