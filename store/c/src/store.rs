//! Opening a store, and following it.

use std::ffi::{c_char, c_void};
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use gramstore_reader::internal::ProcessLocal;
use gramstore_reader::{Event, Follower, Loading, Options};

use crate::model::Model;
use crate::pointers::{self, hand_out, item, take_back};
use crate::status::{Failure, Outcome, Status, c_string, guarded};

/// A flag for opening: read the whole model now, and not each page when it is first needed.
pub const GRAMSTORE_PRELOAD: u32 = 1;
/// A flag for opening: copy the model into private memory, in huge pages where the system has them.
pub const GRAMSTORE_COPY: u32 = 2;
/// A flag for opening: check every byte. A version that a store moves to is always checked.
pub const GRAMSTORE_VERIFY: u32 = 4;
/// A flag for opening: lock the model in memory.
pub const GRAMSTORE_LOCK: u32 = 8;

/// A store, and the version that is being served from it.
pub struct Store {
    /// Declared first, so that its thread has ended when the store goes.
    follower: ProcessLocal<Mutex<Option<Follower>>>,
    store: gramstore_reader::Store,
}

/// Hears of each new version, on the thread that follows the store. `error` is null if that version is now served. Else it says
/// why the old one is kept, and is valid during the call; `version` is then 0 if it is unknown.
///
/// It must not throw, and must not close or follow the store.
pub type Report = Option<unsafe extern "C" fn(context: *mut c_void, version: u64, error: *const c_char)>;

struct Listener {
    report: Report,
    context: *mut c_void,
}

// SAFETY: the header says that the callback gets its context on another thread.
unsafe impl Send for Listener {}

impl Listener {
    fn tell(&self, event: Event) {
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

fn options(flags: u32) -> Outcome<Options> {
    if flags & !(GRAMSTORE_PRELOAD | GRAMSTORE_COPY | GRAMSTORE_VERIFY | GRAMSTORE_LOCK) != 0 {
        return Err(Failure::bad_argument(format!("{flags} has a bit that is no flag for opening")));
    }
    let has = |flag: u32| flags & flag != 0;
    let loading = match (has(GRAMSTORE_COPY), has(GRAMSTORE_PRELOAD)) {
        (true, _) => Loading::Copy,
        (false, true) => Loading::Preload,
        (false, false) => Loading::Lazy,
    };
    Ok(Options::default().loading(loading).verify(has(GRAMSTORE_VERIFY)).lock_in_memory(has(GRAMSTORE_LOCK)))
}

fn open(path: PathBuf, flags: u32) -> Outcome<gramstore_reader::Store> {
    options(flags)?.open(&path).map_err(|error| match error {
        gramstore_reader::Error::NotAStore { .. } if path.is_file() => {
            let cause = "is no model file and no KenLM binary; gramstore export --to model makes one of an ARPA or compressed file";
            Failure::new(Status::GramstoreCannotOpen, format!("{} {cause}", path.display()))
        }
        error => error.into(),
    })
}

/// Opens the model of a store's published version, a model file or a KenLM binary. After a failure `*model` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_model_open(path: *const c_char, flags: u32, model: *mut *mut Model) -> Status {
    // SAFETY: the pointers are null or valid, and the path is copied before `*model` is written.
    guarded(|| unsafe {
        let path = pointers::path(path);
        hand_out("model", model, || Model::of(open(path?, flags)?.snapshot()))
    })
}

/// Opens a store at its published version. A model file or a KenLM binary is a store that stays at version 1. After a failure
/// `*store` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_store_open(path: *const c_char, flags: u32, store: *mut *mut Store) -> Status {
    let unfollowed = |store| Store { follower: ProcessLocal::default(), store };
    // SAFETY: the pointers are null or valid, and the path is copied before `*store` is written.
    guarded(|| unsafe {
        let path = pointers::path(path);
        hand_out("store", store, || open(path?, flags).map(unfollowed))
    })
}

/// The model of the version that is being served. It stays on that version, and may outlive the store. This takes no lock, so
/// take one for each utterance.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_store_model(store: *const Store, model: *mut *mut Model) -> Status {
    // SAFETY: the pointers are null or valid.
    guarded(|| unsafe { hand_out("model", model, || Model::of(item("store", store)?.store.snapshot())) })
}

/// Moves to the published version now. After a failure the old one is still served.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_store_refresh(store: *const Store) -> Status {
    // SAFETY: the pointer is null or valid.
    guarded(|| Ok(unsafe { item("store", store) }?.store.refresh().map(drop)?))
}

/// Starts a thread that calls `gramstore_store_refresh` every `milliseconds`, until the store is closed or this is called again.
/// With 0 it only stops the thread. `report` and `context` may be null.
///
/// The thread does not survive `fork`. A child may use and close an inherited store, and calls this again to follow it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_store_follow(
    store: *const Store,
    milliseconds: u32,
    report: Report,
    context: *mut c_void,
) -> Status {
    guarded(|| {
        // SAFETY: the pointer is null or valid.
        let Store { follower, store } = unsafe { item("store", store) }?;
        let follower = follower.get();
        let mut follower = follower.lock().unwrap_or_else(PoisonError::into_inner);
        *follower = None;
        if milliseconds > 0 {
            let listener = Listener { report, context };
            let interval = Duration::from_millis(milliseconds.into());
            *follower = Some(store.follow(interval, move |event| listener.tell(event)));
        }
        Ok(())
    })
}

/// Ends the following, and frees the store, which may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gramstore_store_close(store: *mut Store) {
    // SAFETY: the store is null or open.
    guarded(|| unsafe { take_back(store) });
}
