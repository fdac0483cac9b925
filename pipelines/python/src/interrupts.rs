//! Ctrl-C during a call that has released the GIL.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use pyo3::prelude::*;

/// How often a call that has released Python's GIL checks for Ctrl-C. Each check takes the GIL, which may mean waiting
/// for milliseconds.
const CHECK_INTERVAL: Duration = Duration::from_millis(50);
/// How many steps of work pass between two reads of the clock to see whether a check for Ctrl-C is due. Each step is a
/// few cache misses at most.
const STEPS_PER_CLOCK_READ: usize = 1 << 12;

/// Runs Python's signal handlers now and then, from a loop that does not hold the GIL.
#[derive(Default)]
pub(crate) struct SignalChecker {
    /// When the wait until the next check for Ctrl-C began. It starts as `None`, so that a call too short for any check
    /// never reads the clock.
    last_check: Option<Instant>,
    steps: usize,
}

impl SignalChecker {
    /// Runs Python's signal handlers if enough time has passed since they last ran, and fails with their exception,
    /// such as `KeyboardInterrupt`.
    pub(crate) fn check(&mut self) -> PyResult<()> {
        if self.last_check.get_or_insert_with(Instant::now).elapsed() < CHECK_INTERVAL {
            return Ok(());
        }
        Python::attach(|py| py.check_signals())?;
        self.last_check = None;
        Ok(())
    }

    /// Records that a loop has done a given number of short steps of work, and after enough of them calls
    /// [`Self::check`] to look for Ctrl-C.
    #[inline]
    pub(crate) fn count_work(&mut self, steps: usize) -> PyResult<()> {
        self.steps += steps;
        if self.steps < STEPS_PER_CLOCK_READ {
            return Ok(());
        }
        self.steps = 0;
        self.check()
    }
}

/// Runs the closure `work`, which has no loop to check signals from, on a thread of its own. After Ctrl-C this returns
/// at once, and the work runs to its end in the background.
pub(crate) fn run_interruptibly<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> T + Send + 'static,
) -> PyResult<T> {
    let (sender, finished) = mpsc::channel::<()>();
    let worker = std::thread::Builder::new().spawn(move || {
        // Dropping the sender wakes the caller, also after a panic.
        let _sender = sender;
        work()
    })?;
    py.detach(move || {
        while finished.recv_timeout(CHECK_INTERVAL) == Err(RecvTimeoutError::Timeout) {
            Python::attach(|py| py.check_signals())?;
        }
        Ok(worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
