//! The queries that the counts answer.

use gramstore_reader::{Counts, Markers, NotListable};
use gramstore_segments::counts::InspectCounts;

use crate::likelihood::Token;
use crate::text::TextRule;

/// N-grams with their counts, the most frequent first.
type Matches = Vec<(String, u64)>;

/// Counts that take text.
#[derive(Clone, Copy)]
pub struct CountQueries<'s> {
    pub(crate) counts: &'s Counts,
    pub(crate) rule: TextRule,
}

impl<'s> CountQueries<'s> {
    /// How its n-grams, patterns and sentences are split.
    pub fn rule(&self) -> TextRule {
        self.rule
    }

    /// The count of an n-gram, or 0 if it is absent.
    #[inline]
    pub fn count(&self, gram: &[u8]) -> u64 {
        self.counts.count(gram)
    }

    /// The count of each n-gram, faster than one by one.
    pub fn count_batch(&self, grams: &[impl AsRef<[u8]>]) -> Vec<u64> {
        self.counts.count_batch(grams)
    }

    /// The `k` most frequent n-grams that fit a pattern and occur at least `min_count` times; without `k`, all.
    pub fn matches(&self, pattern: &[u8], k: Option<usize>, min_count: u64) -> Result<Matches, NotListable> {
        self.counts.matches(pattern, k.unwrap_or(usize::MAX), min_count)
    }

    /// As [`Self::matches`], but ends with the first error of `goes_on`, which is called often.
    pub fn matches_while<E: From<NotListable>>(
        &self,
        pattern: &[u8],
        k: usize,
        min_count: u64,
        goes_on: impl FnMut() -> Result<(), E>,
    ) -> Result<Matches, E> {
        self.counts.matches_while(pattern, k, min_count, goes_on)?
    }

    /// The tokens of a sentence, scored by stupid backoff.
    pub fn stupid_backoff(&self, sentence: &[u8], markers: Markers) -> Vec<Token> {
        let tokens = self.counts.stupid_backoff(sentence, markers);
        tokens.into_iter().map(|token| Token { score: token.score, is_oov: token.is_oov }).collect()
    }

    /// The `k` words that follow a context most often, the most frequent first.
    pub(crate) fn next_words(&self, context: &[u8], k: usize) -> Result<Vec<(&'s str, u64)>, NotListable> {
        self.counts.next_words(context, k)
    }
}

#[cfg(test)]
mod tests {
    use crate::queries::Queries;
    use crate::testing::{WHOLE, fixture};

    #[test]
    fn matches_without_a_limit_are_all_and_have_their_counts() {
        let snapshot = fixture(WHOLE);
        let counts = Queries::of(&snapshot).counts().unwrap();
        let all = counts.matches(b"* *", None, 1).unwrap();
        assert_eq!(all.len() as u64, snapshot.counts().unwrap().ngram_counts()[1]);
        assert_eq!(counts.matches(b"* *", Some(3), 1).unwrap(), all[..3]);
        let (grams, expected): (Vec<_>, Vec<_>) = all.into_iter().unzip();
        assert_eq!(counts.count_batch(&grams), expected);
        assert_eq!(counts.count(b" the\t"), 260);
    }
}
