//! Status codes, the last error message of each thread, and the guard that keeps panics from unwinding into C.

use std::any::Any;
use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use gramstore_segments::lm::WrongModelError;

/// The result of a call. After a failure, `gramstore_last_error` gives the message. Later releases may add codes.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq)]
#[expect(clippy::enum_variant_names, reason = "C has no namespaces")]
pub enum Status {
    /// The call succeeded.
    GramstoreOk = 0,
    /// The path is neither a store nor a model, or its files are unreadable, damaged or from a later release.
    GramstoreCannotOpen = 1,
    /// Required data is missing: the version has no language model, or the model does not store the text of its words.
    GramstoreLacking = 2,
    /// An argument is invalid: a null pointer, an unknown flag, a wrong length, overlapping outputs, or a state or word
    /// id from another model.
    GramstoreBadArgument = 3,
    /// An internal error: a bug in the library, or a state whose contents the caller has modified.
    GramstoreInternal = 4,
}

/// The status code and the message of a failed call.
pub(crate) struct Failure {
    status: Status,
    message: String,
}

pub(crate) type CallResult<T = ()> = Result<T, Failure>;

impl Failure {
    pub(crate) fn new(status: Status, message: impl Display) -> Self {
        Self { status, message: message.to_string() }
    }

    pub(crate) fn bad_argument(message: impl Display) -> Self {
        Self::new(Status::GramstoreBadArgument, message)
    }

    fn from_panic(panic: Box<dyn Any + Send>) -> Self {
        let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Self::new(Status::GramstoreInternal, message.unwrap_or("a panic"))
    }
}

impl From<gramstore_reader::Error> for Failure {
    fn from(error: gramstore_reader::Error) -> Self {
        match error {
            gramstore_reader::Error::NoSuchSegment { .. } => Self::new(Status::GramstoreLacking, error),
            _ => Self::new(Status::GramstoreCannotOpen, error),
        }
    }
}

impl From<WrongModelError> for Failure {
    fn from(error: WrongModelError) -> Self {
        Self::bad_argument(error)
    }
}

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

/// Converts a message to a C string, with any NUL bytes escaped.
pub(crate) fn c_string(message: &str) -> CString {
    CString::new(message.replace('\0', "\\0")).unwrap_or_default()
}

/// Saves the message for `gramstore_last_error`, and returns the status code.
#[cold]
fn record(failure: Failure) -> Status {
    // During thread exit, a destructor may call the library after `LAST_ERROR` has been destroyed.
    let _ = LAST_ERROR.try_with(|last| last.replace(c_string(&failure.message)));
    failure.status
}

/// Runs the body of an exported function, and converts an error or a panic to a status code.
#[inline(always)]
pub(crate) fn catch_errors(call: impl FnOnce() -> CallResult) -> Status {
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(())) => Status::GramstoreOk,
        Ok(Err(failure)) => record(failure),
        Err(panic) => record(Failure::from_panic(panic)),
    }
}

/// Returns the error message of the last failed call on this thread, as NUL-terminated UTF-8. The text is valid until
/// the next call on this thread fails.
#[unsafe(no_mangle)]
pub extern "C" fn gramstore_last_error() -> *const c_char {
    LAST_ERROR.try_with(|last| last.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

#[cfg(test)]
mod tests {
    use std::ffi::CStr;

    use super::*;

    #[test]
    fn a_panic_becomes_a_status_with_its_message() {
        assert_eq!(catch_errors(|| panic!("a \0 in {}", "it")), Status::GramstoreInternal);
        assert_eq!(catch_errors(|| Ok(())), Status::GramstoreOk);
        // SAFETY: no call has failed since.
        assert_eq!(unsafe { CStr::from_ptr(gramstore_last_error()) }, c"a \\0 in it");
    }
}
