//! Detects queries that a store version cannot answer well, such as text of mostly unknown words, and warns once of
//! each kind.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use gramstore_reader::Snapshot;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_schemas::descriptor::{SPLIT_SENTENCES, SegmentKind};
use gramstore_segments::text::Fields;

use crate::likelihood::Token;
use crate::paragraphs::count_sentence_boundaries;
use crate::warning::Warning;

/// The fewest words that justify a warning about unknown words. One short sentence may well be mostly names.
const MIN_SAMPLE_WORDS: u64 = 20;
/// The number of scored words after which the monitor stops examining an input for warnings. Tokenization is a property
/// of the whole input, so its start is enough.
const MAX_SAMPLE_WORDS: u64 = 10_000;
/// The maximum number of bytes of each scored line that are searched for sentence boundaries. The start of a long line
/// shows whether it is an unsplit paragraph.
const MAX_SAMPLED_LINE_BYTES: usize = 1 << 14;

/// Watches [monitored](crate::Queries::monitored) queries for signs that their answers may mislead, such as mostly
/// unknown words, and turns those into [`Warning`]s.
///
/// Threads may share a monitor. It takes no lock, so it is also safe across `fork`.
#[derive(Debug, Default)]
pub struct Monitor {
    /// Records a queried phrase that was longer than the counts' order: its number of tokens in the high 32 bits, and
    /// the order in the low 32. It is 0 if there was no such phrase.
    long_phrase: AtomicU64,
    words: AtomicU64,
    unknown_words: AtomicU64,
    lines: AtomicU64,
    inner_boundaries: AtomicU64,
    has_reported_long_phrase: AtomicBool,
    has_reported_unknown_words: AtomicBool,
    has_reported_paragraphs: AtomicBool,
}

/// Sets a warning's atomic flag, and returns whether this call was the first to do so.
fn is_first_report(flag: &AtomicBool) -> bool {
    !flag.load(Relaxed) && !flag.swap(true, Relaxed)
}

impl Monitor {
    /// Returns the warnings that the queries so far justify and that have not been returned before. Call it when an
    /// input has ended.
    pub fn take_warnings(&self) -> Vec<Warning> {
        let mut warnings = Vec::new();
        warnings.extend(self.take_long_phrase());
        warnings.extend(self.take_unknown_words());
        warnings.extend(self.take_paragraphs());
        warnings
    }

    /// Returns the new warnings that no further text could change. Call it while an input is still arriving.
    pub fn take_early_warnings(&self) -> Vec<Warning> {
        if self.is_sampling() { Vec::from_iter(self.take_long_phrase()) } else { self.take_warnings() }
    }

    /// Resets the monitor's word and line counts for another input, unless it has seen too few words to judge the
    /// present one. A warning that has already been returned is not given again.
    pub fn start_input(&self) {
        if self.words.load(Relaxed) >= MIN_SAMPLE_WORDS {
            for counter in [&self.unknown_words, &self.words, &self.inner_boundaries, &self.lines] {
                counter.store(0, Relaxed);
            }
        }
    }

    fn take_long_phrase(&self) -> Option<Warning> {
        let packed = self.long_phrase.load(Relaxed);
        let warning = Warning::PhraseTooLong { tokens: (packed >> u32::BITS) as usize, order: packed as u32 as usize };
        (packed != 0 && is_first_report(&self.has_reported_long_phrase)).then_some(warning)
    }

    fn take_unknown_words(&self) -> Option<Warning> {
        let unknown = self.unknown_words.load(Relaxed);
        let words = self.words.load(Relaxed);
        let is_due = words >= MIN_SAMPLE_WORDS && 2 * unknown > words;
        (is_due && is_first_report(&self.has_reported_unknown_words))
            .then_some(Warning::MostlyUnknown { unknown, words })
    }

    /// Returns, at most once, the warning that paragraphs are being scored as single sentences. Text that another tool
    /// has split has a sentence boundary inside a few lines, whereas paragraphs have several in each.
    fn take_paragraphs(&self) -> Option<Warning> {
        let boundaries = self.inner_boundaries.load(Relaxed);
        let is_due = boundaries > 0 && 2 * boundaries >= self.lines.load(Relaxed);
        (is_due && is_first_report(&self.has_reported_paragraphs)).then_some(Warning::UnsplitParagraphs)
    }

    #[inline]
    fn is_sampling(&self) -> bool {
        self.words.load(Relaxed) < MAX_SAMPLE_WORDS
    }

    /// Notes a tokenized phrase that was not found in the n-gram counts, in order to warn if it is longer than their
    /// `order`.
    #[inline]
    pub(crate) fn observe_miss(&self, phrase: &[u8], order: usize) {
        // Each token takes a byte, and a separator before the next.
        if phrase.len() <= 2 * order || self.long_phrase.load(Relaxed) != 0 {
            return;
        }
        let tokens = Fields::new(phrase).count();
        if tokens > order {
            let tokens = u32::try_from(tokens).unwrap_or(u32::MAX);
            self.long_phrase.store(u64::from(tokens) << u32::BITS | order as u64, Relaxed);
        }
    }

