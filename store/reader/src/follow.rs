//! Following the published version in the background.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crate::snapshot::read_current;
use crate::{Error, Store};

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
#[must_use = "the store is followed only while the follower lives"]
pub struct Follower {
    stop: Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Store {
    /// Calls [`Self::refresh`] from a thread once every `interval`, and tells `report` what happens.
    pub fn follow(&self, interval: Duration, mut report: impl FnMut(Event) + Send + 'static) -> Follower {
        let (store, (stop, stopped)) = (self.clone(), mpsc::channel());
        let thread = std::thread::spawn(move || {
            let mut refused: Option<(Option<u64>, Instant)> = None;
            while stopped.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
                let version = read_current(store.paths()).ok();
                let last_try = refused.filter(|&(refused, _)| refused == version).map(|(_, when)| when);
                if last_try.is_some_and(|when| when.elapsed() < RETRY) {
                    continue;
                }
                let outcome = store.swap();
                refused = outcome.is_err().then(|| (version, Instant::now()));
                match outcome {
                    Ok(Some((from, to))) => report(Event::Swapped { from, to }),
                    Err(error) if last_try.is_none() => report(Event::Refused { version, error }),
                    Ok(None) | Err(_) => {}
                }
            }
        });
        Follower { stop, thread: Some(thread) }
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        // Both fail only if `report` has panicked, which the thread has told of already.
        let _ = self.stop.send(());
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
