//! Opening a path as a snapshot. The path is a store, a model file, a KenLM binary, or a model that must be compiled.
//!
//! Opening has two steps, because each front end runs long work in its own way: [`open_mapped`] opens what can be mapped
//! as it is, and [`open_compiled`] opens the rest.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use gramstore_compiler::kenlm::binarize_with_words;
use gramstore_compiler::{ErrorKind, Resources, compile_model};
use gramstore_reader::internal::{SnapshotInternals, open_published, read_descriptor};
use gramstore_reader::{Error, Loading, Options, Snapshot};
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_schemas::paths::StorePaths;
use gramstore_segments::lm::ModelFile;

/// A function that converts a model that cannot be memory-mapped, such as an ARPA file, to a binary model file.
pub type Compile = fn(&Path, Loading, &Resources) -> Result<ModelFile, gramstore_compiler::Error>;

/// Which segments of a store to open.
#[derive(Clone, Copy, PartialEq)]
pub enum Segments {
    All,
    /// Open only the language model segment of a store version, and fail if it has none.
    ModelOnly,
}

/// Why a path could not be opened as a store, a model file or a KenLM binary.
#[derive(Debug)]
pub enum OpenError {
    /// No file or folder exists at the path that was given as a store or a model.
    NotFound(PathBuf),
    /// A version other than 1 was requested of a standalone model file, which unlike a store has no versions.
    Unversioned(PathBuf),
    Reader(Error),
}

impl Display for OpenError {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::NotFound(path) => {
                write!(out, "{} is not a store or a model: there is no such file or folder", path.display())
            }
            Self::Unversioned(path) => write!(out, "{} is a file, and has no versions", path.display()),
            Self::Reader(error) => error.fmt(out),
        }
    }
}

impl std::error::Error for OpenError {}

/// Opens the language model of a version of a store, and none of its other segments.
fn open_model_segment(store: &Path, version: Option<u64>, options: Options) -> Result<Snapshot, Error> {
    let paths = StorePaths::new(store);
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

/// Opens a store, a model file or a KenLM binary. Without a `version`, it opens the published version of a store.
///
/// Returns `None` for any other file, such as an ARPA file, a compressed model or a pipe, which needs [`open_compiled`].
pub fn open_mapped(
    path: &Path,
    version: Option<u64>,
    segments: Segments,
    options: Options,
) -> Result<Option<Arc<Snapshot>>, OpenError> {
    let opened = match version {
        _ if segments == Segments::ModelOnly && path.is_dir() => {
            open_model_segment(path, version, options).map(Arc::new)
        }
        Some(version) => options.open_version(path, version).map(Arc::new),
        None => options.open(path).map(|store| store.snapshot()),
    };
    match opened {
        Err(Error::NotAStore { .. }) if !path.exists() => Err(OpenError::NotFound(path.to_owned())),
        Err(Error::NotAStore { .. }) if !path.is_dir() => match version {
            None | Some(1) => Ok(None),
            Some(_) => Err(OpenError::Unversioned(path.to_owned())),
        },
        opened => opened.map(Some).map_err(OpenError::Reader),
    }
}

/// Compiles the model in a file with the function `compile`, and opens the result as if it were version 1 of a store.
pub fn open_compiled(
    path: &Path,
    compile: Compile,
    loading: Loading,
    options: Options,
    resources: &Resources,
) -> anyhow::Result<Arc<Snapshot>> {
    let model = compile(path, loading, resources)?;
    Ok(Arc::new(Snapshot::from_model_file(path, model, options)?))
}

/// Compiles an ARPA file to a binary model. If gramstore's parsing rules reject the file, retries with KenLM's, under
/// which a word is any bytes and `<S>` is not `<s>`.
pub fn compile_with_fallback(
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
