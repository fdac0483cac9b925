//! Explains the relatedness score that TrWP, a measure of the words that occur before and after both, gives two words
//! or bigrams, by reporting its intermediate values.

use super::queries::{Method, PhraseError};
use super::{Contexts, formulas};

/// The intermediate values of the relatedness score of two phrases (words or bigrams) by TrWP, which measures
/// relatedness by the words before and after phrases, as returned by [`Contexts::explain`]. Each two-element array has
/// the value for the first phrase and then for the second.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Explanation {
    /// The two compared phrases (words or bigrams) after lower-casing and stemming.
    pub phrases: [String; 2],
    /// The count of each of the two compared phrases (words or bigrams) in the corpus, or 0 if the phrase is unknown.
    pub frequencies: [u64; 2],
    /// The number of distinct contexts (each the word before and the word after a phrase) of each of the two compared
    /// words or bigrams.
    pub contexts: [u64; 2],
    /// The corpus size in tokens (N in the formula of TrWP, which measures relatedness by the words before and after
    /// phrases).
    pub total: u64,
    /// The mean strength of the contexts (each the word before and the word after a phrase) that two compared words or
    /// bigrams share. A context's strength is a weight that is high if it is frequent with both.
    pub mean: f64,
    /// The standard deviation of the strengths (count-based weights) of the contexts (each the word before and the word
    /// after a phrase) that two compared words or bigrams share. A context further than this from the mean is left out
    /// of the relatedness score.
    pub deviation: f64,
    /// The total evidence that two words or bigrams are related (RS in the formula of the TrWP measure): the sum of
    /// `min(a, b) / max(a, b) * (a + b)` over their shared contexts (each the word before and the word after a phrase)
    /// that are not outliers, where `a` and `b` are a context's counts with each.
    pub relatedness_strength: f64,
    /// The cosine similarity of the sets of contexts (each the word before and the word after a phrase) of two compared
    /// words or bigrams.
    pub cosine: f64,
    /// The relatedness of two words or bigrams, from 0 to 1, by TrWP (a measure of the words that occur before and
    /// after both).
    pub score: f64,
    /// All contexts (each the word before and the word after a phrase) that two compared words or bigrams share, those
    /// that link them most strongly first. Empty if the two are equal.
    pub shared: Vec<SharedContext>,
}

/// A context (the word before and the word after a phrase) with which both of the words or bigrams compared in an
/// [`Explanation`] occur.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SharedContext {
    /// The word before and the word after, between which both compared words or bigrams occur, separated by a space.
    pub context: String,
    /// How often the first and the second of two compared words or bigrams occur in this context (the word before and
    /// the word after a phrase).
    pub counts: [u64; 2],
    /// How strongly this context (the word before and the word after a phrase) links two compared words or bigrams: the
    /// sum of its two counts, times the ratio (smaller over larger) of its relative frequencies with them. Contexts
    /// with outlying strengths are left out of the score.
    pub strength: f64,
    /// Whether this shared context (the word before and the word after a phrase) contributes to the relatedness score,
    /// which it does if its strength (a count-based weight) is within one standard deviation of the mean over all
    /// shared contexts.
    pub kept: bool,
}

impl Contexts {
    /// Returns the relatedness of two phrases (words or bigrams) by the TrWP measure, with its intermediate values and
    /// the contexts (each the word before and the word after a phrase) that the phrases share.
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
