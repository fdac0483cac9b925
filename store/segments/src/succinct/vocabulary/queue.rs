//! Looks up the words of many texts together, so that their cache misses overlap.

use std::ops::Range;

use super::Vocabulary;
use super::frequent::{KEY_BYTES, Key};
use crate::text::{Fields, canonical};

/// The number of words that go through each stage of a vocabulary lookup together, so that their cache misses overlap.
const BATCH_SIZE: usize = 64;

/// A queued word whose id has not been looked up in the vocabulary yet.
struct PendingWord {
    /// The word's byte range in the buffer `text` that holds the bytes of the queued words.
    bytes: Range<usize>,
    /// The index at which this word's id will be written in the caller's output array, `ids`.
    place: usize,
}

#[derive(Default)]
pub(crate) struct WordQueue {
    text: Vec<u8>,
    pending: Vec<PendingWord>,
    /// The queued words that missed the frequent-word cache and need a full vocabulary lookup, as indexes into the list
    /// `pending` of all queued words.
    rare: Vec<usize>,
}

impl WordQueue {
    pub(crate) fn with_capacity(words: usize) -> Self {
        Self { text: Vec::with_capacity(8 * words), pending: Vec::with_capacity(words), rare: Vec::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.pending.len()
    }

    pub(crate) fn clear(&mut self) {
        self.text.clear();
        self.pending.clear();
    }

    /// Queues each token of `text` for a batched vocabulary lookup, and appends a placeholder for its word id to the
    /// output array `ids`.
    #[inline]
    pub(crate) fn push(&mut self, text: &[u8], ids: &mut Vec<u32>) {
        let start = self.text.len();
        self.text.extend_from_slice(text);
        let mut place = ids.len();
        let mut fields = Fields::new(text);
        while let Some(word) = fields.next_range() {
            self.pending.push(PendingWord { bytes: start + word.start..start + word.end, place });
            place += 1;
        }
        ids.resize(place, 0);
    }

    /// Fills the placeholders in the output array `ids` with the ids of the queued words, and empties the queue. A word
    /// that is not in the vocabulary gets the fallback id `absent`.
    pub(crate) fn look_up(&mut self, vocabulary: &Vocabulary, ids: &mut [u32], absent: u32) {
        if self.pending.is_empty() {
            return self.clear();
        }
        self.text.extend_from_slice(&[0; KEY_BYTES]);
        self.look_up_frequent(vocabulary, ids);
        self.look_up_rare(vocabulary, ids, absent);
        self.clear();
    }

    /// Writes the ids of the queued words to their places in the output array `ids`, and empties the queue. Unlike
    /// [`Self::look_up`], it gets the ids by calling the callback `find` on each chunk of words.
    pub(crate) fn look_up_by(&mut self, ids: &mut [u32], find: impl Fn(&[&[u8]], &mut [u64])) {
        let mut texts = [&[][..]; BATCH_SIZE];
        let mut found = [0; BATCH_SIZE];
        for words in self.pending.chunks(BATCH_SIZE) {
            for (text, word) in texts.iter_mut().zip(words) {
                *text = &self.text[word.bytes.clone()];
            }
            find(&texts[..words.len()], &mut found[..words.len()]);
            for (word, &id) in words.iter().zip(&found) {
                ids[word.place] = id as u32;
            }
        }
        self.clear();
    }

    /// Looks up every queued word in the frequent-word cache, and writes the resulting id to the output array `ids`
    /// without a branch. Records in the list `rare` the words that missed the cache, whose ids are still wrong.
    fn look_up_frequent(&mut self, vocabulary: &Vocabulary, ids: &mut [u32]) {
        let frequent = vocabulary.frequent();
        self.rare.resize(self.rare.len().max(self.pending.len()), 0);
        let rare = &mut self.rare[..];
        let mut rare_len = 0;
        let mut keys = [(Key::default(), 0); BATCH_SIZE];
        for (words, first) in self.pending.chunks(BATCH_SIZE).zip((0..).step_by(BATCH_SIZE)) {
            for (word, (key, slot)) in words.iter().zip(&mut keys) {
                let bytes = self.text[word.bytes.start..].first_chunk().copied().unwrap_or_default();
                *key = Key::new(bytes, word.bytes.end - word.bytes.start);
                *slot = frequent.slot(*key);
                frequent.prefetch(*slot);
            }
            for (index, (word, &(key, slot))) in words.iter().zip(&keys).enumerate() {
                let (is_frequent, id) = frequent.find(key, slot);
                ids[word.place] = id;
                rare[rare_len] = first + index;
                rare_len += usize::from(!is_frequent);
            }
        }
        self.rare.truncate(rare_len);
    }

    fn look_up_rare(&self, vocabulary: &Vocabulary, ids: &mut [u32], absent: u32) {
        const RARE_BATCH_SIZE: usize = 64;
        let mut texts = [&[][..]; RARE_BATCH_SIZE];
        let mut guesses = [0; RARE_BATCH_SIZE];
        for indexes in self.rare.chunks(RARE_BATCH_SIZE) {
            for (text, &index) in texts.iter_mut().zip(indexes) {
                *text = canonical(&self.text[self.pending[index].bytes.clone()]);
            }
            let guesses = &mut guesses[..indexes.len()];
            vocabulary.guess(&texts[..indexes.len()], guesses);
            for &id in &*guesses {
                vocabulary.prefetch_text(id);
            }
            for ((&id, text), &index) in guesses.iter().zip(texts).zip(indexes) {
                ids[self.pending[index].place] = if vocabulary.confirms(text, id as u32) { id as u32 } else { absent };
            }
        }
    }
}
