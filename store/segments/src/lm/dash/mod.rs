//! DashHashLM (Strimel et al. 2020): a state for each history, found by a minimal perfect hash.
//!
//! | section        | content                                                                     |
//! |----------------|-----------------------------------------------------------------------------|
//! | `model.layout` | `params`: the seed of the history hashes                                    |
//! | `states.N`     | [`PerfectHash`] over the histories of N words, from N = 2 on                |
//! | `offsets.N`    | [`offsets`]. For N = 1 they are plain, and a state is its word's id         |
//! | `arcs.N`       | [`arcs`]                                                                    |
//!
//! A perfect hash sends an unknown history to some other state, so a query may only ask about
//! histories that are states. States are closed under prefix, and each arc says whether it leads to
//! one. Thus the arcs for one word tell which suffixes of the history are states for the next.
//! Cell `n` of a state holds the hash of the last `n + 1` words; cell 0 holds the word itself. Its memo is one more than the
//! slot of that hash, or 0.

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
use level::{Level, Located, lengthen};
use offsets::OpenOffsets;
pub(super) use offsets::{EliasFanoOffsets, PlainOffsets, QuantizedOffsets};
pub use statistics::TableStatistics;

use super::layout::{Layout, Unigrams, Visitor};
use super::state::{Cell, History, ones};
use crate::cpu::hashing::extend;
use crate::cpu::{Cpu, Scalar};
use crate::error::{FormatError, NotListable};
use crate::file::Scope;
use crate::plain::grams::MAX_ORDER;
use crate::scoring::Score;
use crate::succinct::fch::PerfectHash;

/// The buffers of a single query have a length that is set at compile time, as clearing longer ones would show.
/// Models with no more history lengths than this get short ones.
const FEW_LENGTHS: usize = 6;
/// The tokens that the buffers of a batch hold. Clearing the long ones would take a fifth of the time of one sentence.
const SHORT_CHUNK: usize = 64;
const LONG_CHUNK: usize = 1024;
/// How many candidates ahead their arcs are prefetched, to have arrived by their turn.
const CANDIDATES_AHEAD: usize = 16;

pub(super) struct Dash<O> {
    unigrams: Unigrams,
    seed: u64,
    /// The histories of one word. A unigram model has none.
    one_word: Option<Level<PlainOffsets>>,
    /// The histories of two words and more.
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

    /// The state that a cell of `level` names.
    #[inline(always)]
    fn locate(&self, cpu: impl Cpu, level: usize, cell: u64) -> Option<Located<'_>> {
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

    /// The cell of the next level for a history followed by `word`.
    #[inline(always)]
    fn extend_cell(&self, level: usize, cell: u64, word: u32) -> u64 {
        let history = if level == 0 { extend(self.seed, cell) } else { cell };
        extend(history, word.into())
    }
}

impl<O: OpenOffsets> Layout for Dash<O> {
    #[inline(always)]
    fn advance(&self, cpu: impl Cpu, state: &mut History, word: u32) -> Score {
        if self.longer.len() < FEW_LENGTHS {
            step::advance::<O, FEW_LENGTHS>(cpu, self, state, word)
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
        if tokens.len() < SHORT_CHUNK {
            batch::score::<O, SHORT_CHUNK>(cpu, self, tokens, scores)
        } else {
            batch::score::<O, LONG_CHUNK>(cpu, self, tokens, scores)
        }
    }

    #[inline(always)]
    fn score_candidates(&self, cpu: impl Cpu, state: &History, words: &[u32], scores: &mut [Score]) {
        for (&word, score) in words.iter().zip(&mut *scores) {
            *score = self.unigrams.score(word);
        }
        for level in ones(state.live) {
            let Some(Located { arcs, span, backoff }) = self.locate(cpu, level, state.cells[level].key()) else {
                break;
            };
            for (index, (&word, score)) in words.iter().zip(&mut *scores).enumerate() {
                if let Some(&ahead) = words.get(index + CANDIDATES_AHEAD) {
                    arcs.prefetch(arcs.first_group(span, ahead));
                }
                let value = arcs.find(cpu, span, arcs.first_group(span, word), word);
                *score = lengthen(*score, arcs, value, backoff, level + 2);
            }
        }
    }

    #[inline(always)]
    fn distribution(&self, cpu: impl Cpu, state: &History, logprobs: &mut [f32]) {
        self.unigrams.copy_to(logprobs);
        for level in ones(state.live) {
            let Some(Located { arcs, span, backoff }) = self.locate(cpu, level, state.cells[level].key()) else {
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
