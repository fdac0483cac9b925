//! Pickles a model as the path to reopen it from, or as its bytes if it has no such path.

use std::io::{self, Read, Seek, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use gramstore_frontend::saving::model_file;
use gramstore_reader::{FormatError, Loading, Snapshot};
use gramstore_segments::lm::ModelFile;
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyTuple};

use crate::opened::{Opened, find_open, model_checksum};
use crate::opening::open;

fn to_bytes<'py>(py: Python<'py>, snapshot: &Snapshot) -> PyResult<Bound<'py, PyBytes>> {
    let model = model_file(snapshot).expect("it has a model");
    let mut file = tempfile::tempfile()?;
    py.detach(|| ModelFile::write(model.sections(), &model.settings, &file))?;
    file.rewind()?;
    PyBytes::new_with(py, file.metadata()?.len() as usize, |bytes| Ok(file.read_exact(bytes)?))
}

/// Implements pickling of a Python `Model`: returns the name of the static method that restores it, from its path or
/// from its bytes, and that method's arguments.
pub(crate) fn reduce<'py>(py: Python<'py>, opened: &Opened) -> PyResult<(&'static str, Bound<'py, PyTuple>)> {
    let snapshot = &opened.snapshot;
    let is_pipe = |found: std::fs::Metadata| !found.is_file() && !found.is_dir();
    match opened.source().filter(|path| !path.metadata().is_ok_and(is_pipe)) {
        Some(path) => {
            let is_copied = opened.loading == Loading::Copy;
            let arguments = (path.as_os_str().as_bytes(), snapshot.version(), model_checksum(snapshot), is_copied);
            Ok(("_unpickle", arguments.into_pyobject(py)?))
        }
        None => Ok(("_from_bytes", (to_bytes(py, snapshot)?,).into_pyobject(py)?)),
    }
}

pub(crate) fn reopen(py: Python<'_>, path: PathBuf, version: u64, checksum: &str, is_copied: bool) -> PyResult<Opened> {
    // A worker may unpickle the model for each task, and its pages are in the cache already.
    let loading = if is_copied { Loading::Copy } else { Loading::Lazy };
    let snapshot = match find_open(&path, version, checksum) {
        Some(snapshot) => snapshot,
        None => open(py, &path, Some(version), loading, true)?,
    };
    if model_checksum(&snapshot) != checksum {
        let path = path.display();
        return Err(PyOSError::new_err(format!("version {version} of {path} is not the model that was pickled")));
    }
    Ok(Opened::at(path, snapshot, loading))
}

fn map_copy(bytes: &[u8]) -> Result<ModelFile, FormatError> {
    let mut file = tempfile::tempfile()?;
    file.write_all(bytes)?;
    let model = ModelFile::open(&file, Loading::Preload)?.ok_or_else(|| io::Error::other("it is no model file"))?;
    model.segment.verify()?;
    Ok(model)
}

pub(crate) fn from_bytes(py: Python<'_>, bytes: &[u8]) -> PyResult<Opened> {
    let model = py.detach(|| map_copy(bytes));
    Opened::trained(model.map_err(|error| PyOSError::new_err(format!("the pickled model: {error}")))?)
}
