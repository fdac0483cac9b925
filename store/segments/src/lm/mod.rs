//! The language model segment: one scoring interface over three layouts.
//!
//! | section             | content                                                               |
//! |---------------------|-----------------------------------------------------------------------|
//! | `model.params`      | layout, form of the offsets, 1 if the compiler added `<unk>`          |
//! | `model.listed`      | the number of n-grams of each order, 64 bits each                     |
//! | `vocabulary`        | [`Vocabulary`]                                                        |
//! | `unigrams.logprobs` | [`Unigrams`]                                                          |
//!
//! The other sections belong to the layout.

mod batch;
mod build;
mod dash;
mod hash;
mod layout;
mod records;
mod reversed;
mod state;
mod weights;

use std::io;

pub use batch::{Batch, Sentence};
pub use build::{Model, UNLISTED_UNKNOWN, build};
pub use dash::TableStatistics;
use dash::{Dash, Plain, Quantized, Succinct};
use hash::Hashed;
use layout::{Layout, Unigrams};
use reversed::Reversed;
pub use state::{Markers, Score, State, WordId};
pub use weights::EXACT_BITS;

use crate::cpu::dispatch;
use crate::error::{FormatError, NotListable};
use crate::file::SegmentFile;
use crate::grams::{Value, Weights, read_listed};
use crate::options::{LmLayout, OffsetForm};
use crate::tokens::{BEGIN, END, UNKNOWN, canonical, tokens};
use crate::top::TopK;
use crate::vocabulary::{Lexicon, Vocabulary};

enum AnyLayout {
    Quantized(Dash<Quantized>),
    Succinct(Dash<Succinct>),
    Plain(Dash<Plain>),
    Reversed(Reversed),
    Hashed(Hashed),
}

/// Evaluates `$body` for the model's layout, so that no loop inside it has to ask which that is.
macro_rules! with_layout {
    ($model:expr, $layout:ident => $body:expr) => {
        match &$model.layout {
            AnyLayout::Quantized($layout) => $body,
            AnyLayout::Succinct($layout) => $body,
            AnyLayout::Plain($layout) => $body,
            AnyLayout::Reversed($layout) => $body,
            AnyLayout::Hashed($layout) => $body,
        }
    };
}

/// A backoff n-gram language model. Scores are log10 probabilities.
///
/// For whole sentences use a [`Batch`], which is several times as fast as word after word. For a
/// decoder use [`Self::advance`] or [`Self::score`].
pub struct LanguageModel {
    layout: AnyLayout,
    vocabulary: Vocabulary,
    unigrams: Unigrams,
    listed: Vec<u64>,
    tag: u32,
    unknown: u32,
    unknown_is_listed: bool,
    begin: Option<u32>,
    end: u32,
}

impl LanguageModel {
    #[doc(hidden)]
    pub fn open(file: &SegmentFile) -> Result<Self, FormatError> {
        let (root, model) = (file.root(), file.root().nested("model"));
        let [layout, offsets, unknown_added] = model.params()?;
        let vocabulary = Vocabulary::open(&root.nested("vocabulary"))?;
        let unigrams = Unigrams { logprobs: root.section("unigrams.logprobs")?, len: vocabulary.len() };
        let listed = read_listed(&model)?;
        let (order, shared) = (listed.len(), unigrams.clone());
        let layout = match (LmLayout::from_number(layout), OffsetForm::from_number(offsets)) {
            (Some(LmLayout::Dash), Some(OffsetForm::Quantized)) => {
                AnyLayout::Quantized(Dash::open(&root, order, shared)?)
            }
            (Some(LmLayout::Dash), Some(OffsetForm::EliasFano)) => {
                AnyLayout::Succinct(Dash::open(&root, order, shared)?)
            }
            (Some(LmLayout::Dash), Some(OffsetForm::Plain)) => AnyLayout::Plain(Dash::open(&root, order, shared)?),
            (Some(LmLayout::Trie), _) => AnyLayout::Reversed(Reversed::open(&root, order, shared)?),
            (Some(LmLayout::Hash), _) => AnyLayout::Hashed(Hashed::open(&root, order, shared)?),
            _ => return Err(model.invalid()),
        };
        let find = |marker: &str| vocabulary.id(marker.as_bytes()).filter(|&id| !unigrams.score(id).logprob.is_nan());
        let unknown = find(UNKNOWN).ok_or_else(|| FormatError::Damaged("the vocabulary lacks <unk>".to_owned()))?;
        let (begin, end) = (find(BEGIN), find(END).unwrap_or(unknown));
        let (tag, unknown_is_listed) = (file.checksum() as u32, unknown_added == 0);
        Ok(Self { layout, vocabulary, unigrams, listed, tag, unknown, unknown_is_listed, begin, end })
    }

