//! Numbers words as an [`super::Interner`] does, in a quarter of its memory. A lookup has to read the word itself, so it is as
//! fast only when many are done together.

use gramstore_segments::{Words, prefetch_item};
use xxhash_rust::xxh3::xxh3_64;

const FIRST_SLOTS: usize = 1 << 8;
/// Linear probing slows down quickly beyond this load.
const FULLEST_PERCENT: usize = 70;
/// The words whose cache misses overlap.
const GROUP: usize = 64;
const EMPTY: u32 = 0;

pub(crate) struct WordSet {
    /// A power of two of them. The low bits of each are an id plus one, and the bits that no id needs are of its word's hash.
    slots: Vec<u32>,
    words: Words,
}

impl Default for WordSet {
    fn default() -> Self {
        Self { slots: vec![EMPTY; FIRST_SLOTS], words: Words::default() }
    }
}

fn hash_of(word: &str) -> u64 {
    xxh3_64(word.as_bytes())
}

impl WordSet {
    /// The most bytes that the table takes for each word.
    pub(crate) const MAX_TABLE_BYTES: usize = (2 * size_of::<u32>() * 100).div_ceil(FULLEST_PERCENT);

    pub(crate) const ABSENT: u32 = u32::MAX;

    fn mask(&self) -> usize {
        self.slots.len() - 1
    }

    fn tag(&self, hash: u64) -> u32 {
        (hash >> 32) as u32 & !(self.mask() as u32)
    }

    /// The first id with this hash's tag that `is_wanted`, or else the free slot that ends the search.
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

    /// The id of a word, if the set has it.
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
        if self.words.len() * 100 > self.slots.len() * FULLEST_PERCENT {
            self.grow();
        }
        id
    }

    /// Sets each of `ids` to that of its word.
    pub(crate) fn intern_all(&mut self, words: &[impl AsRef<str>], ids: &mut [u32]) {
        for (words, ids) in words.chunks(GROUP).zip(ids.chunks_mut(GROUP)) {
            for ((word, hash), id) in words.iter().zip(self.prefetch(words)).zip(ids) {
                *id = self.intern_hashed(word.as_ref(), hash);
            }
        }
    }

    /// Sets each of `ids` to that of its word, or to [`Self::ABSENT`].
    pub(crate) fn find_all(&self, words: &[&str], ids: &mut [u32]) {
        for (words, ids) in words.chunks(GROUP).zip(ids.chunks_mut(GROUP)) {
            for ((&word, hash), id) in words.iter().zip(self.prefetch(words)).zip(ids) {
                *id = self.search(hash, |id| self.words.get(id) == word).unwrap_or(Self::ABSENT);
            }
        }
    }

    /// The hashes of up to a group of words. Starts to load what their searches read.
    fn prefetch(&self, words: &[impl AsRef<str>]) -> [u64; GROUP] {
        let hashes = self.prefetched_hashes(words.iter().map(AsRef::as_ref));
        for &hash in &hashes[..words.len()] {
            if let Ok(likely) = self.search(hash, |_| true) {
                prefetch_item(self.words.get(likely).as_bytes(), 0);
            }
        }
        hashes
    }

    /// The hashes of up to a group of words. Starts to load their slots.
    fn prefetched_hashes<'w>(&self, words: impl Iterator<Item = &'w str>) -> [u64; GROUP] {
        let mut hashes = [0; GROUP];
        for (hash, word) in hashes.iter_mut().zip(words) {
            *hash = hash_of(word);
            prefetch_item(&self.slots, *hash as usize & self.mask());
        }
        hashes
    }

    /// The new table is filled from the words, so that the old one can go first.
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
