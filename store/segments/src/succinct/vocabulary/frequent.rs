//! An in-memory cache of the short, frequent words, which make up most running text. A lookup takes one load and no
//! branch, whereas the perfect hash takes five loads and a string comparison.

use crate::cpu::prefetch_item;

/// Only words with ids below this limit, which are the most frequent, are cached. An id takes 16 bits of a slot.
pub(super) const CANDIDATES: u32 = 1 << 15;
/// The number of slots for each candidate word, enough that few frequent words are evicted by collisions.
const SLOTS_PER_WORD: usize = 2;
/// The length of the longest word that fits in a slot together with its length and its id.
const MAX_WORD_BYTES: usize = 13;
const ID_SHIFT: u32 = 112;
/// The number of bytes that [`Key::new`] reads, whatever the word's length.
pub(super) const KEY_BYTES: usize = 16;

/// A word's cache key: its bytes padded with zeros, and then its length. A word that is too long gets a length that no
/// entry has.
#[derive(Clone, Copy, Default)]
pub(super) struct Key(u128);

impl Key {
    /// Returns the key of the word `bytes[..len]`. `len` may exceed the size of `bytes`.
    #[inline(always)]
    pub(super) fn new(bytes: [u8; KEY_BYTES], len: usize) -> Self {
        /// For each length, the bits to keep and those to set.
        static MASKS: [[u128; 2]; MAX_WORD_BYTES + 2] = {
            let mut masks = [[0, (MAX_WORD_BYTES as u128 + 1) << (8 * MAX_WORD_BYTES)]; MAX_WORD_BYTES + 2];
            let mut len = 0;
            while len <= MAX_WORD_BYTES {
                masks[len] = [(1 << (8 * len)) - 1, (len as u128) << (8 * MAX_WORD_BYTES)];
                len += 1;
            }
            masks
        };
        let [kept, length] = MASKS[len.min(MAX_WORD_BYTES + 1)];
        Self(u128::from_le_bytes(bytes) & kept | length)
    }
}

pub(super) struct FrequentWords {
    /// Each slot holds a key, with the word's id in the top 16 bits. An empty slot is 0, which is no word's key.
    slots: Vec<u128>,
    slot_shift: u32,
}

impl FrequentWords {
    /// Builds the cache from `(word, id)` pairs. If two words map to the same slot, the later one is kept.
    pub(super) fn new<'w>(words: impl ExactSizeIterator<Item = (&'w [u8], u32)>) -> Self {
        let len = (SLOTS_PER_WORD * words.len()).next_power_of_two().max(2);
        let mut table = Self { slots: vec![0; len], slot_shift: u64::BITS - len.ilog2() };
        for (word, id) in words.filter(|(word, _)| (1..=MAX_WORD_BYTES).contains(&word.len())) {
            let mut bytes = [0; KEY_BYTES];
            bytes[..word.len()].copy_from_slice(word);
            let key = Key::new(bytes, word.len());
            let slot = table.slot(key);
            table.slots[slot as usize] = key.0 | u128::from(id) << ID_SHIFT;
        }
        table
    }

    #[inline(always)]
    pub(super) fn slot(&self, key: Key) -> u32 {
        let mixed = (key.0 as u64 ^ ((key.0 >> 64) as u64).rotate_left(29)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        (mixed >> self.slot_shift) as u32
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, slot: u32) {
        prefetch_item(&self.slots, slot as usize);
    }

    /// Returns whether `slot` holds `key`, and the id in that slot, which is meaningful only if it does.
    #[inline(always)]
    pub(super) fn find(&self, key: Key, slot: u32) -> (bool, u32) {
        let entry = self.slots[slot as usize];
        (entry & ((1 << ID_SHIFT) - 1) == key.0, (entry >> ID_SHIFT) as u32)
    }
}
