//! The line layout: for each order from 2 on a table of 64-byte lines, so that an n-gram costs one load.
//!
//! | section            | content                                                                      |
//! |--------------------|------------------------------------------------------------------------------|
//! | `model.layout`     | `params`: 1 if no n-gram is a blank, and the suffix of each is there too     |
//! | `unigrams.weights` | the probability and the backoff of each word, as `f32`; then two NaN         |
//! | `lines.N`          | [`table`]                                                                    |
//! | `spills.N`         | [`spills`]: the entries that their lines have no room for                    |
//! | `weights.N`        | the codebooks of [`super::records`]                                          |
//!
//! An n-gram's line is computed from its words alone ([`placement`]), so the loads of all orders and of neighbouring
//! tokens overlap. Its key is exact, and identifies its prefix by the address at which the prefix is stored.
//!
//! The stored backoff is NaN if an n-gram is not a state, that is, if it has no successors and its backoff is 0.
//!
//! Cell `n` of a state holds the hash and the address of the last `n + 1` words. Its cached value is their backoff, or
//! 0 if the cell is not live.

mod batch;
mod build;
mod decoder;
mod distribution;
mod filling;
mod format;
mod list;
mod partition;
mod placement;
mod search;
mod spills;
mod step;
mod table;

use std::io;

pub(super) use build::build;
use placement::UnigramPlacement;
use table::Table;

use super::layout::{Layout, Unigrams, Visitor};
use super::state::{Cell, History};
use crate::cpu::{Cpu, Routine};
use crate::error::{FormatError, NotListable};
use crate::file::{Rows, Scope};
use crate::plain::grams::Weights;
use crate::scoring::Score;

/// The buffer length, in tokens, for a short batch. Clearing long buffers would measurably slow down a single sentence.
const SHORT_CHUNK_LEN: usize = 64;
/// The number of tokens that the scoring buffers hold for a batch that is too long for the small buffers of
/// `SHORT_CHUNK_LEN` tokens.
const LONG_CHUNK_LEN: usize = 1024;

/// The index in [`Cell::halves`] at which a scoring state keeps a history's address: its table line and its position in
/// that line.
const ADDRESS: usize = 0;
/// The index in [`Cell::halves`] at which a scoring state keeps a history's 32-bit hash.
const HASH: usize = 1;

/// A language model in the `line` layout, whose hash tables consist of 64-byte cache lines so that an n-gram lookup
/// usually costs one load.
pub(super) struct Lines {
    unigrams: Unigrams,
    /// The probability and the backoff of each word, stored together to save a cache miss.
    weights: Rows<8>,
    unigram_placement: UnigramPlacement,
    /// The n-gram hash table of each order, starting with the bigrams.
    tables: Vec<Table>,
    /// Whether the suffix of every stored n-gram is in the model with a probability. If so, a search can stop at the
    /// first order that has no match.
    is_closed: bool,
    step: Routine<Self, History, Score>,
}

/// The hash and the storage address of an n-gram, from which the table position and the key of each n-gram that extends
/// it by one word are computed.
#[derive(Clone, Copy)]
struct Prefix {
    hash: u32,
    address: u32,
}

impl Prefix {
    #[inline(always)]
    fn from_cell(cell: &Cell) -> Self {
        Self { hash: cell.halves[HASH], address: cell.halves[ADDRESS] }
    }
}

#[inline(always)]
fn backoff_of(cell: &Cell) -> f32 {
    f32::from_bits(cell.cached)
}

impl Lines {
    pub(super) fn open(root: &Scope, order: usize, unigrams: Unigrams) -> Result<Self, FormatError> {
        let [is_closed] = root.nested("model.layout").params()?;
        let weights = Rows::new(root.section("unigrams.weights")?);
        root.nested("model").ensure(weights.len() == unigrams.len as usize + 1)?;
        Ok(Self {
            weights,
            unigram_placement: UnigramPlacement::new(unigrams.len),
            tables: (2..=order).map(|length| Table::open(root, length, order)).collect::<Result<_, _>>()?,
            is_closed: is_closed == 1,
            step: step::routine_for(order - 1),
            unigrams,
        })
    }

    /// Scores a word and appends it to a scoring state, like [`Layout::advance`], using the routine chosen for this CPU
    /// when the model was opened.
    #[inline(always)]
    pub(super) fn step(&self, state: &mut History, word: u32) -> Score {
        self.step.call(self, state, word)
    }

    #[inline(always)]
    fn prefetch_unigram(&self, word: u32) {
        self.weights.view().prefetch(word);
    }

    /// Returns a word's unigram probability and backoff. The id after the last word is valid and has NaN weights, so a
    /// batch can use it for an empty history.
    #[inline(always)]
    fn unigram(&self, word: u32) -> Weights {
        bytemuck::cast(*self.weights.view().get(word).expect("the model has the word"))
    }

    #[inline(always)]
    fn word_as_prefix(&self, word: u32) -> Prefix {
        Prefix { hash: self.unigram_placement.hash(word), address: self.unigram_placement.address(word) }
    }
}

impl Layout for Lines {
    #[inline(always)]
    fn advance(&self, _: impl Cpu, state: &mut History, word: u32) -> Score {
        self.step(state, word)
    }

    #[inline(always)]
    fn advance_beam(&self, cpu: impl Cpu, states: &mut [&mut History], words: &[u32], scores: &mut [Score]) {
        step::beam(cpu, self, states, words, scores);
    }

    fn backoff(&self, _: usize, cell: Cell) -> f32 {
        backoff_of(&cell)
    }

    #[inline(always)]
    fn score_batch(&self, cpu: impl Cpu, tokens: &[u32], scores: &mut [Score]) {
        if tokens.len() < SHORT_CHUNK_LEN {
            batch::score::<SHORT_CHUNK_LEN>(cpu, self, tokens, scores)
        } else {
            batch::score::<LONG_CHUNK_LEN>(cpu, self, tokens, scores)
        }
    }

    #[inline(always)]
    fn score_candidates(&self, cpu: impl Cpu, state: &History, words: &[u32], scores: &mut [Score]) {
        if words.len() <= SHORT_CHUNK_LEN {
            batch::score_candidates::<SHORT_CHUNK_LEN>(cpu, self, state, words, scores)
        } else {
            batch::score_candidates::<LONG_CHUNK_LEN>(cpu, self, state, words, scores)
        }
    }

    #[inline(always)]
    fn distribution(&self, cpu: impl Cpu, state: &History, logprobs: &mut [f32]) {
        distribution::logprobs(cpu, self, state, logprobs);
    }

    fn for_each(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> Result<io::Result<()>, NotListable> {
        Ok(self.list(pattern, visit))
    }
}
