//! Scoring for both KenLM structures. A search starts at the scored word, and extends backwards through the history.
//!
//! Cell `n` of a state holds the word `n + 1` positions back, and caches the backoff of the last `n + 1` words. The
//! live cells are always the first ones.
//!
//! A state keeps the longest n-gram that is marked as staying in the history, and so all its suffixes. Usually those
//! are marked too, which lets a batch decide one order at a time whether a token needs the next. An unmarked suffix of
//! a marked n-gram is a *gap*: KenLM's `build_binary` leaves some among the suffixes that it adds to a pruned model. A
//! batch notes each gap that it meets, and scores that sentence again word by word.

use std::io;

use super::{NO_EXTENSION_BACKOFF, stays_in_history};
use crate::cpu::Cpu;
use crate::cpu::width::mask;
use crate::error::NotListable;
use crate::lm::layout::{Layout, RESET, Visitor, split_into_chunks};
use crate::lm::state::{Cell, History, State};
use crate::plain::grams::MAX_ORDER;
use crate::scoring::Score;

/// An n-gram that a search has found, with its weights.
#[derive(Clone, Copy)]
pub(in crate::lm) struct Node {
    pub(super) logprob: f32,
    pub(super) backoff: f32,
    /// The handle from which the search for a longer n-gram continues: a hash key, or the index of a trie entry.
    pub(super) key: u64,
    /// Whether a longer n-gram may end in this one. `false` means that none does.
    pub(super) may_extend: bool,
}

/// A request to find the n-gram that consists of the word id `word` followed by a shorter n-gram already found, which
/// `key` identifies.
#[derive(Clone, Copy, Default)]
pub(in crate::lm) struct Probe {
    pub(super) key: u64,
    pub(super) word: u32,
    /// The index of the batch token or the beam state that this n-gram lookup is for.
    pub(super) owner: u32,
}

/// Appends items to a buffer conditionally, without a branch, which would often be mispredicted.
pub(super) struct BranchlessList<'a, T> {
    slots: &'a mut [T],
    len: usize,
}

impl<'a, T: Copy + Default> BranchlessList<'a, T> {
    /// Creates an empty list that stores up to `capacity` items at the front of the borrowed vector `buffer`.
    #[inline(always)]
    pub(super) fn new(buffer: &'a mut Vec<T>, capacity: usize) -> Self {
        if buffer.len() <= capacity {
            buffer.resize(capacity + 1, T::default());
        }
        Self { slots: buffer, len: 0 }
    }

    #[inline(always)]
    pub(super) fn push_if(&mut self, is_kept: bool, item: T) {
        self.slots[self.len] = item;
        self.len += usize::from(is_kept);
    }

    #[inline(always)]
    pub(super) fn kept(&self) -> &[T] {
        &self.slots[..self.len]
    }
}

/// N-gram lookup in one of KenLM's two structures, probing tables or a trie. Level 1 holds the bigrams.
pub(in crate::lm) trait Search {
    /// The number of batch tokens that go through each order together. With more, loads overlap better, but the data
    /// leaves the cache before the next order.
    const CHUNK_LEN: usize;

    /// The buffers that [`Self::extend_all`] reuses between calls, to avoid allocating.
    type Buffers: Default;

    fn prefetch_unigram(&self, word: u32);

    fn unigram(&self, word: u32) -> Node;

    /// Prefetches the n-grams that scoring `word` will look up, where their addresses can be computed from the words
    /// alone. The iterator `history` yields the preceding words, starting with the most recent word.
    fn prefetch_path(&self, word: u32, history: impl Iterator<Item = u32>);

    /// Finds, among the n-grams of one order (`level`), the one that consists of the word id `word` followed by a
    /// shorter n-gram already found, which `key` identifies.
    fn extend(&self, level: usize, key: u64, word: u32) -> Option<Node>;

    /// Looks up a batch of requested n-grams, `probes`, like [`Self::extend`] but with the cache misses overlapped.
    /// Calls the callback `found` with the request's caller-chosen index (`owner`) and the result for each n-gram that
    /// exists, in any order.
    fn extend_all(&self, level: usize, probes: &[Probe], buffers: &mut Self::Buffers, found: impl FnMut(u32, Node));

    fn for_each(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> Result<io::Result<()>, NotListable>;
}

/// The longest n-gram found so far that ends in the scored word.
#[derive(Clone, Copy)]
struct Match {
    score: Score,
    /// The backoffs of the matched n-gram and its suffixes, shortest first.
    backoffs: [f32; MAX_ORDER],
    /// The number of most recent words, including the scored one, that the next state must keep as its history.
    kept: usize,
}

impl Match {
    #[inline(always)]
    fn new(unigram: Node) -> Self {
        let mut found = Self { score: Score::default(), backoffs: [0.0; MAX_ORDER], kept: 0 };
        found.extend(unigram);
        found
    }

