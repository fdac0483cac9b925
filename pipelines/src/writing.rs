//! A store writer that cleans up when the process is stopped by a signal.

use std::ops::Deref;

use gramstore_compiler::cleanup::{self, Registration};
use gramstore_frontend::output::report;
use gramstore_manifest::{Run, Writer, remove_while_in_use};

/// A store writer that cleans up on SIGINT or SIGTERM: it records the interrupted run in the manifest, and removes its
/// unfinished files.
pub(crate) struct AbortableWriter {
    // Declared first, so that no stop touches the store after the writer has let go of it.
    _cleanup: Registration,
    writer: Writer,
}

impl AbortableWriter {
    /// Opens a store writer by calling the closure `take`, and registers a clean-up for SIGINT and SIGTERM. On such a
    /// signal, the closure `record` supplies the manifest's record of the interrupted build, if `take` began one.
    pub(crate) fn new<E>(
        take: impl FnOnce() -> Result<Writer, E>,
        record: impl Fn() -> Option<Run> + Send + 'static,
    ) -> Result<Self, E> {
        let registry = cleanup::lock();
        let writer = take()?;
        let abort_handle = writer.abort_handle();
        let registration = registry.register(move |signal| {
            let run = record().map(|run| Run { stopped_by: Some(signal.to_owned()), ..run });
            match abort_handle.halt(run.as_ref()) {
                Ok(halted) => std::mem::forget(halted),
                Err(error) => report(format!("warning: the next writer will clean up: {error}")),
            }
            report(format!("stopped by {signal}"));
        });
        Ok(Self { _cleanup: registration, writer })
    }
}

impl Drop for AbortableWriter {
    fn drop(&mut self) {
        // The writer does this too, but by then a stop would not finish it.
        remove_while_in_use(&self.writer.workspace());
    }
}

impl Deref for AbortableWriter {
    type Target = Writer;

    fn deref(&self) -> &Writer {
        &self.writer
    }
}
