//! Runs long work on background threads, while the calling thread shows progress and checks for Ctrl-C.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use gramstore_compiler::cleanup::remove_while_in_use;
use gramstore_compiler::{CancellationToken, ErrorKind, Message, Progress, Resources, ShardDone};
use gramstore_frontend::memory;
use gramstore_frontend::work_folder::hidden_folder;
use gramstore_segments::scratch::return_freed_memory;
use pyo3::exceptions::{PyOSError, PyValueError};
use pyo3::prelude::*;

use crate::arguments::absolute_path;
use crate::keywords::KeywordSyntax;

/// How often the Python thread that waits for a long operation checks for Ctrl-C and updates the progress display.
const TICK: Duration = Duration::from_millis(50);
/// How long a Python call waits for its background work to stop after Ctrl-C. Work that takes longer, in a large sort
/// or a blocked read, ends in the background after the call has returned.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(1);

/// The temporary folder, memory, threads and verbosity for one long operation called from Python, such as training or
/// saving a model. A field that is `None` takes its default.
#[derive(Default)]
pub(crate) struct Job {
    pub(crate) temp_dir: Option<PathBuf>,
    pub(crate) memory: Option<usize>,
    pub(crate) threads: Option<usize>,
    pub(crate) is_quiet: bool,
}

enum Event {
    Step(String, Option<u64>),
    Note(String),
    Warning(String),
}

/// Sends progress events from background work to the Python thread that displays them. Dropping it signals that the
/// work has ended.
struct Relay {
    events: Sender<Event>,
    bytes_done: Arc<AtomicU64>,
}

impl Relay {
    fn send(&self, event: Event) {
        // After cancellation there may be no receiver.
        let _ = self.events.send(event);
    }
}

impl Progress for Relay {
    fn step(&self, name: &str, bytes: Option<u64>) {
        self.bytes_done.store(0, Ordering::Relaxed);
        self.send(Event::Step(name.to_owned(), bytes));
    }

    fn advance(&self, bytes: u64) {
        self.bytes_done.fetch_add(bytes, Ordering::Relaxed);
    }

    fn shard_done(&self, _: ShardDone) {}

    fn note(&self, message: &str) {
        self.send(Event::Note(message.to_owned()));
    }

    fn warn(&self, message: &str) {
        self.send(Event::Warning(message.to_owned()));
    }

    fn note_with_options(&self, message: &Message) {
        self.note(&message.render(&KeywordSyntax::new()));
    }

    fn warn_with_options(&self, message: &Message) {
        self.warn(&message.render(&KeywordSyntax::new()));
    }
}

fn next_event(py: Python<'_>, events: &mut Receiver<Event>) -> Result<Event, RecvTimeoutError> {
    py.detach(move || events.recv_timeout(TICK))
}

/// Shows the progress events of background work on a Python `Display` object from `_progress.py`, until the work ends
/// or Python raises an exception.
fn watch(display: &Bound<'_, PyAny>, events: &mut Receiver<Event>, bytes_done: &AtomicU64) -> PyResult<()> {
    let py = display.py();
    loop {
        match next_event(py, events) {
            Ok(Event::Step(name, bytes)) => display.call_method1("step", (name, bytes))?,
            Ok(Event::Note(message)) => display.call_method1("note", (message,))?,
            Ok(Event::Warning(message)) => display.call_method1("warn", (message,))?,
            Err(RecvTimeoutError::Timeout) => display.call_method1("tick", (bytes_done.load(Ordering::Relaxed),))?,
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
        };
        py.check_signals()?;
    }
}

fn wait_for_stop(py: Python<'_>, events: &mut Receiver<Event>) {
    let start = Instant::now();
    while start.elapsed() < CANCEL_TIMEOUT {
        if let Err(RecvTimeoutError::Disconnected) = next_event(py, events) {
            return;
        }
    }
}

fn memory_budget(value: &Bound<'_, PyAny>) -> PyResult<usize> {
    memory::parse(value.str()?.to_str()?).map_err(|cause| PyValueError::new_err(format!("memory: {cause}")))
}

impl Job {
    pub(crate) fn from_keywords(
        memory: Option<&Bound<'_, PyAny>>,
        temp_dir: Option<&Bound<'_, PyAny>>,
        is_quiet: bool,
    ) -> PyResult<Self> {
        let memory = memory.map(memory_budget).transpose()?;
        Ok(Self { temp_dir: temp_dir.map(absolute_path).transpose()?, memory, threads: None, is_quiet })
    }

    /// Runs the closure `work` in its own thread pool, while the calling Python thread shows progress and checks for
    /// Ctrl-C. The outer error is Python's, such as `KeyboardInterrupt`, and the inner error is the work's.
    pub(crate) fn run<T: Send + 'static>(
        self,
        py: Python<'_>,
        work: impl FnOnce(&Resources) -> anyhow::Result<T> + Send + 'static,
    ) -> PyResult<anyhow::Result<T>> {
        let display = py.import("gramstore._progress")?.call_method1("Display", (self.is_quiet,))?;
        let folder = hidden_folder(self.temp_dir.as_deref()).map_err(|error| exception(&error))?;
        let (sender, mut events) = mpsc::channel();
        let bytes_done = Arc::new(AtomicU64::new(0));
        let relay = Relay { events: sender, bytes_done: bytes_done.clone() };
        let stop = CancellationToken::default();

        let in_folder = folder.path().to_owned();
        let worker_stop = stop.clone();
        let worker = std::thread::Builder::new().spawn(move || {
            let memory = memory::or_default(self.memory);
            let resources = Resources { folder: &in_folder, memory, progress: &relay, stop: worker_stop };
            // With 0 threads, rayon chooses. Each job has its own pool, since a forked child would not inherit the
            // threads of a global one.
            let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.unwrap_or(0));
            let outcome = pool.build_scoped(rayon::ThreadBuilder::run, |pool| pool.install(|| work(&resources)));
            return_freed_memory();
            outcome?
        })?;

        let watched = watch(&display, &mut events, &bytes_done);
        if watched.is_err() {
            stop.cancel();
            wait_for_stop(py, &mut events);
        }
        py.detach(|| remove_while_in_use(folder.path()));
        display.call_method0("clear")?;
        watched?;
        Ok(worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    }
}

/// Converts a Rust error to a Python `OSError` if I/O or reading a store failed, and otherwise to `ValueError`. The
/// message names Python keyword arguments instead of command-line flags.
pub(crate) fn exception(error: &anyhow::Error) -> PyErr {
    let compiler_kind = error.downcast_ref::<gramstore_compiler::Error>().map(gramstore_compiler::Error::kind);
    let is_io =
        compiler_kind == Some(ErrorKind::Io) || error.is::<io::Error>() || error.is::<gramstore_reader::Error>();
    let message = KeywordSyntax::new().render_error(error);
    if is_io { PyOSError::new_err(message) } else { PyValueError::new_err(message) }
}
