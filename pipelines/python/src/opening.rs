//! From a path to the snapshot of its model.

use std::path::Path;
use std::sync::Arc;

use gramstore_compiler::kenlm::binarize_with_words;
use gramstore_compiler::{ErrorKind, Resources, compile_model};
use gramstore_reader::internal::{SnapshotInternals, open_published, read_descriptor};
use gramstore_reader::{Error, Loading, Options, Snapshot};
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_schemas::paths::StorePaths;
use gramstore_segments::lm::ModelFile;
use pyo3::exceptions::{PyFileNotFoundError, PyOSError};
use pyo3::prelude::*;

use crate::interrupts::run_interruptibly;
use crate::job::Job;

/// The model of a version, and none of its other segments.
fn open_in_store(path: &Path, version: Option<u64>, options: Options) -> Result<Snapshot, Error> {
    let paths = StorePaths::new(path);
    let open = |version: u64| {
        let mut descriptor = read_descriptor(&paths, version)?;
        descriptor.segments.retain(|&kind, _| kind == SegmentKind::Lm);
        let snapshot = Snapshot::open(&paths, descriptor, options)?;
        snapshot.lm()?;
        Ok(snapshot)
    };
    match version {
        Some(version) => open(version),
        None => open_published(&paths, open),
    }
}

/// Compiles an ARPA file by our rules, or else by KenLM's, under which a word is any bytes and `<S>` is not `<s>`.
fn compile_with_fallback(
    path: &Path,
    loading: Loading,
    resources: &Resources,
) -> Result<ModelFile, gramstore_compiler::Error> {
    let refusal = match compile_model(path, loading, resources) {
        // A pipe cannot be read again.
        Err(error) if error.kind() == ErrorKind::Input && path.is_file() => error,
        outcome => return outcome,
    };
    resources.progress.note("reading the model again, by KenLM's rules");
    // The first attempt has left its working files behind.
    let folder = resources.folder.join("kenlm-rules");
    std::fs::create_dir(&folder)?;
    let resources = &Resources { folder: &folder, stop: resources.stop.clone(), ..*resources };
    // A limit of KenLM's structures is beside the point for a file that ours would hold once it is repaired.
    binarize_with_words(path, loading, resources)
        .map_err(|error| if error.kind() == ErrorKind::Limit { refusal } else { error })
}

/// For what cannot be mapped as it is: an ARPA file, or any model that is compressed or in a pipe.
fn compile(py: Python<'_>, path: &Path, loading: Loading, is_quiet: bool) -> PyResult<Snapshot> {
    // No other process could share the pages of the working file, and private ones may be huge pages.
    let loading = if loading == Loading::Lazy { loading } else { Loading::Copy };
    let path = path.to_owned();
    let compiled = Job { is_quiet, ..Job::default() }.run(py, move |resources| {
        let model = compile_with_fallback(&path, loading, resources)?;
        Ok(Snapshot::of_model(&path, model, Options::default())?)
    })?;
    compiled.map_err(|error| {
        let is_other_data = error.downcast_ref().map(gramstore_compiler::Error::kind) == Some(ErrorKind::Usage);
        let help = if is_other_data { "\n  help: gramstore.train makes a model of text or counts" } else { "" };
        PyOSError::new_err(format!("{error:#}{help}"))
    })
}

/// Each failure is an `OSError`, as in KenLM.
pub(crate) fn open(
    py: Python<'_>,
    path: &Path,
    version: Option<u64>,
    loading: Loading,
    is_quiet: bool,
) -> PyResult<Arc<Snapshot>> {
    let name = path.display();
    let options = Options::default().loading(loading);
    if !path.try_exists().map_err(|error| PyOSError::new_err(format!("{name}: {error}")))? {
        let message = format!("{name} is not a store or a model: there is no such file or folder");
        return Err(PyFileNotFoundError::new_err(message));
    }
    let owned_path = path.to_owned();
    let opened = if path.is_dir() {
        run_interruptibly(py, move || open_in_store(&owned_path, version, options))?
    } else if version.is_some_and(|version| version != 1) {
        return Err(PyOSError::new_err(format!("{name} is a file, and has no versions")));
    } else if !path.is_file() {
        return compile(py, path, loading, is_quiet).map(Arc::new);
    } else {
        run_interruptibly(py, move || options.open_version(&owned_path, 1))?
    };
    match opened {
        Err(Error::NotAStore { .. }) if path.is_file() => compile(py, path, loading, is_quiet).map(Arc::new),
        opened => opened.map(Arc::new).map_err(|error| PyOSError::new_err(error.to_string())),
    }
}
