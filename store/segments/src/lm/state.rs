//! The values that pass in and out of a language model.

use std::hash::{Hash, Hasher};

use crate::grams::MAX_ORDER;

/// A word's number in one model. Another model, even the next version, panics if it is given this id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct WordId {
    pub(super) id: u32,
    /// Tells the ids of different models apart.
    pub(super) model: u32,
}

impl WordId {
    /// The id as an index below [`super::LanguageModel::vocabulary_len`], for tables of your own.
    pub fn index(self) -> usize {
        self.id as usize
    }
}

/// What a model says of one word.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Score {
    /// The log10 probability of the word after its history.
    pub logprob: f32,
    /// The length of the longest listed n-gram that ends in the word.
    pub order: u32,
}

/// As much of a history as its model needs. Equal states give equal scores to all that follows, so a
/// decoder may merge them.
#[derive(Clone, Debug)]
pub struct State {
    /// Tells the states of different models apart.
    pub(super) model: u32,
    /// Bit `n` says that cell `n` describes the last `n + 1` words.
    pub(super) live: u32,
    /// What a cell holds is up to the layout.
    pub(super) cells: [u64; MAX_ORDER - 1],
}

impl State {
    pub(super) fn empty(model: u32) -> Self {
        Self { model, live: 0, cells: [0; _] }
    }

    /// Whether the last `level + 1` words can change a later score.
    pub(super) fn is_live(&self, level: usize) -> bool {
        self.live >> level & 1 == 1
    }

    pub(super) fn live_cells(&self) -> impl Iterator<Item = u64> {
        ones(self.live).map(|level| self.cells[level])
    }
}

/// The positions of the ones, from the lowest.
#[inline(always)]
pub(super) fn ones(mut bits: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

impl PartialEq for State {
    fn eq(&self, other: &Self) -> bool {
        (self.model, self.live) == (other.model, other.live) && self.live_cells().eq(other.live_cells())
    }
}

impl Eq for State {}

impl Hash for State {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.live.hash(hasher);
        for cell in self.live_cells() {
            cell.hash(hasher);
        }
    }
}

/// Which sentence markers to put around a sentence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Markers {
    /// Start from `<s>`, not from the empty history.
    pub begin: bool,
    /// Score `</s>` after the last word.
    pub end: bool,
}

impl Markers {
    /// A whole sentence.
    pub const BOTH: Self = Self { begin: true, end: true };
    /// A fragment.
    pub const NONE: Self = Self { begin: false, end: false };
}
