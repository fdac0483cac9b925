//! The language model segment: one scoring interface over four layouts, and KenLM's two.
//!
//! | section             | content                                                               |
//! |---------------------|-----------------------------------------------------------------------|
//! | `model.params`      | layout, form of the offsets, 1 if the compiler added `<unk>`          |
//! | `model.listed`      | the number of n-grams of each order, 64 bits each                     |
//! | `vocabulary`        | [`Vocabulary`]                                                        |
//! | `unigrams.logprobs` | [`Unigrams`]                                                          |
//!
//! The other sections belong to the layout. A [KenLM binary](kenlm) has none of these, and is one section.

mod any_layout;
mod batch;
mod bins;
mod build;
mod dash;
mod file;
mod flat;
mod hash;
mod inspect;
pub mod kenlm;
mod layout;
mod line;
mod portable;
mod records;
mod reversed;
mod state;
#[cfg(test)]
mod tests;
mod weights;
mod words;

use any_layout::{AnyLayout, with_layout};
pub use batch::{Batch, Sentence};
pub use build::{Model, build};
pub use dash::TableStatistics;
pub use file::ModelFile;
pub use flat::{FlatStates, Foreign, LONGEST_FLAT_STATE};
pub use inspect::InspectModel;
use kenlm::{HashedWords, Header};
use layout::{BEAM, Layout, Unigrams};
pub use portable::{AdoptState, PortableState};
use state::History;
pub use state::{State, WordId};
pub use weights::EXACT_BITS;
use words::ModelWords;

use crate::cpu::dispatch;
use crate::error::FormatError;
use crate::file::{OpenSegment, Section, SegmentFile};
use crate::options::{LmLayout, OffsetForm};
pub use crate::plain::grams::UNLISTED_UNKNOWN;
use crate::plain::grams::read_listed;
pub use crate::scoring::{Markers, Score};
use crate::succinct::vocabulary::{Vocabulary, WordList};
use crate::text::{BEGIN, END, Fields, Tokenizer, UNKNOWN, WithTokenizer};
use crate::top::TopK;

/// A backoff n-gram language model. Scores are log10 probabilities.
///
/// For whole sentences use a [`Batch`], which is several times as fast as word after word. For a
/// decoder use [`Self::advance_beam`], [`Self::advance`] or [`Self::score`].
///
/// A model that was built from text makes tokens of a sentence or a context as it did of that text. A single word is
/// taken as it is.
///
/// A KenLM binary scores as it does in KenLM: `<S>` and `</S>` are ordinary words, and without `<s>` a sentence starts after
/// `<unk>`.
pub struct LanguageModel {
    layout: AnyLayout,
    words: ModelWords,
    words_len: u32,
    listed: Vec<u64>,
    /// Part of the segment's checksum. Word ids and states carry it, so that those of another model are noticed.
    tag: u32,
    unknown: u32,
    unknown_is_listed: bool,
    begin: Option<u32>,
    end: u32,
    tokenizer: Tokenizer,
    /// The KenLM binary that it is.
    kenlm: Option<(Header, Section)>,
}

impl OpenSegment for LanguageModel {
    fn open(file: &SegmentFile) -> Result<Self, FormatError> {
        match file.root().section(kenlm::SECTION) {
            Ok(binary) => Self::open_kenlm(file, binary),
            Err(_) => Self::open_own(file),
        }
    }
}

impl LanguageModel {
    fn open_own(file: &SegmentFile) -> Result<Self, FormatError> {
        let root = file.root();
        let model = root.nested("model");
        let [layout, offsets, unknown_added] = model.params()?;
        let vocabulary = Vocabulary::open(&root.nested("vocabulary"))?;
        let unigrams = Unigrams { logprobs: root.section("unigrams.logprobs")?, len: vocabulary.len() };
        let listed = read_listed(&model)?;
        let layout = LmLayout::from_number(layout).ok_or_else(|| model.invalid())?;
        let offsets = OffsetForm::from_number(offsets);
        let layout = AnyLayout::open(&root, layout, offsets, listed.len(), unigrams.clone())?;
        Self::new(file, layout, ModelWords::Own(vocabulary, unigrams), listed, unknown_added == 0)
    }

