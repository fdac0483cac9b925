//! Stupid backoff scoring, computed directly from the counts. Its scores are not probabilities.

use super::{Counts, Layout};
use crate::cpu::dispatch;
use crate::plain::grams::UNLISTED_UNKNOWN;
use crate::scoring::{Markers, Score};
use crate::text::{BEGIN, END, UNKNOWN, tokens};

/// The factor by which a score is multiplied for each word of history that is dropped.
const BACKOFF_FACTOR: f64 = 0.4;

/// The score of one token, as returned by [`Counts::stupid_backoff`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct BackedOff {
    /// The log10 score, and the length of the n-gram that matched.
    pub score: Score,
    /// Whether the token is out of vocabulary: it has no unigram count, and was scored as `<unk>`.
    pub is_oov: bool,
}

impl Counts {
    /// Scores each token of a sentence by stupid backoff, followed by `</s>` if the sentence marker option asks for it.
    ///
    /// A token's score is the count of the n-gram that it ends, divided by the count of that n-gram's history. If the
    /// n-gram is absent, the score is 0.4 times the score with one word less of history. With no history left, it is
    /// the word's relative frequency. If `<unk>` has no count, its relative frequency is taken as 10⁻¹⁰⁰.
    pub fn stupid_backoff(&self, sentence: impl AsRef<[u8]>, markers: Markers) -> Vec<BackedOff> {
        let sentence = self.tokenizer.apply(sentence.as_ref());
        let known = |word| if self.count_bytes(word) > 0 { word } else { UNKNOWN.as_bytes() };
        let begin = (markers.begin && self.count(BEGIN) > 0).then_some(BEGIN.as_bytes());
        let scored = tokens(&sentence).chain(markers.end.then_some(END.as_bytes()));
        let words: Vec<&[u8]> = begin.into_iter().chain(scored.map(known)).collect();

        let order = self.order();
        let mut counts = vec![0; words.len() * order];
        for (start, counts) in counts.chunks_mut(order).enumerate() {
            match &self.layout {
                Layout::Trie(trie) => dispatch!(cpu => trie.prefix_counts(cpu, &words[start..], counts)),
                Layout::Hash(tables) => dispatch!(cpu => tables.prefix_counts(cpu, &words[start..], counts)),
            }
        }

        let backed_off = |position: usize| BackedOff {
            score: self.score_at(position, &counts),
            is_oov: words[position] == UNKNOWN.as_bytes(),
        };
        (usize::from(begin.is_some())..words.len()).map(backed_off).collect()
    }

    /// Returns the stupid backoff score of the word at `position` in a sentence. The array `counts` has a row of
    /// `order` entries for each position: the counts of the n-grams that start there, shortest first.
    fn score_at(&self, position: usize, counts: &[u64]) -> Score {
        let order = self.order();
        let longest = position.min(order - 1);
        let penalty = |history: usize| (longest - history) as f64 * BACKOFF_FACTOR.log10();
        for history in (0..=longest).rev() {
            let counts = &counts[(position - history) * order..];
            let denominator = history.checked_sub(1).map_or(self.total, |shorter| counts[shorter]);
            if counts[history] > 0 && denominator > 0 {
                let share = counts[history] as f64 / denominator as f64;
                return Score { logprob: (share.log10() + penalty(history)) as f32, order: history as u32 + 1 };
            }
        }
        Score { logprob: (f64::from(UNLISTED_UNKNOWN.logprob) + penalty(0)) as f32, order: 1 }
    }
}
