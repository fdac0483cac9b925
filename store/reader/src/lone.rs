//! A model that is one file, as a store of one version.

use std::fs::File;
use std::io::ErrorKind::{NotADirectory, NotFound};
use std::path::Path;

use gramstore_segments::FormatError;
use gramstore_segments::lm::ModelFile;

use crate::error::Error;
use crate::options::Options;
use crate::snapshot::{Snapshot, SnapshotInternals};

/// `None` if the path is no file, and so may be a store.
pub(crate) fn open_model_file(path: &Path, options: Options) -> Result<Option<Snapshot>, Error> {
    match path.metadata() {
        Ok(found) if found.is_file() => {}
        Err(error) if !matches!(error.kind(), NotFound | NotADirectory) => return Err(Error::file(path, error)),
        _ => return Ok(None),
    }
    let open = || ModelFile::open(&File::open(path).map_err(FormatError::Io)?, options.loading);
    let model = open().map_err(|cause| Error::file(path, cause))?;
    let model = model.ok_or_else(|| Error::NotAStore { path: path.to_owned() })?;
    Snapshot::of_model(path, model, options).map(Some)
}