    fn open_kenlm(file: &SegmentFile, binary: Section) -> Result<Self, FormatError> {
        let header = Header::read(&binary)?;
        let words = HashedWords::open(&binary, &header)?;
        let layout = AnyLayout::open_kenlm(&binary, &header, words.len());
        let mut listed = header.counts.clone();
        listed[0] = listed[0].min(words.len().into());
        let unknown_is_listed = listed[0] == words.len().into();
        listed[0] = listed[0].saturating_sub(words.repeats());
        let model = Self::new(file, layout, ModelWords::Kenlm(words), listed, unknown_is_listed)?;
        Ok(Self { begin: model.begin.or(Some(model.unknown)), kenlm: Some((header, binary)), ..model })
    }

    fn new(
        file: &SegmentFile,
        layout: AnyLayout,
        words: ModelWords,
        listed: Vec<u64>,
        unknown_is_listed: bool,
    ) -> Result<Self, FormatError> {
        let [unknown, begin, end] = [UNKNOWN, BEGIN, END].map(|marker| words.find(marker.as_bytes()));
        let unknown = unknown.ok_or_else(|| FormatError::Damaged("the vocabulary lacks <unk>".to_owned()))?;
        Ok(Self {
            layout,
            words_len: words.list().len(),
            words,
            listed,
            tag: file.checksum() as u32,
            unknown,
            unknown_is_listed,
            begin,
            end: end.unwrap_or(unknown),
            tokenizer: Tokenizer::default(),
            kenlm: None,
        })
    }
}

impl WithTokenizer for LanguageModel {
    fn with_tokenizer(self, tokenizer: Tokenizer) -> Self {
        Self { tokenizer, ..self }
    }
}

impl LanguageModel {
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

    fn has_blank_words(&self) -> bool {
        self.kenlm.is_none()
            && self.listed[0].saturating_add((!self.unknown_is_listed).into()) != u64::from(self.words_len)
    }

    /// The id of a word, which is [`Self::unknown`] for a word that the model lacks.
    pub fn word_id(&self, word: impl AsRef<[u8]>) -> WordId {
        self.tagged(self.words.find(word.as_ref()).unwrap_or(self.unknown))
    }

    /// Whether the model has the text of its words. A KenLM binary that was built with `-v` does not: it scores words, but
    /// cannot name them.
    pub fn has_words(&self) -> bool {
        self.words.has_text()
    }

    /// The word with an id. It is empty unless the model [has its words](Self::has_words).
    ///
    /// # Panics
    ///
    /// If the id comes from another model.
    pub fn word(&self, id: WordId) -> &str {
        self.lexicon().word(self.untagged(id))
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
        self.words_len as usize
    }

    fn is_listed(&self, id: u32) -> bool {
        !self.words.is_blank(id) && !self.words.is_shadowed(id) && (id != self.unknown || self.unknown_is_listed)
    }

    /// The words that the model lists as unigrams, with their ids. There are none unless it [has its words](Self::has_words).
    pub fn vocabulary(&self) -> impl Iterator<Item = (WordId, &str)> {
        let ids = 0..if self.has_words() { self.words_len } else { 0 };
        ids.filter(|&id| self.is_listed(id)).map(|id| (self.tagged(id), self.lexicon().word(id)))
    }

    /// The state of the empty history.
    pub fn empty_state(&self) -> State {
        State::empty(self.tag)
    }

    /// The state at the start of a sentence: after `<s>`, or empty in a model of ours without it.
    pub fn begin_state(&self) -> State {
        self.state_after_ids(self.begin.map(|id| self.tagged(id)))
    }

    /// The state after the tokens of `context`, starting from the empty history.
    pub fn state_after(&self, context: impl AsRef<[u8]>) -> State {
        let context = self.tokenizer.apply(context.as_ref());
        self.state_after_ids(Fields::new(&context).map(|word| self.word_id(word)))
    }

    fn state_after_ids(&self, words: impl IntoIterator<Item = WordId>) -> State {
        let mut state = self.empty_state();
        for word in words {
            self.advance(&mut state, word);
        }
        state
    }

    /// The same state with room for only `WORDS` words, or `None` if the model's order is above `WORDS + 1`. All that
    /// follows from it is as small.
    ///
    /// # Panics
    ///
    /// If the state comes from another model.
    pub fn small_state<const WORDS: usize>(&self, state: &State) -> Option<State<WORDS>> {
        self.check(&state.0);
        (self.order() - 1 <= WORDS).then(|| state.history().resized())
    }

    #[inline(always)]
    fn check(&self, state: &History) {
        assert!(state.model == self.tag, "the state belongs to another model or version");
    }

