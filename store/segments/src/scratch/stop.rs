//! Asking a build to end, for a process that goes on after it.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Clones share one request. The work notices it at its next array, file or chunk of input, and fails.
#[derive(Clone, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    pub fn request(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub fn is_requested(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// The error is not of the kind `Interrupted`, after which readers and writers try again.
    #[inline]
    pub fn check(&self) -> io::Result<()> {
        if self.is_requested() { Err(io::Error::other("the work was stopped")) } else { Ok(()) }
    }
}
