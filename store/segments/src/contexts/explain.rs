//! The value of each step of a TrWP score.

use super::queries::{Method, PhraseError};
use super::{Contexts, formulas};

/// How a TrWP score came about. Each pair of values is for the first phrase and for the second.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Explanation {
    /// The phrases after lower-casing and stemming.
    pub phrases: [String; 2],
    /// Their counts; 0 for one that is unknown.
    pub frequencies: [u64; 2],
    /// How many contexts each has.
    pub contexts: [u64; 2],
    /// N, the size of the corpus.
    pub total: u64,
    /// The mean strength of the shared contexts.
    pub mean: f64,
    /// The standard deviation of their strengths.
    pub deviation: f64,
    /// RS, the sum over the contexts that pruning kept.
    pub relatedness_strength: f64,
    /// The cosine of the two sets of contexts.
    pub cosine: f64,
    /// The score, from 0 to 1.
    pub score: f64,
    /// All shared contexts, the strongest first.
    pub shared: Vec<SharedContext>,
}

/// A context that two phrases have in common.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SharedContext {
    /// Its two words.
    pub context: String,
    /// How often each phrase has it.
    pub counts: [u64; 2],
    /// Its strength, by which it is pruned.
    pub strength: f64,
    /// Whether its strength is within one standard deviation of the mean.
    pub kept: bool,
}

impl Contexts {
    /// The TrWP score of two phrases, with each step's value and the contexts that they share.
    pub fn explain(&self, a: &str, b: &str) -> Result<Explanation, PhraseError> {
        let queries = [self.query(Method::Trwp, a)?, self.query(Method::Trwp, b)?];
        let phrases = queries.each_ref().map(|query| query.phrase);
        let mut explanation = Explanation {
            phrases: queries.each_ref().map(|query| query.words.join(" ")),
            frequencies: phrases.map(|phrase| phrase.map_or(0, |phrase| phrase.frequency)),
            contexts: phrases.map(|phrase| phrase.map_or(0, |phrase| self.sizes.get(phrase.id))),
            total: self.total,
            score: u8::from(queries[0].equals(&queries[1])).into(),
            ..Explanation::default()
        };
        let [Some(p), Some(q)] = phrases else { return Ok(explanation) };
        if p == q {
            return Ok(explanation);
        }
        let steps = self.trwp([p, q]);
        let first = self.decode(p);
        let second = self.decode(q);
        explanation.shared.reserve(steps.common);
        for (id, &code) in first.ids.iter().zip(&first.counts) {
            let Ok(other) = second.ids.binary_search(id) else { continue };
            let counts = [code, second.counts[other]].map(|code| self.count_of(code));
            let strength =
                formulas::strength(counts.map(|count| count as f64), explanation.frequencies.map(|count| count as f64));
            let context = self.contexts.get((*id).into()).map(|word| self.vocabulary.word(word)).join(" ");
            explanation.shared.push(SharedContext { context, counts, strength, kept: steps.pruned.keeps(strength) });
        }
        explanation.shared.sort_by(|a, b| b.strength.total_cmp(&a.strength).then_with(|| a.context.cmp(&b.context)));
        let formulas::Pruned { mean, deviation, strength } = steps.pruned;
        Ok(Explanation {
            mean,
            deviation,
            relatedness_strength: strength,
            cosine: steps.cosine,
            score: steps.score,
            ..explanation
        })
    }
}
