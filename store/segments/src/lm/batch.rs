//! Scoring many sentences in one call.

use super::layout::RESET;
use super::{LanguageModel, Markers, Score, WordId};
use crate::succinct::vocabulary::WordQueue;

/// The number of queued words that triggers a vocabulary lookup. Looking many up together overlaps their cache misses.
const MAX_PENDING_WORDS: usize = 2000;
/// The initial capacity of a batch, in tokens, which is enough for most single sentences.
const INITIAL_CAPACITY: usize = 40;

/// A set of sentences that are scored together, which overlaps their cache misses.
///
/// Create a batch with [`LanguageModel::batch`], add sentences with [`push`](Self::push), and then call
/// [`score`](Self::score). A few hundred tokens are enough to reach full speed. A batch can be [cleared](Self::clear)
/// and refilled without allocating.
pub struct Batch<'m> {
    model: &'m LanguageModel,
    markers: Markers,
    /// The word ids of all sentences in the batch, concatenated. Each sentence starts with a token flagged [`RESET`],
    /// which clears the history.
    tokens: Vec<u32>,
    /// For each sentence of the batch, the index in the array `tokens` of word ids at which it ends.
    ends: Vec<usize>,
    scores: Vec<Score>,
    /// The words whose ids have yet to be looked up and written to the batch's array `tokens` of word ids.
    pending: WordQueue,
}

impl<'m> Batch<'m> {
    pub(super) fn new(model: &'m LanguageModel, markers: Markers) -> Self {
        Self {
            model,
            markers,
            tokens: Vec::with_capacity(INITIAL_CAPACITY),
            ends: Vec::new(),
            scores: Vec::new(),
            pending: WordQueue::with_capacity(INITIAL_CAPACITY),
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

    /// Adds a sentence to the batch.
    ///
    /// The sentence is tokenized by the rules that the model was built with. If the model has none, it is split at
    /// spaces, tabs, CRs and LFs.
    pub fn push(&mut self, sentence: impl AsRef<[u8]>) {
        self.push_bytes(&self.model.tokenizer.apply(sentence.as_ref()));
    }

    fn push_bytes(&mut self, sentence: &[u8]) {
        self.begin_sentence();
        self.pending.push(sentence, &mut self.tokens);
        self.end_sentence();
        if self.pending.len() >= MAX_PENDING_WORDS {
            self.look_up_pending();
        }
    }

    fn look_up_pending(&mut self) {
        self.model.words.look_up(&mut self.pending, &mut self.tokens, self.model.unknown);
    }

    /// Replaces with `<unk>` each word that occurs only in longer n-grams and has no unigram. Few models have such
    /// words, and the others skip the scan.
    fn replace_blank_words(&mut self) {
        let model = self.model;
        if model.has_blank_words() {
            for token in self.tokens.iter_mut().filter(|token| **token & RESET == 0 && model.words.is_blank(**token)) {
                *token = model.unknown;
            }
        }
    }

    /// Adds a sentence that is given as word ids, such as those from [`LanguageModel::word_id`].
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

    /// Removes all sentences, and keeps the allocated memory for reuse.
    pub fn clear(&mut self) {
        self.tokens.clear();
        self.ends.clear();
        self.pending.clear();
    }

    /// Scores all sentences in the batch, and returns their results in the order in which they were added.
    pub fn score(&mut self) -> impl ExactSizeIterator<Item = Sentence<'_>> {
        self.look_up_pending();
        self.replace_blank_words();
        self.scores.resize(self.tokens.len(), Score::default());
        self.model.score_batch(&self.tokens, &mut self.scores);
        let tokens = &self.tokens;
        let scores = &self.scores;
        let unknown = self.model.unknown();
        let mut start = 0;
        self.ends.iter().map(move |&end| {
            // Skip the sentence's `RESET` token, which has no score.
            let range = start + 1..end;
            start = end;
            Sentence { words: &tokens[range.clone()], scores: &scores[range], unknown }
        })
    }
}

/// The scores of one sentence of a [`Batch`].
///
/// The scored tokens never include `<s>`. They include `</s>` if [`Markers::end`] was set.
#[derive(Clone, Copy)]
pub struct Sentence<'b> {
    words: &'b [u32],
    scores: &'b [Score],
    unknown: WordId,
}

impl<'b> Sentence<'b> {
    /// Returns the log10 probability of the sentence, which is the sum over its tokens.
    pub fn logprob(&self) -> f64 {
        self.scores.iter().map(|score| f64::from(score.logprob)).fold(0.0, |total, logprob| total + logprob)
    }

    /// Returns the number of out-of-vocabulary tokens, which were scored as `<unk>`.
    pub fn oovs(&self) -> usize {
        self.words.iter().filter(|&&word| word == self.unknown.id).count()
    }

    /// Returns the word id and the score of each token, in sentence order.
    pub fn tokens(&self) -> impl ExactSizeIterator<Item = (WordId, Score)> + Clone + use<'b> {
        let model = self.unknown.model;
        self.words.iter().map(move |&id| WordId { id, model }).zip(self.scores.iter().copied())
    }
}
