//! Stores pairs of word ids, and maps each pair to a slot. This is the second tier of the gram indexer in Ai's thesis.
//!
//! A [`PairList`] has `params` (the bits in a word id) and `keys` ([`Packed`]), the first id in the high
//! bits. A [`PairIndex`] has `params` (the hash seed), `hash` ([`PerfectHash`]) and the list `pairs` in slot
//! order. A lookup compares the pair, so it is never wrong.

use crate::cpu::hashing::extend;
use crate::cpu::width::{mask, width_of};
use crate::error::FormatError;
use crate::file::{Scope, Sections};
use crate::scratch::Scratch;
use crate::succinct::bits::Packed;
use crate::succinct::fch::PerfectHash;

pub type Pair = [u32; 2];

pub(super) fn hash_pair(seed: u64, [first, second]: Pair) -> u64 {
    extend(extend(seed, first.into()), second.into())
}

/// A bit-packed list of word id pairs. Each id takes as many bits as the vocabulary size needs.
pub(super) struct PairList {
    keys: Packed,
    word_bits: u32,
}

impl PairList {
    pub(super) fn build(scratch: &Scratch, words: usize, pairs: impl Iterator<Item = Pair> + Clone) -> Sections {
        let word_bits = width_of(words as u64);
        let keys = pairs.map(|[first, second]| u64::from(first) << word_bits | u64::from(second));
        Sections::with_params(&[word_bits.into()]).nest("keys", Packed::build(scratch, keys))
    }

    pub(super) fn open(scope: &Scope) -> Result<Self, FormatError> {
        let [word_bits @ ..32] = scope.params()? else { return Err(scope.invalid()) };
        Ok(Self { keys: Packed::open(&scope.nested("keys"))?, word_bits: word_bits as u32 })
    }

    pub(super) fn len(&self) -> u64 {
        self.keys.len()
    }

    #[inline]
    pub(super) fn get(&self, index: u64) -> Pair {
        let key = self.keys.get(index);
        [(key >> self.word_bits) as u32, (key & mask(self.word_bits)) as u32]
    }
}

pub(super) struct PairIndex {
    seed: u64,
    hash: PerfectHash,
    pairs: PairList,
}

impl PairIndex {
    /// Assembles the file sections of a perfect-hash index of word id pairs. It takes the sections of the hash, and
    /// those of the [`PairList`] of its keys, in slot order.
    pub(super) fn sections(seed: u64, hash: Sections, pairs: Sections) -> Sections {
        Sections::with_params(&[seed]).nest("hash", hash).nest("pairs", pairs)
    }

    pub(super) fn open(scope: &Scope) -> Result<Self, FormatError> {
        let [seed] = scope.params()?;
        Ok(Self {
            seed,
            hash: PerfectHash::open(&scope.nested("hash"))?,
            pairs: PairList::open(&scope.nested("pairs"))?,
        })
    }

    pub(super) fn len(&self) -> u64 {
        self.hash.len()
    }

    pub(super) fn pair(&self, slot: u64) -> Pair {
        self.pairs.get(slot)
    }

    #[inline]
    pub(super) fn slot(&self, pair: Pair) -> Option<u64> {
        self.confirm(self.hash.slot(hash_pair(self.seed, pair)), pair)
    }

    /// Checks the slot that the perfect hash gave for a pair of word ids: returns that slot if the pair is stored
    /// there, and `None` otherwise.
    #[inline]
    fn confirm(&self, slot: u64, pair: Pair) -> Option<u64> {
        (slot < self.len() && self.pairs.get(slot) == pair).then_some(slot)
    }

    /// Returns the perfect-hash slot of each pair of word ids, or `None` where the pair is absent. The lookups overlap
    /// their cache misses.
    pub(super) fn slots(&self, pairs: &[Pair]) -> impl Iterator<Item = Option<u64>> {
        let mut slots = vec![0; pairs.len()];
        for (slot, &pair) in slots.iter_mut().zip(pairs) {
            *slot = self.hash.slot(hash_pair(self.seed, pair));
            self.pairs.keys.prefetch(*slot);
        }
        slots.into_iter().zip(pairs).map(|(slot, &pair)| self.confirm(slot, pair))
    }
}
