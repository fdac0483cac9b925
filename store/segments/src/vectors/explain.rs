//! The parts of a score by vectors, spelt out.

use super::Vectors;
use super::compare::{Comparison, Pair, Part};
use super::terms::Term;

/// How a score by vectors came about. Each pair of values is for the first text and for the second.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct VectorExplanation {
    /// The words that count, the weightiest first.
    pub words: [Vec<WeighedWord>; 2],
    /// The score is the sum of these. There are none if a text has only stop words.
    pub parts: Vec<ScorePart>,
    /// The words that are nearest to what is left of both texts, each with the lesser of its two cosines.
    pub near_both: Vec<(String, f64)>,
}

/// A word or a number of a text.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WeighedWord {
    /// As the text has it.
    pub word: String,
    /// The count of its stem, if that has a vector.
    pub count: Option<u64>,
    /// The rarer the word, the higher.
    pub weight: f64,
}

/// Some words of each text. They add their likeness times their weight to the score.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ScorePart {
    /// `equal` for two words with one stem, `akin` for two whose stems start alike, and `rest` for all others that have vectors.
    pub kind: &'static str,
    /// The words, with spaces between them.
    pub words: [String; 2],
    /// From 0 to 1.
    pub likeness: f64,
    /// The weights of all parts sum to at most 1.
    pub weight: f64,
}

impl ScorePart {
    fn new(kind: &'static str, words: [String; 2], Part { likeness, weight }: Part) -> Self {
        Self { kind, words, likeness, weight }
    }

    fn of_pair(Pair { terms, part }: &Pair) -> Self {
        let kind = if terms[0].stem == terms[1].stem { "equal" } else { "akin" };
        Self::new(kind, terms.map(|term| term.token.to_owned()), *part)
    }
}

impl Vectors {
    /// The parts of the score that [`Self::related`] gives, and the `k` words that are nearest to both sides.
    pub fn explain(&self, a: &str, b: &str, k: usize) -> VectorExplanation {
        let texts = [a, b].map(|text| self.tokenizer.apply_to_str(text));
        let [a, b] = texts.each_ref().map(|text| self.terms(text));
        let mut explanation = VectorExplanation { words: [self.weighed(&a), self.weighed(&b)], ..Default::default() };
        if a.is_empty() || b.is_empty() {
            return explanation;
        }
        let Comparison { pairs, rests, rest } = self.compare([&a, &b]);
        explanation.parts.extend(pairs.iter().map(ScorePart::of_pair));
        if rests.iter().any(Vec::is_empty) {
            return explanation;
        }
        let words = rests.each_ref().map(|rest| rest.iter().map(|term| term.token).collect::<Vec<_>>().join(" "));
        explanation.parts.push(ScorePart::new("rest", words, rest));
        let sums = rests.map(|rest| self.sum_of(rest));
        let near_both = self.nearest(sums.each_ref().map(|sum| sum.direction()), a.iter().chain(&b), k, None);
        explanation.near_both = near_both.into_iter().map(|(word, cosine)| (word.to_owned(), cosine)).collect();
        explanation
    }

    fn weighed(&self, terms: &[Term]) -> Vec<WeighedWord> {
        let weighed = |term: &Term| WeighedWord {
            word: term.token.to_owned(),
            count: term.row.map(|row| self.counts.get(row.into())),
            weight: term.weight,
        };
        let mut words: Vec<_> = terms.iter().map(weighed).collect();
        words.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        words
    }
}
