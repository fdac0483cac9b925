//! Exposes the individual steps of a query to `ops/bench`. These items change without notice.

use super::intersect::{Algorithm, Intersection};
use super::{Contexts, List, Method, Phrase};
use crate::cpu::dispatch;

/// Intersects the context arrays (ids and counts of contexts, each the word before and the word after a phrase) of two
/// words or bigrams into the buffer `common`, for a benchmark to time. If no algorithm is given, it is chosen from
/// their lengths.
pub fn intersect_for_benchmark(algorithm: Option<Algorithm>, shorter: List, longer: List, common: &mut Intersection) {
    dispatch!(cpu => common.find(cpu, algorithm, shorter, longer));
}

/// A word's or bigram's own count, the ids and counts of its contexts (each the word before and the word after a
/// phrase), and their number: the input to a textbook implementation of the TrWP relatedness measure.
pub struct PlainArray<'a> {
    pub ids: &'a [u32],
    pub counts: &'a [u32],
    pub frequency: f64,
    pub size: f64,
}

/// The steps of a relatedness query on [`Contexts`] as separate calls, so that a benchmark can time each.
pub trait MeasureContexts {
    /// Looks up a phrase of one or two words. Returns `None` if it is unknown or has more words.
    fn look_up(&self, phrase: &str) -> Option<Phrase>;

    /// Returns the relatedness of two different words or bigrams by TrWP, a measure of the words that occur before and
    /// after both.
    fn trwp_score(&self, phrases: [Phrase; 2]) -> f64;

    /// Returns the corpus size in tokens (N in the formula of TrWP, which measures relatedness by the words before and
    /// after phrases).
    fn corpus_size(&self) -> u64;

    /// Returns a word's or bigram's context array (ids and counts of contexts, each the word before and the word after
    /// a phrase) without copying it. The ids and counts are empty unless the codec is `raw`.
    fn plain_array(&self, phrase: Phrase) -> PlainArray<'_>;

    /// Returns the known words and bigrams that form the rows and the columns of the matrix of relatedness scores for
    /// two texts.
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
            .map(|side| side.phrases.into_iter().flatten().map(|phrase| self.phrase_text(phrase)).collect())
    }
}
