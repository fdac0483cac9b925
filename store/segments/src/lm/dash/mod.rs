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
//! Cell `n` of a [`State`] holds the hash of the last `n + 1` words; cell 0 holds the word itself.

mod arcs;
mod batch;
mod build;
mod horton;
mod offsets;
mod roundup;
mod statistics;
mod step;

use std::hint::select_unpredictable;
use std::io;

use arcs::{Arcs, Span};
pub(super) use build::build;
use offsets::OpenOffsets;
pub(super) use offsets::{Plain, Quantized, Succinct};
pub use statistics::TableStatistics;

use super::layout::{Layout, Unigrams, Visitor};
use super::state::{Score, State, ones};
use super::weights::Codebook;
use crate::cpu::{Cpu, Scalar};
use crate::error::{FormatError, NotListable};
use crate::fch::PerfectHash;
use crate::file::Scope;
use crate::grams::{MAX_ORDER, Weights};
use crate::hashing::extend;

/// The states of one history length.
struct Level<O> {
    offsets: O,
    backoffs: Codebook,
    arcs: Arcs,
}

impl<O: OpenOffsets> Level<O> {
    fn open(root: &Scope, length: usize) -> Result<Self, FormatError> {
        let scope = root.nested(format!("offsets.{length}"));
        let backoffs = Codebook::open(&scope.nested("backoffs"))?;
        Ok(Self {
            offsets: O::open(&scope, &backoffs)?,
            backoffs,
            arcs: Arcs::open(&root.nested(format!("arcs.{length}")))?,
        })
    }

    #[inline(always)]
    fn locate(&self, cpu: impl Cpu, state: u64) -> Located<'_> {
        let (span, backoff) = self.offsets.locate(cpu, state);
        Located { arcs: &self.arcs, span, backoff: self.backoffs.decode(backoff) }
    }
}

/// One state.
#[derive(Clone, Copy)]
struct Located<'a> {
    arcs: &'a Arcs,
    span: Span,
    backoff: f32,
}

/// The score after one more word of history: the arc's own if it is listed, else backed off.
#[inline(always)]
fn lengthen(shorter: Score, arcs: &Arcs, value: u64, backoff: f32, order: usize) -> Score {
    choose(shorter, value, arcs.logprob(value), backoff, order)
}

/// As [`lengthen`], with the arc's probability already decoded.
#[inline(always)]
fn choose(shorter: Score, value: u64, logprob: f32, backoff: f32, order: usize) -> Score {
    let listed = (value != Arcs::ABSENT) & !logprob.is_nan();
    // A choice between floats would compile to a branch, which mispredicts on every other word.
    let pack = |logprob: f32, order: u32| u64::from(order) << 32 | u64::from(logprob.to_bits());
    let chosen =
        select_unpredictable(listed, pack(logprob, order as u32), pack(shorter.logprob + backoff, shorter.order));
    Score { logprob: f32::from_bits(chosen as u32), order: (chosen >> 32) as u32 }
}

pub(super) struct Dash<O> {
    unigrams: Unigrams,
    seed: u64,
    /// The histories of one word. A unigram model has none.
    words: Option<Level<Plain>>,
    /// The histories of two words and more.
    longer: Vec<(PerfectHash, Level<O>)>,
}

impl<O: OpenOffsets> Dash<O> {
    pub(super) fn open(root: &Scope, order: usize, unigrams: Unigrams) -> Result<Self, FormatError> {
        let [seed] = root.nested("model.layout").params()?;
        let words = (order > 1).then(|| Level::open(root, 1)).transpose()?;
        let open =
            |length| Ok((PerfectHash::open(&root.nested(format!("states.{length}")))?, Level::open(root, length)?));
        Ok(Self { unigrams, seed, words, longer: (2..order).map(open).collect::<Result<_, FormatError>>()? })
    }

