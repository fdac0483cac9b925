//! The input to the construction of a perfect hash.

use bytemuck::Pod;

use crate::error::BuildError;

/// The keys of a perfect hash, with data that the build rearranges into slot order. The keys are a subset of an indexed
/// list of candidates.
pub(crate) trait KeySet: Sync {
    /// The fixed-size data that a perfect hash build keeps for each key until the key's slot is known.
    type Item: Pod + Send + Sync;
    /// One element of the variable-length data, or *extras*, that a perfect hash build keeps for each key.
    type Extra: Send + Sync;
    /// The output of a perfect hash build for some consecutive partitions: the data of their keys, in slot order.
    type Part: Default + Send;

    /// Returns the hash of each input entry, including the entries that the method `is_key` leaves out of the perfect
    /// hash.
    fn hashes(&self) -> &[u64];
    /// Returns whether the input entry at `index` is to be a key of the perfect hash.
    fn is_key(&self, index: usize) -> bool;
    /// Returns an upper bound on the number of elements of variable-length data that all keys have together.
    fn extras(&self) -> usize;
    /// Appends the variable-length data of the key at `index` to the buffer `extras`. Returns the key's fixed-size
    /// data, which must record where in `extras` the rest is.
    fn collect(&self, index: usize, extras: &mut Vec<Self::Extra>) -> Self::Item;
    /// Appends the data of the keys in one solved perfect hash partition to the output `part`. Both the partitions and
    /// their keys arrive in slot order.
    fn place(&self, part: &mut Self::Part, keys: &[Collected<Self>]) -> Result<(), BuildError>;
}

/// The data of one perfect hash key during a build: its fixed-size item, and the list that holds its variable-length
/// data.
pub(crate) type Collected<'a, K> = (<K as KeySet>::Item, &'a [<K as KeySet>::Extra]);

/// A [`KeySet`] (the input of a perfect hash) in which each key has only fixed-size data, computed from its index.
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
