//! A small table in memory of the short, frequent words, which are most of running text. It answers
//! with one load and no branch, where the perfect hash takes five loads and a comparison of strings.

/// Words with lower ids are more frequent. Only this many are offered to the table.
pub(super) const CANDIDATES: u32 = 4096;
/// A larger table falls out of the cache between batches, and is then no faster.
const SLOT_BITS: u32 = 12;
/// The bytes of a word that fit a key beside its length.
const LONGEST: usize = 7;

/// The bytes of a short word, with the last one repeated, under its length. Longer words get a length that
/// no entry has.
#[inline(always)]
pub(super) fn key(word: &[u8]) -> u64 {
    let Some(last) = word.len().checked_sub(1) else { return u64::MAX };
    (0..LONGEST).fold(word.len().min(LONGEST + 1) as u64, |key, index| key << 8 | u64::from(word[index.min(last)]))
}

#[inline(always)]
fn slot(key: u64) -> usize {
    (key.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - SLOT_BITS)) as usize
}

pub(super) struct FrequentWords {
    /// A key and its id. No word has the key 0.
    slots: Vec<(u64, u32)>,
}

impl FrequentWords {
    /// Of two words that share a slot, the later stays.
    pub(super) fn new<'w>(words: impl Iterator<Item = (&'w [u8], u32)>) -> Self {
        let mut slots = vec![(0, 0); 1 << SLOT_BITS];
        for (word, id) in words.filter(|(word, _)| (1..=LONGEST).contains(&word.len())) {
            slots[slot(key(word))] = (key(word), id);
        }
        Self { slots }
    }

    /// Whether the table has the word with this [`key`], and if so its id.
    #[inline(always)]
    pub(super) fn find(&self, key: u64) -> (bool, u32) {
        let (listed, id) = self.slots[slot(key)];
        (listed == key, id)
    }
}
