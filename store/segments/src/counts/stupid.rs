//! Stupid backoff straight from the counts. Its scores are not probabilities.

use super::{Counts, Layout};
use crate::cpu::dispatch;
use crate::lm::{Markers, Score, UNLISTED_UNKNOWN};
use crate::tokens::{BEGIN, END, UNKNOWN, tokens};

/// The factor for each word of history that is given up.
const FACTOR: f64 = 0.4;

/// What stupid backoff says of one token.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct BackedOff {
    /// The log10 score, and the length of the n-gram that gave it.
    pub score: Score,
    /// The token has no unigram count, and was scored as `<unk>`.
    pub is_oov: bool,
}

impl Counts {
    /// Scores each token of a sentence, `</s>` included, by stupid backoff: the n-gram's count over that
    /// of its history, or else 0.4 times the score with a history that is one word shorter. A word alone
    /// scores its share of all words. Without a count for `<unk>`, an unknown word has log10 score −100.
    pub fn stupid_backoff(&self, sentence: impl AsRef<[u8]>, markers: Markers) -> Vec<BackedOff> {
        let known = |word| if self.count_bytes(word) > 0 { word } else { UNKNOWN.as_bytes() };
        let begin = (markers.begin && self.count(BEGIN) > 0).then_some(BEGIN.as_bytes());
        let scored = tokens(sentence.as_ref()).chain(markers.end.then_some(END.as_bytes()));
        let words: Vec<&[u8]> = begin.into_iter().chain(scored.map(known)).collect();

        let order = self.order();
        let mut counts = vec![0; words.len() * order];
        for (start, counts) in counts.chunks_mut(order).enumerate() {
            match &self.layout {
                Layout::Trie(trie) => dispatch!(cpu => trie.prefix_counts(cpu, &words[start..], counts)),
                Layout::Hash(tables) => dispatch!(cpu => tables.prefix_counts(cpu, &words[start..], counts)),
            }
        }

        let score = |position: usize| {
            let longest = position.min(order - 1);
            let ratio = |history: usize| {
                let counts = &counts[(position - history) * order..];
                let denominator = history.checked_sub(1).map_or(self.total, |shorter| counts[shorter]);
                (counts[history] > 0 && denominator > 0)
                    .then(|| (history, (counts[history] as f64 / denominator as f64).log10()))
            };
            let (history, logprob) =
                (0..=longest).rev().find_map(ratio).unwrap_or((0, UNLISTED_UNKNOWN.logprob.into()));
            let logprob = (logprob + (longest - history) as f64 * FACTOR.log10()) as f32;
            BackedOff {
                score: Score { logprob, order: history as u32 + 1 },
                is_oov: words[position] == UNKNOWN.as_bytes(),
            }
        };
        (usize::from(begin.is_some())..words.len()).map(score).collect()
    }
}
