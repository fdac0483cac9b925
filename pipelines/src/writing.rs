//! Holding a store for writing, in such a way that a signal leaves it tidy.

use std::ops::Deref;

use gramstore_compiler::cleanup::{self, Registration};
use gramstore_frontend::output::tell;
use gramstore_manifest::{Run, Writer, remove_while_in_use};

pub(crate) struct Stoppable {
    // Declared first, so that no stop touches the store after the writer has let go of it.
    _cleanup: Registration,
    writer: Writer,
}

impl Stoppable {
    /// `record` gives what to keep of the run that `take` has begun, if it has begun one.
    pub(crate) fn new<E>(
        take: impl FnOnce() -> Result<Writer, E>,
        record: impl Fn() -> Option<Run> + Send + 'static,
    ) -> Result<Self, E> {
        let registry = cleanup::lock();
        let writer = take()?;
        let brake = writer.brake();
        let registration = registry.register(move |signal| {
            let run = record().map(|run| Run { stopped_by: Some(signal.to_owned()), ..run });
            match brake.halt(run.as_ref()) {
                Ok(halted) => std::mem::forget(halted),
                Err(error) => tell(format!("warning: the next writer will clean up: {error}")),
            }
            tell(format!("stopped by {signal}"));
        });
        Ok(Self { _cleanup: registration, writer })
    }
}

impl Drop for Stoppable {
    fn drop(&mut self) {
        // The writer does this too, but by then a stop would not finish it.
        remove_while_in_use(&self.writer.workspace());
    }
}

impl Deref for Stoppable {
    type Target = Writer;

    fn deref(&self) -> &Writer {
        &self.writer
    }
}
