//! A store that follows its published version, in each process that uses it.

use std::num::NonZeroUsize;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use gramstore_query::{CountQueries, DEFAULT_K, Method, Monitor, NextWords, PhraseCause, Queries};
use gramstore_reader::internal::clone_after_fork;
use gramstore_reader::{Error, Event, Follower, Loading, NotListable, PhraseError, Snapshot};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyLookupError, PyOSError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use crate::arguments::{absolute_path, choice, text};
use crate::interrupts::{SignalChecker, run_interruptibly};
use crate::memory::reserve;
use crate::model::Model;
use crate::opened::Opened;
use crate::texts::answer_all;
use crate::warnings::{issue_warnings, warn};

/// The total size of text pairs from which their relatedness is scored on a separate thread that Ctrl-C can abandon.
/// Less text is scored in milliseconds.
const MIN_INTERRUPTIBLE_BYTES: usize = 1 << 10;
/// The bytes of text pairs that `related_batch` scores at a time. This bounds the work that continues in the background
/// after Ctrl-C.
const CHUNK_BYTES: usize = 1 << 16;

type Pair = (String, String);

/// A store and the thread that polls it for new versions, in one process.
struct Following {
    /// The id of the process that started polling the store for new versions. A forked child inherits this id, but not
    /// the polling thread.
    process: u32,
    store: gramstore_reader::Store,
    /// The thread that polls the store for new versions, and a channel of its error messages for versions that failed
    /// to open. `None` if polling is off.
    follower: Option<(Follower, Receiver<String>)>,
}

impl Following {
    fn start(store: gramstore_reader::Store, poll: Option<Duration>) -> Self {
        let (sender, refusals) = mpsc::channel();
        let report = move |event: Event| {
            if let Event::Refused { error, .. } = event {
                let _ = sender.send(error.to_string());
            }
        };
        let follower = poll.map(|poll| (store.follow(poll, report), refusals));
        Self { process: std::process::id(), store, follower }
    }

    fn is_inherited(&self) -> bool {
        self.process != std::process::id()
    }

    /// Removes and returns the oldest unreported error message about a newly published version that the polling thread
    /// failed to open.
    fn take_refusal(&self) -> Option<String> {
        let (_, refusals) = self.follower.as_ref()?;
        refusals.try_recv().ok()
    }
}

impl Drop for Following {
    fn drop(&mut self) {
        // A child would wait for ever for its parent's thread to end.
        if self.is_inherited() {
            std::mem::forget(self.follower.take());
        }
    }
}

/// A store, opened for queries. It checks for a new version every poll seconds, or only on refresh() if poll is None.
/// Each call is answered from a single version.
#[pyclass(frozen, module = "gramstore")]
pub(crate) struct Store {
    path: PathBuf,
    poll: Option<Duration>,
    following: Mutex<Following>,
    monitor: Monitor,
}

/// Returns the `LookupError` for a missing segment, or for a layout that cannot list n-grams.
fn lookup_error(error: impl ToString) -> PyErr {
    PyLookupError::new_err(error.to_string())
}

fn cannot_open(py: Python<'_>, path: &Path, error: Error) -> PyErr {
    if !matches!(error, Error::NotAStore { .. }) || !path.is_file() {
        return PyOSError::new_err(error.to_string());
    }
    let file = match py.import("shlex").and_then(|shlex| shlex.call_method1("quote", (path.as_os_str(),))) {
        Ok(quoted) => quoted,
        Err(error) => return error,
    };
    PyOSError::new_err(format!(
        "{file} is a file, not a store; open it as a Model, or compile it and open STORE: gramstore build STORE {file}"
    ))
}

fn too_many_words(error: PhraseError) -> PyErr {
    PyValueError::new_err(format!("{}; use method='text' for more, or 'vector' if there are vectors", error.cause()))
}

fn poll_interval(seconds: f64) -> PyResult<Duration> {
    let interval = Duration::try_from_secs_f64(seconds).ok().filter(|interval| !interval.is_zero());
    interval.ok_or_else(|| PyValueError::new_err("poll must be seconds above 0, or None"))
}

fn pair_of_texts(item: &Bound<'_, PyAny>) -> PyResult<Pair> {
    // A str and a dict are iterable too, but yield characters and keys.
    if item.is_instance_of::<PyString>() || item.is_instance_of::<PyDict>() {
        return Err(PyTypeError::new_err(format!("expected a pair of texts, not {}", item.get_type().name()?)));
    }
    // Three items are enough to reject an iterable that is too long.
    let sides: Vec<String> = item.try_iter()?.take(3).map(|side| side?.extract()).collect::<PyResult<_>>()?;
    let [a, b] = sides.try_into().map_err(|_| PyValueError::new_err("a pair must have two texts"))?;
    Ok((a, b))
}

/// Returns the total bytes of two texts whose relatedness is to be scored, plus 1 so that empty pairs also count
/// towards the size limit of a batch.
fn pair_bytes((a, b): &Pair) -> usize {
    a.len() + b.len() + 1
}

