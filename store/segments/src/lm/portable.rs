//! States apart from their model. A binding makes them before the model is known, and sorts and pickles them.

use super::state::{Cell, History};
use super::{LanguageModel, State};
use crate::plain::grams::MAX_ORDER;

/// A state as plain numbers.
pub trait PortableState: Sized {
    /// The empty history of no model yet, for [`AdoptState::adopt`].
    const UNBOUND: Self;

    /// Equal for equal states, and for the empty histories of all models.
    fn key(&self) -> impl Iterator<Item = u64>;

    /// All that the state holds.
    fn to_numbers(&self) -> Vec<u64>;

    /// `None` unless the numbers have the form that [`Self::to_numbers`] gives.
    fn from_numbers(numbers: &[u64]) -> Option<Self>;
}

/// Takes in states that may come from anywhere, where a query would panic on a foreign one.
pub trait AdoptState {
    /// Whether the state is one of this model's, which an empty history becomes.
    fn adopt(&self, state: &mut State) -> bool;
}

impl PortableState for State {
    const UNBOUND: Self = Self::empty(0);

    fn key(&self) -> impl Iterator<Item = u64> {
        let head = u64::from(self.0.model) << 32 | u64::from(self.0.live);
        (self.0.live != 0).then_some(head).into_iter().chain(self.history().live_keys())
    }

    fn to_numbers(&self) -> Vec<u64> {
        let keys = self.0.cells.iter().map(Cell::key);
        let memos = self.0.cells.iter().map(|cell| cell.memo.into());
        [self.0.model.into(), self.0.live.into()].into_iter().chain(keys).chain(memos).collect()
    }

    fn from_numbers(numbers: &[u64]) -> Option<Self> {
        const CELLS: usize = MAX_ORDER - 1;
        let (&[model, live], rest) = numbers.split_first_chunk()?;
        let (keys, memos) = rest.split_first_chunk::<CELLS>()?;
        // Release 0.1.0 has no memos, and its layouts do without them.
        let memos: [u64; CELLS] = if memos.is_empty() { [0; CELLS] } else { memos.try_into().ok()? };
        let live = u32::try_from(live).ok().filter(|live| live >> CELLS == 0)?;
        let cells = std::array::from_fn(|level| Cell::new(keys[level], memos[level] as u32));
        Some(Self(History { model: model.try_into().ok()?, live, cells }))
    }
}

impl AdoptState for LanguageModel {
    #[inline]
    fn adopt(&self, state: &mut State) -> bool {
        if state.0.live == 0 {
            state.0.model = self.tag;
        }
        state.0.model == self.tag
    }
}
