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
//! An n-gram's line follows from its words alone ([`placement`]), so the loads of all orders and of neighbouring tokens
//! overlap. Its key is exact, and names its prefix by the place where that was found.
//!
//! The backoff is NaN where an n-gram is no state: it has no successors, and its backoff is 0.
//! Cell `n` of a state holds the hash and the address of the last `n + 1` words. Its memo is their backoff, or 0 if the
//! cell is not live.

mod arrivals;
mod batch;
mod build;
mod decoder;
mod distribution;
mod filling;
mod format;
mod list;
mod placement;
mod search;
mod spills;
mod step;
mod table;

use std::io;

pub(super) use build::build;
use placement::WordPlaces;
use table::Table;

use super::layout::{Layout, Unigrams, Visitor};
use super::state::{Cell, History};
use crate::cpu::{Cpu, Routine};
use crate::error::{FormatError, NotListable};
use crate::file::{Rows, Scope};
use crate::plain::grams::Weights;
use crate::scoring::Score;

/// The tokens that the buffers of a batch hold. Clearing the long ones would show in the time of one sentence.
const SHORT_CHUNK: usize = 64;
const LONG_CHUNK: usize = 1024;

/// The halves of a cell's key.
const ADDRESS: usize = 0;
const HASH: usize = 1;

pub(super) struct Lines {
    unigrams: Unigrams,
    /// Both weights of a word side by side, which saves a miss.
    weights: Rows<8>,
    places: WordPlaces,
    /// From the bigrams on.
    tables: Vec<Table>,
    /// An n-gram is only there if the one without its first word is listed, so a search may end at its first miss.
    is_closed: bool,
    step: Routine<Self, History, Score>,
}

/// An n-gram as a history.
#[derive(Clone, Copy)]
struct Prefix {
    hash: u32,
    address: u32,
}

impl Prefix {
    #[inline(always)]
    fn of(cell: &Cell) -> Self {
        Self { hash: cell.halves[HASH], address: cell.halves[ADDRESS] }
    }
}

#[inline(always)]
fn backoff_of(cell: &Cell) -> f32 {
    f32::from_bits(cell.memo)
}

impl Lines {
    pub(super) fn open(root: &Scope, order: usize, unigrams: Unigrams) -> Result<Self, FormatError> {
        let [is_closed] = root.nested("model.layout").params()?;
        let weights = Rows::new(root.section("unigrams.weights")?);
        root.nested("model").ensure(weights.len() == unigrams.len as usize + 1)?;
        Ok(Self {
            weights,
            places: WordPlaces::new(unigrams.len),
            tables: (2..=order).map(|length| Table::open(root, length, order)).collect::<Result<_, _>>()?,
            is_closed: is_closed == 1,
            step: step::routine_for(order - 1),
            unigrams,
        })
    }

    /// [`Layout::advance`], which needs no [`Cpu`] here.
    #[inline(always)]
    pub(super) fn step(&self, state: &mut History, word: u32) -> Score {
        self.step.call(self, state, word)
    }

    #[inline(always)]
    fn prefetch_unigram(&self, word: u32) {
        self.weights.view().prefetch(word);
    }

    /// The id after the last is no state, so that a batch may start from it.
    #[inline(always)]
    fn unigram(&self, word: u32) -> Weights {
        bytemuck::cast(*self.weights.view().get(word).expect("the model has the word"))
    }

    #[inline(always)]
    fn word_as_prefix(&self, word: u32) -> Prefix {
        Prefix { hash: self.places.hash(word), address: self.places.address(word) }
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
        if tokens.len() < SHORT_CHUNK {
            batch::score::<SHORT_CHUNK>(cpu, self, tokens, scores)
        } else {
            batch::score::<LONG_CHUNK>(cpu, self, tokens, scores)
        }
    }

    #[inline(always)]
    fn score_candidates(&self, cpu: impl Cpu, state: &History, words: &[u32], scores: &mut [Score]) {
        if words.len() <= SHORT_CHUNK {
            batch::score_candidates::<SHORT_CHUNK>(cpu, self, state, words, scores)
        } else {
            batch::score_candidates::<LONG_CHUNK>(cpu, self, state, words, scores)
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
