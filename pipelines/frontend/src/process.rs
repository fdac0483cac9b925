//! The entry point that the programs share: signal handling, error reporting and the exit status.

use std::io;

use anyhow::Result;
use gramstore_compiler::cleanup;

use crate::output::report;
use crate::stopping;

/// Returns whether the output was closed by its reader, such as `head`, which does not count as a failure.
fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// Runs the closure `work` as the body of a command-line program: installs the signal handlers first, and prints its
/// error, if any. Returns the exit status.
pub fn run(work: impl FnOnce() -> Result<()>) -> u8 {
    if let Err(error) = stopping::watch() {
        report(format!("warning: a signal will end the command without a clean-up: {error}"));
    }
    let outcome = work();
    let _no_stop_has_begun = cleanup::lock();
    match outcome {
        Ok(()) => 0,
        Err(error) if is_broken_pipe(&error) => 0,
        Err(error) => {
            report(format!("error: {error:#}"));
            1
        }
    }
}
