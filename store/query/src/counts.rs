//! Queries on n-gram counts: lookups, pattern matches, next words and stupid backoff.

use gramstore_reader::{Counts, Markers, NotListable, Snapshot};
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::counts::InspectCounts;
use gramstore_segments::text::Fields;

use crate::likelihood::Token;
use crate::monitor::Monitor;
use crate::text::TextRule;

/// N-grams with their counts, the most frequent first.
type Matches = Vec<(String, u64)>;

/// Text queries on a store's memory-mapped file of n-gram counts.
#[derive(Clone, Copy)]
pub struct CountQueries<'s> {
    pub(crate) counts: &'s Counts,
    /// The n-gram counts with their tokenizer turned off. Lookups tokenize the query themselves and then use
    /// these, so that the warning monitor sees the tokens at no extra cost.
    pub(crate) raw_counts: &'s Counts,
    pub(crate) rule: TextRule,
    pub(crate) snapshot: &'s Snapshot,
    pub(crate) monitor: Option<&'s Monitor>,
}

impl<'s> CountQueries<'s> {
    /// Returns the rule that tokenizes n-grams, patterns and sentences.
    pub fn rule(&self) -> TextRule {
        self.rule
    }

    /// The count of an n-gram, or 0 if it is absent.
    #[inline]
    pub fn count(&self, gram: &[u8]) -> u64 {
        let gram = self.rule.0.apply(gram);
        let count = self.raw_counts.count(&gram);
        if count == 0 {
            self.observe_miss(&gram);
        }
        count
    }

    /// The count of each n-gram, faster than one by one.
    pub fn count_batch(&self, grams: &[impl AsRef<[u8]>]) -> Vec<u64> {
        if self.rule.0.is_plain() {
            return self.count_tokenized(grams);
        }
        self.count_tokenized(&Vec::from_iter(grams.iter().map(|gram| self.rule.0.apply(gram.as_ref()))))
    }

    fn count_tokenized(&self, grams: &[impl AsRef<[u8]>]) -> Vec<u64> {
        let counts = self.raw_counts.count_batch(grams);
        for (gram, _) in grams.iter().zip(&counts).filter(|&(_, &count)| count == 0) {
            self.observe_miss(gram.as_ref());
        }
        counts
    }

    #[inline]
    fn observe_miss(&self, tokenized: &[u8]) {
        if let Some(monitor) = self.monitor {
            monitor.observe_miss(tokenized, self.counts.order());
        }
    }

    /// Reports a wildcard pattern without matches to the warning monitor, which checks whether it was too long. An
    /// escaped star counts as one token, although the tokenizer might split it.
    fn observe_unmatched(&self, pattern: &[u8]) {
        let is_star = |field: &[u8]| matches!(field, [escapes @ .., b'*'] if escapes.iter().all(|&byte| byte == b'\\'));
        let fields = Fields::new(pattern).map(|field| self.rule.0.apply(if is_star(field) { b"*" } else { field }));
        self.observe_miss(&Vec::from_iter(fields).join(&b' '));
    }

    /// The most frequent n-grams that fit a pattern and reach a minimum count: up to the limit `k`, or all without one.
    pub fn matches(&self, pattern: &[u8], k: Option<usize>, min_count: u64) -> Result<Matches, NotListable> {
        self.matches_while(pattern, k.unwrap_or(usize::MAX), min_count, || Ok(()))
    }

    /// Returns a given number of the most frequent n-grams that match a pattern and reach a minimum count. Calls the
    /// closure `check_cancelled` often, and stops with its first error.
    pub fn matches_while<E: From<NotListable>>(
        &self,
        pattern: &[u8],
        k: usize,
        min_count: u64,
        check_cancelled: impl FnMut() -> Result<(), E>,
    ) -> Result<Matches, E> {
        let matches = self.counts.matches_while(pattern, k, min_count, check_cancelled)??;
        if matches.is_empty() {
            self.observe_unmatched(pattern);
        }
        Ok(matches)
    }

    /// The tokens of a sentence, scored by stupid backoff.
    pub fn stupid_backoff(&self, sentence: &[u8], markers: Markers) -> Vec<Token> {
        let tokens = self.counts.stupid_backoff(sentence, markers);
        let tokens = Vec::from_iter(tokens.into_iter().map(|token| Token { score: token.score, is_oov: token.is_oov }));
        if let Some(observer) =
            self.monitor.and_then(|monitor| monitor.sentence_observer(self.snapshot, SegmentKind::Counts))
        {
            observer.observe_text(sentence);
            observer.observe_tokens(tokens.iter().copied(), markers.end);
        }
        tokens
    }

    /// A given number of the words that follow a context most often, the most frequent first.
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
        let counts = Queries::new(&snapshot).counts().unwrap();
        let all = counts.matches(b"* *", None, 1).unwrap();
        assert_eq!(all.len() as u64, snapshot.counts().unwrap().ngram_counts()[1]);
        assert_eq!(counts.matches(b"* *", Some(3), 1).unwrap(), all[..3]);
        let (grams, expected): (Vec<_>, Vec<_>) = all.into_iter().unzip();
        assert_eq!(counts.count_batch(&grams), expected);
        assert_eq!(counts.count(b" the\t"), 260);
    }
}
