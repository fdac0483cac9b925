//! Scoring by searches that start at the last word and take in the history word by word.
//!
//! Cell `n` of a state has the word `n + 1` places back, and as its memo the backoff of the last `n + 1` words. The live
//! cells are the first ones.
//!
//! A state keeps the longest n-gram that is marked as staying in the history, and so all its suffixes. Usually those are marked
//! too, which lets a batch decide one order at a time whether a token needs the next. An unmarked suffix of a marked n-gram is a
//! *gap*: KenLM's `build_binary` leaves some among the suffixes that it adds to a pruned model. A batch notes each gap that it
//! meets, and scores that sentence again word by word.

use std::io;

use super::{ENDS_HISTORY, stays_in_history};
use crate::cpu::Cpu;
use crate::cpu::width::mask;
use crate::error::NotListable;
use crate::lm::layout::{Layout, RESET, Visitor, in_chunks};
use crate::lm::state::{Cell, History, State};
use crate::plain::grams::MAX_ORDER;
use crate::scoring::Score;

/// An n-gram that was found.
#[derive(Clone, Copy)]
pub(in crate::lm) struct Node {
    pub(super) logprob: f32,
    pub(super) backoff: f32,
    /// What the search for a longer n-gram starts from.
    pub(super) key: u64,
    /// False only if no longer n-gram ends in this one.
    pub(super) may_extend: bool,
}

/// A search for the n-gram that is `word` and then the one with `key`.
#[derive(Clone, Copy, Default)]
pub(in crate::lm) struct Probe {
    pub(super) key: u64,
    pub(super) word: u32,
    /// The token or the state that it is for.
    pub(super) owner: u32,
}

/// Keeps some items without a branch, which would mispredict on many of them.
pub(super) struct Sieve<'a, T> {
    slots: &'a mut [T],
    len: usize,
}

