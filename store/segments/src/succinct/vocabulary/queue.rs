//! Looks up the words of many texts together, so that their cache misses overlap.

use std::ops::Range;

use super::Vocabulary;
use super::frequent::{KEY_BYTES, Key};
use crate::text::{Fields, canonical};

/// The words that go through each stage together.
const RUN: usize = 64;

/// A word that is yet to be looked up.
struct Waiting {
    /// Its bytes in the queue's text.
    bytes: Range<usize>,
    /// Where its id goes.
    place: usize,
}

#[derive(Default)]
pub(crate) struct WordQueue {
    text: Vec<u8>,
    waiting: Vec<Waiting>,
    /// The indexes of those that are not in the table of frequent words.
    rare: Vec<usize>,
}

impl WordQueue {
    pub(crate) fn with_capacity(words: usize) -> Self {
        Self { text: Vec::with_capacity(8 * words), waiting: Vec::with_capacity(words), rare: Vec::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.waiting.len()
    }

    pub(crate) fn clear(&mut self) {
        self.text.clear();
        self.waiting.clear();
    }

    /// Makes room at the end of `ids` for each token of `text`.
    #[inline]
    pub(crate) fn push(&mut self, text: &[u8], ids: &mut Vec<u32>) {
        let start = self.text.len();
        self.text.extend_from_slice(text);
        let mut place = ids.len();
        let mut fields = Fields::new(text);
        while let Some(word) = fields.next_range() {
            self.waiting.push(Waiting { bytes: start + word.start..start + word.end, place });
            place += 1;
        }
        ids.resize(place, 0);
    }

    /// Fills the room that was made, with `absent` for a word that the vocabulary lacks, and empties the queue.
    pub(crate) fn look_up(&mut self, vocabulary: &Vocabulary, ids: &mut [u32], absent: u32) {
        if self.waiting.is_empty() {
            return self.clear();
        }
        self.text.extend_from_slice(&[0; KEY_BYTES]);
        self.look_up_frequent(vocabulary, ids);
        self.look_up_rare(vocabulary, ids, absent);
        self.clear();
    }

    /// As [`Self::look_up`], with `find` to give the ids of a few words at a time.
    pub(crate) fn look_up_by(&mut self, ids: &mut [u32], find: impl Fn(&[&[u8]], &mut [u64])) {
        let mut texts = [&[][..]; RUN];
        let mut found = [0; RUN];
        for words in self.waiting.chunks(RUN) {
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

    /// Gives each word an id without a branch, and lists those for which it is not the right one.
    fn look_up_frequent(&mut self, vocabulary: &Vocabulary, ids: &mut [u32]) {
        let frequent = vocabulary.frequent();
        self.rare.resize(self.rare.len().max(self.waiting.len()), 0);
        let rare = &mut self.rare[..];
        let mut rare_len = 0;
        let mut keys = [(Key::default(), 0); RUN];
        for (words, first) in self.waiting.chunks(RUN).zip((0..).step_by(RUN)) {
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
        const TOGETHER: usize = 64;
        let mut texts = [&[][..]; TOGETHER];
        let mut guesses = [0; TOGETHER];
        for indexes in self.rare.chunks(TOGETHER) {
            for (text, &index) in texts.iter_mut().zip(indexes) {
                *text = canonical(&self.text[self.waiting[index].bytes.clone()]);
            }
            let guesses = &mut guesses[..indexes.len()];
            vocabulary.guess(&texts[..indexes.len()], guesses);
            for &id in &*guesses {
                vocabulary.prefetch_text(id);
            }
            for ((&id, text), &index) in guesses.iter().zip(texts).zip(indexes) {
                ids[self.waiting[index].place] = if vocabulary.confirms(text, id as u32) { id as u32 } else { absent };
            }
        }
    }
}
