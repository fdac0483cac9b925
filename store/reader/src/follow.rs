//! Following the published version in the background.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crate::error::Error;
use crate::store::{Store, Swap};
use crate::versions::read_current;

/// A refused version is tried again after this long, in case its files have been mended. Each try may
/// read all of it.
const RETRY: Duration = Duration::from_secs(10);

/// What a [`Follower`] reports.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    /// New snapshots are now of another version.
    #[non_exhaustive]
    Swapped {
        /// The version before.
        from: u64,
        /// The version now.
        to: u64,
    },
    /// The published version cannot be used, and the old one is still served. This is reported once.
    #[non_exhaustive]
    Refused {
        /// The published version, if `CURRENT` could be read.
        version: Option<u64>,
        /// The reason.
        error: Error,
    },
}

/// The thread that [`Store::follow`] started. Dropping this stops it.
///
/// The thread does not survive `fork`. In the child an inherited follower does nothing, and may be dropped; call
/// [`Store::follow`] again there.
#[must_use = "the store is followed only while the follower lives"]
pub struct Follower {
    /// The id of the process that has the thread.
    process: u32,
    /// The channel that stops the thread, and its handle. `None` only while the follower is dropped.
    thread: Option<(Sender<()>, JoinHandle<()>)>,
}

/// The latest failure to move to the published version.
struct Refusal {
    /// `None` if `CURRENT` could not be read.
    version: Option<u64>,
    when: Instant,
}

/// What the follower's thread keeps from one look at the store to the next.
struct Watch {
    store: Store,
    refusal: Option<Refusal>,
}

impl Watch {
    /// Moves to the published version, and returns what there is to report.
    fn poll(&mut self) -> Option<Event> {
        let version = read_current(self.store.paths()?).ok();
        let refused_at = self.refusal.as_ref().filter(|refusal| refusal.version == version).map(|refusal| refusal.when);
        if refused_at.is_some_and(|when| when.elapsed() < RETRY) {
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
    /// Calls [`Self::refresh`] from a thread once every `interval`, and tells `report` what happens.
    pub fn follow(&self, interval: Duration, mut report: impl FnMut(Event) + Send + 'static) -> Follower {
        let mut watch = Watch { store: self.clone(), refusal: None };
        let (stop, stopped) = mpsc::channel();
        let thread = std::thread::spawn(move || {
            while stopped.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
                if let Some(event) = watch.poll() {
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
        // Both fail only if `report` has panicked, which the thread has told of already.
        let _ = stop.send(());
        let _ = thread.join();
    }
}