    /// The state that a cell of `level` names.
    #[inline(always)]
    fn locate(&self, cpu: impl Cpu, level: usize, cell: u64) -> Option<Located<'_>> {
        match level.checked_sub(1) {
            None => Some(self.words.as_ref()?.locate(cpu, cell)),
            Some(index) => {
                let (states, level) = self.longer.get(index)?;
                Some(level.locate(cpu, states.slot(cell)))
            }
        }
    }

    /// The cell of the next level for a history followed by `word`.
    #[inline(always)]
    fn extend_cell(&self, level: usize, cell: u64, word: u32) -> u64 {
        extend(if level == 0 { extend(self.seed, cell) } else { cell }, word.into())
    }

    /// Visits the n-grams that fit `pattern` and start with `path`, whose state is `cell`.
    fn descend(&self, path: &mut Vec<u32>, cell: u64, pattern: &[Option<u32>], visit: &mut Visitor) -> io::Result<()> {
        let level = path.len() - 1;
        let Some(state) = self.locate(Scalar, level, cell) else { return Ok(()) };
        let mut arcs = Vec::new();
        match pattern[path.len()] {
            Some(word) => {
                let value = state.arcs.find(Scalar, state.span, state.arcs.first_group(state.span, word), word);
                arcs.extend((value != Arcs::ABSENT).then_some((word, value)));
            }
            None => state.arcs.for_each(state.span, |word, value| arcs.push((word, value))),
        }
        arcs.sort_unstable();
        for (word, value) in arcs {
            let next = state.arcs.leads_to_state(value).then(|| self.extend_cell(level, cell, word));
            path.push(word);
            if path.len() == pattern.len() {
                let backoff = next.map_or(0.0, |cell| self.backoff(level + 1, cell));
                visit(path, Weights { logprob: state.arcs.logprob(value), backoff })?;
            } else if let Some(cell) = next {
                self.descend(path, cell, pattern, visit)?;
            }
            path.pop();
        }
        Ok(())
    }
}

impl<O: OpenOffsets> Layout for Dash<O> {
    fn unigrams(&self) -> &Unigrams {
        &self.unigrams
    }

    #[inline(always)]
    fn advance(&self, cpu: impl Cpu, state: &mut State, word: u32) -> Score {
        // The lengths of the buffers are set at compile time, as clearing longer ones would show.
        if self.longer.len() < 6 {
            step::advance::<O, 6>(cpu, self, state, word)
        } else {
            step::advance::<O, MAX_ORDER>(cpu, self, state, word)
        }
    }

    fn backoff(&self, level: usize, cell: u64) -> f32 {
        self.locate(Scalar, level, cell).map_or(0.0, |state| state.backoff)
    }

    #[inline(always)]
    fn score_batch(&self, cpu: impl Cpu, tokens: &[u32], scores: &mut [Score]) {
        // Clearing the long buffers would take a fifth of the time of one sentence.
        if tokens.len() < 64 {
            batch::score::<O, 64>(cpu, self, tokens, scores)
        } else {
            batch::score::<O, 1024>(cpu, self, tokens, scores)
        }
    }

    #[inline(always)]
    fn score_candidates(&self, cpu: impl Cpu, state: &State, words: &[u32], scores: &mut [Score]) {
        words.iter().zip(&mut *scores).for_each(|(&word, score)| *score = self.unigrams.score(word));
        for level in ones(state.live) {
            let Some(Located { arcs, span, backoff }) = self.locate(cpu, level, state.cells[level]) else { break };
            for (index, (&word, score)) in words.iter().zip(&mut *scores).enumerate() {
                if let Some(&ahead) = words.get(index + 16) {
                    arcs.prefetch(arcs.first_group(span, ahead));
                }
                *score = lengthen(
                    *score,
                    arcs,
                    arcs.find(cpu, span, arcs.first_group(span, word), word),
                    backoff,
                    level + 2,
                );
            }
        }
    }

    #[inline(always)]
    fn distribution(&self, cpu: impl Cpu, state: &State) -> Vec<Score> {
        let mut scores: Vec<Score> = (0..self.unigrams.len).map(|word| self.unigrams.score(word)).collect();
        for level in ones(state.live) {
            let Some(Located { arcs, span, backoff }) = self.locate(cpu, level, state.cells[level]) else { break };
            scores.iter_mut().for_each(|score| score.logprob += backoff);
            arcs.for_each(span, |word, value| {
                let logprob = arcs.logprob(value);
                if let Some(score) = scores.get_mut(word as usize).filter(|_| !logprob.is_nan()) {
                    *score = Score { logprob, order: level as u32 + 2 };
                }
            });
        }
        scores
    }

    fn for_each(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> Result<io::Result<()>, NotListable> {
        Ok(pattern[0].map_or(0..self.unigrams.len, |word| word..word + 1).try_for_each(|word| {
            if pattern.len() > 1 {
                return self.descend(&mut vec![word], word.into(), pattern, visit);
            }
            let backoff = self.backoff(0, word.into());
            visit(&[word], Weights { logprob: self.unigrams.score(word).logprob, backoff })
        }))
    }
}
