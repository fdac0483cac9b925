//! The service's log, which is its standard error.

use std::fmt::Display;
use std::io::{self, Write};

/// That a message cannot be written is no reason to stop.
pub(crate) fn log(message: impl Display) {
    let _ = writeln!(io::stderr(), "{message}");
}
