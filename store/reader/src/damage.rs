//! Distinguishes damaged files from failures to read them. Only a damaged file may be repaired, replaced or skipped.

use std::io::ErrorKind;

use gramstore_segments::FormatError;

use crate::error::Error;

/// Returns whether an error means that a file is missing or differs from what was written.
///
/// A file from a later release is not damage. Nor is a lack of permission, memory or file descriptors: the same call
/// may succeed for another user, or a moment later.
pub fn is_damage(error: &Error) -> bool {
    match error {
        Error::File { cause: FormatError::Io(cause), .. } => cause.kind() == ErrorKind::NotFound,
        Error::File { cause, .. } => matches!(cause, FormatError::Damaged(_)),
        Error::NotAStore { .. } | Error::NoSuchVersion { .. } | Error::NoSuchSegment { .. } => true,
    }
}

/// Turns an error about a missing or damaged file into `Ok(None)`, and passes on any other result.
pub fn none_if_damaged<T>(result: Result<T, Error>) -> Result<Option<T>, Error> {
    match result {
        Err(error) if is_damage(&error) => Ok(None),
        result => result.map(Some),
    }
}
