//! Assigns ids to words like an [`super::Interner`], in a quarter of its memory. A lookup has to read the word itself,
//! so it is only as fast when lookups are batched.

use gramstore_segments::{Words, prefetch_item};
use xxhash_rust::xxh3::xxh3_64;

const INITIAL_SLOTS: usize = 1 << 8;
/// The load factor, in percent, above which the hash table of words grows. Linear probing slows down quickly beyond it.
const MAX_LOAD_PERCENT: usize = 70;
/// The number of words that are looked up together, so that their cache misses overlap.
const GROUP: usize = 64;
const EMPTY: u32 = 0;

/// A compact hash set of words, which assigns dense ids in order of insertion.
pub(crate) struct WordSet {
    /// The slots of the hash table of words, a power of two in number. A slot's low bits hold a word id plus one, and
    /// the bits that no id needs hold part of the word's hash.
    slots: Vec<u32>,
    words: Words,
}

impl Default for WordSet {
    fn default() -> Self {
        Self { slots: vec![EMPTY; INITIAL_SLOTS], words: Words::default() }
    }
}

fn hash_of(word: &str) -> u64 {
    xxh3_64(word.as_bytes())
}

impl WordSet {
    /// The maximum number of bytes that a word set's hash table takes for each word, not counting the word's text.
    pub(crate) const MAX_TABLE_BYTES: usize = (2 * size_of::<u32>() * 100).div_ceil(MAX_LOAD_PERCENT);

    pub(crate) const ABSENT: u32 = u32::MAX;

    fn mask(&self) -> usize {
        self.slots.len() - 1
    }

    fn tag(&self, hash: u64) -> u32 {
        (hash >> 32) as u32 & !(self.mask() as u32)
    }

    /// Probes the hash table for the first word id whose stored hash bits match the given hash and that satisfies a
    /// predicate. If there is none, returns `Err` with the index of the free slot that ended the search.
    #[inline]
    fn search(&self, hash: u64, is_wanted: impl Fn(u32) -> bool) -> Result<u32, usize> {
        let id_bits = self.mask() as u32;
        let mut index = hash as usize & self.mask();
        while self.slots[index] != EMPTY {
            let id = (self.slots[index] & id_bits) - 1;
            if self.slots[index] & !id_bits == self.tag(hash) && is_wanted(id) {
                return Ok(id);
            }
            index = (index + 1) & self.mask();
        }
        Err(index)
    }

    pub(crate) fn intern(&mut self, word: &str) -> u32 {
        self.intern_hashed(word, hash_of(word))
    }

    /// Returns the id of `word`, or `None` if it is not in the set.
    pub(crate) fn find(&self, word: &str) -> Option<u32> {
        self.search(hash_of(word), |id| self.words.get(id) == word).ok()
    }

    fn intern_hashed(&mut self, word: &str, hash: u64) -> u32 {
        let free = match self.search(hash, |id| self.words.get(id) == word) {
            Ok(id) => return id,
            Err(free) => free,
        };
        let id = self.words.len() as u32;
        self.words.push(word);
        self.slots[free] = self.tag(hash) | (id + 1);
        if self.words.len() * 100 > self.slots.len() * MAX_LOAD_PERCENT {
            self.grow();
        }
        id
    }

    /// Looks up a batch of words in the set, adds those that are new, and writes the id of each to an output slice.
    pub(crate) fn intern_all(&mut self, words: &[impl AsRef<str>], ids: &mut [u32]) {
        for (words, ids) in words.chunks(GROUP).zip(ids.chunks_mut(GROUP)) {
            for ((word, hash), id) in words.iter().zip(self.prefetch(words)).zip(ids) {
                *id = self.intern_hashed(word.as_ref(), hash);
            }
        }
    }

    /// Writes the id of each word to an output slice, or [`Self::ABSENT`] for a word that is not in the set.
    pub(crate) fn find_all(&self, words: &[&str], ids: &mut [u32]) {
        for (words, ids) in words.chunks(GROUP).zip(ids.chunks_mut(GROUP)) {
            for ((&word, hash), id) in words.iter().zip(self.prefetch(words)).zip(ids) {
                *id = self.search(hash, |id| self.words.get(id) == word).unwrap_or(Self::ABSENT);
            }
        }
    }

    /// Returns the hashes of up to `GROUP` words, and prefetches into the CPU cache their hash-table slots and the
    /// stored words that they are likely to match.
    fn prefetch(&self, words: &[impl AsRef<str>]) -> [u64; GROUP] {
        let hashes = self.prefetched_hashes(words.iter().map(AsRef::as_ref));
        for &hash in &hashes[..words.len()] {
            if let Ok(likely) = self.search(hash, |_| true) {
                prefetch_item(self.words.get(likely).as_bytes(), 0);
            }
        }
        hashes
    }

    /// Returns the hashes of up to `GROUP` words, and prefetches their hash-table slots into the CPU cache.
    fn prefetched_hashes<'w>(&self, words: impl Iterator<Item = &'w str>) -> [u64; GROUP] {
        let mut hashes = [0; GROUP];
        for (hash, word) in hashes.iter_mut().zip(words) {
            *hash = hash_of(word);
            prefetch_item(&self.slots, *hash as usize & self.mask());
        }
        hashes
    }

    /// Doubles the size of the hash table. The new table is filled from the word list, so that the old one can be freed
    /// first.
    #[cold]
    fn grow(&mut self) {
        let doubled = 2 * std::mem::take(&mut self.slots).len();
        self.slots = vec![EMPTY; doubled];
        let len = self.words.len() as u32;
        for first in (0..len).step_by(GROUP) {
            let ids = first..len.min(first + GROUP as u32);
            let hashes = self.prefetched_hashes(ids.clone().map(|id| self.words.get(id)));
            for (id, hash) in ids.zip(hashes) {
                let free = self.search(hash, |_| false).expect_err("no id is wanted");
                self.slots[free] = self.tag(hash) | (id + 1);
            }
        }
    }

    pub(crate) fn words(&self) -> &Words {
        &self.words
    }

    pub(crate) fn into_words(self) -> Words {
        self.words
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn words_are_numbered_as_a_map_numbers_them() {
        for seed in 0..20 {
            let mut rng = SmallRng::seed_from_u64(seed);
            let distinct = 1 << rng.random_range(0..17);
            let mut set = WordSet::default();
            let mut expected: HashMap<String, u32> = HashMap::new();
            for _ in 0..100 {
                let numbers: Vec<usize> =
                    (0..rng.random_range(0..500)).map(|_| rng.random_range(0..distinct)).collect();
                let words: Vec<_> =
                    numbers.iter().map(|number| format!("{}{number}", "é".repeat(number % 9))).collect();
                let mut ids = vec![0; words.len()];
                set.intern_all(&words, &mut ids);
                for (word, id) in words.iter().zip(ids) {
                    let next = expected.len() as u32;
                    assert_eq!(id, *expected.entry(word.clone()).or_insert(next), "seed {seed}");
                    assert_eq!((set.intern(word), set.words().get(id)), (id, word.as_str()), "seed {seed}");
                }
            }
            assert_eq!(set.words().len(), expected.len());
        }
    }
}
