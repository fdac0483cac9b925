//! Hashes of words and of word sequences. The formats of a store's files depend on these exact functions.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::error::BuildError;

#[inline(always)]
pub(crate) fn hash_word(seed: u64, word: &[u8]) -> u64 {
    xxh3_64_with_seed(word, seed)
}

/// Returns the hash of a sequence with `item` appended, given its `hash`. The hash of the empty sequence is the seed.
#[inline(always)]
pub(crate) fn extend(hash: u64, item: u64) -> u64 {
    let product = u128::from(hash ^ item) * 0xA076_1D64_78BD_642F;
    (product >> 64) as u64 ^ product as u64
}

/// Scales a hash to `0..bound`.
#[inline(always)]
pub(crate) fn scale(hash: u64, bound: u64) -> u64 {
    ((u128::from(hash) * u128::from(bound)) >> 64) as u64
}

/// Retries `build` with a fixed series of hash seeds until it returns something other than [`BuildError::Collision`].
pub(crate) fn with_seed<T>(mut build: impl FnMut(u64) -> Result<T, BuildError>) -> Result<T, BuildError> {
    /// The number of hash seeds to try before a build gives up. Keys that collide under all of them are duplicates.
    const ATTEMPTS: u64 = 32;
    for attempt in 1..=ATTEMPTS {
        let seed = extend(0x2D35_8DCC_AA6C_78A5, attempt << 40);
        let result = build(seed);
        if !matches!(result, Err(BuildError::Collision)) {
            return result;
        }
    }
    Err(BuildError::Collision)
}
