//! The line layout: for each order from 2 on a table of 64-byte lines, so that an n-gram costs one load.
//!
//! | section            | content                                                                      |
//! |--------------------|------------------------------------------------------------------------------|
//! | `model.layout`     | `params`: 1 if no n-gram is a blank, and the suffix of each is there too     |
//! | `unigrams.weights` | the probability and the backoff of each word, as `f32`                       |
//! | `lines.N`          | [`table`]                                                                    |
//! | `spills.N`         | [`spills`]: the entries that their lines have no room for                    |
//! | `weights.N`        | the codebooks of [`super::records`]                                          |
//!
//! An n-gram's line follows from its words alone ([`placement`]), so the loads of all orders and of neighbouring tokens
//! overlap. Its key is exact, and names its prefix by the place where that was found.
//!
//! The backoff is NaN where an n-gram is no state: it has no successors, and its backoff is 0.
//! Cell `n` of a state holds the hash, the address and the backoff of the last `n + 1` words.

mod batch;
mod build;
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
use super::state::{Cell, History, Score};
use crate::cpu::Cpu;
use crate::error::{FormatError, NotListable};
use crate::file::{Scope, Section};
use crate::grams::Weights;

/// The tokens that the buffers of a batch hold. Clearing the long ones would show in the time of one sentence.
const SHORT_CHUNK: usize = 64;
const LONG_CHUNK: usize = 1024;

pub(super) struct Lines {
    unigrams: Unigrams,
    /// Both weights of a word side by side, which saves a miss.
    weights: Section,
    places: WordPlaces,
    /// From the bigrams on.
    tables: Vec<Table>,
    /// An n-gram is only there if the one without its first word is listed, so a search may end at its first miss.
    is_closed: bool,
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
        let [address, hash] = cell.halves;
        Self { hash, address }
    }

    #[inline(always)]
    fn cell(self, backoff: f32) -> Cell {
        Cell { halves: [self.address, self.hash], memo: backoff.to_bits() }
    }
}

#[inline(always)]
fn backoff_of(cell: &Cell) -> f32 {
    f32::from_bits(cell.memo)
}

impl Lines {
    pub(super) fn open(root: &Scope, order: usize, unigrams: Unigrams) -> Result<Self, FormatError> {
        let [is_closed] = root.nested("model.layout").params()?;
        Ok(Self {
            weights: root.section("unigrams.weights")?,
            places: WordPlaces::new(unigrams.len),
            tables: (2..=order).map(|length| Table::open(root, length, order)).collect::<Result<_, _>>()?,
            is_closed: is_closed == 1,
            unigrams,
        })
    }

    #[inline(always)]
    fn prefetch_unigram(&self, word: u32) {
        self.weights.prefetch(8 * u64::from(word));
    }

    #[inline(always)]
    fn unigram(&self, word: u32) -> Weights {
        bytemuck::cast(*self.weights.window::<8>(8 * u64::from(word)))
    }

    #[inline(always)]
    fn word_as_prefix(&self, word: u32) -> Prefix {
        Prefix { hash: self.places.hash(word), address: self.places.address(word) }
    }
}

impl Layout for Lines {
    fn unigrams(&self) -> &Unigrams {
        &self.unigrams
    }

    #[inline(always)]
    fn advance(&self, cpu: impl Cpu, state: &mut History, word: u32) -> Score {
        self.prefetch_all(state, word);
        self.step(cpu, state, word)
    }

    #[inline(always)]
    fn advance_beam(&self, cpu: impl Cpu, states: &mut [&mut History], words: &[u32], scores: &mut [Score]) {
        for (state, &word) in states.iter().zip(words) {
            self.prefetch_all(state, word);
        }
        for ((state, &word), score) in states.iter_mut().zip(words).zip(scores) {
            *score = self.step(cpu, state, word);
        }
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

    fn for_each(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> Result<io::Result<()>, NotListable> {
        Ok(self.list(pattern, visit))
    }
}