fn relate(
    py: Python<'_>,
    snapshot: Arc<Snapshot>,
    pairs: Vec<Pair>,
    method: Option<Method>,
    raw: bool,
) -> PyResult<Vec<f64>> {
    let is_short = pairs.iter().map(pair_bytes).sum::<usize>() < MIN_INTERRUPTIBLE_BYTES;
    let work = move || Queries::new(&snapshot).raw(raw).relater(method).map(|relater| relater.related_batch(&pairs));
    let answers = if is_short { py.detach(work) } else { run_interruptibly(py, work)? };
    answers.map_err(lookup_error)?.into_iter().map(|related| Ok(related.map_err(too_many_words)?.score)).collect()
}

/// The Python exception, such as `KeyboardInterrupt`, that ended a wildcard search for n-grams early.
struct SearchError(PyErr);

impl From<NotListable> for SearchError {
    fn from(error: NotListable) -> Self {
        Self(lookup_error(error))
    }
}

impl Store {
    /// Returns the Rust store behind a Python `Store`, restarting the thread that polls for new versions if the process
    /// has forked. Issues a Python warning if a new version failed to open.
    fn reader(&self, py: Python<'_>) -> PyResult<gramstore_reader::Store> {
        let mut following = self.following.lock().unwrap_or_else(PoisonError::into_inner);
        let is_new_process = following.is_inherited();
        if is_new_process {
            *following = Following::start(clone_after_fork(&following.store), self.poll);
        }
        let store = following.store.clone();
        let refusal = following.take_refusal();
        drop(following);
        if is_new_process && self.poll.is_some() {
            // The fork may have been long ago. If this fails, so will the follower, which reports it.
            let _ = py.detach(|| store.refresh());
        }
        if let Some(cause) = refusal {
            warn(py, &format!("keeping version {}: {cause}", store.snapshot().version()))?;
        }
        Ok(store)
    }

    fn snapshot(&self, py: Python<'_>) -> PyResult<Arc<Snapshot>> {
        Ok(self.reader(py)?.snapshot())
    }

    fn counts<'s>(&'s self, snapshot: &'s Snapshot, raw: bool) -> PyResult<CountQueries<'s>> {
        Queries::new(snapshot).raw(raw).monitored(&self.monitor).counts().map_err(lookup_error)
    }
}

#[pymethods]
impl Store {
    #[new]
    #[pyo3(signature = (path, poll=Some(1.0)), text_signature = "(path, poll=1.0)")]
    fn new(py: Python<'_>, path: &Bound<'_, PyAny>, poll: Option<f64>) -> PyResult<Self> {
        let path = absolute_path(path)?;
        let poll = poll.map(poll_interval).transpose()?;
        let owned_path = path.clone();
        let store = run_interruptibly(py, move || gramstore_reader::Store::open(&owned_path))?;
        let store = store.map_err(|error| cannot_open(py, &path, error))?;
        Ok(Self { path, poll, following: Mutex::new(Following::start(store, poll)), monitor: Monitor::default() })
    }

    /// The absolute path of the store.
    #[getter]
    fn path(&self) -> &[u8] {
        self.path.as_os_str().as_bytes()
    }

    /// The version that queries are answered from.
    #[getter]
    fn version(&self, py: Python<'_>) -> PyResult<u64> {
        Ok(self.snapshot(py)?.version())
    }

    /// Switches to the published version now, and returns its number. On OSError the store keeps its current version.
    fn refresh(&self, py: Python<'_>) -> PyResult<u64> {
        let store = self.reader(py)?;
        let refreshed = store.clone();
        run_interruptibly(py, move || refreshed.refresh())?.map_err(|error| cannot_open(py, &self.path, error))?;
        Ok(store.snapshot().version())
    }

    /// Returns the language model of the current version. The Model does not follow later versions.
    fn model(&self, py: Python<'_>) -> PyResult<Model> {
        let snapshot = self.snapshot(py)?;
        snapshot.lm().map_err(lookup_error)?;
        Ok(Model::from_opened(Opened::at(self.path.clone(), snapshot, Loading::Lazy)))
    }

    /// Returns the count of an n-gram, or 0 if it is absent.
    #[pyo3(signature = (gram, *, raw=false))]
    fn count(&self, gram: &Bound<'_, PyAny>, raw: bool) -> PyResult<u64> {
        let snapshot = self.snapshot(gram.py())?;
        let count = self.counts(&snapshot, raw)?.count(text(gram)?);
        issue_warnings(gram.py(), &self.monitor)?;
        Ok(count)
    }

    /// Returns the count of each n-gram. This is faster than a loop over count, and releases the GIL.
    #[pyo3(signature = (grams, *, raw=false))]
    fn count_batch(&self, grams: &Bound<'_, PyAny>, raw: bool) -> PyResult<Vec<u64>> {
        let snapshot = self.snapshot(grams.py())?;
        let counts = self.counts(&snapshot, raw)?;
        // The first batch fills a table under a lock, which a fork must not find held.
        counts.count_batch(&["a"]);
        let found = answer_all(grams, NonZeroUsize::MIN, |grams| counts.count_batch(grams))?;
        issue_warnings(grams.py(), &self.monitor)?;
        Ok(found)
    }

