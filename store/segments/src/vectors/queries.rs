//! Relatedness queries on text: a pair, and a batch.

use super::Vectors;
use super::terms::Term;
use crate::cpu::dispatch;
use crate::relatedness::Relatedness;
use crate::text::{Revision, prose_tokens};

/// The number of word pairs whose vectors are looked up together, so that their cache misses overlap.
const BATCH_SIZE: usize = 16;

/// Returns the words of a text in lower case, or its punctuation if it has no words.
fn lowercase_words(text: &str, revision: Revision) -> Vec<String> {
    let (words, marks): (Vec<_>, Vec<_>) =
        prose_tokens(text, revision).map(str::to_lowercase).partition(|token| token.contains(char::is_alphanumeric));
    if words.is_empty() { marks } else { words }
}

/// Returns whether two non-empty texts have the same [`lowercase_words`]. This decides their relatedness if one has
/// nothing but stop words and punctuation.
fn are_equal(texts: [&str; 2], revision: Revision) -> bool {
    let [a, b] = texts.map(|text| lowercase_words(text, revision));
    !a.is_empty() && a == b
}

fn known_pair(score: f64) -> Relatedness {
    Relatedness { score, known: [true; 2] }
}

impl Vectors {
    /// Returns how related two words, phrases or texts are. Each of the two inputs is reported as known if any of its
    /// words has a vector.
    ///
    /// The score of two words is the cosine of their vectors, or 0 if that is negative. In longer texts rare words
    /// weigh more, and equal words and numbers contribute even if they have no vector.
    pub fn related(&self, a: &str, b: &str) -> Relatedness {
        match self.row_of_token(a).zip(self.row_of_token(b)) {
            Some((a, b)) => known_pair(dispatch!(cpu => self.rows.score(cpu, a, b))),
            None => self.related_texts(a, b),
        }
    }

    fn related_texts(&self, a: &str, b: &str) -> Relatedness {
        let texts = [a, b].map(|text| self.tokenizer.apply_to_str(text));
        let [a, b] = texts.each_ref().map(|text| self.terms(text));
        let known = [&a, &b].map(|terms| terms.iter().any(|term| term.row.is_some()));
        let score = match (&a[..], &b[..]) {
            ([], _) | (_, []) => u8::from(are_equal([&texts[0], &texts[1]], self.tokenizer.revision)).into(),
            (&[Term { row: Some(a), .. }], &[Term { row: Some(b), .. }]) => {
                dispatch!(cpu => self.rows.score(cpu, a, b))
            }
            _ => self.compare([&a, &b]).score(),
        };
        Relatedness { score, known }
    }

    /// Returns the result of [`Self::related`] for each pair, computed on the calling thread. Lookups for pairs of
    /// single words overlap their cache misses.
    pub fn related_batch<S: AsRef<str>>(&self, pairs: &[(S, S)]) -> Vec<Relatedness> {
        let mut answers = Vec::with_capacity(pairs.len());
        let mut texts = [""; 2 * BATCH_SIZE];
        for run in pairs.chunks(BATCH_SIZE) {
            for (sides, (a, b)) in texts.as_chunks_mut().0.iter_mut().zip(run) {
                *sides = [a.as_ref(), b.as_ref()];
            }
            self.related_chunk(&texts[..2 * run.len()], &mut answers);
        }
        answers
    }

    /// Appends the relatedness of up to [`BATCH_SIZE`] pairs of texts to the list `answers`. The input slice has the
    /// two texts of each pair in sequence.
    fn related_chunk(&self, texts: &[&str], answers: &mut Vec<Relatedness>) {
        let rows = self.prefetched_rows(texts);
        dispatch!(cpu => {
            for (&[a, b], rows) in texts.as_chunks().0.iter().zip(rows.as_chunks().0) {
                answers.push(match *rows {
                    [Some(a), Some(b)] => known_pair(self.rows.score(cpu, a, b)),
                    _ => self.related_texts(a, b),
                });
            }
        });
    }

    /// Returns the row of the word vector of each text that is one known token, as [`Self::row_of_token`] does, and
    /// prefetches those vectors.
    fn prefetched_rows(&self, texts: &[&str]) -> [Option<u32>; 2 * BATCH_SIZE] {
        let words: [&[u8]; 2 * BATCH_SIZE] =
            std::array::from_fn(|index| texts.get(index).map_or(&[][..], |text| text.as_bytes()));
        let mut guesses = [0; 2 * BATCH_SIZE];
        let guesses = &mut guesses[..texts.len()];
        self.spellings.guess(&words[..texts.len()], guesses);
        let mut rows = [None; 2 * BATCH_SIZE];
        for (row, &id) in rows.iter_mut().zip(&*guesses) {
            self.spellings.prefetch_text(id);
            let guessed = self.row_of_spelling(id as u32);
            self.rows.prefetch(guessed);
            *row = Some(guessed);
        }
        for ((row, &id), word) in rows.iter_mut().zip(&*guesses).zip(words) {
            *row = row.filter(|_| self.spellings.confirms(word, id as u32));
        }
        rows
    }

    /// Returns the unit-length vector of a word's stem, or `None` if the stem has no vector. Any spelling with the same
    /// stem gives the same vector.
    pub fn vector(&self, word: &str) -> Option<Vec<f32>> {
        self.term(&self.tokenizer.apply_to_str(word))?.row.map(|row| self.values(row).collect())
    }

    pub(super) fn values(&self, row: u32) -> impl Iterator<Item = f32> {
        self.rows.get(row).values().take(self.rows.dimensions())
    }
}
