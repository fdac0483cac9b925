//! Words and their ids. A lookup checks the whole word, so it is never wrong.
//!
//! | section   | content                                                       |
//! |-----------|---------------------------------------------------------------|
//! | `params`  | hash seed                                                     |
//! | `text`    | the words in id order, back to back                           |
//! | `offsets` | [`Packed`]: where each word starts, then the end              |
//! | `hash`    | [`PerfectHash`] over the XXH3 hashes of the words             |
//! | `ids`     | [`Packed`]: the id for each slot                              |

mod frequent;

use std::sync::OnceLock;

use frequent::FrequentWords;

use crate::bits::{Packed, prefix_sums};
use crate::error::{BuildError, FormatError};
use crate::fch::{self, PerfectHash};
use crate::file::{Scope, Section, Sections, Spool};
use crate::hashing::{hash_word, with_seed};
use crate::scratch::Scratch;

/// Ids leave their top bit free for flags, and a few values for sentinels.
pub const MOST_WORDS: usize = (1 << 31) - 4;

/// A list of words in memory. A word's id is its position.
#[derive(Clone, Default)]
pub struct Words {
    text: String,
    ends: Vec<usize>,
}

impl Words {
    pub fn push(&mut self, word: &str) {
        self.text.push_str(word);
        self.ends.push(self.text.len());
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    pub fn memory(&self) -> usize {
        self.text.len() + size_of_val(&self.ends[..])
    }

    #[inline]
    pub fn get(&self, id: u32) -> &str {
        let start = id.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
        &self.text[start..self.ends[id as usize]]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        (0..self.len() as u32).map(|id| self.get(id))
    }

    /// A linear search, meant for the markers.
    pub fn position(&self, word: &str) -> Option<u32> {
        self.iter().position(|listed| listed == word).map(|id| id as u32)
    }
}

impl<S: AsRef<str>> FromIterator<S> for Words {
    fn from_iter<I: IntoIterator<Item = S>>(words: I) -> Self {
        let mut list = Self::default();
        words.into_iter().for_each(|word| list.push(word.as_ref()));
        list
    }
}

/// The words of a segment, for reading the ids that a listing gives.
#[derive(Clone, Copy)]
pub struct Lexicon<'a>(pub(crate) &'a Vocabulary);

impl<'a> Lexicon<'a> {
    /// The id of exactly this word.
    pub fn id(self, word: &str) -> Option<u32> {
        self.0.id(word.as_bytes())
    }

    pub fn word(self, id: u32) -> &'a str {
        self.0.word(id)
    }

    pub fn words(self) -> impl Iterator<Item = &'a str> {
        (0..self.0.len()).map(move |id| self.word(id))
    }
}

pub(crate) struct Vocabulary {
    seed: u64,
    text: Section,
    offsets: Packed,
    hash: PerfectHash,
    ids: Packed,
    /// Filled by the first batch, so that opening reads nothing.
    frequent: OnceLock<FrequentWords>,
}

impl Vocabulary {
    pub(crate) fn build(scratch: &Scratch, words: &Words) -> Result<Sections, BuildError> {
        if words.len() > MOST_WORDS {
            return Err(BuildError::Limit(format!("more than {MOST_WORDS} distinct words")));
        }
        with_seed(|seed| {
            let hashes = scratch.collect(words.len(), words.iter().map(|word| hash_word(seed, word.as_bytes())))?;
            let (hash, ids) = fch::build_mapped(scratch, &hashes, |_| true, |id| id as u32)?;
            let mut text = Spool::new(scratch);
            words.text.as_bytes().chunks(1 << 16).for_each(|chunk| text.write(chunk));
            Ok(Sections::with_params(&[seed])
                .spool("text", text)
                .nest("offsets", Packed::build(scratch, prefix_sums(words.iter().map(|word| word.len() as u64))))
                .nest("hash", hash)
                .nest("ids", Packed::build(scratch, ids.iter().map(|&id| id.into()))))
        })
    }

    pub(crate) fn open(scope: &Scope) -> Result<Self, FormatError> {
        let [seed] = scope.params()?;
        let vocabulary = Self {
            seed,
            text: scope.section("text")?,
            offsets: Packed::open(&scope.nested("offsets"))?,
            hash: PerfectHash::open(&scope.nested("hash"))?,
            ids: Packed::open(&scope.nested("ids"))?,
            frequent: OnceLock::new(),
        };
        let len = vocabulary.hash.len();
        scope.ensure(len <= MOST_WORDS as u64 && vocabulary.ids.len() == len && vocabulary.offsets.len() == len + 1)?;
        Ok(vocabulary)
    }

    pub(crate) fn len(&self) -> u32 {
        self.hash.len() as u32
    }

    #[inline(always)]
    pub(crate) fn bytes(&self, id: u32) -> &[u8] {
        self.text.slice(self.offsets.narrow(id.into()), self.offsets.narrow(u64::from(id) + 1))
    }

