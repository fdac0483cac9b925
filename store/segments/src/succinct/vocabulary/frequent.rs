//! A table in memory of the short, frequent words, which are most of running text. It answers with one load and no
//! branch, where the perfect hash takes five loads and a comparison of strings.

use crate::cpu::prefetch_item;

/// Words with lower ids are more frequent. Only this many are offered to the table, and an id takes 16 bits of a slot.
pub(super) const CANDIDATES: u32 = 1 << 15;
/// With this many slots for each candidate, few frequent words lose theirs.
const SLOTS_PER_WORD: usize = 2;
/// The bytes of a word that fit a slot beside its length and its id.
const LONGEST: usize = 13;
const ID_SHIFT: u32 = 112;
/// The bytes that making a key reads, whatever the word's length.
pub(super) const KEY_BYTES: usize = 16;

/// A short word, filled up with zeros, and then its length. Longer words get a length that no entry has.
#[derive(Clone, Copy, Default)]
pub(super) struct Key(u128);

impl Key {
    /// Of the word that is the first `len` of `bytes`.
    #[inline(always)]
    pub(super) fn new(bytes: [u8; KEY_BYTES], len: usize) -> Self {
        /// For each length, the bits to keep and those to set.
        static MASKS: [[u128; 2]; LONGEST + 2] = {
            let mut masks = [[0, (LONGEST as u128 + 1) << (8 * LONGEST)]; LONGEST + 2];
            let mut len = 0;
            while len <= LONGEST {
                masks[len] = [(1 << (8 * len)) - 1, (len as u128) << (8 * LONGEST)];
                len += 1;
            }
            masks
        };
        let [kept, length] = MASKS[len.min(LONGEST + 1)];
        Self(u128::from_le_bytes(bytes) & kept | length)
    }
}

pub(super) struct FrequentWords {
    /// A key and its id. No word has the key 0.
    slots: Vec<u128>,
    slot_shift: u32,
}

impl FrequentWords {
    /// Of two words that share a slot, the later stays.
    pub(super) fn new<'w>(words: impl ExactSizeIterator<Item = (&'w [u8], u32)>) -> Self {
        let len = (SLOTS_PER_WORD * words.len()).next_power_of_two().max(2);
        let mut table = Self { slots: vec![0; len], slot_shift: u64::BITS - len.ilog2() };
        for (word, id) in words.filter(|(word, _)| (1..=LONGEST).contains(&word.len())) {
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

    /// Whether the table has the word, and if so its id.
    #[inline(always)]
    pub(super) fn find(&self, key: Key, slot: u32) -> (bool, u32) {
        let listed = self.slots[slot as usize];
        (listed & ((1 << ID_SHIFT) - 1) == key.0, (listed >> ID_SHIFT) as u32)
    }
}
