//! The language model segment: one scoring interface over gramstore's four layouts and KenLM's two.
//!
//! | section             | content                                                               |
//! |---------------------|-----------------------------------------------------------------------|
//! | `model.params`      | layout, form of the offsets, 1 if the compiler added `<unk>`          |
//! | `model.listed`      | the number of n-grams of each order, 64 bits each                     |
//! | `vocabulary`        | [`Vocabulary`]                                                        |
//! | `unigrams.logprobs` | [`Unigrams`]                                                          |
//!
//! The other sections belong to the layout. A [KenLM binary](kenlm) has none of these, and is stored as one section.
//!
//! Terms used throughout this module:
//!
//! - An n-gram is *listed* if the model gives it a probability, as a line of an ARPA file does.
//! - A *blank* is an entry without a probability, stored only because it is a prefix or suffix of a longer n-gram.
//! - A history is a *state* if it can change a later score, because it has a successor or a non-zero backoff.
//! - A *level* is a zero-based index by length. Unless a module says otherwise, level `n` has `n + 1` words.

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
pub use flat::{FlatStates, MAX_FLAT_STATE_LEN, WrongModelError};
pub use inspect::InspectModel;
use kenlm::{HashedWords, Header};
use layout::{Layout, MAX_BEAM_LEN, Unigrams};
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
/// To score whole sentences, use a [`Batch`], which is several times as fast as scoring word by word. In a decoder, use
/// [`Self::advance_beam`], [`Self::advance`] or [`Self::score`].
///
/// A model that was built from text tokenizes sentences and contexts by the same rules as that text. Methods that take
/// a single word do not tokenize it.
///
/// A KenLM binary gives the same scores as in KenLM: `<S>` and `</S>` are ordinary words, and if the model has no
/// `<s>`, a sentence starts after `<unk>`.
pub struct LanguageModel {
    layout: AnyLayout,
    words: ModelWords,
    words_len: u32,
    /// The number of n-grams of each order, starting with the unigrams.
    listed: Vec<u64>,
    /// The model's identifier: the low 32 bits of its file's checksum. Word ids and states carry it, to detect their
    /// use with another model.
    tag: u32,
    unknown: u32,
    unknown_is_listed: bool,
    begin: Option<u32>,
    end: u32,
    tokenizer: Tokenizer,
    /// The header and the bytes of the file, if the model is a KenLM binary.
    kenlm: Option<(Header, Section)>,
}

impl OpenSegment for LanguageModel {
    fn open(file: &SegmentFile) -> Result<Self, FormatError> {
        match file.root().section(kenlm::SECTION) {
            Ok(binary) => Self::open_kenlm(file, binary),
            Err(_) => Self::open_native(file),
        }
    }
}

impl LanguageModel {
    fn open_native(file: &SegmentFile) -> Result<Self, FormatError> {
        let root = file.root();
        let model = root.nested("model");
        let [layout, offsets, unknown_added] = model.params()?;
        let vocabulary = Vocabulary::open(&root.nested("vocabulary"))?;
        let unigrams = Unigrams { logprobs: root.section("unigrams.logprobs")?, len: vocabulary.len() };
        let listed = read_listed(&model)?;
        let layout = LmLayout::from_number(layout).ok_or_else(|| model.invalid())?;
        let offsets = OffsetForm::from_number(offsets);
        let layout = AnyLayout::open(&root, layout, offsets, listed.len(), unigrams.clone())?;
        Self::new(file, layout, ModelWords::Native(vocabulary, unigrams), listed, unknown_added == 0)
    }

