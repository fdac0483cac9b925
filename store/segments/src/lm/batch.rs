//! Scoring many sentences in one call.

use super::layout::RESET;
use super::{LanguageModel, Markers, Score, WordId};
use crate::succinct::vocabulary::WordQueue;

/// Words wait until there are this many, so that their cache misses overlap.
const PENDING_WORDS: usize = 2000;
/// A batch of one sentence seldom has to grow beyond this.
const SENTENCE_WORDS: usize = 40;

/// Sentences that are scored together, so that their cache misses overlap. A few hundred tokens are
/// enough for the full speed. A batch can be cleared and filled again without allocating.
pub struct Batch<'m> {
    model: &'m LanguageModel,
    markers: Markers,
    tokens: Vec<u32>,
    /// Where each sentence ends in `tokens`.
    ends: Vec<usize>,
    scores: Vec<Score>,
    /// The words among `tokens` that are yet to be looked up.
    pending: WordQueue,
}

impl<'m> Batch<'m> {
    pub(super) fn new(model: &'m LanguageModel, markers: Markers) -> Self {
        Self {
            model,
            markers,
            tokens: Vec::with_capacity(SENTENCE_WORDS),
            ends: Vec::new(),
            scores: Vec::new(),
            pending: WordQueue::with_capacity(SENTENCE_WORDS),
        }
    }

    fn begin_sentence(&mut self) {
        let begin = self.model.begin.filter(|_| self.markers.begin);
        // An id beyond the vocabulary leaves the history empty.
        self.tokens.push(RESET | begin.unwrap_or(self.model.words_len));
    }

    fn end_sentence(&mut self) {
        if self.markers.end {
            self.tokens.push(self.model.end);
        }
        self.ends.push(self.tokens.len());
    }

    /// Adds a sentence. It becomes tokens as the model's text did, and else at spaces, tabs, CRs and LFs.
    pub fn push(&mut self, sentence: impl AsRef<[u8]>) {
        self.push_bytes(&self.model.tokenizer.apply(sentence.as_ref()));
    }

    fn push_bytes(&mut self, sentence: &[u8]) {
        self.begin_sentence();
        self.pending.push(sentence, &mut self.tokens);
        self.end_sentence();
        if self.pending.len() >= PENDING_WORDS {
            self.look_up_pending();
        }
    }

    fn look_up_pending(&mut self) {
        self.model.words.look_up(&mut self.pending, &mut self.tokens, self.model.unknown);
    }

    /// A word that only longer n-grams list is unknown. Few models have one, so only those pay for the check.
    fn hide_blank_words(&mut self) {
        let model = self.model;
        if model.has_blank_words() {
            for token in self.tokens.iter_mut().filter(|token| **token & RESET == 0 && model.words.is_blank(**token)) {
                *token = model.unknown;
            }
        }
    }

    /// Adds a sentence of word ids.
    ///
    /// # Panics
    ///
    /// If an id comes from another model.
    pub fn push_words(&mut self, words: &[WordId]) {
        let model = self.model;
        self.begin_sentence();
        self.tokens.extend(words.iter().map(|&word| model.untagged(word)));
        self.end_sentence();
    }

    /// Removes all sentences.
    pub fn clear(&mut self) {
        self.tokens.clear();
        self.ends.clear();
        self.pending.clear();
    }

    /// Scores the sentences, and yields them in the order in which they were added.
    pub fn score(&mut self) -> impl ExactSizeIterator<Item = Sentence<'_>> {
        self.look_up_pending();
        self.hide_blank_words();
        self.scores.resize(self.tokens.len(), Score::default());
        self.model.score_batch(&self.tokens, &mut self.scores);
        let tokens = &self.tokens;
        let scores = &self.scores;
        let unknown = self.model.unknown();
        let mut start = 0;
        self.ends.iter().map(move |&end| {
            // The first token of a sentence is its reset.
            let range = start + 1..end;
            start = end;
            Sentence { words: &tokens[range.clone()], scores: &scores[range], unknown }
        })
    }
}

/// The scores of one sentence. Its tokens include `</s>` but not `<s>`.
#[derive(Clone, Copy)]
pub struct Sentence<'b> {
    words: &'b [u32],
    scores: &'b [Score],
    unknown: WordId,
}

impl<'b> Sentence<'b> {
    /// The log10 probability of the whole sentence.
    pub fn logprob(&self) -> f64 {
        self.scores.iter().map(|score| f64::from(score.logprob)).fold(0.0, |total, logprob| total + logprob)
    }

    /// The number of tokens that were scored as `<unk>`.
    pub fn oovs(&self) -> usize {
        self.words.iter().filter(|&&word| word == self.unknown.id).count()
    }

    /// Each token with its score.
    pub fn tokens(&self) -> impl ExactSizeIterator<Item = (WordId, Score)> + Clone + use<'b> {
        let model = self.unknown.model;
        self.words.iter().map(move |&id| WordId { id, model }).zip(self.scores.iter().copied())
    }
}
