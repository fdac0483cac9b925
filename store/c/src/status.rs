//! How a call ends. No panic leaves it.

use std::any::Any;
use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use gramstore_segments::lm::WrongModelError;

/// How a call has ended. Later releases may add reasons.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq)]
#[expect(clippy::enum_variant_names, reason = "C has no namespaces")]
pub enum Status {
    GramstoreOk = 0,
    /// The path is no store and no model, or its files cannot be read, are damaged or are too new.
    GramstoreCannotOpen = 1,
    /// The version has no language model, or the model lacks the text of its words.
    GramstoreLacking = 2,
    /// A null pointer, an unknown flag, a wrong length, overlapping outputs, or a state or word id of another model.
    GramstoreBadArgument = 3,
    /// A fault of the library, or a state whose numbers were changed.
    GramstoreInternal = 4,
}

pub(crate) struct Failure {
    status: Status,
    message: String,
}

pub(crate) type Outcome<T = ()> = Result<T, Failure>;

impl Failure {
    pub(crate) fn new(status: Status, message: impl Display) -> Self {
        Self { status, message: message.to_string() }
    }

    pub(crate) fn bad_argument(message: impl Display) -> Self {
        Self::new(Status::GramstoreBadArgument, message)
    }

    fn of_panic(panic: Box<dyn Any + Send>) -> Self {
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

pub(crate) fn c_string(message: &str) -> CString {
    CString::new(message.replace('\0', "\\0")).unwrap_or_default()
}

#[cold]
fn record(failure: Failure) -> Status {
    // A call from a destructor may come after the thread's message has gone.
    let _ = LAST_ERROR.try_with(|last| last.replace(c_string(&failure.message)));
    failure.status
}

/// The whole body of each function.
#[inline(always)]
pub(crate) fn guarded(call: impl FnOnce() -> Outcome) -> Status {
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(())) => Status::GramstoreOk,
        Ok(Err(failure)) => record(failure),
        Err(panic) => record(Failure::of_panic(panic)),
    }
}

/// Why this thread's latest failed call has failed, in UTF-8. The text is valid until the next one fails.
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
        assert_eq!(guarded(|| panic!("a \0 in {}", "it")), Status::GramstoreInternal);
        assert_eq!(guarded(|| Ok(())), Status::GramstoreOk);
        // SAFETY: no call has failed since.
        assert_eq!(unsafe { CStr::from_ptr(gramstore_last_error()) }, c"a \\0 in it");
    }
}
