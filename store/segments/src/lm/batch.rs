//! Scoring many sentences in one call.

use super::layout::RESET;
use super::{LanguageModel, Markers, Score, WordId};
use crate::tokens::tokens;

/// Sentences that are scored together, so that their cache misses overlap. A few hundred tokens are
/// enough for the full speed. A batch can be cleared and filled again without allocating.
pub struct Batch<'m> {
    model: &'m LanguageModel,
    markers: Markers,
    tokens: Vec<u32>,
    /// Where each sentence ends in `tokens`.
    ends: Vec<usize>,
    scores: Vec<Score>,
}

impl<'m> Batch<'m> {
    pub(super) fn new(model: &'m LanguageModel, markers: Markers) -> Self {
        Self { model, markers, tokens: Vec::new(), ends: Vec::new(), scores: Vec::new() }
    }

    fn push_with(&mut self, words: impl FnOnce(&mut Vec<u32>)) {
        let begin = self.model.begin.filter(|_| self.markers.begin);
        self.tokens.push(RESET | begin.unwrap_or(self.model.unigrams.len));
        words(&mut self.tokens);
        self.tokens.extend(self.markers.end.then_some(self.model.end));
        self.ends.push(self.tokens.len());
    }

    /// Adds a sentence. Its tokens are split on space, tab, CR and LF.
    pub fn push(&mut self, sentence: impl AsRef<[u8]>) {
        let model = self.model;
        self.push_with(|ids| model.vocabulary.ids(tokens(sentence.as_ref()), |id| ids.push(model.or_unknown(id))));
    }

    /// Adds a sentence of word ids from this model.
    pub fn push_words(&mut self, words: &[WordId]) {
        self.push_with(|ids| ids.extend(words.iter().map(|word| word.0)));
    }

    /// Removes all sentences.
    pub fn clear(&mut self) {
        self.tokens.clear();
        self.ends.clear();
    }

    /// Scores the sentences, and yields them in the order in which they were added.
    pub fn score(&mut self) -> impl ExactSizeIterator<Item = Sentence<'_>> {
        self.scores.resize(self.tokens.len(), Score::default());
        self.model.score_batch(&self.tokens, &mut self.scores);
        let (tokens, scores, unknown) = (&self.tokens, &self.scores, self.model.unknown);
        let mut start = 0;
        self.ends.iter().map(move |&end| {
            let range = std::mem::replace(&mut start, end) + 1..end;
            Sentence { words: &tokens[range.clone()], scores: &scores[range], unknown }
        })
    }
}

/// The scores of one sentence. Its tokens include `</s>` but not `<s>`.
#[derive(Clone, Copy)]
pub struct Sentence<'b> {
    words: &'b [u32],
    scores: &'b [Score],
    unknown: u32,
}

impl<'b> Sentence<'b> {
    /// The log10 probability of the whole sentence.
    pub fn logprob(&self) -> f64 {
        self.scores.iter().map(|score| f64::from(score.logprob)).fold(0.0, |total, logprob| total + logprob)
    }

    /// The number of tokens that were scored as `<unk>`.
    pub fn oovs(&self) -> usize {
        self.words.iter().filter(|&&word| word == self.unknown).count()
    }

    /// Each token with its score.
    pub fn tokens(&self) -> impl ExactSizeIterator<Item = (WordId, Score)> + Clone + use<'b> {
        self.words.iter().map(|&word| WordId(word)).zip(self.scores.iter().copied())
    }
}
