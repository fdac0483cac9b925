//! The service's log, which is its standard error.

use std::fmt::Display;
use std::io::{self, Write};

/// Writes a line to standard error, and ignores a failure to write.
pub(crate) fn log(message: impl Display) {
    let _ = writeln!(io::stderr(), "{message}");
}
