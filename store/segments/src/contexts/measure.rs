//! Ways into single steps of a query, for `ops/bench`. They change without notice.

use super::intersect::{Algorithm, Common};
use super::{Contexts, List, Method, Phrase};
use crate::cpu::dispatch;

/// Runs one algorithm, or the one that the lengths choose.
pub fn intersect_for_benchmark(algorithm: Option<Algorithm>, shorter: List, longer: List, common: &mut Common) {
    dispatch!(cpu => common.find(cpu, algorithm, shorter, longer));
}

/// All that a textbook TrWP needs of a phrase.
pub struct PlainArray<'a> {
    pub ids: &'a [u32],
    pub counts: &'a [u32],
    pub frequency: f64,
    pub size: f64,
}

/// The steps of a query, one at a time, so that each can be timed.
pub trait MeasureContexts {
    /// The phrase of a text of one or two words, if the segment has it.
    fn look_up(&self, phrase: &str) -> Option<Phrase>;

    /// The TrWP score of two different phrases.
    fn trwp_score(&self, phrases: [Phrase; 2]) -> f64;

    /// N, the size of the corpus.
    fn corpus_size(&self) -> u64;

    /// Empty unless the codec is `raw`.
    fn plain_array(&self, phrase: Phrase) -> PlainArray<'_>;

    /// The known words and phrases in the rows and the columns of the matrix of two texts.
    fn matrix_sides(&self, a: &str, b: &str) -> [Vec<String>; 2];
}

impl MeasureContexts for Contexts {
    fn look_up(&self, phrase: &str) -> Option<Phrase> {
        self.query(Method::Trwp, phrase).ok()?.phrase
    }

    fn trwp_score(&self, phrases: [Phrase; 2]) -> f64 {
        self.trwp(phrases).score
    }

    fn corpus_size(&self) -> u64 {
        self.total
    }

    fn plain_array(&self, phrase: Phrase) -> PlainArray<'_> {
        let List { ids, counts } = dispatch!(cpu => self.stored(cpu, phrase)).in_place().unwrap_or_default();
        PlainArray { ids, counts, frequency: phrase.frequency as f64, size: self.sizes.get(phrase.id) as f64 }
    }

    fn matrix_sides(&self, a: &str, b: &str) -> [Vec<String>; 2] {
        let a = self.parse_text(a);
        let b = self.parse_text(b);
        [a.without(&b), b.without(&a)]
            .map(|side| side.phrases.into_iter().flatten().map(|phrase| self.spell(phrase)).collect())
    }
}
