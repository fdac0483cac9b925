//! Opens the model at a path, compiling it first if necessary.

use std::path::Path;
use std::sync::Arc;

use gramstore_compiler::ErrorKind;
use gramstore_frontend::opening::{OpenError, Segments, compile_with_fallback, open_compiled, open_mapped};
use gramstore_reader::{Error, Loading, Options, Snapshot};
use pyo3::exceptions::{PyFileNotFoundError, PyOSError};
use pyo3::prelude::*;

use crate::interrupts::run_interruptibly;
use crate::job::Job;
use crate::keywords::KeywordSyntax;

/// Compiles and opens a model that cannot be mapped directly: an ARPA file, a compressed file or a pipe.
fn compile(py: Python<'_>, path: &Path, loading: Loading, is_quiet: bool) -> PyResult<Arc<Snapshot>> {
    // No other process could share the pages of the working file, and private ones may be huge pages.
    let loading = if loading == Loading::Lazy { loading } else { Loading::Copy };
    let path = path.to_owned();
    let compiled = Job { is_quiet, ..Job::default() }.run(py, move |resources| {
        open_compiled(&path, compile_with_fallback, loading, Options::default(), resources)
    })?;
    compiled.map_err(|error| {
        let is_other_data = error.downcast_ref().map(gramstore_compiler::Error::kind) == Some(ErrorKind::Usage);
        let help = if is_other_data { "\n  help: gramstore.train makes a model of text or counts" } else { "" };
        PyOSError::new_err(KeywordSyntax::without_keywords().render_error(&error) + help)
    })
}

/// Opens the store or model file at `path` for a Python `Model`, compiling it first if it cannot be memory-mapped. A
/// failure raises `OSError`, as in KenLM.
pub(crate) fn open(
    py: Python<'_>,
    path: &Path,
    version: Option<u64>,
    loading: Loading,
    is_quiet: bool,
) -> PyResult<Arc<Snapshot>> {
    let options = Options::default().loading(loading);
    let owned_path = path.to_owned();
    match run_interruptibly(py, move || open_mapped(&owned_path, version, Segments::ModelOnly, options))? {
        Ok(Some(snapshot)) => Ok(snapshot),
        Ok(None) => compile(py, path, loading, is_quiet),
        Err(error @ OpenError::NotFound(_)) => Err(PyFileNotFoundError::new_err(error.to_string())),
        Err(OpenError::Reader(Error::NoSuchVersion { .. })) if path.is_file() => {
            Err(PyOSError::new_err(OpenError::Unversioned(path.to_owned()).to_string()))
        }
        Err(error) => Err(PyOSError::new_err(error.to_string())),
    }
}
