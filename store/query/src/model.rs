//! The queries that the language model answers.

use std::io;

use gramstore_reader::{Batch, LanguageModel, Markers, NotListable, Score, Sentence, Snapshot, WordId};
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::lm::InspectModel;

use crate::likelihood::{Likelihood, Token};
use crate::monitor::{Monitor, SentenceObserver};
use crate::text::{TextRule, sentences_of};

/// The number of sentences that are scored in one batch: enough for full speed, and few enough to stay in the cache.
const BATCH_SENTENCES: usize = 256;
/// The bytes of text at which a batch of documents is full and is scored. Documents vary too widely in length to be
/// batched by number, and a larger batch only takes more memory.
const BATCH_BYTES: usize = 1 << 16;

/// Text queries on a language model.
#[derive(Clone, Copy)]
pub struct ModelQueries<'s> {
    pub(crate) model: &'s LanguageModel,
    pub(crate) rule: TextRule,
    pub(crate) snapshot: &'s Snapshot,
    pub(crate) monitor: Option<&'s Monitor>,
}

impl<'s> ModelQueries<'s> {
    /// Returns the rule that tokenizes sentences and contexts.
    pub fn rule(&self) -> TextRule {
        self.rule
    }

    /// Creates an empty batch, which collects sentences and scores them together with this language model.
    #[inline]
    pub fn batch(&self, markers: Markers) -> SentenceBatch<'s> {
        let observer = self.monitor.and_then(|monitor| monitor.sentence_observer(self.snapshot, SegmentKind::Lm));
        SentenceBatch {
            batch: self.model.batch(markers),
            unknown: self.model.unknown(),
            has_end: markers.end,
            observer,
        }
    }

    /// Scores one sentence with the language model, passes the scores to the callback `read`, and returns its result.
    pub fn score_one<T>(&self, sentence: &[u8], markers: Markers, read: impl FnOnce(ScoredSentence) -> T) -> T {
        let mut batch = self.batch(markers);
        batch.push(sentence);
        let scored = batch.score().next().expect("one was pushed");
        read(scored)
    }

    /// The log10 probability of each sentence.
    pub fn logprobs(&self, sentences: &[impl AsRef<[u8]>], markers: Markers) -> Vec<f64> {
        let mut batch = self.batch(markers);
        let mut logprobs = Vec::with_capacity(sentences.len());
        for sentences in sentences.chunks(BATCH_SENTENCES) {
            batch.clear();
            sentences.iter().for_each(|sentence| batch.push(sentence.as_ref()));
            logprobs.extend(batch.score().map(|sentence| sentence.logprob()));
        }
        logprobs
    }

    /// The likelihood of each document. Each of its lines that is not blank is a whole sentence, and a blank document
    /// is one empty sentence.
    pub fn score_documents(&self, documents: &[&str]) -> Vec<Likelihood> {
        let mut batch = self.batch(Markers::BOTH);
        let mut likelihoods = vec![Likelihood::default(); documents.len()];
        // The document of each sentence in the batch.
        let mut owners = Vec::new();
        let mut bytes = 0;
        for (index, document) in documents.iter().enumerate() {
            for sentence in sentences_of(document.as_bytes()) {
                batch.push(sentence);
                owners.push(index);
            }
            bytes += document.len();
            if bytes >= BATCH_BYTES || index + 1 == documents.len() {
                for (&owner, sentence) in owners.iter().zip(batch.score()) {
                    likelihoods[owner] += sentence.likelihood();
                }
                batch.clear();
                owners.clear();
                bytes = 0;
            }
        }
        likelihoods
    }

    /// Returns the likelihood of whole sentences, adjusted for comparison with the model `rival`: `<unk>` shares its
    /// probability with each word that only `rival` has, or a model that has lost most of its words would look better.
    /// The tokenization `rule` is applied to each sentence first.
    pub fn comparable_likelihood(
        &self,
        rival: &ModelQueries,
        rule: TextRule,
        sentences: impl Iterator<Item = io::Result<Vec<u8>>>,
    ) -> io::Result<Likelihood> {
        let oov_cost = (self.count_missing_words(rival.model) as f64 + 1.0).log10();
        let mut sentences = sentences.peekable();
        let mut batch = self.batch(Markers::BOTH);
        let mut total = Likelihood::default();
        while sentences.peek().is_some() {
            batch.clear();
            for sentence in sentences.by_ref().take(BATCH_SENTENCES) {
                let sentence = sentence?;
                batch.observe_text(&sentence);
                batch.batch.push(rule.0.apply(&sentence));
            }
            for sentence in batch.score() {
                let mut likelihood = sentence.likelihood();
                likelihood.logprob -= oov_cost * sentence.oovs() as f64;
                total += likelihood;
            }
        }
        Ok(total)
    }

    /// Counts the words of another model that are missing from this model. The result is a lower bound if neither model
    /// stores the text of its words.
    fn count_missing_words(&self, other: &LanguageModel) -> usize {
        let known_to = |listing: &LanguageModel, asked: &LanguageModel| {
            listing.vocabulary().filter(|(_, word)| asked.word_id(word) != asked.unknown()).count()
        };
        let (others, shared) = if other.has_words() {
            (known_to(other, other), known_to(other, self.model))
        } else if self.model.has_words() {
            (other.vocabulary_len() - 1, known_to(self.model, other))
        } else {
            (other.vocabulary_len(), self.model.vocabulary_len())
        };
        others.saturating_sub(shared)
    }

    /// A given number of the most probable words after a context, the best first.
    pub(crate) fn next_words(&self, context: &[u8], k: usize) -> Result<Vec<(&'s str, Score)>, NotListable> {
        self.model.check_has_words()?;
        let state = self.model.state_after(context);
        Ok(self.model.next_words(&state, k).into_iter().map(|(id, score)| (self.model.word(id), score)).collect())
    }
}

