//! Word ids and states: the values that a caller passes to a language model and gets back from it.

use std::hash::{Hash, Hasher};

use crate::plain::grams::MAX_ORDER;

/// Identifies a word in one model's vocabulary. Get one from [`LanguageModel::word_id`](super::LanguageModel::word_id).
///
/// Passing the id to another model panics, even if that model comes from the next published version of the same store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct WordId {
    pub(super) id: u32,
    /// The identifier (a checksum) of the model that issued this word id, to detect its use with another model.
    pub(super) model: u32,
}

impl WordId {
    /// Returns the id as an index below [`super::LanguageModel::vocabulary_len`], for use in your own per-word tables.
    pub fn index(self) -> usize {
        self.id as usize
    }
}

/// The part of a history (the preceding words) that a model needs to score the next word.
///
/// Get a state from [`begin_state`](super::LanguageModel::begin_state), and update it with
/// [`advance`](super::LanguageModel::advance). Equal states give equal scores to every continuation, so a decoder may
/// merge hypotheses whose states are equal.
///
/// A state has room for `WORDS` words of history, and takes `8 + 12 * WORDS` bytes. The default size works for a model
/// of any order. A decoder that keeps many states can use a [smaller one](super::LanguageModel::small_state):
/// `State<4>` works up to order 5.
#[derive(Clone, Copy, Debug)]
pub struct State<const WORDS: usize = { MAX_ORDER - 1 }>(pub(super) History<[Cell; WORDS]>);

/// The contents of a scoring [`State`]: one entry (cell) for each suffix of the preceding words. It can be unsized, so
/// that scoring code accepts states of any capacity.
#[derive(Clone, Copy, Debug)]
pub(super) struct History<Cells: ?Sized = [Cell]> {
    /// The identifier (a checksum) of the model that this state belongs to, to detect its use with another model.
    pub(super) model: u32,
    /// A bit mask of the history lengths that can affect a later score. Bit `n` is set if entry `n` of the state's
    /// array `cells` is in use (live), and describes the last `n + 1` words.
    pub(super) live: u32,
    pub(super) cells: Cells,
}

/// A scoring state's entry for one suffix of the preceding words. Each model layout documents its use of the fields.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cell {
    /// The low and the high half of the 64-bit key that identifies this suffix of the history.
    pub(super) halves: [u32; 2],
    /// A value derived from the key of a history suffix, such as its backoff, kept in the state to save a lookup. State
    /// equality ignores it.
    pub(super) cached: u32,
}

impl Cell {
    pub(super) const EMPTY: Self = Self::new(0, 0);

    #[inline(always)]
    pub(super) const fn new(key: u64, cached: u32) -> Self {
        Self { halves: [key as u32, (key >> 32) as u32], cached }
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
    /// Returns whether the history of the last `level + 1` words can change a later score.
    #[inline(always)]
    pub(super) fn is_live(&self, level: usize) -> bool {
        self.live >> level & 1 == 1
    }

    #[inline]
    pub(super) fn live_keys(&self) -> impl Iterator<Item = u64> {
        set_bits(self.live).map(|level| self.cells[level].key())
    }

    /// Copies this history into a state with room for `WORDS` words, which must be enough for the model's order.
    pub(super) fn resized<const WORDS: usize>(&self) -> State<WORDS> {
        let cells = std::array::from_fn(|level| self.cells.get(level).copied().unwrap_or(Cell::EMPTY));
        State(History { model: self.model, live: self.live, cells })
    }
}

/// Returns the positions of the set bits, from lowest to highest.
#[inline(always)]
pub(super) fn set_bits(mut bits: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

impl<const WORDS: usize> PartialEq for State<WORDS> {
    fn eq(&self, other: &Self) -> bool {
        let [this, other] = [self.history(), other.history()];
        (this.model, this.live) == (other.model, other.live) && this.live_keys().eq(other.live_keys())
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