    /// The length of the longest n-gram.
    pub fn order(&self) -> usize {
        self.listed.len()
    }

    /// The number of n-grams of each order, from the unigrams on.
    pub fn ngram_counts(&self) -> &[u64] {
        &self.listed
    }

    #[inline(always)]
    fn tagged(&self, id: u32) -> WordId {
        WordId { id, model: self.tag }
    }

    #[inline(always)]
    fn untagged(&self, word: WordId) -> u32 {
        assert!(word.model == self.tag, "the word id belongs to another model or version");
        word.id
    }

    #[inline(always)]
    fn or_unknown(&self, id: Option<u32>) -> u32 {
        id.filter(|&id| !self.unigrams.score(id).logprob.is_nan()).unwrap_or(self.unknown)
    }

    /// The id of a word, which is [`Self::unknown`] for a word that the model lacks.
    pub fn word_id(&self, word: impl AsRef<[u8]>) -> WordId {
        self.tagged(self.or_unknown(self.vocabulary.id(canonical(word.as_ref()))))
    }

    /// The word with an id.
    ///
    /// # Panics
    ///
    /// If the id comes from another model.
    pub fn word(&self, id: WordId) -> &str {
        self.vocabulary.word(self.untagged(id))
    }

    /// The id of `<unk>`.
    pub fn unknown(&self) -> WordId {
        self.tagged(self.unknown)
    }

    /// The id of `</s>`, which is [`Self::unknown`] in a model without it.
    pub fn sentence_end(&self) -> WordId {
        self.tagged(self.end)
    }

    /// A bound above every [`WordId::index`].
    pub fn vocabulary_len(&self) -> usize {
        self.unigrams.len as usize
    }

    fn is_listed(&self, id: u32) -> bool {
        !self.unigrams.score(id).logprob.is_nan() && (id != self.unknown || self.unknown_is_listed)
    }

    /// The words that the model lists as unigrams, with their ids.
    pub fn vocabulary(&self) -> impl Iterator<Item = (WordId, &str)> {
        (0..self.unigrams.len).filter(|&id| self.is_listed(id)).map(|id| (self.tagged(id), self.vocabulary.word(id)))
    }

    /// The state of the empty history.
    pub fn empty_state(&self) -> State {
        State::empty(self.tag)
    }

    /// The state at the start of a sentence: after `<s>`, or empty in a model without it.
    pub fn begin_state(&self) -> State {
        self.state_after_ids(self.begin.map(|id| self.tagged(id)))
    }

    /// The state after the tokens of `context`, starting from the empty history.
    pub fn state_after(&self, context: impl AsRef<[u8]>) -> State {
        self.state_after_ids(tokens(context.as_ref()).map(|word| self.word_id(word)))
    }

    fn state_after_ids(&self, words: impl IntoIterator<Item = WordId>) -> State {
        let mut state = self.empty_state();
        for word in words {
            self.advance(&mut state, word);
        }
        state
    }

    #[inline(always)]
    fn check(&self, state: &State) {
        assert!(state.model == self.tag, "the state belongs to another model or version");
    }

    /// Whether the state is one of this model's, which an empty history becomes.
    #[doc(hidden)]
    #[inline]
    pub fn adopt(&self, state: &mut State) -> bool {
        if state.live == 0 {
            state.model = self.tag;
        }
        state.model == self.tag
    }

    /// Scores `word` after `state`, and moves the state past it.
    ///
    /// # Panics
    ///
    /// If the state or the word comes from another model.
    pub fn advance(&self, state: &mut State, word: WordId) -> Score {
        self.check(state);
        let word = self.untagged(word);
        with_layout!(self, layout => dispatch!(cpu => layout.advance(cpu, state, word)))
    }

    /// Like [`Self::advance`], but returns the next state and leaves `state` as it is.
    #[inline]
    pub fn score(&self, state: &State, word: WordId) -> (Score, State) {
        let mut next = state.clone();
        (self.advance(&mut next, word), next)
    }

