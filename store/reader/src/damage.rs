//! Tells damage from a failure to read. Only damage may be mended, replaced or passed over.

use std::io::ErrorKind;

use gramstore_segments::FormatError;

use crate::error::Error;

/// Whether a file is missing or is not what was written. A later release's file is no damage, and nor is an error of
/// permission, memory or open files: the same call may succeed for another user, or a moment later.
pub fn is_damage(error: &Error) -> bool {
    match error {
        Error::File { cause: FormatError::Io(cause), .. } => cause.kind() == ErrorKind::NotFound,
        Error::File { cause, .. } => matches!(cause, FormatError::Damaged(_)),
        Error::NotAStore { .. } | Error::NoSuchVersion { .. } | Error::NoSuchSegment { .. } => true,
    }
}

/// `None` for what is missing or damaged. Any other error stays one.
pub fn if_whole<T>(result: Result<T, Error>) -> Result<Option<T>, Error> {
    match result {
        Err(error) if is_damage(&error) => Ok(None),
        result => result.map(Some),
    }
}
