//! An open model and its origin, and the registry that lets unpickling reuse open models.

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};

use gramstore_frontend::saving;
use gramstore_query::{ModelQueries, Monitor, Queries};
use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{LanguageModel, Loading, Markers, Options, Snapshot};
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::lm::{InspectModel, ModelFile};
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;

/// The registry of this process's open models, with their paths, which unpickling searches before it opens one again. A
/// forked worker finds its parent's models here, even after `gramstore gc` has removed their files.
static OPEN: Mutex<Vec<(PathBuf, Weak<Snapshot>)>> = Mutex::new(Vec::new());

fn open_snapshots() -> MutexGuard<'static, Vec<(PathBuf, Weak<Snapshot>)>> {
    OPEN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn register_open(path: &Path, snapshot: &Arc<Snapshot>) {
    let mut open = open_snapshots();
    open.retain(|(_, known)| known.strong_count() > 0 && known.as_ptr() != Arc::as_ptr(snapshot));
    open.push((path.to_owned(), Arc::downgrade(snapshot)));
}

/// Returns a string that identifies a language model in a pickle: its checksum followed by its tokenization flags,
/// since two stores may tokenize differently for the same model.
pub(crate) fn model_checksum(snapshot: &Snapshot) -> String {
    let checksum = snapshot.descriptor().segments.get(&SegmentKind::Lm).map_or("", |segment| &segment.checksum);
    checksum.to_owned() + &Queries::new(snapshot).text_rule(SegmentKind::Lm).flags().concat()
}

/// Finds a model with this path, store version number and checksum that the process already has open, for unpickling to
/// reuse. The path must match because the checksum of a KenLM binary covers only a sample of its bytes.
pub(crate) fn find_open(path: &Path, version: u64, checksum: &str) -> Option<Arc<Snapshot>> {
    let open = open_snapshots();
    let mut at_path = open.iter().rev().filter(|(known, _)| known == path).filter_map(|(_, known)| known.upgrade());
    at_path.find(|known| known.version() == version && model_checksum(known) == checksum)
}

/// Whether the model is one that `kenlm.Model` opens too: a KenLM binary, or an ARPA file outside a store.
fn is_kenlm_input(snapshot: &Snapshot) -> bool {
    let descriptor = snapshot.descriptor();
    let source = descriptor.segments[&SegmentKind::Lm].options.get("source");
    // Only a published version has a time of creation.
    let is_arpa_file = descriptor.created.is_empty() && source.is_some_and(|source| source == "arpa");
    is_arpa_file || snapshot.lm().is_ok_and(|lm| lm.kenlm().is_some())
}

/// Whether `kenlm.Model` splits words at this byte although gramstore normally does not: a vertical tab or a form feed.
#[inline]
fn is_kenlm_separator(byte: u8) -> bool {
    matches!(byte, b'\x0B' | b'\x0C')
}

enum Origin {
    Path(PathBuf),
    /// A model that was trained or unpickled from bytes, and so has no source file. Once its path is requested, this
    /// holds the path of a temporary copy, and the Python object that deletes the copy.
    Trained(OnceLock<(PathBuf, Py<PyAny>)>),
}

pub(crate) struct Opened {
    origin: Origin,
    /// The store version or model file behind a Python `Model`. It always has a language model.
    pub(crate) snapshot: Arc<Snapshot>,
    pub(crate) loading: Loading,
    pub(crate) monitor: Monitor,
    splits_as_kenlm: bool,
}

impl Opened {
    pub(crate) fn at(path: PathBuf, snapshot: Arc<Snapshot>, loading: Loading) -> Self {
        register_open(&path, &snapshot);
        Self::new(Origin::Path(path), snapshot, loading)
    }

    pub(crate) fn trained(model: ModelFile) -> PyResult<Self> {
        let snapshot = Snapshot::from_model_file(Path::new("the trained model"), model, Options::default());
        let snapshot = snapshot.map_err(|error| PyOSError::new_err(error.to_string()))?;
        Ok(Self::new(Origin::Trained(OnceLock::new()), Arc::new(snapshot), Loading::Preload))
    }

    fn new(origin: Origin, snapshot: Arc<Snapshot>, loading: Loading) -> Self {
        let splits_as_kenlm = is_kenlm_input(&snapshot);
        let mut opened = Self { origin, snapshot, loading, monitor: Monitor::default(), splits_as_kenlm };
        // The first batch fills a table under a lock, which a fork must not find held.
        for raw in [false, true] {
            opened.queries(raw).score_one(b"a", Markers::BOTH, |_| ());
        }
        // That batch is no part of the user's text.
        opened.monitor = Monitor::default();
        opened
    }

    /// Replaces the vertical tabs and form feeds in a query's text with spaces if the model is a KenLM binary or an
    /// ARPA file, so that words are split as `kenlm.Model` splits them.
    #[inline]
    pub(crate) fn normalize_separators<'t>(&self, text: &'t [u8]) -> Cow<'t, [u8]> {
        // Without an early exit the search is vectorized.
        if !self.splits_as_kenlm || !text.iter().fold(false, |found, &byte| found | is_kenlm_separator(byte)) {
            return text.into();
        }
        text.iter().map(|&byte| if is_kenlm_separator(byte) { b' ' } else { byte }).collect()
    }

    /// Returns the interface for scoring and sampling text with the open language model. With the flag `raw`, it skips
    /// the model's tokenization rules.
    #[inline]
    pub(crate) fn queries(&self, raw: bool) -> ModelQueries<'_> {
        Queries::new(&self.snapshot).raw(raw).monitored(&self.monitor).model().expect("it was there on opening")
    }

    /// Returns the language model, for calls that need no tokenization.
    #[inline]
    pub(crate) fn lm(&self) -> &LanguageModel {
        self.snapshot.lm().expect("it was there on opening")
    }

    /// Returns the path that the model was opened from, or `None` for a trained model.
    pub(crate) fn source(&self) -> Option<&Path> {
        match &self.origin {
            Origin::Path(path) => Some(path),
            Origin::Trained(_) => None,
        }
    }

    /// Returns a path to the model, for libraries that copy the file. A trained model is first saved to a temporary
    /// file.
    pub(crate) fn path(&self, py: Python<'_>) -> PyResult<&Path> {
        let copy = match &self.origin {
            Origin::Path(path) => return Ok(path),
            Origin::Trained(copy) => copy,
        };
        if let Some((path, _)) = copy.get() {
            return Ok(path);
        }
        let keeper = py.import("gramstore._temporary")?.call_method0("ModelCopy")?;
        let path: PathBuf = keeper.getattr("path")?.extract()?;
        let saved = py.detach(|| saving::as_model(&self.snapshot, &path));
        saved.map_err(|error| PyOSError::new_err(format!("{error:#}")))?;
        let (path, _) = copy.get_or_init(|| (path, keeper.unbind()));
        Ok(path)
    }
}
