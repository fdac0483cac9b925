//! Gives words ids in the order of their first appearance.

use gramstore_segments::{Words, prefetch_item};
use xxhash_rust::xxh3::xxh3_64;

/// The longest word that is its own key. Few are longer, so most lookups touch one cache line.
const INLINE: usize = 11;
const HASHED: u32 = 0xFF << 24;
const EMPTY: u32 = u32::MAX;

/// A short word and its length, or the hash of a long one.
#[derive(Clone, Copy, PartialEq)]
#[repr(C, packed(4))]
pub(crate) struct Key {
    low: u64,
    high: u32,
}

impl Key {
    /// The key of the first `len` bytes of `tail`.
    #[inline]
    pub(crate) fn new(tail: &[u8], len: usize) -> Self {
        if len > INLINE {
            return Self { low: xxh3_64(&tail[..len]), high: HASHED };
        }
        let bytes = tail
            .first_chunk()
            .copied()
            .unwrap_or_else(|| std::array::from_fn(|index| tail.get(index).copied().unwrap_or(0)));
        let word = u128::from_le_bytes(bytes) & ((1 << (8 * len)) - 1);
        Self { low: word as u64, high: (word >> 64) as u32 | (len as u32) << 24 }
    }

    #[inline]
    pub(crate) fn is_inline(self) -> bool {
        self.high != HASHED
    }

    #[inline]
    fn hash(self) -> u64 {
        let product =
            u128::from(self.low ^ 0x243F_6A88_85A3_08D3) * u128::from(u64::from(self.high) ^ 0x9E37_79B9_7F4A_7C15);
        (product >> 64) as u64 ^ product as u64
    }
}

#[derive(Clone, Copy)]
#[repr(align(16))]
struct Slot {
    key: Key,
    id: u32,
}

const FREE: Slot = Slot { key: Key { low: 0, high: 0 }, id: EMPTY };

pub(crate) struct Interner {
    slots: Vec<Slot>,
    words: Words,
}

impl Default for Interner {
    fn default() -> Self {
        Self { slots: vec![FREE; 1 << 8], words: Words::default() }
    }
}

impl Interner {
    #[inline]
    fn home(&self, key: Key) -> usize {
        key.hash() as usize & (self.slots.len() - 1)
    }

    pub(crate) fn prefetch(&self, keys: impl Iterator<Item = Key>) {
        keys.for_each(|key| prefetch_item(&self.slots, self.home(key)));
    }

    pub(crate) fn intern(&mut self, word: &str) -> u32 {
        self.intern_key(Key::new(word.as_bytes(), word.len()), word.as_bytes())
    }

    /// `word` is valid UTF-8, and may be left empty where the key is inline.
    #[inline]
    pub(crate) fn intern_key(&mut self, key: Key, word: &[u8]) -> u32 {
        let mut index = self.home(key);
        loop {
            let slot = self.slots[index];
            if slot.id == EMPTY {
                return self.insert(index, key, word);
            }
            if slot.key == key && (key.is_inline() || self.words.get(slot.id).as_bytes() == word) {
                return slot.id;
            }
            index = (index + 1) & (self.slots.len() - 1);
        }
    }

    #[cold]
    fn insert(&mut self, index: usize, key: Key, word: &[u8]) -> u32 {
        let inline = (u128::from(key.high) << 64 | u128::from(key.low)).to_le_bytes();
        let id = self.words.len() as u32;
        self.words.push(&String::from_utf8_lossy(if key.is_inline() {
            &inline[..inline[INLINE].into()]
        } else {
            word
        }));
        self.slots[index] = Slot { key, id };
        if self.words.len() * 5 > self.slots.len() * 3 {
            let doubled = vec![FREE; self.slots.len() * 2];
            for slot in std::mem::replace(&mut self.slots, doubled).into_iter().filter(|slot| slot.id != EMPTY) {
                let mut index = self.home(slot.key);
                while self.slots[index].id != EMPTY {
                    index = (index + 1) & (self.slots.len() - 1);
                }
                self.slots[index] = slot;
            }
        }
        id
    }

    pub(crate) fn len(&self) -> usize {
        self.words.len()
    }

    pub(crate) fn memory(&self) -> usize {
        size_of_val(&self.slots[..]) + self.words.memory()
    }

    pub(crate) fn into_words(self) -> Words {
        self.words
    }
}
