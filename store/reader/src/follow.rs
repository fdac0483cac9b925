//! The background thread that keeps a store on its published version.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crate::error::Error;
use crate::store::{Store, Swap};
use crate::versions::read_current;

/// How long the thread that polls a store waits before retrying a version that failed to open, in case it has been
/// repaired. Each attempt may read all of the version's segment files.
const RETRY_INTERVAL: Duration = Duration::from_secs(10);

/// A switch to a newly published version, or a failure to switch, as reported to the callback of [`Store::follow`].
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    /// The store has switched versions. Snapshots that were taken earlier stay on the old version.
    #[non_exhaustive]
    Swapped {
        /// The store version that was served before the switch.
        from: u64,
        /// The store version that is served after the switch.
        to: u64,
    },
    /// The store's published version failed to open, so the old one is still served. The polling thread keeps retrying,
    /// but does not report repeated failures of the same version.
    #[non_exhaustive]
    Refused {
        /// The number of the published version that failed to open, or `None` if the store's `CURRENT` file could not
        /// be read.
        version: Option<u64>,
        /// Why the published version failed to open.
        error: Error,
    },
}

/// A handle to the thread that [`Store::follow`] started to poll a store for new versions. Dropping the handle stops
/// the thread and waits for it.
///
/// The thread does not survive `fork`. In the child an inherited follower does nothing, and may be dropped; call
/// [`Store::follow`] again there.
#[must_use = "the store is followed only while the follower lives"]
pub struct Follower {
    /// The id of the process that started the polling thread. It tells a forked child that it has no such thread to
    /// join.
    process: u32,
    /// The channel that stops the polling thread, and that thread's join handle. `None` only during `drop`.
    thread: Option<(Sender<()>, JoinHandle<()>)>,
}

/// A failed attempt to switch to the store's published version, remembered to delay the retry and to report it only
/// once.
struct Refusal {
    /// The store version that failed to open, or `None` if `CURRENT` could not be read.
    version: Option<u64>,
    when: Instant,
}

/// The state of the thread that polls a store for new versions: the store, and the last failure to switch.
struct Poller {
    store: Store,
    refusal: Option<Refusal>,
}

impl Poller {
    /// Tries to switch the store to its published version, and returns the switch or the failure as an event. Returns
    /// `None` if there is nothing new to report.
    fn poll(&mut self) -> Option<Event> {
        let version = read_current(self.store.paths()?).ok();
        let refused_at = self.refusal.as_ref().filter(|refusal| refusal.version == version).map(|refusal| refusal.when);
        if refused_at.is_some_and(|when| when.elapsed() < RETRY_INTERVAL) {
            return None;
        }
        match self.store.swap_to_published() {
            Ok(swap) => {
                self.refusal = None;
                swap.map(|Swap { from, to }| Event::Swapped { from, to })
            }
            Err(error) => {
                self.refusal = Some(Refusal { version, when: Instant::now() });
                refused_at.is_none().then_some(Event::Refused { version, error })
            }
        }
    }
}

impl Store {
    /// Starts a thread that keeps the store on its published version, by calling [`Self::refresh`] at a given interval.
    ///
    /// The thread calls the closure `report` when it switches versions or fails to. It runs until the returned
    /// [`Follower`] is dropped.
    pub fn follow(&self, interval: Duration, mut report: impl FnMut(Event) + Send + 'static) -> Follower {
        let mut poller = Poller { store: self.clone(), refusal: None };
        let (stop, stopped) = mpsc::channel();
        let thread = std::thread::spawn(move || {
            while stopped.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
                if let Some(event) = poller.poll() {
                    report(event);
                }
            }
        });
        Follower { process: std::process::id(), thread: Some((stop, thread)) }
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        let Some((stop, thread)) = self.thread.take() else { return };
        if self.process != std::process::id() {
            // A forked child has no thread to join, and the parent's may have held the channel's lock.
            std::mem::forget((stop, thread));
            return;
        }
        // These calls fail only if `report` has panicked, and that panic has already been printed.
        let _ = stop.send(());
        let _ = thread.join();
    }
}
