//! Scoring many sentences in one call.

use std::ops::Range;

use super::layout::RESET;
use super::{LanguageModel, Markers, Score, WordId};
use crate::tokens::{Fields, canonical};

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
    /// Words that are yet to be looked up: the place of each in `tokens` and in `text`.
    pending: Vec<(usize, Range<usize>)>,
    text: Vec<u8>,
}

impl<'m> Batch<'m> {
    pub(super) fn new(model: &'m LanguageModel, markers: Markers) -> Self {
        Self {
            model,
            markers,
            tokens: Vec::with_capacity(SENTENCE_WORDS),
            ends: Vec::new(),
            scores: Vec::new(),
            pending: Vec::with_capacity(SENTENCE_WORDS),
            text: Vec::new(),
        }
    }

    fn begin_sentence(&mut self) {
        let begin = self.model.begin.filter(|_| self.markers.begin);
        // An id beyond the vocabulary leaves the history empty.
        self.tokens.push(RESET | begin.unwrap_or(self.model.unigrams.len));
    }

    fn end_sentence(&mut self) {
        if self.markers.end {
            self.tokens.push(self.model.end);
        }
        self.ends.push(self.tokens.len());
    }

    /// Adds a sentence. It becomes tokens as the model's text did, and else at spaces, tabs, CRs and LFs.
    pub fn push(&mut self, sentence: impl AsRef<[u8]>) {
        let sentence = &*self.model.tokenizer.apply(sentence.as_ref());
        let start = self.text.len();
        self.text.extend_from_slice(sentence);
        self.begin_sentence();
        let mut fields = Fields::new(sentence);
        while let Some(word) = fields.next_range() {
            self.pending.push((self.tokens.len(), start + word.start..start + word.end));
            self.tokens.push(0);
        }
        self.end_sentence();
        if self.pending.len() >= PENDING_WORDS {
            self.look_up_pending();
        }
    }

    fn look_up_pending(&mut self) {
        let words: Vec<&[u8]> = self.pending.iter().map(|(_, word)| canonical(&self.text[word.clone()])).collect();
        let mut places = self.pending.iter().map(|&(place, _)| place);
        self.model.vocabulary.ids(&words, |id| {
            if let Some(place) = places.next() {
                self.tokens[place] = id.unwrap_or(self.model.unknown);
            }
        });
        for (place, _) in self.pending.drain(..) {
            self.tokens[place] = self.model.or_unknown(Some(self.tokens[place]));
        }
        self.text.clear();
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
        self.text.clear();
    }

    /// Scores the sentences, and yields them in the order in which they were added.
    pub fn score(&mut self) -> impl ExactSizeIterator<Item = Sentence<'_>> {
        self.look_up_pending();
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