    /// Scores each of `words` after the same state.
    ///
    /// # Panics
    ///
    /// If the state or a word comes from another model.
    pub fn score_candidates(&self, state: &State, words: &[WordId]) -> Vec<Score> {
        self.check(state);
        let words: Vec<u32> = words.iter().map(|&word| self.untagged(word)).collect();
        let mut scores = vec![Score::default(); words.len()];
        with_layout!(self, layout => dispatch!(cpu => layout.score_candidates(cpu, state, &words, &mut scores)));
        scores
    }

    /// The `k` most probable words after `state`, backoff included, the best first. Equal scores are
    /// in the order of their words. `<s>` is never among them.
    ///
    /// # Panics
    ///
    /// If the state comes from another model.
    pub fn next_words(&self, state: &State, k: usize) -> Vec<(WordId, Score)> {
        self.check(state);
        let scores = with_layout!(self, layout => dispatch!(cpu => layout.distribution(cpu, state)));
        let mut best = TopK::new(k);
        for (score, id) in scores.iter().zip(0..) {
            let merit = weights::ordered(score.logprob).into();
            if best.may_take(merit) && self.is_listed(id) && Some(id) != self.begin {
                best.offer(merit, (self.vocabulary.bytes(id), id));
            }
        }
        best.into_sorted().map(|(_, (_, id))| (self.tagged(id), scores[id as usize])).collect()
    }

    /// An empty batch of sentences to score.
    pub fn batch(&self, markers: Markers) -> Batch<'_> {
        Batch::new(self, markers)
    }

    fn score_batch(&self, tokens: &[u32], scores: &mut [Score]) {
        with_layout!(self, layout => dispatch!(cpu => layout.score_batch(cpu, tokens, scores)));
    }

    /// Visits the words and the weights of each listed n-gram of one order.
    #[doc(hidden)]
    pub fn for_each_ngram(
        &self,
        order: usize,
        mut visit: impl FnMut(&[&str], Weights) -> io::Result<()>,
    ) -> Result<io::Result<()>, NotListable> {
        let mut words = Vec::new();
        self.list(&vec![None; order], |ids, weights| {
            words.clear();
            words.extend(ids.iter().map(|&id| self.vocabulary.word(id)));
            visit(&words, weights)
        })
    }

    #[doc(hidden)]
    pub fn lexicon(&self) -> Lexicon<'_> {
        Lexicon(&self.vocabulary)
    }

    /// Visits the word ids and the weights of each listed n-gram that fits a pattern of ids.
    #[doc(hidden)]
    pub fn list(
        &self,
        pattern: &[Option<u32>],
        mut visit: impl FnMut(&[u32], Weights) -> io::Result<()>,
    ) -> Result<io::Result<()>, NotListable> {
        if !(1..=self.order()).contains(&pattern.len()) {
            return Ok(Ok(()));
        }
        let mut listed_only = |ids: &[u32], weights: Weights| {
            let is_hidden = weights.is_blank() || (ids.len() == 1 && !self.is_listed(ids[0]));
            if is_hidden { Ok(()) } else { visit(ids, weights) }
        };
        with_layout!(self, layout => layout.for_each(pattern, &mut listed_only))
    }

    /// The weights of an n-gram, if the model lists it.
    #[doc(hidden)]
    pub fn weights_of(&self, words: &[&str]) -> Option<Weights> {
        let (mut state, mut score) = (self.empty_state(), Score::default());
        for word in words {
            let id = self.vocabulary.id(word.as_bytes()).filter(|&id| words.len() > 1 || self.is_listed(id))?;
            score = self.advance(&mut state, self.tagged(id));
        }
        let level = words.len().checked_sub(1).filter(|_| score.order as usize == words.len())?;
        let backoff = if state.live >> level & 1 == 1 {
            with_layout!(self, layout => layout.backoff(level, state.cells[level]))
        } else {
            0.0
        };
        Some(Weights { logprob: score.logprob, backoff })
    }

    /// How full the Horton tables are and how many buckets a search reads; `None` for other layouts.
    #[doc(hidden)]
    pub fn table_statistics(&self) -> Option<TableStatistics> {
        match &self.layout {
            AnyLayout::Quantized(dash) => Some(dash.statistics()),
            AnyLayout::Succinct(dash) => Some(dash.statistics()),
            AnyLayout::Plain(dash) => Some(dash.statistics()),
            AnyLayout::Reversed(_) | AnyLayout::Hashed(_) => None,
        }
    }
}