    #[inline(always)]
    fn extend(&mut self, node: Node) {
        let len = self.score.order as usize;
        self.backoffs[len % MAX_ORDER] = node.backoff;
        self.score = Score { logprob: node.logprob, order: len as u32 + 1 };
        if stays_in_history(node.backoff) {
            self.kept = len + 1;
        }
    }

    /// Returns the final score, with the backoffs of the unmatched histories added, and appends the scored word to the
    /// scoring state. `history` is the number of words in that state.
    #[inline(always)]
    fn apply(&self, state: &mut History, history: usize, mut word: u32) -> Score {
        let mut score = self.score;
        for cell in &state.cells[score.order as usize - 1..history] {
            score.logprob += f32::from_bits(cell.cached);
        }
        for (cell, backoff) in state.cells[..self.kept].iter_mut().zip(&self.backoffs) {
            let earlier = word_of(cell);
            *cell = Cell::new(word.into(), backoff.to_bits());
            word = earlier;
        }
        state.live = mask(self.kept as u32) as u32;
        score
    }
}

#[inline(always)]
fn word_of(cell: &Cell) -> u32 {
    cell.halves[0]
}

/// A [`Layout`] that scores with the KenLM structure `S`, searching backwards from each word.
pub(in crate::lm) struct Backward<S> {
    search: S,
    order: usize,
    words: u32,
}

/// The working buffers for scoring one chunk of a batch.
#[derive(Default)]
struct ChunkBuffers<Buffers> {
    scores: Vec<Score>,
    /// For each token, the backoff of the n-gram of the current length that ends in it.
    backoffs: Vec<f32>,
    /// For each token, the backoff of the n-gram that ends in it and is one word shorter than the current length.
    suffix_backoffs: Vec<f32>,
    /// The indexes, in any order, of the tokens whose sentences must be rescored word by word. At each, an n-gram is
    /// marked as staying in the history although its suffix is not (a gap).
    gaps: Vec<u32>,
    /// The current level's n-grams that may extend to longer ones. The field `found_len` says how many items at the
    /// front are valid.
    found: Vec<Probe>,
    found_len: usize,
    probes: Vec<Probe>,
    buffers: Buffers,
}

impl<S: Search> Backward<S> {
    pub(in crate::lm) fn new(search: S, order: usize, words: u32) -> Self {
        Self { search, order, words }
    }

    #[inline(always)]
    fn history_len(&self, state: &History) -> usize {
        (state.live.trailing_ones() as usize).min(self.order - 1)
    }

    #[inline(always)]
    fn score_unigrams(&self, tokens: &[u32], chunk: &mut ChunkBuffers<S::Buffers>) {
        for &token in tokens {
            self.search.prefetch_unigram(token & !RESET);
        }
        chunk.scores.resize(tokens.len(), Score::default());
        chunk.backoffs.resize(tokens.len(), NO_EXTENSION_BACKOFF);
        let mut found = BranchlessList::new(&mut chunk.found, tokens.len());
        for ((&token, owner), (score, backoff)) in
            tokens.iter().zip(0..).zip(chunk.scores.iter_mut().zip(&mut chunk.backoffs))
        {
            let word = token & !RESET;
            let node = self.search.unigram(word);
            *score = Score { logprob: node.logprob, order: 1 };
            *backoff = if word < self.words { node.backoff } else { NO_EXTENSION_BACKOFF };
            found.push_if(node.may_extend & (token & RESET == 0) & (owner > 0), Probe { key: node.key, word, owner });
        }
        chunk.found_len = found.kept().len();
    }

    /// Adds to each token's score the backoff of its history of `level` words. Then replaces the score of each token
    /// that forms an n-gram with that history.
    #[inline(always)]
    fn score_level(&self, level: usize, tokens: &[u32], chunk: &mut ChunkBuffers<S::Buffers>) {
        let ChunkBuffers { scores, backoffs, suffix_backoffs, gaps, found, found_len, probes, buffers } = chunk;
        for (score, backoff) in scores[1..].iter_mut().zip(&*backoffs) {
            score.logprob += backoff;
        }
        let mut probes = BranchlessList::new(probes, *found_len);
        for &probe in &found[..*found_len] {
            let token = probe.owner as usize;
            let word = tokens[token.saturating_sub(level)] & !RESET;
            probes.push_if(stays_in_history(backoffs[token - 1]), Probe { word, ..probe });
        }
        std::mem::swap(backoffs, suffix_backoffs);
        backoffs.clear();
        backoffs.resize(tokens.len(), NO_EXTENSION_BACKOFF);
        let mut found = BranchlessList::new(found, *found_len);
        self.search.extend_all(
            level,
            probes.kept(),
            buffers,
            #[inline(always)]
            |owner, node| {
                scores[owner as usize] = Score { logprob: node.logprob, order: level as u32 + 1 };
                backoffs[owner as usize] = node.backoff;
                if stays_in_history(node.backoff) & !stays_in_history(suffix_backoffs[owner as usize]) {
                    gaps.push(owner);
                }
                found.push_if(node.may_extend, Probe { key: node.key, word: 0, owner });
            },
        );
        *found_len = found.kept().len();
    }