    /// Scores `word` after `state`, and moves the state past it.
    ///
    /// # Panics
    ///
    /// If the state or the word comes from another model.
    #[inline]
    pub fn advance<const WORDS: usize>(&self, state: &mut State<WORDS>, word: WordId) -> Score {
        self.check(&state.0);
        let word = self.untagged(word);
        match &self.layout {
            // Its step is so short that choosing a layout and a processor would be a tenth of it.
            AnyLayout::Lines(lines) => lines.step(&mut state.0, word),
            _ => self.advance_history(&mut state.0, word),
        }
    }

    fn advance_history(&self, state: &mut History, word: u32) -> Score {
        with_layout!(self, layout => dispatch!(cpu => layout.advance(cpu, state, word)))
    }

    /// Like [`Self::advance`], but returns the next state and leaves `state` as it is.
    #[inline]
    pub fn score<const WORDS: usize>(&self, state: &State<WORDS>, word: WordId) -> (Score, State<WORDS>) {
        let mut next = *state;
        let score = self.advance(&mut next, word);
        (score, next)
    }

    /// Scores each word after the state beside it, and moves that state past it. This overlaps their cache misses, and so
    /// is faster than a loop over [`Self::advance`]. A state that is tried with several words is listed once for each.
    ///
    /// # Panics
    ///
    /// If there are not as many words as states, or one of them comes from another model.
    pub fn advance_beam<const WORDS: usize>(&self, states: &mut [State<WORDS>], words: &[WordId]) -> Vec<Score> {
        assert!(states.len() == words.len(), "a beam has {} states but {} words", states.len(), words.len());
        let mut scores = vec![Score::default(); words.len()];
        let mut histories: Vec<&mut History> = states.iter_mut().map(|state| &mut state.0 as _).collect();
        self.advance_histories(&mut histories, words, &mut scores);
        scores
    }

    fn advance_histories(&self, states: &mut [&mut History], words: &[WordId], scores: &mut [Score]) {
        let mut ids = [0; BEAM];
        for ((states, words), scores) in states.chunks_mut(BEAM).zip(words.chunks(BEAM)).zip(scores.chunks_mut(BEAM)) {
            for ((id, &word), state) in ids.iter_mut().zip(words).zip(&*states) {
                self.check(state);
                *id = self.untagged(word);
            }
            let ids = &ids[..words.len()];
            with_layout!(self, layout => dispatch!(cpu => layout.advance_beam(cpu, states, ids, scores)));
        }
    }

    /// Scores each of `words` after the same state.
    ///
    /// # Panics
    ///
    /// If the state or a word comes from another model.
    pub fn score_candidates<const WORDS: usize>(&self, state: &State<WORDS>, words: &[WordId]) -> Vec<Score> {
        self.candidates_after(&state.0, words)
    }

    fn candidates_after(&self, state: &History, words: &[WordId]) -> Vec<Score> {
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
    pub fn next_words<const WORDS: usize>(&self, state: &State<WORDS>, k: usize) -> Vec<(WordId, Score)> {
        self.best_after(&state.0, k)
    }

    fn best_after(&self, state: &History, k: usize) -> Vec<(WordId, Score)> {
        let mut logprobs = vec![0.0; self.vocabulary_len()];
        self.distribution(state, &mut logprobs);
        let mut best = TopK::new(k);
        let begin = self.words.find(BEGIN.as_bytes());
        for (&logprob, id) in logprobs.iter().zip(0..) {
            let merit = bins::ordered(logprob).into();
            if best.may_accept(merit) && self.is_listed(id) && Some(id) != begin {
                best.offer(merit, (self.lexicon().bytes(id), id));
            }
        }
        let words: Vec<WordId> = best.into_sorted().map(|(_, (_, id))| self.tagged(id)).collect();
        let scores = self.candidates_after(state, &words);
        words.into_iter().zip(scores).collect()
    }

    fn distribution(&self, state: &History, logprobs: &mut [f32]) {
        self.check(state);
        assert_eq!(logprobs.len(), self.vocabulary_len(), "a place for each word");
        with_layout!(self, layout => dispatch!(cpu => layout.distribution(cpu, state, logprobs)));
    }

    /// An empty batch of sentences to score.
    pub fn batch(&self, markers: Markers) -> Batch<'_> {
        Batch::new(self, markers)
    }

    fn score_batch(&self, tokens: &[u32], scores: &mut [Score]) {
        with_layout!(self, layout => dispatch!(cpu => layout.score_batch(cpu, tokens, scores)));
    }
}