/// Sentences that are scored together, so that their cache misses overlap.
pub struct SentenceBatch<'s> {
    batch: Batch<'s>,
    unknown: WordId,
    has_end: bool,
    observer: Option<SentenceObserver<'s>>,
}

impl SentenceBatch<'_> {
    /// Adds a sentence to the batch that will be scored.
    #[inline]
    pub fn push(&mut self, sentence: &[u8]) {
        self.observe_text(sentence);
        self.batch.push(sentence);
    }

    #[inline]
    fn observe_text(&self, sentence: &[u8]) {
        if let Some(observer) = self.observer {
            observer.observe_text(sentence);
        }
    }

    /// Removes all sentences from the batch, and keeps its memory for reuse.
    pub fn clear(&mut self) {
        self.batch.clear();
    }

    /// Scores the sentences, and yields them in the order in which they were added.
    #[inline]
    pub fn score(&mut self) -> impl ExactSizeIterator<Item = ScoredSentence<'_>> {
        let Self { unknown, has_end, observer, .. } = *self;
        self.batch.score().map(move |sentence| {
            let scored = ScoredSentence { sentence, unknown };
            if let Some(observer) = observer {
                observer.observe_tokens(scored.tokens(), has_end);
            }
            scored
        })
    }
}

/// The scores of one sentence.
#[derive(Clone, Copy)]
pub struct ScoredSentence<'b> {
    sentence: Sentence<'b>,
    unknown: WordId,
}

impl<'b> ScoredSentence<'b> {
    /// The log10 probability of the whole sentence.
    #[inline]
    pub fn logprob(&self) -> f64 {
        self.sentence.logprob()
    }

    /// Returns the sentence's log10 probability and its number of tokens.
    #[inline]
    pub fn likelihood(&self) -> Likelihood {
        Likelihood { logprob: self.logprob(), tokens: self.sentence.tokens().len() as u64 }
    }

    /// The number of tokens that were scored as `<unk>`.
    #[inline]
    pub fn oovs(&self) -> usize {
        self.sentence.oovs()
    }

    /// Iterates over the sentence's tokens, which include a scored `</s>` but not `<s>`.
    #[inline]
    pub fn tokens(&self) -> impl ExactSizeIterator<Item = Token> + Clone + use<'b> {
        let unknown = self.unknown;
        self.sentence.tokens().map(move |(word, score)| Token { score, is_oov: word == unknown })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::queries::Queries;
    use crate::testing::{OTHER_WORDS, WHOLE, fixture};

    fn likelihood(model: &ModelQueries, sentence: &str) -> Likelihood {
        model.score_one(sentence.as_bytes(), Markers::BOTH, |sentence| sentence.likelihood())
    }

    #[test]
    fn a_sentence_has_its_end_as_a_token_and_its_unknown_words_marked() {
        let snapshot = fixture(WHOLE);
        let model = Queries::new(&snapshot).model().unwrap();
        let oovs = |markers| {
            model.score_one(b"the zzz", markers, |sentence| Vec::from_iter(sentence.tokens().map(|token| token.is_oov)))
        };
        assert_eq!(oovs(Markers::BOTH), [false, true, false]);
        assert_eq!(oovs(Markers::NONE), [false, true]);
        assert!((likelihood(&model, "the ferry crossed the river").logprob + 1.837170).abs() < 1e-6);
    }

    #[test]
    fn many_batches_give_the_scores_of_single_sentences() {
        let snapshot = fixture(WHOLE);
        let model = Queries::new(&snapshot).model().unwrap();
        let sentences: Vec<String> = (0..3 * BATCH_SENTENCES).map(|index| "the ferry ".repeat(index % 41)).collect();
        assert!(sentences.concat().len() > 2 * BATCH_BYTES);
        let expected: Vec<_> = sentences.iter().map(|sentence| likelihood(&model, sentence)).collect();
        assert_eq!(model.score_documents(&Vec::from_iter(sentences.iter().map(String::as_str))), expected);
        let logprobs = model.logprobs(&Vec::from_iter(sentences.iter().map(String::as_bytes)), Markers::BOTH);
        assert_eq!(logprobs, Vec::from_iter(expected.iter().map(|likelihood| likelihood.logprob)));
    }

    #[test]
    fn a_document_is_its_lines_that_are_not_blank() {
        let snapshot = fixture(WHOLE);
        let model = Queries::new(&snapshot).model().unwrap();
        let mut both = likelihood(&model, "the ferry");
        both += likelihood(&model, "the river");
        assert_eq!(
            model.score_documents(&["\nthe ferry\r\n \t\nthe river\n", "\n \n"]),
            [both, likelihood(&model, "")]
        );
    }

    #[test]
    fn an_unknown_word_costs_more_beside_a_model_with_more_words() {
        let snapshots = [OTHER_WORDS, WHOLE].map(fixture);
        let [model, rival] = snapshots.each_ref().map(|snapshot| Queries::new(snapshot).model().unwrap());
        let beside =
            |rival| model.comparable_likelihood(rival, model.rule(), [Ok(b"the zzz".to_vec())].into_iter()).unwrap();
        assert_eq!(beside(&model), likelihood(&model, "the zzz"));
        let missing = model.count_missing_words(rival.model);
        assert!(missing > 0);
        let share = 10f64.powf(beside(&rival).logprob - beside(&model).logprob);
        assert!((share * (missing + 1) as f64 - 1.0).abs() < 1e-9);
    }
}
