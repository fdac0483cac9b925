//! DashHashLM (Strimel et al. 2020): a state for each history, found by a minimal perfect hash.
//!
//! | section        | content                                                                     |
//! |----------------|-----------------------------------------------------------------------------|
//! | `model.layout` | `params`: the seed of the history hashes                                    |
//! | `states.N`     | [`PerfectHash`] over the histories of N words, from N = 2 on                |
//! | `offsets.N`    | [`offsets`]. For N = 1 they are plain, and a state is its word's id         |
//! | `arcs.N`       | [`arcs`]                                                                    |
//!
//! A perfect hash maps an unknown history to an arbitrary state, so a query may only look up histories that are states.
//! States are closed under prefix, and each arc records whether it leads to a state. The arcs found for one word
//! therefore show which suffixes of the history are states for the next word.
//!
//! Cell `n` of a state holds the hash of the last `n + 1` words; cell 0 holds the word id itself. A cell's cached value
//! is the perfect-hash slot of its hash plus one, or 0 if the slot is not known.

mod arcs;
mod batch;
mod beam;
mod build;
mod horton;
mod level;
mod list;
mod offsets;
mod roundup;
mod statistics;
mod step;

use std::io;

pub(super) use build::build;
use level::{Level, StateView, extend_score};
use offsets::OpenOffsets;
pub(super) use offsets::{EliasFanoOffsets, PlainOffsets, QuantizedOffsets};
pub use statistics::TableStatistics;

use super::layout::{Layout, Unigrams, Visitor};
use super::state::{Cell, History, set_bits};
use crate::cpu::hashing::extend;
use crate::cpu::{Cpu, Scalar};
use crate::error::{FormatError, NotListable};
use crate::file::Scope;
use crate::plain::grams::MAX_ORDER;
use crate::scoring::Score;
use crate::succinct::fch::PerfectHash;

/// The length of the buffers for scoring one word, in models whose histories have at most this many words. Buffers are
/// sized at compile time, and clearing longer ones would cost measurable time.
const SHORT_BUFFER_LEN: usize = 6;
/// The buffer length, in tokens, for a short batch. Clearing long buffers would take a fifth of the time of one
/// sentence.
const SHORT_CHUNK_LEN: usize = 64;
/// The number of tokens that the scoring buffers hold for a batch that is too long for the small buffers
/// (`SHORT_CHUNK_LEN` tokens or more).
const LONG_CHUNK_LEN: usize = 1024;
/// How many words ahead to prefetch when many candidate words are scored after the same history.
const CANDIDATE_PREFETCH_DISTANCE: usize = 16;

/// A language model in the `dash` layout (DashHashLM), which finds each history by a perfect hash and then searches its
/// successors. `O` is the encoding of the offsets for histories of two or more words.
pub(super) struct Dash<O> {
    unigrams: Unigrams,
    seed: u64,
    /// The backoffs and the successors of the one-word histories, or `None` in a unigram model.
    one_word: Option<Level<PlainOffsets>>,
    /// For each history length from two words up, the perfect hash of the histories, and their backoffs and successors.
    longer: Vec<(PerfectHash, Level<O>)>,
}

impl<O: OpenOffsets> Dash<O> {
    pub(super) fn open(root: &Scope, order: usize, unigrams: Unigrams) -> Result<Self, FormatError> {
        let [seed] = root.nested("model.layout").params()?;
        let one_word = (order > 1).then(|| Level::open(root, 1)).transpose()?;
        let mut longer = Vec::new();
        for length in 2..order {
            let states = PerfectHash::open(&root.nested(format!("states.{length}")))?;
            longer.push((states, Level::open(root, length)?));
        }
        Ok(Self { unigrams, seed, one_word, longer })
    }

    /// Returns the successors and the backoff of the history of `level + 1` words whose hash (or word id, for one word)
    /// is `cell`. Returns `None` if the model has no histories of that length.
    #[inline(always)]
    fn locate(&self, cpu: impl Cpu, level: usize, cell: u64) -> Option<StateView<'_>> {
        match level.checked_sub(1) {
            None => Some(self.one_word.as_ref()?.locate(cpu, cell)),
            Some(index) => {
                let (states, level) = self.longer.get(index)?;
                Some(level.locate(cpu, states.slot(cell)))
            }
        }
    }

    fn backoff_at(&self, level: usize, cell: u64) -> f32 {
        self.locate(Scalar, level, cell).map_or(0.0, |state| state.backoff)
    }

    /// Returns the hash of a history of `level + 1` words followed by `word`. `cell` is the history's hash, or its word
    /// id if it is one word.
    #[inline(always)]
    fn extend_cell(&self, level: usize, cell: u64, word: u32) -> u64 {
        let history = if level == 0 { extend(self.seed, cell) } else { cell };
        extend(history, word.into())
    }
}

impl<O: OpenOffsets> Layout for Dash<O> {
    #[inline(always)]
    fn advance(&self, cpu: impl Cpu, state: &mut History, word: u32) -> Score {
        if self.longer.len() < SHORT_BUFFER_LEN {
            step::advance::<O, SHORT_BUFFER_LEN>(cpu, self, state, word)
        } else {
            step::advance::<O, MAX_ORDER>(cpu, self, state, word)
        }
    }

    #[inline(always)]
    fn advance_beam(&self, cpu: impl Cpu, states: &mut [&mut History], words: &[u32], scores: &mut [Score]) {
        beam::advance(cpu, self, states, words, scores);
    }

    fn backoff(&self, level: usize, cell: Cell) -> f32 {
        self.backoff_at(level, cell.key())
    }

    #[inline(always)]
    fn score_batch(&self, cpu: impl Cpu, tokens: &[u32], scores: &mut [Score]) {
        if tokens.len() < SHORT_CHUNK_LEN {
            batch::score::<O, SHORT_CHUNK_LEN>(cpu, self, tokens, scores)
        } else {
            batch::score::<O, LONG_CHUNK_LEN>(cpu, self, tokens, scores)
        }
    }

    #[inline(always)]
    fn score_candidates(&self, cpu: impl Cpu, state: &History, words: &[u32], scores: &mut [Score]) {
        for (&word, score) in words.iter().zip(&mut *scores) {
            *score = self.unigrams.score(word);
        }
        for level in set_bits(state.live) {
            let Some(StateView { arcs, span, backoff }) = self.locate(cpu, level, state.cells[level].key()) else {
                break;
            };
            for (index, (&word, score)) in words.iter().zip(&mut *scores).enumerate() {
                if let Some(&ahead) = words.get(index + CANDIDATE_PREFETCH_DISTANCE) {
                    arcs.prefetch(arcs.first_group(span, ahead));
                }
                let value = arcs.find(cpu, span, arcs.first_group(span, word), word);
                *score = extend_score(*score, arcs, value, backoff, level + 2);
            }
        }
    }

    #[inline(always)]
    fn distribution(&self, cpu: impl Cpu, state: &History, logprobs: &mut [f32]) {
        self.unigrams.copy_to(logprobs);
        for level in set_bits(state.live) {
            let Some(StateView { arcs, span, backoff }) = self.locate(cpu, level, state.cells[level].key()) else {
                break;
            };
            for logprob in &mut *logprobs {
                *logprob += backoff;
            }
            arcs.for_each(span, |word, value| {
                let listed = arcs.logprob(value);
                if let Some(logprob) = logprobs.get_mut(word as usize).filter(|_| !listed.is_nan()) {
                    *logprob = listed;
                }
            });
        }
    }

    fn for_each(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> Result<io::Result<()>, NotListable> {
        Ok(self.list(pattern, visit))
    }
}
