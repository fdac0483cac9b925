//! The JSON form of the explanation of a relatedness score, for the command and the HTTP service.
//!
//! The names and doc comments of the types that derive `JsonSchema` are part of the OpenAPI description.

#![allow(missing_docs, reason = "a doc comment here would become a description in the OpenAPI file")]

use gramstore_reader as reader;
use serde::Serialize;

use crate::related;

/// How much of the explanation of a TrWP score (phrase relatedness by the words before and after phrases) to give. An
/// explanation by vectors is always complete.
#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    /// Give only the two compared phrases and their shared contexts (each the word before and the word after a phrase),
    /// as the HTTP service does.
    Summary,
    /// Give the compared phrases, their shared contexts (each the word before and the word after a phrase) and every
    /// intermediate value of the relatedness score, as the command line does.
    Full,
}

#[derive(Serialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(untagged)]
pub enum Explained {
    Trwp(Explanation),
    Vector(VectorExplanation),
}

#[derive(Serialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Explanation {
    /// The two phrases, lower-cased and stemmed.
    pub phrases: [String; 2],
    #[serde(flatten)]
    #[cfg_attr(feature = "json-schema", schemars(skip))]
    pub phrase_totals: Option<PhraseTotals>,
    /// How many contexts they share.
    pub shared: usize,
    #[serde(flatten)]
    #[cfg_attr(feature = "json-schema", schemars(skip))]
    pub steps: Option<ScoreSteps>,
    pub strongest: Vec<SharedContext>,
}

#[derive(Serialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct SharedContext {
    pub context: String,
    pub counts: [u64; 2],
    pub strength: f64,
    /// Whether it counts towards the score: its strength is within one standard deviation of the mean.
    pub kept: bool,
}

#[derive(Serialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct VectorExplanation {
    /// The words of each text that contribute to the score, highest weight first.
    pub words: [Vec<WeighedWord>; 2],
    /// The terms of the score, which is the sum of each part's likeness times its weight.
    pub parts: Vec<ScorePart>,
    /// The words that are nearest to the rest of both sides.
    pub near_both: Vec<NearWord>,
}

#[derive(Serialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct WeighedWord {
    pub word: String,
    /// The count of the word's stem, or null if the stem has no vector.
    pub count: Option<u64>,
    /// The word's weight, which is higher for rarer words.
    pub weight: f64,
}

#[derive(Serialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct ScorePart {
    /// The kind of match: equal for two words with the same stem, akin for two whose stems start alike, and rest for
    /// all other words.
    pub kind: &'static str,
    pub words: [String; 2],
    pub likeness: f64,
    pub weight: f64,
}

#[derive(Serialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct NearWord {
    /// The most frequent spelling of the word's stem.
    pub word: String,
    /// The word's similarity, from 0 to 1.
    pub score: f64,
}

/// The corpus count and the number of contexts (each the word before and the word after a phrase) of each of two
/// compared phrases. Only [`Detail::Full`] has them.
#[derive(Serialize)]
pub struct PhraseTotals {
    frequencies: [u64; 2],
    contexts: [u64; 2],
}

/// The intermediate values of a TrWP score (phrase relatedness by the words before and after phrases), for its JSON
/// explanation. Only [`Detail::Full`] has them.
#[derive(Serialize)]
pub struct ScoreSteps {
    kept: usize,
    mean: f64,
    deviation: f64,
    relatedness_strength: f64,
    cosine: f64,
    total: u64,
}

impl Explained {
    /// Converts the explanation of a relatedness score to its JSON form, with at most a given number of the contexts
    /// (each the word before and the word after a phrase) that the two phrases share.
    pub fn new(explained: related::Explained, k: usize, detail: Detail) -> Self {
        match explained {
            related::Explained::Trwp(steps) => Self::Trwp(Explanation::new(steps, k, detail)),
            related::Explained::Vector(steps) => Self::Vector(VectorExplanation::new(steps)),
        }
    }
}

impl Explanation {
    fn new(explanation: reader::Explanation, k: usize, detail: Detail) -> Self {
        let reader::Explanation {
            phrases,
            frequencies,
            contexts,
            shared,
            mean,
            deviation,
            relatedness_strength,
            cosine,
            total,
            ..
        } = explanation;
        let is_full = detail == Detail::Full;
        let kept = shared.iter().filter(|context| context.kept).count();
        let context = |reader::SharedContext { context, counts, strength, kept, .. }| SharedContext {
            context,
            counts,
            strength,
            kept,
        };
        Self {
            phrases,
            phrase_totals: is_full.then_some(PhraseTotals { frequencies, contexts }),
            shared: shared.len(),
            steps: is_full.then_some(ScoreSteps { kept, mean, deviation, relatedness_strength, cosine, total }),
            strongest: shared.into_iter().take(k).map(context).collect(),
        }
    }
}

impl VectorExplanation {
    fn new(steps: reader::VectorExplanation) -> Self {
        let word = |reader::WeighedWord { word, count, weight, .. }| WeighedWord { word, count, weight };
        let part =
            |reader::ScorePart { kind, words, likeness, weight, .. }| ScorePart { kind, words, likeness, weight };
        Self {
            words: steps.words.map(|side| side.into_iter().map(word).collect()),
            parts: steps.parts.into_iter().map(part).collect(),
            near_both: steps.near_both.into_iter().map(|(word, score)| NearWord { word, score }).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::queries::Queries;
    use crate::testing::{WHOLE, fixture};

    #[test]
    fn each_level_of_detail_has_its_keys_in_order() {
        let snapshot = fixture(WHOLE);
        let explained = Queries::new(&snapshot).relater(None).unwrap().explain("ferry", "barge", 1).unwrap().unwrap();
        let keys = |detail| {
            let json = serde_json::to_value(Explained::new(explained.clone(), 1, detail)).unwrap();
            Vec::from_iter(json.as_object().unwrap().keys().cloned()).join(" ")
        };
        assert_eq!(keys(Detail::Summary), "phrases shared strongest");
        assert_eq!(
            keys(Detail::Full),
            "phrases frequencies contexts shared kept mean deviation relatedness_strength cosine total strongest"
        );
    }
}
