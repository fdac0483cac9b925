//! Explains a TrWP score by reporting its intermediate values.

use super::queries::{Method, PhraseError};
use super::{Contexts, formulas};

/// The intermediate values of a TrWP score, as returned by [`Contexts::explain`]. Each two-element array has the value
/// for the first phrase and then for the second.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Explanation {
    /// The two phrases after lower-casing and stemming.
    pub phrases: [String; 2],
    /// The count of each phrase in the corpus, or 0 if the phrase is unknown.
    pub frequencies: [u64; 2],
    /// The number of distinct contexts of each phrase.
    pub contexts: [u64; 2],
    /// The corpus size in tokens (N in the TrWP formula).
    pub total: u64,
    /// The mean strength of the contexts that the two phrases share. A context is strong if it is frequent with both.
    pub mean: f64,
    /// The standard deviation of the strengths of the contexts that the two phrases share. A context further than this
    /// from the mean is left out of the score.
    pub deviation: f64,
    /// The relatedness strength (RS in the TrWP formula): the sum of `min(a, b) / max(a, b) * (a + b)` over the shared
    /// contexts that were kept, where `a` and `b` are a context's two counts.
    pub relatedness_strength: f64,
    /// The cosine similarity of the two phrases' sets of contexts.
    pub cosine: f64,
    /// The TrWP score, from 0 to 1.
    pub score: f64,
    /// All contexts that the phrases share, strongest first. Empty if the two phrases are equal.
    pub shared: Vec<SharedContext>,
}

/// A context in which both phrases of an [`Explanation`] occur.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SharedContext {
    /// The two words of the context, separated by a space.
    pub context: String,
    /// How often the first phrase and the second phrase occur in this context.
    pub counts: [u64; 2],
    /// How strongly this context links the two phrases: the sum of its two counts, times the ratio (smaller over
    /// larger) of its relative frequencies with them. Contexts with outlying strengths are left out of the score.
    pub strength: f64,
    /// Whether this shared context contributes to the relatedness score, which it does if its strength is within one
    /// standard deviation of the mean over all shared contexts.
    pub kept: bool,
}

impl Contexts {
    /// Returns the TrWP score of two phrases, with its intermediate values and the contexts that the phrases share.
    ///
    /// # Errors
    ///
    /// Returns [`PhraseError`] if a phrase has more than two words.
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
            let counts = [code, second.counts[other]].map(|code| self.decode_count(code));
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
