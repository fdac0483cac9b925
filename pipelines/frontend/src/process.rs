//! How a program begins and ends.

use std::io;

use anyhow::Result;
use gramstore_compiler::cleanup;

use crate::output::tell;
use crate::stopping;

/// A reader that has seen enough, such as `head`, is no failure.
fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// Runs the whole work of a process, whose signals it takes over. Returns the exit status.
pub fn run(work: impl FnOnce() -> Result<()>) -> u8 {
    if let Err(error) = stopping::watch() {
        tell(format!("warning: a signal will end the command without a clean-up: {error}"));
    }
    let outcome = work();
    let _no_stop_has_begun = cleanup::lock();
    match outcome {
        Ok(()) => 0,
        Err(error) if is_broken_pipe(&error) => 0,
        Err(error) => {
            tell(format!("error: {error:#}"));
            1
        }
    }
}
