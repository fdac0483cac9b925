//! Gives the compiler local copies of inputs that are in object storage.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use gramstore_compiler::{Mirror, Originals, Progress};
use gramstore_remote::{DownloadMode, InputMirror};

struct RemoteOriginals(InputMirror);

impl Originals for RemoteOriginals {
    fn tag(&self, copy: &Path) -> Option<String> {
        self.0.tag(copy)
    }

    fn fill(&self, copy: &Path, bytes: Range<u64>) -> io::Result<()> {
        self.0.fill(copy, bytes).map_err(|error| io::Error::other(format!("{error:#}")))
    }
}

/// Mirrors remote inputs in a local folder. Returns the list of inputs with each URL replaced by its local path, and
/// the `Mirror` that links the copies to their originals.
pub(crate) fn mirror(
    inputs: &[PathBuf],
    folder: &Path,
    fetching: DownloadMode,
    progress: &dyn Progress,
) -> Result<(Vec<PathBuf>, Mirror)> {
    let (inputs, mirrored) = gramstore_remote::mirror(inputs, folder, fetching, &|note| progress.note(note))?;
    let folder = mirrored.folder().to_owned();
    Ok((inputs, Mirror { folder, prefix: "s3://", originals: Some(Arc::new(RemoteOriginals(mirrored))) }))
}