    /// The word with an id. Damaged text reads as U+FFFD.
    pub(crate) fn word(&self, id: u32) -> &str {
        str::from_utf8(self.bytes(id)).unwrap_or("\u{FFFD}")
    }

    #[inline(always)]
    pub(crate) fn id(&self, word: &[u8]) -> Option<u32> {
        let id = self.ids.narrow(self.hash.slot(hash_word(self.seed, word))) as u32;
        self.confirms(word, id).then_some(id)
    }

    #[inline(always)]
    pub(crate) fn confirms(&self, word: &[u8], id: u32) -> bool {
        self.bytes(id) == word && id < self.len()
    }

    /// Sets each of `ids` to the only id that its word can have, which is yet to be confirmed. Each stage has
    /// a loop of its own, so that the words' cache misses overlap.
    #[inline(always)]
    pub(crate) fn guess(&self, words: &[&[u8]], ids: &mut [u64]) {
        ids.iter_mut().zip(words).for_each(|(hash, word)| *hash = hash_word(self.seed, word));
        ids.iter().for_each(|&hash| self.hash.prefetch_pilot(self.hash.pilot_of(hash)));
        ids.iter_mut().for_each(|hash| *hash = self.hash.slot(*hash));
        ids.iter_mut().for_each(|slot| *slot = self.ids.narrow(*slot));
        ids.iter().for_each(|&id| self.offsets.prefetch(id));
    }

    /// Starts loading what `confirms` reads after the offsets.
    #[inline(always)]
    pub(crate) fn prefetch_text(&self, id: u64) {
        self.text.prefetch(self.offsets.narrow(id));
    }

    /// Calls `found` with the id of each word. This is faster than one `id` each.
    pub(crate) fn ids(&self, words: &[&[u8]], mut found: impl FnMut(Option<u32>)) {
        const RUN: usize = 256;
        let candidates = (0..self.len().min(frequent::CANDIDATES)).rev().map(|id| (self.bytes(id), id));
        let frequent = self.frequent.get_or_init(|| FrequentWords::new(candidates));
        let (mut ids, mut guesses, mut rare_words, mut places) = ([None; RUN], [0; RUN], [&[][..]; RUN], [0; RUN]);
        let mut keys = [0; RUN];
        for words in words.chunks(RUN) {
            let mut rare = 0;
            keys.iter_mut().zip(words).for_each(|(key, word)| *key = frequent::key(word));
            for (place, ((&word, &key), id)) in words.iter().zip(&keys).zip(&mut ids).enumerate() {
                let (is_frequent, listed) = frequent.find(key);
                (*id, rare_words[rare % RUN], places[rare % RUN]) = (Some(listed), word, place as u8);
                rare += usize::from(!is_frequent);
            }
            let guesses = &mut guesses[..rare];
            self.guess(&rare_words[..rare], guesses);
            guesses.iter().for_each(|&id| self.prefetch_text(id));
            for ((&mut id, word), &place) in guesses.iter_mut().zip(rare_words.iter()).zip(&places) {
                ids[usize::from(place)] = self.confirms(word, id as u32).then_some(id as u32);
            }
            ids[..words.len()].iter().for_each(|&id| found(id));
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::testing::{reopen, scratch, seeded};

    #[test]
    fn short_words_that_differ_only_in_length_or_zeros_stay_apart() {
        seeded(20, |rng| {
            let mut word = || (0..rng.random_range(0..10)).map(|_| ['a', '\0'][rng.random_range(0..2)]).collect();
            let asked: Vec<String> = (0..600).map(|_| word()).collect();
            let words: Words = asked[..200].iter().collect::<std::collections::BTreeSet<_>>().into_iter().collect();
            let vocabulary = reopen(Vocabulary::build(&scratch(), &words).unwrap(), Vocabulary::open);
            let mut found = Vec::new();
            vocabulary.ids(&asked.iter().map(String::as_bytes).collect::<Vec<_>>(), |id| found.push(id));
            assert_eq!(found, asked.iter().map(|word| words.position(word)).collect::<Vec<_>>());
        });
    }

    #[test]
    fn listed_words_and_no_others_are_found() {
        seeded(20, |rng| {
            let len = rng.random_range(1..9000) >> rng.random_range(0..10);
            let words: Words = (0..=len).map(|id| format!("{}{id}", "é".repeat(id % 23))).collect();
            let vocabulary = reopen(Vocabulary::build(&scratch(), &words).unwrap(), Vocabulary::open);
            for (word, id) in words.iter().zip(0..) {
                assert_eq!((vocabulary.id(word.as_bytes()), vocabulary.word(id)), (Some(id), word));
                assert_eq!(vocabulary.id(format!("{word}x").as_bytes()), None);
            }
            let mut found = Vec::new();
            vocabulary.ids(&words.iter().chain(["", "x"]).map(str::as_bytes).collect::<Vec<_>>(), |id| found.push(id));
            assert_eq!(found, (0..=len as u32).map(Some).chain([None, None]).collect::<Vec<_>>());
        });
    }
}
