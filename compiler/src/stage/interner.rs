//! Gives words ids in the order of their first appearance.

use gramstore_segments::{Words, prefetch_item};

use crate::read::Key;

const EMPTY: u32 = u32::MAX;
const INITIAL_SLOTS: usize = 1 << 8;
/// The load factor, in percent, above which the hash table of words grows. Linear probing slows down quickly beyond it.
const MAX_LOAD_PERCENT: usize = 60;

#[derive(Clone, Copy)]
#[repr(align(16))]
struct Slot {
    key: Key,
    id: u32,
}

const FREE: Slot = Slot { key: Key::EMPTY, id: EMPTY };

/// A hash table from words to dense ids. Short words are stored in their slots, so most lookups touch one cache line.
pub(crate) struct Interner {
    slots: Vec<Slot>,
    words: Words,
}

impl Default for Interner {
    fn default() -> Self {
        Self { slots: vec![FREE; INITIAL_SLOTS], words: Words::default() }
    }
}

impl Interner {
    #[inline]
    fn home(&self, key: Key) -> usize {
        key.hash() as usize & (self.slots.len() - 1)
    }

    pub(crate) fn prefetch(&self, keys: impl Iterator<Item = Key>) {
        for key in keys {
            prefetch_item(&self.slots, self.home(key));
        }
    }

    pub(crate) fn intern(&mut self, word: &str) -> u32 {
        self.intern_key(Key::new(word.as_bytes(), word.len()), word.as_bytes())
    }

    /// Returns the id of a word, given its precomputed hash-table `key`, and adds the word if it is new. The word's
    /// text is valid UTF-8, and may be empty if the word is short enough to be stored in `key` itself.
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
        let mut buffer = [0; 16];
        let word = if key.is_inline() { key.word(&mut buffer) } else { word };
        let id = self.words.len() as u32;
        self.words.push(&String::from_utf8_lossy(word));
        self.slots[index] = Slot { key, id };
        if self.words.len() * 100 > self.slots.len() * MAX_LOAD_PERCENT {
            self.grow();
        }
        id
    }

    fn grow(&mut self) {
        let doubled = vec![FREE; self.slots.len() * 2];
        let old = std::mem::replace(&mut self.slots, doubled);
        for slot in old.into_iter().filter(|slot| slot.id != EMPTY) {
            let mut index = self.home(slot.key);
            while self.slots[index].id != EMPTY {
                index = (index + 1) & (self.slots.len() - 1);
            }
            self.slots[index] = slot;
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.words.len()
    }

    /// Returns the bytes of memory used by the interner's hash table and its list of words.
    pub(crate) fn memory(&self) -> usize {
        size_of_val(&self.slots[..]) + self.words.memory()
    }

    pub(crate) fn into_words(self) -> Words {
        self.words
    }
}
