//! What every step of a build works with.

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

/// The result of a thread, whose panic goes on here.
pub(crate) fn join<T>(thread: ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// What work outside a store may use. It runs on the current rayon pool.
pub struct Resources<'a> {
    /// An empty folder for working files, which the caller removes.
    pub folder: &'a Path,
    /// In bytes.
    pub memory: usize,
    pub progress: &'a dyn Progress,
    /// Cancelling this token makes the work fail soon after.
    pub stop: CancellationToken,
}

pub(crate) struct Workspace<'a> {
    /// Working arrays: in RAM while that lasts, and then in `temp`.
    pub(crate) scratch: Scratch,
    pub(crate) temp: &'a Path,
    /// The whole budget, in bytes.
    pub(crate) memory: usize,
    /// What the process may use, whatever the budget.
    pub(crate) max_memory: usize,
    /// Those of the current rayon pool.
    pub(crate) threads: usize,
    pub(crate) progress: &'a dyn Progress,
    /// Does the sorts, if there is one.
    pub(crate) engine: Option<&'a dyn Engine>,
    numbers_given: AtomicUsize,
}

impl<'a> Workspace<'a> {
    pub(crate) fn new(
        temp: &'a Path,
        memory: usize,
        engine: Option<&'a dyn Engine>,
        progress: &'a dyn Progress,
    ) -> Result<Self> {
        Self::around(Scratch::new(temp, memory), temp, engine, progress)
    }

    pub(crate) fn with(resources: &Resources<'a>) -> Result<Self> {
        let scratch = Scratch::until(resources.stop.clone(), resources.folder, resources.memory);
        Self::around(scratch, resources.folder, None, resources.progress)
    }

    fn around(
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
        Ok(Self { scratch, temp, memory, max_memory, threads, progress, engine, numbers_given: AtomicUsize::new(0) })
    }

    /// Runs two pieces of work with sorts in them side by side. On a cluster each mostly waits, and so has a thread of its own.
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

    /// The same for the sort of each of some levels.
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

    /// A number that no other caller gets, to make a name from.
    pub(crate) fn fresh_number(&self) -> usize {
        self.numbers_given.fetch_add(1, Ordering::Relaxed)
    }
}
