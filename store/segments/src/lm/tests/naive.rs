//! A reference backoff model that follows the definition directly.

use std::collections::HashMap;
use std::ops::Range;

use rand::Rng;
use rand::rngs::SmallRng;

use crate::lm::{Markers, Score, UNLISTED_UNKNOWN};
use crate::plain::grams::Weights;
use crate::testing::corpus::{BEGIN_ID, Corpus, END_ID, Gram, UNKNOWN_ID};

pub(super) const LOGPROBS: Range<f32> = -7.0..-0.01;
pub(super) const BACKOFFS: Range<f32> = -2.0..0.5;

pub(super) struct NaiveModel {
    pub(super) order: usize,
    /// The probability and the backoff of each n-gram of the reference model. `<unk>` may be missing.
    pub(super) weights: HashMap<Gram, Weights>,
}

impl NaiveModel {
    /// Gives random weights to the n-grams of a corpus. Many backoffs are 0, so that some histories are not states.
    pub(super) fn new(rng: &mut SmallRng, corpus: &Corpus) -> Self {
        let mut weights = HashMap::new();
        for gram in &corpus.grams {
            let has_backoff = gram.len() < corpus.order && rng.random_bool(0.6);
            let backoff = if has_backoff { rng.random_range(BACKOFFS) } else { 0.0 };
            weights.insert(gram.clone(), Weights { logprob: rng.random_range(LOGPROBS), backoff });
        }
        if rng.random_bool(0.3) {
            weights.remove(&[UNKNOWN_ID][..]);
        }
        Self { order: corpus.order, weights }
    }

    pub(super) fn lists(&self, word: u32) -> bool {
        self.weights.contains_key(&[word][..])
    }

    /// Returns the given word ids with each word that is not a unigram replaced by `<unk>`.
    pub(super) fn known(&self, words: &[u32]) -> Vec<u32> {
        words.iter().map(|&word| if self.lists(word) { word } else { UNKNOWN_ID }).collect()
    }

    /// Scores the last of the given word ids after the others. All must be in the vocabulary. Backoffs are summed from
    /// the shortest history to the longest, as in the real models, so that the results are bit-identical.
    pub(super) fn score(&self, words: &[u32]) -> Score {
        let last = |len: usize| &words[words.len() - len..];
        let mut score = Score { logprob: self.weights.get(last(1)).unwrap_or(&UNLISTED_UNKNOWN).logprob, order: 1 };
        for len in 2..=self.order.min(words.len()) {
            let history = &last(len)[..len - 1];
            match self.weights.get(last(len)) {
                Some(weights) => score = Score { logprob: weights.logprob, order: len as u32 },
                None => score.logprob += self.weights.get(history).map_or(0.0, |weights| weights.backoff),
            }
        }
        score
    }

    pub(super) fn score_sentence(&self, sentence: &[u32], markers: Markers) -> Vec<Score> {
        let mut words = Vec::from_iter(markers.begin.then_some(BEGIN_ID));
        let first = words.len();
        words.extend(self.known(sentence));
        words.extend(markers.end.then_some(END_ID));
        (first..words.len()).map(|last| self.score(&words[..=last])).collect()
    }
}
