//! Maps words to ids and back. A lookup compares the whole word, so it has no false positives.
//!
//! | section   | content                                                       |
//! |-----------|---------------------------------------------------------------|
//! | `params`  | hash seed                                                     |
//! | `text`    | the words in id order, back to back                           |
//! | `offsets` | [`Packed`]: where each word starts, then the end              |
//! | `hash`    | [`PerfectHash`] over the XXH3 hashes of the words             |
//! | `ids`     | [`Packed`]: the id for each slot                              |

mod ends;
mod frequent;
mod queue;
mod words;

use once_cell::race::OnceBox;

use frequent::FrequentWords;
pub(crate) use queue::WordQueue;
pub use words::Words;

use crate::cpu::hashing::{hash_word, with_seed};
use crate::error::{BuildError, FormatError};
use crate::file::{Scope, Section, Sections, Spool};
use crate::scratch::Scratch;
use crate::succinct::bits::{Packed, prefix_sums};
use crate::succinct::fch::{self, PerfectHash};

/// The maximum vocabulary size. It leaves the top bit of an id free for flags, and a few values for sentinels.
pub const MAX_WORDS: usize = (1 << 31) - 4;

/// A mapping between words and ids, independent of how it is stored.
pub(crate) trait WordList: Sync {
    fn len(&self) -> u32;
    /// Returns the id of `word`, compared byte for byte, or `None` if it is absent.
    fn id(&self, word: &[u8]) -> Option<u32>;
    fn bytes(&self, id: u32) -> &[u8];
}

/// Returns a word as a string, or a single U+FFFD if it is not valid UTF-8.
fn as_text(word: &[u8]) -> &str {
    str::from_utf8(word).unwrap_or("\u{FFFD}")
}

/// A borrowed view of the vocabulary of a store's model or counts, for converting between words and the word ids that
/// its queries return.
#[derive(Clone, Copy)]
pub struct Lexicon<'a>(pub(crate) &'a dyn WordList);

impl<'a> Lexicon<'a> {
    /// Returns the id of `word`, compared byte for byte, or `None` if it is absent.
    pub fn id(self, word: &str) -> Option<u32> {
        self.0.id(word.as_bytes())
    }

    pub fn word(self, id: u32) -> &'a str {
        as_text(self.bytes(id))
    }

    /// Returns the bytes of the word with this id. They are UTF-8, except possibly in a KenLM binary.
    pub fn bytes(self, id: u32) -> &'a [u8] {
        self.0.bytes(id)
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
    /// An in-memory cache of the ids of frequent words. The first batch lookup fills it, so that opening a vocabulary
    /// does not have to read any words.
    frequent: OnceBox<FrequentWords>,
}