    /// Returns the k most likely words after a context, each with its log10 probability or its count. by is
    /// "probability" or "count". The default is "probability" if the version has a model.
    #[pyo3(signature = (context, k=DEFAULT_K, *, by=None, raw=false), text_signature = "($self, context, k=10, *, by=None, raw=False)")]
    fn next_words<'py>(
        &self,
        context: &Bound<'py, PyAny>,
        k: usize,
        by: Option<&str>,
        raw: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = context.py();
        let context = text(context)?;
        let snapshot = self.snapshot(py)?;
        let by = by.map(|name| choice("by", name)).transpose()?;
        match py.detach(|| Queries::new(&snapshot).raw(raw).next_words(context, by, k)).map_err(lookup_error)? {
            NextWords::Probable(words) => {
                let logprobs: Vec<_> = words.into_iter().map(|(word, score)| (word, score.logprob)).collect();
                logprobs.into_bound_py_any(py)
            }
            NextWords::Counted(words) => words.into_bound_py_any(py),
        }
    }

    /// Returns the n-grams that match a pattern such as "the * of", with their counts, most frequent first.
    #[pyo3(signature = (pattern, k=None, min_count=1, *, raw=false))]
    fn matches(
        &self,
        pattern: &Bound<'_, PyAny>,
        k: Option<usize>,
        min_count: u64,
        raw: bool,
    ) -> PyResult<Vec<(String, u64)>> {
        let py = pattern.py();
        let pattern = text(pattern)?;
        let snapshot = self.snapshot(py)?;
        let counts = self.counts(&snapshot, raw)?;
        let mut signals = SignalChecker::default();
        let check_signals = || signals.count_work(1).map_err(SearchError);
        let found = py.detach(|| counts.matches_while(pattern, k.unwrap_or(usize::MAX), min_count, check_signals));
        let found = found.map_err(|SearchError(error)| error)?;
        issue_warnings(py, &self.monitor)?;
        Ok(found)
    }

    /// Returns the relatedness of a and b, from 0 to 1. method is "trwp" for phrases, "gtm" for words, "text" for
    /// texts, or "vector" for any of them. The default is "trwp", or "vector" if the version has vectors and no
    /// contexts.
    #[pyo3(signature = (a, b, method=None, *, raw=false))]
    fn related(&self, py: Python<'_>, a: String, b: String, method: Option<&str>, raw: bool) -> PyResult<f64> {
        let method = method.map(|name| choice("method", name)).transpose()?;
        Ok(relate(py, self.snapshot(py)?, vec![(a, b)], method, raw)?[0])
    }

    /// Returns the relatedness of each pair of texts, from 0 to 1. See related for the methods.
    #[pyo3(signature = (pairs, method=None, *, raw=false))]
    fn related_batch(&self, pairs: &Bound<'_, PyAny>, method: Option<&str>, raw: bool) -> PyResult<Vec<f64>> {
        let py = pairs.py();
        let method = method.map(|name| choice("method", name)).transpose()?;
        let snapshot = self.snapshot(py)?;
        let mut scores = Vec::new();
        reserve(&mut scores, pairs.len().unwrap_or(0))?;
        let mut items = pairs.try_iter()?;
        loop {
            let mut chunk = Vec::new();
            let mut bytes = 0;
            while bytes < CHUNK_BYTES
                && let Some(item) = items.next()
            {
                let pair = pair_of_texts(&item?)?;
                bytes += pair_bytes(&pair);
                chunk.push(pair);
            }
            reserve(&mut scores, chunk.len())?;
            scores.extend(relate(py, snapshot.clone(), chunk, method, raw)?);
            if bytes < CHUNK_BYTES {
                return Ok(scores);
            }
            py.check_signals()?;
        }
    }

    /// Returns the k words nearest in meaning to a word or phrase, each with a score from 0 to 1. The list is empty if
    /// no word of the phrase has a vector. Without min_count, words rarer than one in a million tokens are omitted.
    #[pyo3(signature = (phrase, k=DEFAULT_K, min_count=None, *, raw=false), text_signature = "($self, phrase, k=10, min_count=None, *, raw=False)")]
    fn similar<'py>(
        &self,
        py: Python<'py>,
        phrase: &str,
        k: usize,
        min_count: Option<u64>,
        raw: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        let snapshot = self.snapshot(py)?;
        let similar =
            py.detach(|| Queries::new(&snapshot).raw(raw).similar(phrase, k, min_count)).map_err(lookup_error)?;
        similar.words.into_bound_py_any(py)
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        Ok(format!("<Store {}, version {}>", self.path.display(), self.version(py)?))
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let arguments = (self.path(), self.poll.map(|poll| poll.as_secs_f64()));
        Ok((py.get_type::<Self>().into_any(), arguments.into_bound_py_any(py)?))
    }
}
