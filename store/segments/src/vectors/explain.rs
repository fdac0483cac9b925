//! Explains a score from word vectors by reporting its parts.

use super::Vectors;
use super::compare::{Comparison, Pair, Part};
use super::terms::Term;

/// The breakdown of a score from word vectors, as returned by [`Vectors::explain`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct VectorExplanation {
    /// The words of the first text and of the second, without stop words, highest weight first.
    pub words: [Vec<WeighedWord>; 2],
    /// The matches between the two texts, whose `likeness * weight` sum to the relatedness score. Empty if a text has
    /// only stop words.
    pub parts: Vec<ScorePart>,
    /// The vocabulary words nearest to the unmatched words of both texts, each with the smaller of its two cosines.
    pub near_both: Vec<(String, f64)>,
}

/// A word or number from a text, with its weight in the score.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WeighedWord {
    /// The word as it appears in the tokenized text.
    pub word: String,
    /// The corpus count of the word's stem, or `None` if the stem has no vector.
    pub count: Option<u64>,
    /// The word's weight, which is positive, and higher for rarer words.
    pub weight: f64,
}

/// A match between words of two texts, which adds `likeness * weight` to their score.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ScorePart {
    /// The kind of match: `equal` for two words with the same stem, `akin` for two words whose stems share a long
    /// prefix, or `rest` for all remaining words that have vectors.
    pub kind: &'static str,
    /// The matched words of the first text and of the second, separated by spaces.
    pub words: [String; 2],
    /// The similarity of the matched words, from 0 to 1.
    pub likeness: f64,
    /// The weight of this match in the two texts' relatedness score. The weights of all matches sum to at most 1.
    pub weight: f64,
}

impl ScorePart {
    fn new(kind: &'static str, words: [String; 2], Part { likeness, weight }: Part) -> Self {
        Self { kind, words, likeness, weight }
    }

    fn from_pair(Pair { terms, part }: &Pair) -> Self {
        let kind = if terms[0].stem == terms[1].stem { "equal" } else { "akin" };
        Self::new(kind, terms.map(|term| term.token.to_owned()), *part)
    }
}

impl Vectors {
    /// Explains the relatedness score that [`Self::related`] gives the texts `a` and `b`: returns the word matches that
    /// it sums, and up to `k` words that are near the unmatched words of both texts.
    pub fn explain(&self, a: &str, b: &str, k: usize) -> VectorExplanation {
        let texts = [a, b].map(|text| self.tokenizer.apply_to_str(text));
        let [a, b] = texts.each_ref().map(|text| self.terms(text));
        let mut explanation =
            VectorExplanation { words: [self.weighted_words(&a), self.weighted_words(&b)], ..Default::default() };
        if a.is_empty() || b.is_empty() {
            return explanation;
        }
        let Comparison { pairs, rests, rest } = self.compare([&a, &b]);
        explanation.parts.extend(pairs.iter().map(ScorePart::from_pair));
        if rests.iter().any(Vec::is_empty) {
            return explanation;
        }
        let words = rests.each_ref().map(|rest| rest.iter().map(|term| term.token).collect::<Vec<_>>().join(" "));
        explanation.parts.push(ScorePart::new("rest", words, rest));
        let sums = rests.map(|rest| self.vector_sum(rest));
        let near_both = self.nearest(sums.each_ref().map(|sum| sum.unit_vector()), a.iter().chain(&b), k, None);
        explanation.near_both = near_both.into_iter().map(|(word, cosine)| (word.to_owned(), cosine)).collect();
        explanation
    }

    fn weighted_words(&self, terms: &[Term]) -> Vec<WeighedWord> {
        let to_word = |term: &Term| WeighedWord {
            word: term.token.to_owned(),
            count: term.row.map(|row| self.counts.get(row.into())),
            weight: term.weight,
        };
        let mut words: Vec<_> = terms.iter().map(to_word).collect();
        words.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        words
    }
}
