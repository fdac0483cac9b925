//! SIGTERM and SIGINT. The command handles them itself, to clean up, and because process 1 of a container ignores a signal
//! that it has no handler for.
//!
//! The work is not asked to stop, as any step may be in a long loop or wait for a pipe. Another thread cleans up around it
//! and ends the process, which the store survives at any moment.

use std::collections::BTreeMap;
use std::ffi::c_int;
use std::sync::{Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;
use std::{io, thread};

pub use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::{emulate_default_handler, exit, signal_name};

/// A clean-up that hangs must not keep the process. Docker waits 10 seconds before it kills.
const CLEANING_TIME: Duration = Duration::from_secs(5);

/// It is given the name of the signal.
type CleanUp = Box<dyn FnMut(&str) + Send>;

struct Registry {
    clean_ups: BTreeMap<u64, CleanUp>,
    numbers_given: u64,
}

/// A stop holds this lock until the process ends.
static REGISTRY: Mutex<Registry> = Mutex::new(Registry { clean_ups: BTreeMap::new(), numbers_given: 0 });
/// The signals that the command has taken over.
static LEFT_TO_COMMAND: Mutex<Vec<c_int>> = Mutex::new(Vec::new());

/// Puts off a stop for a moment, so that something is made and its clean-up registered in one step.
pub struct Hold(MutexGuard<'static, Registry>);

/// The clean-up stands until this is dropped.
#[must_use]
pub struct OnStop(u64);

/// If a stop has begun, this never returns. So what fails because of the clean-up is not reported.
pub fn hold() -> Hold {
    Hold(REGISTRY.lock().unwrap_or_else(PoisonError::into_inner))
}

impl Hold {
    /// Clean-ups run in the order in which they were registered.
    pub fn on_stop(mut self, clean_up: impl FnMut(&str) + Send + 'static) -> OnStop {
        let number = self.0.numbers_given;
        self.0.numbers_given += 1;
        self.0.clean_ups.insert(number, Box::new(clean_up));
        OnStop(number)
    }
}

impl Drop for OnStop {
    fn drop(&mut self) {
        let _clean_up = hold().0.clean_ups.remove(&self.0);
    }
}

/// From now on this signal does not end the process.
pub fn leave_to_command(signal: c_int) {
    LEFT_TO_COMMAND.lock().unwrap_or_else(PoisonError::into_inner).push(signal);
}

fn action_for(signal: c_int) -> Option<libc::sigaction> {
    // SAFETY: all zeros are a valid `sigaction`, and with no new action the call only writes the present one there.
    unsafe {
        let mut present: libc::sigaction = std::mem::zeroed();
        (libc::sigaction(signal, std::ptr::null(), &mut present) == 0).then_some(present)
    }
}

/// A shell starts its background jobs with SIGINT ignored, so that Ctrl-C does not reach them.
fn is_ignored(signal: c_int) -> bool {
    action_for(signal).is_some_and(|action| action.sa_sigaction == libc::SIG_IGN)
}

/// For a call into a library that replaces the signal's handler, after which nothing else in the process would hear of it.
pub fn keeping_handler<T>(signal: c_int, call: impl FnOnce() -> T) -> T {
    let action = action_for(signal);
    let result = call();
    if let Some(action) = action {
        // SAFETY: this action was installed a moment ago, and a handler is never unloaded.
        unsafe { libc::sigaction(signal, &action, std::ptr::null_mut()) };
    }
    result
}

pub fn watch() -> io::Result<()> {
    let mut signals = Signals::new([SIGTERM, SIGINT].into_iter().filter(|&signal| !is_ignored(signal)))?;
    let is_ours = |signal: &c_int| !LEFT_TO_COMMAND.lock().unwrap_or_else(PoisonError::into_inner).contains(signal);
    thread::Builder::new().spawn(move || signals.forever().find(is_ours).map(stop))?;
    Ok(())
}

fn stop(signal: c_int) {
    let (done, cleaned) = mpsc::channel();
    let _ = thread::Builder::new().spawn(move || {
        let mut hold = hold();
        for clean_up in hold.0.clean_ups.values_mut() {
            clean_up(signal_name(signal).unwrap_or("a signal"));
        }
        gramstore_compiler::export::remove_drafts();
        std::mem::forget(hold);
        let _ = done.send(());
    });
    let _ = cleaned.recv_timeout(CLEANING_TIME);
    // The parent should see that the signal ended the process. Process 1 cannot end so, and has a shell's number for it.
    if std::process::id() != 1 {
        let _ = emulate_default_handler(signal);
    }
    exit(128 + signal)
}
