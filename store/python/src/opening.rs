//! Opening the model of a version, and finding it again when it is unpickled.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use gramstore_query::Queries;
use gramstore_reader::internal::{SnapshotInternals, open_published, read_descriptor};
use gramstore_reader::{Error, Loading, Options, Snapshot};
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_schemas::paths::StorePaths;
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;

/// The snapshots of this process's models. A forked worker finds its parent's here, even after `gc`.
static OPEN: Mutex<Vec<Weak<Snapshot>>> = Mutex::new(Vec::new());

fn open_snapshots() -> MutexGuard<'static, Vec<Weak<Snapshot>>> {
    OPEN.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn remember(snapshot: &Arc<Snapshot>) {
    let mut open = open_snapshots();
    open.retain(|known| known.strong_count() > 0 && known.as_ptr() != Arc::as_ptr(snapshot));
    open.push(Arc::downgrade(snapshot));
}

/// Two stores may have the same model, and make tokens of their queries in different ways.
pub(crate) fn model_checksum(snapshot: &Snapshot) -> String {
    let checksum = snapshot.descriptor().segments.get(&SegmentKind::Lm).map_or("", |segment| &segment.checksum);
    checksum.to_owned() + &Queries::of(snapshot).text_rule(SegmentKind::Lm).flags().concat()
}

pub(crate) fn recall(version: u64, checksum: &str) -> Option<Arc<Snapshot>> {
    open_snapshots()
        .iter()
        .filter_map(Weak::upgrade)
        .find(|known| known.version() == version && model_checksum(known) == checksum)
}

/// Opens the model of a version, and none of its other segments.
pub(crate) fn open_model(path: &Path, version: Option<u64>, loading: Loading) -> Result<Arc<Snapshot>, Error> {
    let paths = StorePaths::new(path);
    let open = |version: u64| {
        let mut descriptor = read_descriptor(&paths, version)?;
        descriptor.segments.retain(|&kind, _| kind == SegmentKind::Lm);
        let snapshot = Snapshot::open(&paths, descriptor, Options::default().loading(loading))?;
        snapshot.lm()?;
        Ok(Arc::new(snapshot))
    };
    match version {
        Some(version) => open(version),
        None => open_published(&paths, open),
    }
}

/// An `OSError`, as KenLM raises. For a file it names the command that makes a store of it.
pub(crate) fn cannot_open(py: Python<'_>, path: &Path, error: Error) -> PyErr {
    if !path.is_file() {
        return PyOSError::new_err(error.to_string());
    }
    let file = match py.import("shlex").and_then(|shlex| shlex.call_method1("quote", (path.as_os_str(),))) {
        Ok(quoted) => quoted,
        Err(error) => return error,
    };
    PyOSError::new_err(format!(
        "{file} is a file, not a store; compile it once, and open STORE: gramstore build STORE {file}"
    ))
}
