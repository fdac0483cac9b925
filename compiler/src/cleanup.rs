//! The clean-up registry: actions to run when a signal ends the process, since no destructor runs then.
//!
//! A program that handles signals calls [`enable`] when it starts, and [`run_all`] before it exits on a signal. In any
//! other process, such as a Python interpreter, registering does nothing and takes no lock, so a `fork` cannot leave
//! the registry locked in the child.
//!
//! ```
//! use gramstore_compiler::cleanup::{self, Temporary};
//!
//! cleanup::enable();
//! let folder = Temporary::new(tempfile::tempdir).unwrap();
//! let file = Temporary::new(tempfile::NamedTempFile::new).unwrap();
//! drop(cleanup::lock().register(|_| panic!("an unregistered action must not run")));
//!
//! cleanup::run_all("SIGTERM");
//! let is_clean = !folder.path().exists() && !file.path().exists();
//! std::process::exit(if is_clean { 0 } else { 1 });
//! ```

use std::collections::BTreeMap;
use std::fs;
use std::ops::Deref;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

/// A clean-up action. Its argument is the name of the signal, such as `SIGTERM`.
type Action = Box<dyn FnMut(&str) + Send>;

#[derive(Default)]
struct Registry {
    /// The clean-up actions to run on a signal, by id. Ids increase, so iteration follows the order of registration.
    actions: BTreeMap<u64, Action>,
    next_id: u64,
}

static REGISTRY: OnceLock<Mutex<Registry>> = OnceLock::new();

/// Turns on, for the rest of the process, the registry of clean-up actions that run when a signal ends it.
pub fn enable() {
    REGISTRY.get_or_init(Mutex::default);
}

/// A lock on the clean-up registry. It delays [`run_all`], so that creating a resource and registering its clean-up
/// are one step.
#[must_use]
pub struct RegistryLock(Option<MutexGuard<'static, Registry>>);

/// Locks the clean-up registry. Never returns if [`run_all`] has begun. The lock is not reentrant.
pub fn lock() -> RegistryLock {
    RegistryLock(REGISTRY.get().map(|registry| registry.lock().unwrap_or_else(PoisonError::into_inner)))
}

/// Blocks for ever if [`run_all`] has begun to clean up after a signal. Call this before reporting an error that the
/// clean-up may have caused.
pub fn block_if_exiting() {
    drop(lock());
}

impl RegistryLock {
    /// Registers a clean-up action to run if a signal ends the process, and unlocks the registry. The action is given
    /// the name of the signal.
    pub fn register(self, action: impl FnMut(&str) + Send + 'static) -> Registration {
        let Some(mut registry) = self.0 else { return Registration(None) };
        let id = registry.next_id;
        registry.next_id += 1;
        registry.actions.insert(id, Box::new(action));
        Registration(Some(id))
    }
}

/// Keeps a clean-up action registered. Dropping it removes the action without running it.
#[must_use]
pub struct Registration(Option<u64>);

impl Drop for Registration {
    fn drop(&mut self) {
        let Some(id) = self.0 else { return };
        // The action is dropped after the lock is released, since what it owns may take long to drop.
        let _action = lock().0.and_then(|mut registry| registry.actions.remove(&id));
    }
}

/// Runs the registered clean-up actions, oldest first. The caller must then end the process: the registry stays
/// locked, so that no thread creates anything more or reports a failure that the clean-up caused.
pub fn run_all(signal_name: &str) {
    let Some(mut registry) = lock().0 else { return };
    for action in registry.actions.values_mut() {
        action(signal_name);
    }
    std::mem::forget(registry);
}

/// Removes a file, or a folder in which other threads may still be creating files. Gives up after a few attempts.
pub fn remove_while_in_use(path: &Path) {
    const MAX_ATTEMPTS: usize = 10;
    for _ in 0..MAX_ATTEMPTS {
        let removed = if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
        if removed.is_ok() {
            return;
        }
    }
}

/// A `TempDir` or `NamedTempFile` that is removed not only on drop, but also when a signal ends the process.
pub struct Temporary<T> {
    // Declared first, so that the path is gone before its clean-up is unregistered.
    inner: T,
    _registration: Registration,
}

impl<T: AsRef<Path>> Temporary<T> {
    /// Creates a temporary file or folder by calling the closure `create`, and registers it for removal if a signal
    /// ends the process. No signal can be handled between the two steps.
    pub fn new<E>(create: impl FnOnce() -> Result<T, E>) -> Result<Self, E> {
        let registry = lock();
        let inner = create()?;
        let path = inner.as_ref().to_owned();
        Ok(Self { inner, _registration: registry.register(move |_| remove_while_in_use(&path)) })
    }

    /// Hands the temporary file or folder to the closure `persist`, which renames it to keep it. Until `persist`
    /// returns, a signal still removes it.
    pub(crate) fn persist_with<R>(self, persist: impl FnOnce(T) -> R) -> R {
        persist(self.inner)
    }
}

impl<T> Deref for Temporary<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.inner
    }
}