    fn open_kenlm(file: &SegmentFile, binary: Section) -> Result<Self, FormatError> {
        let header = Header::read(&binary)?;
        let words = HashedWords::open(&binary, &header)?;
        let layout = AnyLayout::open_kenlm(&binary, &header, words.len());
        let mut listed = header.counts.clone();
        listed[0] = listed[0].min(words.len().into());
        let unknown_is_listed = listed[0] == words.len().into();
        listed[0] = listed[0].saturating_sub(words.duplicate_count());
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
        let unknown = unknown.ok_or_else(|| FormatError::Damaged("the vocabulary has no <unk>".to_owned()))?;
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
    /// Returns the order of the model: the number of words in its longest n-grams.
    pub fn order(&self) -> usize {
        self.listed.len()
    }

    /// Returns the number of n-grams of each order, starting with the unigrams.
    pub fn ngram_counts(&self) -> &[u64] {
        &self.listed
    }

    /// Wraps a raw id as a [`WordId`] of this model.
    #[inline(always)]
    fn tagged(&self, id: u32) -> WordId {
        WordId { id, model: self.tag }
    }

    /// Returns the raw id in a `WordId`, without the tag that identifies its model. Panics if the word belongs to
    /// another model.
    #[inline(always)]
    fn untagged(&self, word: WordId) -> u32 {
        assert!(word.model == self.tag, "the word id belongs to another model or version");
        word.id
    }

    /// Returns whether some word occurs only in longer n-grams, and has no unigram.
    fn has_blank_words(&self) -> bool {
        self.kenlm.is_none()
            && self.listed[0].saturating_add((!self.unknown_is_listed).into()) != u64::from(self.words_len)
    }

    /// Returns the id of `word`, or [`Self::unknown`] if the word is not in the vocabulary.
    pub fn word_id(&self, word: impl AsRef<[u8]>) -> WordId {
        self.tagged(self.words.find(word.as_ref()).unwrap_or(self.unknown))
    }

    /// Returns whether the model stores the text of its words. A KenLM binary that was built with `-v` does not: it can
    /// score words, but cannot convert ids back to text.
    pub fn has_words(&self) -> bool {
        self.words.has_text()
    }

    /// Returns the text of a word id, or an empty string if the model [does not store its words](Self::has_words).
    ///
    /// # Panics
    ///
    /// If the id comes from another model.
    pub fn word(&self, id: WordId) -> &str {
        self.lexicon().word(self.untagged(id))
    }

    /// Returns the id of `<unk>`, which stands for every out-of-vocabulary word.
    pub fn unknown(&self) -> WordId {
        self.tagged(self.unknown)
    }

    /// Returns the id of `</s>`, or [`Self::unknown`] if the model has no `</s>`.
    pub fn sentence_end(&self) -> WordId {
        self.tagged(self.end)
    }

    /// Returns the number of word ids. Every [`WordId::index`] is less than this number.
    pub fn vocabulary_len(&self) -> usize {
        self.words_len as usize
    }

    /// Returns whether the word `id` should appear in predictions and in enumerations of a model's n-grams (as for
    /// export): it has a unigram, and is neither an unreachable duplicate nor an `<unk>` that the build added.
    fn is_listed(&self, id: u32) -> bool {
        !self.words.is_blank(id) && !self.words.is_shadowed(id) && (id != self.unknown || self.unknown_is_listed)
    }

    /// Returns the id and the text of each unigram. Yields nothing if the model [does not store its
    /// words](Self::has_words).
    pub fn vocabulary(&self) -> impl Iterator<Item = (WordId, &str)> {
        let ids = 0..if self.has_words() { self.words_len } else { 0 };
        ids.filter(|&id| self.is_listed(id)).map(|id| (self.tagged(id), self.lexicon().word(id)))
    }

    /// Returns the state of the empty history, after which a word gets its unigram probability.
    pub fn empty_state(&self) -> State {
        State::empty(self.tag)
    }

    /// Returns the state at the start of a sentence, which is the state after `<s>`.
    ///
    /// If the model has no `<s>`, this is the empty state, or for a KenLM binary the state after `<unk>`.
    pub fn begin_state(&self) -> State {
        self.state_after_ids(self.begin.map(|id| self.tagged(id)))
    }

    /// Tokenizes the text `context`, and returns the scoring state after its words. It starts from the empty history,
    /// without adding `<s>`.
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

    /// Copies a scoring state into a smaller state that has room for `WORDS` words of history. States derived from the
    /// copy have the same size. Returns `None` if the model's order exceeds `WORDS + 1`.
    ///
    /// # Panics
    ///
    /// If the state comes from another model.
    pub fn small_state<const WORDS: usize>(&self, state: &State) -> Option<State<WORDS>> {
        self.assert_owns_state(&state.0);
        (self.order() - 1 <= WORDS).then(|| state.history().resized())
    }

    #[inline(always)]
    fn assert_owns_state(&self, state: &History) {
        assert!(state.model == self.tag, "the state belongs to another model or version");
    }

    /// Scores a word after a scoring state (the preceding words), and updates the state in place to include the word.
    ///
    /// # Panics
    ///
    /// If the state or the word comes from another model.
    #[inline]
    pub fn advance<const WORDS: usize>(&self, state: &mut State<WORDS>, word: WordId) -> Score {
        self.assert_owns_state(&state.0);
        let word = self.untagged(word);
        match &self.layout {
            // A `line` step is so short that dispatching on the layout and the CPU would take a tenth of its time.
            AnyLayout::Lines(lines) => lines.step(&mut state.0, word),
            _ => self.advance_history(&mut state.0, word),
        }
    }

    fn advance_history(&self, state: &mut History, word: u32) -> Score {
        with_layout!(self, layout => dispatch!(cpu => layout.advance(cpu, state, word)))
    }

    /// Scores a word after a scoring state (the preceding words), and returns the score and the next state. Unlike
    /// [`Self::advance`], it leaves the given state unchanged.
    ///
    /// # Panics
    ///
    /// If the state or the word comes from another model.
    #[inline]
    pub fn score<const WORDS: usize>(&self, state: &State<WORDS>, word: WordId) -> (Score, State<WORDS>) {
        let mut next = *state;
        let score = self.advance(&mut next, word);
        (score, next)
    }

    /// Scores each word in the slice `words` after the scoring state at the same index in the slice `states`, updates
    /// each state in place, and returns the scores.
    ///
    /// This overlaps the cache misses of the queries, so it is faster than calling [`Self::advance`] in a loop. To try
    /// several words after one state, pass a copy of the state for each word.
    ///
    /// # Panics
    ///
    /// If `states` and `words` differ in length, or a state or a word comes from another model.
    pub fn advance_beam<const WORDS: usize>(&self, states: &mut [State<WORDS>], words: &[WordId]) -> Vec<Score> {
        assert!(states.len() == words.len(), "a beam has {} states but {} words", states.len(), words.len());
        let mut scores = vec![Score::default(); words.len()];
        let mut histories: Vec<&mut History> = states.iter_mut().map(|state| &mut state.0 as _).collect();
        self.advance_histories(&mut histories, words, &mut scores);
        scores
    }

    fn advance_histories(&self, states: &mut [&mut History], words: &[WordId], scores: &mut [Score]) {
        let mut ids = [0; MAX_BEAM_LEN];
        for ((states, words), scores) in
            states.chunks_mut(MAX_BEAM_LEN).zip(words.chunks(MAX_BEAM_LEN)).zip(scores.chunks_mut(MAX_BEAM_LEN))
        {
            for ((id, &word), state) in ids.iter_mut().zip(words).zip(&*states) {
                self.assert_owns_state(state);
                *id = self.untagged(word);
            }
            let ids = &ids[..words.len()];
            with_layout!(self, layout => dispatch!(cpu => layout.advance_beam(cpu, states, ids, scores)));
        }
    }

    /// Scores each of several candidate words as the next word after one scoring state, and returns the scores in the
    /// same order.
    ///
    /// # Panics
    ///
    /// If the state or a word comes from another model.
    pub fn score_candidates<const WORDS: usize>(&self, state: &State<WORDS>, words: &[WordId]) -> Vec<Score> {
        self.candidates_after(&state.0, words)
    }

    fn candidates_after(&self, state: &History, words: &[WordId]) -> Vec<Score> {
        self.assert_owns_state(state);
        let words: Vec<u32> = words.iter().map(|&word| self.untagged(word)).collect();
        let mut scores = vec![Score::default(); words.len()];
        with_layout!(self, layout => dispatch!(cpu => layout.score_candidates(cpu, state, &words, &mut scores)));
        scores
    }

    /// Returns the `k` most probable next words after a scoring state (the preceding words), most probable first.
    ///
    /// The whole vocabulary is ranked, including words that are reached by backing off, but `<s>` is never returned.
    /// Ties are ordered by the text of the words.
    ///
    /// # Panics
    ///
    /// If the state comes from another model.
    pub fn next_words<const WORDS: usize>(&self, state: &State<WORDS>, k: usize) -> Vec<(WordId, Score)> {
        self.top_words_after(&state.0, k)
    }

    fn top_words_after(&self, state: &History, k: usize) -> Vec<(WordId, Score)> {
        let mut logprobs = vec![0.0; self.vocabulary_len()];
        self.distribution(state, &mut logprobs);
        let mut best = TopK::new(k);
        let begin = self.words.find(BEGIN.as_bytes());
        for (&logprob, id) in logprobs.iter().zip(0..) {
            let key = bins::sort_key(logprob).into();
            if best.may_accept(key) && self.is_listed(id) && Some(id) != begin {
                best.offer(key, (self.lexicon().bytes(id), id));
            }
        }
        let words: Vec<WordId> = best.into_sorted().map(|(_, (_, id))| self.tagged(id)).collect();
        let scores = self.candidates_after(state, &words);
        words.into_iter().zip(scores).collect()
    }

    fn distribution(&self, state: &History, logprobs: &mut [f32]) {
        self.assert_owns_state(state);
        assert_eq!(logprobs.len(), self.vocabulary_len(), "one logprob for each word");
        with_layout!(self, layout => dispatch!(cpu => layout.distribution(cpu, state, logprobs)));
    }

    /// Creates an empty [`Batch`], which scores each of its sentences with the given sentence markers.
    pub fn batch(&self, markers: Markers) -> Batch<'_> {
        Batch::new(self, markers)
    }

    fn score_batch(&self, tokens: &[u32], scores: &mut [Score]) {
        with_layout!(self, layout => dispatch!(cpu => layout.score_batch(cpu, tokens, scores)));
    }
}
