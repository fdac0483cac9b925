//! The steps of a relatedness score, as a reply has them.

use gramstore_query::{self as query, Relater};
use gramstore_reader as reader;

use crate::error::Result;
use crate::messages::{Explained, Explanation, NearWord, ScorePart, SharedContext, VectorExplanation, WeighedWord};

/// Lists up to `k` shared contexts or words.
pub(crate) fn explain(relater: &Relater, a: &str, b: &str, k: usize) -> Result<Option<Explained>> {
    Ok(relater.explain(a, b, k)?.map(|explained| match explained {
        query::Explained::Trwp(steps) => Explained::Trwp(of_trwp(steps, k)),
        query::Explained::Vector(steps) => Explained::Vector(of_vectors(steps)),
    }))
}

fn of_trwp(steps: reader::Explanation, k: usize) -> Explanation {
    let shared = steps.shared.len();
    let strongest = steps.shared.into_iter().take(k).map(|found| SharedContext {
        context: found.context,
        counts: found.counts,
        strength: found.strength,
        kept: found.kept,
    });
    Explanation { phrases: steps.phrases, shared, strongest: strongest.collect() }
}

fn of_vectors(steps: reader::VectorExplanation) -> VectorExplanation {
    let word = |reader::WeighedWord { word, count, weight, .. }| WeighedWord { word, count, weight };
    let part = |reader::ScorePart { kind, words, likeness, weight, .. }| ScorePart { kind, words, likeness, weight };
    VectorExplanation {
        words: steps.words.map(|side| side.into_iter().map(word).collect()),
        parts: steps.parts.into_iter().map(part).collect(),
        near_both: steps.near_both.into_iter().map(|(word, score)| NearWord { word, score }).collect(),
    }
}
