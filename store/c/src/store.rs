//! Opening stores and models, and switching a store to new versions.

use std::ffi::{c_char, c_void};
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use gramstore_reader::internal::ProcessLocal;
use gramstore_reader::{Event, Follower, Loading, Options};

use crate::model::Model;
use crate::pointers::{self, create_handle, free_handle, input};
use crate::status::{CallResult, Failure, Status, c_string, catch_errors};

/// A flag for opening a store or model: read the whole model now, instead of each page on first use.
pub const GRAMSTORE_PRELOAD: u32 = 1;
/// A flag for opening a store or model: copy the model into private memory, in huge pages where they are available.
pub const GRAMSTORE_COPY: u32 = 2;
/// A flag for opening a store or model: check every byte against the checksums. A version that a store switches to
/// later is always checked.
pub const GRAMSTORE_VERIFY: u32 = 4;
/// A flag for opening a store or model: lock the model in memory, so that it is never paged out.
pub const GRAMSTORE_LOCK: u32 = 8;

/// A handle to an open store, which serves one version at a time. Free it with `gramstore_store_close`.
pub struct Store {
    /// The thread of `gramstore_store_follow`, if any. Declared first, so that it stops before the store is dropped.
    follower: ProcessLocal<Mutex<Option<Follower>>>,
    store: gramstore_reader::Store,
}

/// The callback of `gramstore_store_follow`, which calls it on its background thread for each newly published version.
///
/// If `error` is null, the store now serves `version`. Otherwise the store keeps its old version, `error` says why, and
/// `version` is 0 if the new number is unknown. `error` is valid only during the call.
///
/// The callback must not throw, and must not call `gramstore_store_close` or `gramstore_store_follow` on the store.
pub type Report = Option<unsafe extern "C" fn(context: *mut c_void, version: u64, error: *const c_char)>;

/// The caller's callback, and the context pointer to pass to it.
struct Callback {
    report: Report,
    context: *mut c_void,
}

// SAFETY: the header says that the callback gets its context on another thread.
unsafe impl Send for Callback {}

impl Callback {
    fn notify(&self, event: Event) {
        let Some(report) = self.report else { return };
        let (version, error) = match event {
            Event::Swapped { to, .. } => (to, None),
            Event::Refused { version, error, .. } => (version.unwrap_or(0), Some(c_string(&error.to_string()))),
            _ => return,
        };
        // SAFETY: the caller gave this function with this context, and the message outlives the call.
        unsafe { report(self.context, version, error.as_ref().map_or(std::ptr::null(), |error| error.as_ptr())) };
    }
}

fn options(flags: u32) -> CallResult<Options> {
    if flags & !(GRAMSTORE_PRELOAD | GRAMSTORE_COPY | GRAMSTORE_VERIFY | GRAMSTORE_LOCK) != 0 {
        return Err(Failure::bad_argument(format!("unknown flag for opening in flags = {flags}")));
    }
    let has = |flag: u32| flags & flag != 0;
    let loading = match (has(GRAMSTORE_COPY), has(GRAMSTORE_PRELOAD)) {
        (true, _) => Loading::Copy,
        (false, true) => Loading::Preload,
        (false, false) => Loading::Lazy,
    };
    Ok(Options::default().loading(loading).verify(has(GRAMSTORE_VERIFY)).lock_in_memory(has(GRAMSTORE_LOCK)))
}

fn open(path: PathBuf, flags: u32) -> CallResult<gramstore_reader::Store> {
    options(flags)?.open(&path).map_err(|error| match error {
        gramstore_reader::Error::NotAStore { .. } if path.is_file() => {
            let cause = "is neither a model file nor a KenLM binary; \
                convert an ARPA or compressed file with gramstore export --to model";
            Failure::new(Status::GramstoreCannotOpen, format!("{} {cause}", path.display()))
        }
        error => error.into(),
    })
}

/// Opens a language model and writes its handle to `*model`, or null on failure. `path` is a store, whose published
/// version is used, a model file or a KenLM binary.
///
/// `flags` is 0, or a bitwise OR of `GRAMSTORE_PRELOAD`, `GRAMSTORE_COPY`, `GRAMSTORE_VERIFY` and `GRAMSTORE_LOCK`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_model_open(path: *const c_char, flags: u32, model: *mut *mut Model) -> Status {
    // SAFETY: the pointers are null or valid, and the path is copied before `*model` is written.
    catch_errors(|| unsafe {
        let path = pointers::path(path);
        create_handle("model", model, || Model::new(open(path?, flags)?.snapshot()))
    })
}

/// Opens a store at its published version and writes its handle to `*store`, or null on failure. `path` may also be a
/// model file or a KenLM binary, which acts as a store that stays at version 1.
///
/// `flags` is 0, or a bitwise OR of `GRAMSTORE_PRELOAD`, `GRAMSTORE_COPY`, `GRAMSTORE_VERIFY` and `GRAMSTORE_LOCK`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_store_open(path: *const c_char, flags: u32, store: *mut *mut Store) -> Status {
    let new_handle = |store| Store { follower: ProcessLocal::default(), store };
    // SAFETY: the pointers are null or valid, and the path is copied before `*store` is written.
    catch_errors(|| unsafe {
        let path = pointers::path(path);
        create_handle("store", store, || open(path?, flags).map(new_handle))
    })
}

/// Writes to `*model` a new handle to the model that the store is serving. The handle stays on that version, may
/// outlive the store, and must be freed with `gramstore_model_close`. This call takes no lock, so it is cheap enough to
/// make for each utterance.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_store_model(store: *const Store, model: *mut *mut Model) -> Status {
    // SAFETY: the pointers are null or valid.
    catch_errors(|| unsafe { create_handle("model", model, || Model::new(input("store", store)?.store.snapshot())) })
}

/// Switches the store to its published version, if that has changed. On failure the old version is still served.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_store_refresh(store: *const Store) -> Status {
    // SAFETY: the pointer is null or valid.
    catch_errors(|| Ok(unsafe { input("store", store) }?.store.refresh().map(drop)?))
}

/// Starts a thread that calls `gramstore_store_refresh` every `milliseconds`, until the store is closed or this
/// function is called again. If `milliseconds` is 0, it only stops the running thread. The thread calls `report` with
/// `context` for each new version. `report` and `context` may be null.
///
/// The thread does not survive `fork`. A child may use and close an inherited store, and must call this function again
/// to follow it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_store_follow(
    store: *const Store,
    milliseconds: u32,
    report: Report,
    context: *mut c_void,
) -> Status {
    catch_errors(|| {
        // SAFETY: the pointer is null or valid.
        let Store { follower, store } = unsafe { input("store", store) }?;
        let follower = follower.get();
        let mut follower = follower.lock().unwrap_or_else(PoisonError::into_inner);
        *follower = None;
        if milliseconds > 0 {
            let callback = Callback { report, context };
            let interval = Duration::from_millis(milliseconds.into());
            *follower = Some(store.follow(interval, move |event| callback.notify(event)));
        }
        Ok(())
    })
}

/// Stops the thread of `gramstore_store_follow`, if any, and frees the store. Does nothing if `store` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_store_close(store: *mut Store) {
    // SAFETY: the store is null or open.
    catch_errors(|| unsafe { free_handle(store) });
}
