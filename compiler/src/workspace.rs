//! The resources that all steps of a build share: memory, threads, progress reports and the cluster engine.

use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, ScopedJoinHandle};

use gramstore_segments::CancellationToken;
use gramstore_segments::scratch::Scratch;

use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::machine::available_memory;
use crate::message::{message, option};
use crate::progress::Progress;

/// Waits for a thread and returns its result. If the thread panicked, resumes the panic in the caller.
pub(crate) fn join<T>(thread: ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// The working folder, memory budget, progress receiver and cancellation token for an operation that has no store. The
/// operation runs on the current rayon pool.
pub struct Resources<'a> {
    /// An empty folder for working files, which the caller removes.
    pub folder: &'a Path,
    /// The operation's memory budget, in bytes.
    pub memory: usize,
    pub progress: &'a dyn Progress,
    /// Cancelling this token makes the work fail soon after.
    pub stop: CancellationToken,
}

/// The resources that every step of a build shares: memory, temporary files, threads, progress reports and any cluster.
pub(crate) struct Workspace<'a> {
    /// The allocator of working arrays, which are in RAM while the memory budget lasts, and then in temporary files.
    pub(crate) scratch: Scratch,
    pub(crate) temp: &'a Path,
    /// The total memory budget of the build, in bytes.
    pub(crate) memory: usize,
    /// The bytes of memory that the system allows the process, regardless of the build's own memory budget.
    pub(crate) max_memory: usize,
    /// The number of threads in the current rayon pool.
    pub(crate) threads: usize,
    pub(crate) progress: &'a dyn Progress,
    /// The cluster engine that runs the sorts. `None` sorts locally.
    pub(crate) engine: Option<&'a dyn Engine>,
    next_id: AtomicUsize,
}

impl<'a> Workspace<'a> {
    pub(crate) fn new(
        temp: &'a Path,
        memory: usize,
        engine: Option<&'a dyn Engine>,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        Self::from_scratch(Scratch::new(temp, memory), temp, engine, progress)
    }

    pub(crate) fn from_resources(resources: &Resources<'a>) -> Result<Self> {
        let scratch = Scratch::until(resources.stop.clone(), resources.folder, resources.memory);
        Self::from_scratch(scratch, resources.folder, None, resources.progress)
    }

    fn from_scratch(
        scratch: Scratch,
        temp: &'a Path,
        engine: Option<&'a dyn Engine>,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        let memory = scratch.budget();
        if let Err(error) = scratch.file() {
            return Err(Error::io(error)
                .at(temp.display())
                .help(message![option("temp-dir"), " must be a folder that can be written"]));
        }
        let threads = rayon::current_num_threads();
        let max_memory = available_memory();
        Ok(Self { scratch, temp, memory, max_memory, threads, progress, engine, next_id: AtomicUsize::new(0) })
    }

    /// Runs two sorting jobs in parallel and returns both results. On a cluster they mostly wait, so each gets a thread
    /// of its own instead of a rayon worker.
    pub(crate) fn sort_both<A: Send, B: Send>(
        &self,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        if self.engine.is_none() {
            return rayon::join(first, second);
        }
        thread::scope(|scope| {
            let second = scope.spawn(second);
            (first(), join(second))
        })
    }

    /// Calls `sort` for each of the trie levels `levels` in parallel, as [`Self::sort_both`] does, and returns the
    /// results in level order.
    pub(crate) fn sort_each<T: Send>(&self, levels: Range<usize>, sort: &(dyn Fn(usize) -> T + Sync)) -> Vec<T> {
        if levels.len() <= 1 {
            return levels.map(sort).collect();
        }
        let middle = levels.start.midpoint(levels.end);
        let (mut lower, upper) =
            self.sort_both(|| self.sort_each(levels.start..middle, sort), || self.sort_each(middle..levels.end, sort));
        lower.extend(upper);
        lower
    }

    /// Returns a number that is unique within this build's workspace, for naming a cluster table or a temporary folder.
    pub(crate) fn next_unique_id(&self) -> usize {
        self.next_id.fetch_add(1, Ordering::Relaxed)
    }
}
