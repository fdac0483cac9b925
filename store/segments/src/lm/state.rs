//! The values that pass in and out of a language model.

use std::hash::{Hash, Hasher};

use crate::plain::grams::MAX_ORDER;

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

/// As much of a history as its model needs. Equal states give equal scores to all that follows, so a
/// decoder may merge them.
///
/// It has room for a history of `WORDS` words, in 8 bytes and 12 more for each. The default serves a model of any order. A
/// decoder that keeps many states takes a [smaller one](super::LanguageModel::small_state): `State<4>` serves up to order 5.
#[derive(Clone, Copy, Debug)]
pub struct State<const WORDS: usize = { MAX_ORDER - 1 }>(pub(super) History<[Cell; WORDS]>);

/// A state of any size, which is how the layouts take it. It has a cell for each history length of its model.
#[derive(Clone, Copy, Debug)]
pub(super) struct History<Cells: ?Sized = [Cell]> {
    /// Tells the states of different models apart.
    pub(super) model: u32,
    /// Bit `n` says that cell `n` describes the last `n + 1` words.
    pub(super) live: u32,
    pub(super) cells: Cells,
}

/// What a layout keeps about the last few words.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cell {
    /// The low and the high half of the key, which tells these words from all others.
    pub(super) halves: [u32; 2],
    /// Follows from the key, and saves looking for it again.
    pub(super) memo: u32,
}

impl Cell {
    pub(super) const EMPTY: Self = Self::new(0, 0);

    #[inline(always)]
    pub(super) const fn new(key: u64, memo: u32) -> Self {
        Self { halves: [key as u32, (key >> 32) as u32], memo }
    }

    #[inline(always)]
    pub(super) fn key(&self) -> u64 {
        bytemuck::cast(self.halves)
    }
}

impl<const WORDS: usize> State<WORDS> {
    pub(super) const fn empty(model: u32) -> Self {
        Self(History { model, live: 0, cells: [Cell::EMPTY; WORDS] })
    }

    #[inline(always)]
    pub(super) fn history(&self) -> &History {
        &self.0
    }
}

impl History {
    /// Whether the last `level + 1` words can change a later score.
    #[inline(always)]
    pub(super) fn is_live(&self, level: usize) -> bool {
        self.live >> level & 1 == 1
    }

    #[inline]
    pub(super) fn live_keys(&self) -> impl Iterator<Item = u64> {
        ones(self.live).map(|level| self.cells[level].key())
    }

    /// The same history with another number of cells, which is enough for its model.
    pub(super) fn resized<const WORDS: usize>(&self) -> State<WORDS> {
        let cells = std::array::from_fn(|level| self.cells.get(level).copied().unwrap_or(Cell::EMPTY));
        State(History { model: self.model, live: self.live, cells })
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

impl<const WORDS: usize> PartialEq for State<WORDS> {
    fn eq(&self, other: &Self) -> bool {
        let [own, other] = [self.history(), other.history()];
        (own.model, own.live) == (other.model, other.live) && own.live_keys().eq(other.live_keys())
    }
}

impl<const WORDS: usize> Eq for State<WORDS> {}

impl<const WORDS: usize> Hash for State<WORDS> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.live.hash(hasher);
        for key in self.history().live_keys() {
            key.hash(hasher);
        }
    }
}
