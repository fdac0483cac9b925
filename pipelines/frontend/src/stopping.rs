//! SIGTERM and SIGINT. The command handles them itself, to clean up, and because process 1 of a container ignores a signal
//! that it has no handler for.
//!
//! The work is not asked to stop, as any step may be in a long loop or wait for a pipe. Another thread runs the actions
//! in the [`cleanup`] registry and ends the process, which the store survives at any moment.

use std::ffi::c_int;
use std::sync::{Mutex, PoisonError, mpsc};
use std::time::Duration;
use std::{io, thread};

use gramstore_compiler::cleanup;
pub use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::{emulate_default_handler, exit, signal_name};

/// The time limit for clean-up after SIGTERM or SIGINT, so that a hang cannot keep the process alive. Docker kills a
/// process 10 seconds after SIGTERM.
const CLEANUP_TIMEOUT: Duration = Duration::from_secs(5);

/// The signals that the running subcommand handles itself.
static LEFT_TO_COMMAND: Mutex<Vec<c_int>> = Mutex::new(Vec::new());

/// Stops a Unix signal from ending the process, so that the subcommand can handle it.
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

/// Returns whether a Unix signal is ignored. A shell starts background jobs with SIGINT ignored, so that Ctrl-C does
/// not reach them.
fn is_ignored(signal: c_int) -> bool {
    action_for(signal).is_some_and(|action| action.sa_sigaction == libc::SIG_IGN)
}

/// Runs the closure `call`, then restores the handler of a given Unix signal. Use it around a library that replaces the
/// handler, which would hide the signal from the rest of the process.
pub fn with_handler_restored<T>(signal: c_int, call: impl FnOnce() -> T) -> T {
    let action = action_for(signal);
    let result = call();
    if let Some(action) = action {
        // SAFETY: this action was installed a moment ago, and a handler is never unloaded.
        unsafe { libc::sigaction(signal, &action, std::ptr::null_mut()) };
    }
    result
}

/// Starts the thread that cleans up and ends the process on SIGTERM or SIGINT.
pub fn watch() -> io::Result<()> {
    cleanup::enable();
    let mut signals = Signals::new([SIGTERM, SIGINT].into_iter().filter(|&signal| !is_ignored(signal)))?;
    let is_ours = |signal: &c_int| !LEFT_TO_COMMAND.lock().unwrap_or_else(PoisonError::into_inner).contains(signal);
    thread::Builder::new().spawn(move || signals.forever().find(is_ours).map(stop))?;
    Ok(())
}

fn stop(signal: c_int) {
    let (done, cleaned) = mpsc::channel();
    let _ = thread::Builder::new().spawn(move || {
        cleanup::run_all(signal_name(signal).unwrap_or("a signal"));
        let _ = done.send(());
    });
    let _ = cleaned.recv_timeout(CLEANUP_TIMEOUT);
    // The parent should see that the signal ended the process. Process 1 cannot end so, and has a shell's number for it.
    if std::process::id() != 1 {
        let _ = emulate_default_handler(signal);
    }
    exit(128 + signal)
}