impl<'a, T: Copy + Default> Sieve<'a, T> {
    /// For keeping up to `most`, at the front of `buffer`.
    #[inline(always)]
    pub(super) fn new(buffer: &'a mut Vec<T>, most: usize) -> Self {
        if buffer.len() <= most {
            buffer.resize(most + 1, T::default());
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

/// One of the two structures. Level 1 has the bigrams.
pub(in crate::lm) trait Search {
    /// The tokens of a batch that go through each order together. More overlap better, but leave the cache before their next
    /// order.
    const CHUNK: usize;

    /// What [`Self::extend_all`] keeps between calls, so as not to allocate in each.
    type Room: Default;

    fn prefetch_unigram(&self, word: u32);

    fn unigram(&self, word: u32) -> Node;

    /// Starts the loads that the words alone lead to. The history begins with its latest word.
    fn prefetch_path(&self, word: u32, history: impl Iterator<Item = u32>);

    fn extend(&self, level: usize, key: u64, word: u32) -> Option<Node>;

    /// Does so for many, with their cache misses overlapped. `found` gets the owner of each that is there, in any order.
    fn extend_all(&self, level: usize, probes: &[Probe], room: &mut Self::Room, found: impl FnMut(u32, Node));

    fn for_each(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> Result<io::Result<()>, NotListable>;
}

/// The longest n-gram so far that ends in a word.
#[derive(Clone, Copy)]
struct Match {
    score: Score,
    /// Of it and its suffixes, from the shortest.
    backoffs: [f32; MAX_ORDER],
    /// The words that stay in the state.
    kept: usize,
}

impl Match {
    #[inline(always)]
    fn new(unigram: Node) -> Self {
        let mut found = Self { score: Score::default(), backoffs: [0.0; MAX_ORDER], kept: 0 };
        found.lengthen(unigram);
        found
    }

    #[inline(always)]
    fn lengthen(&mut self, node: Node) {
        let len = self.score.order as usize;
        self.backoffs[len % MAX_ORDER] = node.backoff;
        self.score = Score { logprob: node.logprob, order: len as u32 + 1 };
        if stays_in_history(node.backoff) {
            self.kept = len + 1;
        }
    }

    /// Backs off from the `history` words of the state that it was found after, and moves that state past `word`.
    #[inline(always)]
    fn apply(&self, state: &mut History, history: usize, mut word: u32) -> Score {
        let mut score = self.score;
        for cell in &state.cells[score.order as usize - 1..history] {
            score.logprob += f32::from_bits(cell.memo);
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

pub(in crate::lm) struct Backward<S> {
    search: S,
    order: usize,
    words: u32,
}

/// The buffers of a batch.
#[derive(Default)]
struct Chunked<Room> {
    scores: Vec<Score>,
    /// For each token, of the n-gram of the latest level that ends in it.
    backoffs: Vec<f32>,
    /// The `backoffs` of the level before.
    suffix_backoffs: Vec<f32>,
    /// The tokens of the chunk at which a gap ends, in any order.
    gaps: Vec<u32>,
    /// The first `found_len` are the n-grams of the latest level that may extend.
    found: Vec<Probe>,
    found_len: usize,
    probes: Vec<Probe>,
    room: Room,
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
    fn score_unigrams(&self, tokens: &[u32], chunk: &mut Chunked<S::Room>) {
        for &token in tokens {
            self.search.prefetch_unigram(token & !RESET);
        }
        chunk.scores.resize(tokens.len(), Score::default());
        chunk.backoffs.resize(tokens.len(), ENDS_HISTORY);
        let mut found = Sieve::new(&mut chunk.found, tokens.len());
        for ((&token, owner), (score, backoff)) in
            tokens.iter().zip(0..).zip(chunk.scores.iter_mut().zip(&mut chunk.backoffs))
        {
            let word = token & !RESET;
            let node = self.search.unigram(word);
            *score = Score { logprob: node.logprob, order: 1 };
            *backoff = if word < self.words { node.backoff } else { ENDS_HISTORY };
            found.push_if(node.may_extend & (token & RESET == 0) & (owner > 0), Probe { key: node.key, word, owner });
        }
        chunk.found_len = found.kept().len();
    }

    /// Backs every token off from its history of `level` words, and then scores those anew that have an n-gram with it.
    #[inline(always)]
    fn score_level(&self, level: usize, tokens: &[u32], chunk: &mut Chunked<S::Room>) {
        let Chunked { scores, backoffs, suffix_backoffs, gaps, found, found_len, probes, room } = chunk;
        for (score, backoff) in scores[1..].iter_mut().zip(&*backoffs) {
            score.logprob += backoff;
        }
        let mut probes = Sieve::new(probes, *found_len);
        for &probe in &found[..*found_len] {
            let token = probe.owner as usize;
            let word = tokens[token.saturating_sub(level)] & !RESET;
            probes.push_if(stays_in_history(backoffs[token - 1]), Probe { word, ..probe });
        }
        std::mem::swap(backoffs, suffix_backoffs);
        backoffs.clear();
        backoffs.resize(tokens.len(), ENDS_HISTORY);
        let mut found = Sieve::new(found, *found_len);
        self.search.extend_all(
            level,
            probes.kept(),
            room,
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

    /// Scores each sentence that has one of the positions in `gaps` again, word by word.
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
            found.lengthen(node);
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
        let mut room = S::Room::default();
        for level in 1..self.order {
            let with_word = |probe: Probe| {
                let state = &*states[probe.owner as usize];
                (level <= self.history_len(state)).then(|| Probe { word: word_of(&state.cells[level - 1]), ..probe })
            };
            probes.clear();
            probes.extend(found.drain(..).filter_map(with_word));
            self.search.extend_all(level, &probes, &mut room, |owner, node| {
                matches[owner as usize].lengthen(node);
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
        f32::from_bits(cell.memo) + 0.0
    }

    #[inline(always)]
    fn score_batch(&self, cpu: impl Cpu, tokens: &[u32], scores: &mut [Score]) {
        let mut buffers = Chunked::default();
        let mut gaps = Vec::new();
        for chunk in in_chunks(tokens.len(), S::CHUNK, self.order - 1) {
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