    /// Rescores, word by word, each sentence that contains one of the token positions listed in the array `gaps`. At
    /// those, a KenLM binary keeps an n-gram in the history but not its suffix, which batch scoring cannot handle.
    #[cold]
    fn rescore_sentences(&self, cpu: impl Cpu, tokens: &[u32], gaps: &mut [usize], scores: &mut [Score]) {
        gaps.sort_unstable();
        let is_reset = |token: &u32| token & RESET != 0;
        let mut end = 0;
        for &gap in &*gaps {
            if gap < end {
                continue;
            }
            let start = tokens[..gap].iter().rposition(is_reset).unwrap_or(0);
            end = tokens[gap..].iter().position(is_reset).map_or(tokens.len(), |len| gap + len);
            let mut state: State = State::empty(0);
            for (&token, score) in tokens[start..end].iter().zip(&mut scores[start..end]) {
                let word = token & !RESET;
                if word < self.words {
                    *score = self.advance(cpu, &mut state.0, word);
                }
            }
        }
    }
}

impl<S: Search> Layout for Backward<S> {
    #[inline(always)]
    fn advance(&self, _: impl Cpu, state: &mut History, word: u32) -> Score {
        let len = self.history_len(state);
        let history = state.cells[..len].iter().map(word_of);
        self.search.prefetch_path(word, history.clone());
        let mut node = self.search.unigram(word);
        let mut found = Match::new(node);
        for (earlier, level) in history.zip(1..) {
            let longer = if node.may_extend { self.search.extend(level, node.key, earlier) } else { None };
            let Some(longer) = longer else { break };
            node = longer;
            found.extend(node);
        }
        found.apply(state, len, word)
    }

    #[inline(always)]
    fn advance_beam(&self, _: impl Cpu, states: &mut [&mut History], words: &[u32], scores: &mut [Score]) {
        for &word in words {
            self.search.prefetch_unigram(word);
        }
        let mut matches = Vec::with_capacity(words.len());
        let mut found = Vec::with_capacity(words.len());
        for (&word, owner) in words.iter().zip(0..) {
            let node = self.search.unigram(word);
            matches.push(Match::new(node));
            found.extend(node.may_extend.then_some(Probe { key: node.key, word, owner }));
        }
        let mut probes = Vec::with_capacity(words.len());
        let mut buffers = S::Buffers::default();
        for level in 1..self.order {
            let with_word = |probe: Probe| {
                let state = &*states[probe.owner as usize];
                (level <= self.history_len(state)).then(|| Probe { word: word_of(&state.cells[level - 1]), ..probe })
            };
            probes.clear();
            probes.extend(found.drain(..).filter_map(with_word));
            self.search.extend_all(level, &probes, &mut buffers, |owner, node| {
                matches[owner as usize].extend(node);
                found.extend(node.may_extend.then_some(Probe { key: node.key, word: 0, owner }));
            });
        }
        for (((state, &word), score), found) in states.iter_mut().zip(words).zip(scores).zip(&matches) {
            let len = self.history_len(state);
            *score = found.apply(state, len, word);
        }
    }

    fn backoff(&self, _: usize, cell: Cell) -> f32 {
        // Adding zero turns -0 into 0.
        f32::from_bits(cell.cached) + 0.0
    }

    #[inline(always)]
    fn score_batch(&self, cpu: impl Cpu, tokens: &[u32], scores: &mut [Score]) {
        let mut buffers = ChunkBuffers::default();
        let mut gaps = Vec::new();
        for chunk in split_into_chunks(tokens.len(), S::CHUNK_LEN, self.order - 1) {
            let tokens = &tokens[chunk.start..chunk.scored.end];
            self.score_unigrams(tokens, &mut buffers);
            for level in 1..self.order {
                self.score_level(level, tokens, &mut buffers);
            }
            chunk.store(&buffers.scores, scores);
            gaps.extend(buffers.gaps.drain(..).map(|token| chunk.start + token as usize));
        }
        if !gaps.is_empty() {
            self.rescore_sentences(cpu, tokens, &mut gaps, scores);
        }
    }

    fn for_each(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> Result<io::Result<()>, NotListable> {
        self.search.for_each(pattern, visit)
    }
}
