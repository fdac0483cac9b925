//! An in-memory cache of the short, frequent words, which make up most running text. A lookup takes one load and no
//! branch, whereas the perfect hash takes five loads and a string comparison.

use crate::cpu::prefetch_item;

/// The number of words that are eligible for the frequent-word cache: those with the lowest ids, which are the most
/// frequent. An id takes 16 bits of a cache slot.
pub(super) const CANDIDATES: u32 = 1 << 15;
/// The number of slots in the frequent-word cache for each eligible word, enough that collisions evict few words.
const SLOTS_PER_WORD: usize = 2;
/// The length of the longest word that fits in a slot of the frequent-word cache, together with its length and its id.
const MAX_WORD_BYTES: usize = 13;
const ID_SHIFT: u32 = 112;
/// The size of a key in the frequent-word cache. [`Key::new`] reads this many bytes, whatever the word's length.
pub(super) const KEY_BYTES: usize = 16;

/// A word's key in the frequent-word cache: its bytes padded with zeros, and then its length. A word that is too long
/// to cache gets a length that no entry has.
#[derive(Clone, Copy, Default)]
pub(super) struct Key(u128);

impl Key {
    /// Returns the frequent-word cache's key for a word of `len` bytes, whose start is in the fixed-size array `bytes`.
    /// The word may be longer than that array.
    #[inline(always)]
    pub(super) fn new(bytes: [u8; KEY_BYTES], len: usize) -> Self {
        /// For each word length, two masks that make a cache key: one keeps the word's bytes, and the other sets its
        /// length.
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
    /// The hash table of the frequent-word cache. Each slot holds a word's bytes and length, with its id in the top 16
    /// bits. An empty slot is 0, which matches no word.
    slots: Vec<u128>,
    slot_shift: u32,
}

impl FrequentWords {
    /// Builds the frequent-word cache from `(word, id)` pairs. If two words hash to the same slot, the later one is
    /// kept.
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

    /// Returns whether `slot` of the frequent-word cache holds the word `key`, and the word id in that slot, which is
    /// meaningful only if it does.
    #[inline(always)]
    pub(super) fn find(&self, key: Key, slot: u32) -> (bool, u32) {
        let entry = self.slots[slot as usize];
        (entry & ((1 << ID_SHIFT) - 1) == key.0, (entry >> ID_SHIFT) as u32)
    }
}
