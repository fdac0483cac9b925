//! The input to the construction of a perfect hash.

use bytemuck::Pod;

use crate::error::BuildError;

/// The keys of a perfect hash, with data that the build rearranges into slot order. The keys are a subset of an indexed
/// list of candidates.
pub(crate) trait KeySet: Sync {
    /// The fixed-size data that is kept for a key until its slot is known.
    type Item: Pod + Send + Sync;
    /// One element of a key's variable-length data, its *extras*.
    type Extra: Send + Sync;
    /// The output for a run of partitions: the data of their keys, in slot order.
    type Part: Default + Send;

    /// Returns the hash of each candidate.
    fn hashes(&self) -> &[u64];
    /// Returns whether the candidate at `index` is a key.
    fn is_key(&self, index: usize) -> bool;
    /// Returns an upper bound on the total number of extras of all keys.
    fn extras(&self) -> usize;
    /// Appends the extras of the key at `index` to `extras`, and returns its item, which must record where they are.
    fn collect(&self, index: usize, extras: &mut Vec<Self::Extra>) -> Self::Item;
    /// Appends the keys of one partition to `part`. Both the partitions and their keys arrive in slot order.
    fn place(&self, part: &mut Self::Part, keys: &[Collected<Self>]) -> Result<(), BuildError>;
}

/// A key's item, and the list that its extras were appended to.
pub(crate) type Collected<'a, K> = (<K as KeySet>::Item, &'a [<K as KeySet>::Extra]);

/// A [`KeySet`] without extras, in which each key's item is a function of its index.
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
