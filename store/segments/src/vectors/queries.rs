//! Relatedness queries on text: a pair, and a batch.

use super::Vectors;
use super::terms::Term;
use crate::cpu::dispatch;
use crate::relatedness::Relatedness;
use crate::text::{Revision, prose_tokens};

/// The pairs of a batch that go through each stage together.
const RUN: usize = 16;

/// The words of a text in lower case, or its marks if it has no words.
fn plainly(text: &str, revision: Revision) -> Vec<String> {
    let (words, marks): (Vec<_>, Vec<_>) =
        prose_tokens(text, revision).map(str::to_lowercase).partition(|token| token.contains(char::is_alphanumeric));
    if words.is_empty() { marks } else { words }
}

/// For texts that have nothing else to go by.
fn are_equal(texts: [&str; 2], revision: Revision) -> bool {
    let [a, b] = texts.map(|text| plainly(text, revision));
    !a.is_empty() && a == b
}

fn of_known_words(score: f64) -> Relatedness {
    Relatedness { score, known: [true; 2] }
}

impl Vectors {
    /// How related two words, phrases or texts are. A side is known if any of its words has a vector.
    ///
    /// The score of two words is the cosine of their vectors, or 0 if that is negative. In longer texts rare words weigh
    /// more, and equal words and numbers count even if they have no vector.
    pub fn related(&self, a: &str, b: &str) -> Relatedness {
        match self.spelt(a).zip(self.spelt(b)) {
            Some((a, b)) => of_known_words(dispatch!(cpu => self.rows.score(cpu, a, b))),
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

    /// [`Self::related`] for each pair, on the calling thread. The cache misses of pairs of words overlap.
    pub fn related_batch<S: AsRef<str>>(&self, pairs: &[(S, S)]) -> Vec<Relatedness> {
        let mut answers = Vec::with_capacity(pairs.len());
        let mut texts = [""; 2 * RUN];
        for run in pairs.chunks(RUN) {
            for (sides, (a, b)) in texts.as_chunks_mut().0.iter_mut().zip(run) {
                *sides = [a.as_ref(), b.as_ref()];
            }
            self.answer_run(&texts[..2 * run.len()], &mut answers);
        }
        answers
    }

    /// `texts` are the sides of up to [`RUN`] pairs.
    fn answer_run(&self, texts: &[&str], answers: &mut Vec<Relatedness>) {
        let rows = self.prefetched_rows(texts);
        dispatch!(cpu => {
            for (&[a, b], rows) in texts.as_chunks().0.iter().zip(rows.as_chunks().0) {
                answers.push(match *rows {
                    [Some(a), Some(b)] => of_known_words(self.rows.score(cpu, a, b)),
                    _ => self.related_texts(a, b),
                });
            }
        });
    }

    /// As [`Self::spelt`] for each text, and starts to load the vectors.
    fn prefetched_rows(&self, texts: &[&str]) -> [Option<u32>; 2 * RUN] {
        let words: [&[u8]; 2 * RUN] =
            std::array::from_fn(|index| texts.get(index).map_or(&[][..], |text| text.as_bytes()));
        let mut guesses = [0; 2 * RUN];
        let guesses = &mut guesses[..texts.len()];
        self.spellings.guess(&words[..texts.len()], guesses);
        let mut rows = [None; 2 * RUN];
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

    /// The vector of one word, of length 1. The word may be in any spelling that has the same stem.
    pub fn vector(&self, word: &str) -> Option<Vec<f32>> {
        self.term(&self.tokenizer.apply_to_str(word))?.row.map(|row| self.values(row).collect())
    }

    pub(super) fn values(&self, row: u32) -> impl Iterator<Item = f32> {
        self.rows.get(row).values().take(self.rows.dimensions())
    }
}
