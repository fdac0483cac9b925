//! Opens a standalone model file as a store with one version.

use std::fs::File;
use std::io::ErrorKind::{NotADirectory, NotFound};
use std::path::Path;

use gramstore_segments::FormatError;
use gramstore_segments::lm::ModelFile;

use crate::error::Error;
use crate::options::Options;
use crate::snapshot::{Snapshot, SnapshotInternals};

/// Opens a model file or a KenLM binary as a snapshot. Returns `None` if the path is not a regular file, in which case
/// it may be a store's folder.
pub(crate) fn open_model_file(path: &Path, options: Options) -> Result<Option<Snapshot>, Error> {
    match path.metadata() {
        Ok(found) if found.is_file() => {}
        Err(error) if !matches!(error.kind(), NotFound | NotADirectory) => return Err(Error::file(path, error)),
        _ => return Ok(None),
    }
    let open = || ModelFile::open(&File::open(path).map_err(FormatError::Io)?, options.loading);
    let model = open().map_err(|cause| Error::file(path, cause))?;
    let model = model.ok_or_else(|| Error::NotAStore { path: path.to_owned() })?;
    Snapshot::from_model_file(path, model, options).map(Some)
}
