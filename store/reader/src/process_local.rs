//! State that a forked child must not share with its parent.

use std::sync::Arc;

use arc_swap::ArcSwap;

/// A value with a separate instance in each process. After `fork`, the child starts from `T::default()`.
///
/// A child has none of its parent's other threads. A lock that one of them held stays locked for ever, and the data
/// behind it may be half written. So the inherited value is leaked, and neither used nor dropped.
#[derive(Default)]
pub struct ProcessLocal<T>(ArcSwap<Slot<T>>);

/// The value inside a `ProcessLocal`, with the id of the process that created it, so that a fork can be detected.
struct Slot<T> {
    process: u32,
    value: Arc<T>,
}

impl<T> Slot<T> {
    fn is_inherited(&self) -> bool {
        self.process != std::process::id()
    }
}

impl<T: Default> Default for Slot<T> {
    fn default() -> Self {
        Self { process: std::process::id(), value: Arc::default() }
    }
}

impl<T> Drop for Slot<T> {
    fn drop(&mut self) {
        if self.is_inherited() {
            std::mem::forget(self.value.clone());
        }
    }
}

impl<T: Default> ProcessLocal<T> {
    /// Returns the calling process's own instance of the value, which is a new default one after a fork. It takes no
    /// lock.
    pub fn get(&self) -> Arc<T> {
        let slot = self.0.load();
        if slot.is_inherited() {
            // If several threads of the child get here, the first one's value stays.
            self.0.compare_and_swap(&slot, Arc::default());
        }
        self.0.load().value.clone()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;

    #[test]
    fn an_inherited_lock_is_replaced_once_and_never_dropped() {
        let parents = Arc::new(Mutex::new(()));
        let _held = parents.lock().unwrap();
        let local =
            ProcessLocal(ArcSwap::from_pointee(Slot { process: std::process::id() + 1, value: parents.clone() }));
        assert!(local.get().try_lock().is_ok());
        assert!(Arc::ptr_eq(&local.get(), &local.get()));
        drop(local);
        assert_eq!(Arc::strong_count(&parents), 2);
    }
}