impl Vocabulary {
    pub(crate) fn build(scratch: &Scratch, words: &Words) -> Result<Sections, BuildError> {
        if words.len() > MAX_WORDS {
            return Err(BuildError::Limit(format!("more than {MAX_WORDS} distinct words")));
        }
        with_seed(|seed| {
            let hashes = scratch.collect(words.len(), words.iter().map(|word| hash_word(seed, word.as_bytes())))?;
            let (hash, ids) = fch::build_mapped(scratch, &hashes, |_| true, |id| id as u32)?;
            let mut text = Spool::new(scratch);
            // Write in chunks, so that the spool never holds a second copy of the whole text.
            for chunk in words.text().as_bytes().chunks(1 << 16) {
                text.write(chunk);
            }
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
            frequent: OnceBox::new(),
        };
        let len = vocabulary.hash.len();
        scope.ensure(len <= MAX_WORDS as u64 && vocabulary.ids.len() == len && vocabulary.offsets.len() == len + 1)?;
        Ok(vocabulary)
    }

    pub(crate) fn len(&self) -> u32 {
        self.hash.len() as u32
    }

    #[inline(always)]
    pub(crate) fn bytes(&self, id: u32) -> &[u8] {
        self.text.slice(self.offsets.get_narrow(id.into()), self.offsets.get_narrow(u64::from(id) + 1))
    }

    pub(crate) fn word(&self, id: u32) -> &str {
        as_text(self.bytes(id))
    }

    #[inline(always)]
    pub(crate) fn id(&self, word: &[u8]) -> Option<u32> {
        let id = self.ids.get_narrow(self.hash.slot(hash_word(self.seed, word))) as u32;
        self.confirms(word, id).then_some(id)
    }

    /// Returns whether the vocabulary stores the given word under the given id, which a hash lookup only guessed.
    #[inline(always)]
    pub(crate) fn confirms(&self, word: &[u8], id: u32) -> bool {
        self.bytes(id) == word && id < self.len()
    }

    /// Looks up several words in the vocabulary's perfect hash, and sets each element of the output array `ids` to the
    /// only id that its word can have. An unknown word gets some id too, so check with [`Self::confirms`]. Each stage
    /// has its own loop, so that the words' cache misses overlap.
    #[inline(always)]
    pub(crate) fn guess(&self, words: &[&[u8]], ids: &mut [u64]) {
        // Each entry holds the word's hash, then its slot, and then its id.
        for (hash, word) in ids.iter_mut().zip(words) {
            *hash = hash_word(self.seed, word);
        }
        for &hash in &*ids {
            self.hash.prefetch_pilot(self.hash.pilot_of(hash));
        }
        for entry in &mut *ids {
            *entry = self.hash.slot(*entry);
        }
        for entry in &mut *ids {
            *entry = self.ids.get_narrow(*entry);
        }
        for &id in &*ids {
            self.offsets.prefetch(id);
        }
    }

    /// Prefetches the text of word `id`, which [`Self::confirms`] reads.
    #[inline(always)]
    pub(crate) fn prefetch_text(&self, id: u64) {
        self.text.prefetch(self.offsets.get_narrow(id));
    }

    fn frequent(&self) -> &FrequentWords {
        let candidates = (0..self.len().min(frequent::CANDIDATES)).rev().map(|id| (self.bytes(id), id));
        self.frequent.get_or_init(|| Box::new(FrequentWords::new(candidates)))
    }
}

impl WordList for Vocabulary {
    fn len(&self) -> u32 {
        self.len()
    }

    fn id(&self, word: &[u8]) -> Option<u32> {
        self.id(word)
    }

    fn bytes(&self, id: u32) -> &[u8] {
        self.bytes(id)
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::testing::{reopen, scratch, seeded};

    fn ids_together(vocabulary: &Vocabulary, text: &str) -> Vec<Option<u32>> {
        let mut queue = WordQueue::default();
        let mut ids = Vec::new();
        queue.push(text.as_bytes(), &mut ids);
        queue.look_up(vocabulary, &mut ids, u32::MAX);
        ids.into_iter().map(|id| (id != u32::MAX).then_some(id)).collect()
    }

    #[test]
    fn short_words_that_differ_only_in_length_or_zeros_stay_apart() {
        seeded(20, |rng| {
            let mut word =
                || (0..rng.random_range(1..18)).map(|_| if rng.random_ratio(1, 8) { 'a' } else { '\0' }).collect();
            let asked: Vec<String> = (0..600).map(|_| word()).collect();
            let words: Words = asked[..200].iter().collect::<std::collections::BTreeSet<_>>().into_iter().collect();
            let vocabulary = reopen(Vocabulary::build(&scratch(), &words).unwrap(), Vocabulary::open);
            let found = ids_together(&vocabulary, &asked.join(" "));
            assert_eq!(found, asked.iter().map(|word| words.position(word)).collect::<Vec<_>>());
        });
    }

    #[test]
    fn listed_words_and_no_others_are_found() {
        seeded(20, |rng| {
            let len = rng.random_range(1..70_000) >> rng.random_range(0..13);
            let words: Words = (0..=len).map(|id| format!("{}{id}", "é".repeat(id % 23))).collect();
            let vocabulary = reopen(Vocabulary::build(&scratch(), &words).unwrap(), Vocabulary::open);
            for (word, id) in words.iter().zip(0..) {
                assert_eq!((vocabulary.id(word.as_bytes()), vocabulary.word(id)), (Some(id), word));
                assert_eq!(vocabulary.id(format!("{word}x").as_bytes()), None);
            }
            let found = ids_together(&vocabulary, &words.iter().chain(["é", "x"]).collect::<Vec<_>>().join(" "));
            assert_eq!(found, (0..=len as u32).map(Some).chain([None, None]).collect::<Vec<_>>());
        });
    }
}