    /// Returns an observer that reports the sentences scored by a given segment of the store (its model or its counts)
    /// to this warning monitor, or `None` once the monitor has seen enough words.
    #[inline]
    pub(crate) fn sentence_observer(&self, snapshot: &Snapshot, segment: SegmentKind) -> Option<SentenceObserver<'_>> {
        if !self.is_sampling() {
            return None;
        }
        let options = &snapshot.descriptor().segments.get(&segment)?.options;
        Some(SentenceObserver { monitor: self, expects_sentences: options.contains_key(SPLIT_SENTENCES) })
    }
}

/// Reports the sentences that a store's model or counts score to a [`Monitor`], which warns of unknown words and
/// unsplit paragraphs.
#[derive(Clone, Copy)]
pub(crate) struct SentenceObserver<'m> {
    monitor: &'m Monitor,
    /// Whether the model or counts file that scores the sentences was built with `--split-sentences`.
    expects_sentences: bool,
}

impl SentenceObserver<'_> {
    /// Counts the sentence boundaries inside a line as the user gave it, as evidence for the warning of unsplit
    /// paragraphs.
    pub(crate) fn observe_text(self, sentence: &[u8]) {
        if !self.expects_sentences || !self.monitor.is_sampling() || sentence.trim_ascii().is_empty() {
            return;
        }
        let start = String::from_utf8_lossy(&sentence[..sentence.len().min(MAX_SAMPLED_LINE_BYTES)]);
        self.monitor.lines.fetch_add(1, Relaxed);
        self.monitor.inner_boundaries.fetch_add(count_sentence_boundaries(&start) as u64, Relaxed);
    }

    /// Counts the words and the unknown words of a scored sentence, as evidence for the warning of unknown words. If
    /// the flag `has_end` is set, the last token is `</s>`, which is not counted.
    pub(crate) fn observe_tokens(self, tokens: impl ExactSizeIterator<Item = Token>, has_end: bool) {
        if !self.monitor.is_sampling() {
            return;
        }
        let words = tokens.len() - usize::from(has_end);
        let unknown = tokens.take(words).filter(|token| token.is_oov).count();
        self.monitor.words.fetch_add(words as u64, Relaxed);
        self.monitor.unknown_words.fetch_add(unknown as u64, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use gramstore_reader::Markers;

    use super::*;
    use crate::queries::Queries;
    use crate::testing::{HASHED, WHOLE, fixture};

    fn score(snapshot: &Snapshot, monitor: &Monitor, word: &str, times: u64) {
        let model = Queries::new(snapshot).monitored(monitor).model().unwrap();
        model.logprobs(&vec![word.as_bytes(); times as usize], Markers::BOTH);
    }

    #[test]
    fn a_phrase_beyond_the_order_is_reported_once() {
        for snapshot in [WHOLE, HASHED].map(fixture) {
            let order = snapshot.counts().unwrap().order();
            let monitor = Monitor::default();
            let counts = Queries::new(&snapshot).monitored(&monitor).counts().unwrap();
            assert_eq!(counts.count("absent  ".repeat(order).as_bytes()), 0);
            assert_eq!(monitor.take_warnings(), []);
            let long = vec!["a"; order + 1].join(" ");
            assert_eq!(counts.count_batch(&["the", &long])[1], 0);
            assert_eq!(monitor.take_early_warnings(), [Warning::PhraseTooLong { tokens: order + 1, order }]);
            counts.count(long.as_bytes());
            assert_eq!(monitor.take_warnings(), []);
        }
    }

    #[test]
    fn unknown_words_need_enough_evidence() {
        let snapshot = fixture(WHOLE);
        let monitor = Monitor::default();
        score(&snapshot, &monitor, "zzz", MIN_SAMPLE_WORDS - 1);
        assert_eq!(monitor.take_warnings(), []);
        monitor.start_input();
        score(&snapshot, &monitor, "the", 1);
        assert_eq!(monitor.take_early_warnings(), []);
        let expected = Warning::MostlyUnknown { unknown: MIN_SAMPLE_WORDS - 1, words: MIN_SAMPLE_WORDS };
        assert_eq!(monitor.take_warnings(), [expected]);
        assert_eq!(monitor.take_warnings(), []);
    }

    #[test]
    fn each_input_is_judged_by_its_own_start() {
        let snapshot = fixture(WHOLE);
        let monitor = Monitor::default();
        score(&snapshot, &monitor, "the", MAX_SAMPLE_WORDS);
        score(&snapshot, &monitor, "zzz", 2 * MAX_SAMPLE_WORDS);
        assert_eq!(monitor.take_warnings(), []);
        monitor.start_input();
        score(&snapshot, &monitor, "zzz", 2 * MAX_SAMPLE_WORDS);
        let expected = Warning::MostlyUnknown { unknown: MAX_SAMPLE_WORDS, words: MAX_SAMPLE_WORDS };
        assert_eq!(monitor.take_early_warnings(), [expected]);
    }
}
