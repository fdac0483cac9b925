//! What a perfect hash is built of.

use bytemuck::Pod;

use crate::error::BuildError;

/// Keys with data that is to be laid out in slot order.
pub(crate) trait KeySet: Sync {
    /// What is kept of a key until its slot is known.
    type Item: Pod + Send + Sync;
    /// One of those values of which a key may have any number.
    type Extra: Send + Sync;
    /// What becomes of the keys of some partitions.
    type Part: Default + Send;

    /// The hash of each candidate.
    fn hashes(&self) -> &[u64];
    /// Whether a candidate is a key.
    fn is_key(&self, index: usize) -> bool;
    /// The most that all keys have together.
    fn extras(&self) -> usize;
    /// Appends a key's extras. Its item has to tell where they are.
    fn collect(&self, index: usize, extras: &mut Vec<Self::Extra>) -> Self::Item;
    /// Called with one partition's keys after another, in slot order.
    fn place(&self, part: &mut Self::Part, keys: &[Collected<Self>]) -> Result<(), BuildError>;
}

/// A key's item, and the list that its extras were appended to.
pub(crate) type Collected<'a, K> = (<K as KeySet>::Item, &'a [<K as KeySet>::Extra]);

/// Keys whose data is a function of their index.
pub(super) struct Mapped<'a, F, G> {
    pub(super) hashes: &'a [u64],
    pub(super) is_key: F,
    pub(super) item: G,
}

impl<T: Pod + Send + Sync, F: Fn(usize) -> bool + Sync, G: Fn(usize) -> T + Sync> KeySet for Mapped<'_, F, G> {
    type Item = T;
    type Extra = ();
    type Part = Vec<T>;

    fn hashes(&self) -> &[u64] {
        self.hashes
    }

    fn is_key(&self, index: usize) -> bool {
        (self.is_key)(index)
    }

    fn extras(&self) -> usize {
        0
    }

    fn collect(&self, index: usize, _: &mut Vec<()>) -> T {
        (self.item)(index)
    }

    fn place(&self, part: &mut Vec<T>, keys: &[Collected<Self>]) -> Result<(), BuildError> {
        part.extend(keys.iter().map(|&(item, _)| item));
        Ok(())
    }
}
