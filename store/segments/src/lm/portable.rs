//! States apart from their model. A binding makes them before the model is known, and sorts and pickles them.

use super::{LanguageModel, State};
use crate::grams::MAX_ORDER;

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
    const UNBOUND: Self = Self { model: 0, live: 0, cells: [0; _] };

    fn key(&self) -> impl Iterator<Item = u64> {
        let head = u64::from(self.model) << 32 | u64::from(self.live);
        (self.live != 0).then_some(head).into_iter().chain(self.live_cells())
    }

    fn to_numbers(&self) -> Vec<u64> {
        [self.model.into(), self.live.into()].into_iter().chain(self.cells).collect()
    }

    fn from_numbers(numbers: &[u64]) -> Option<Self> {
        let (&[model, live], cells) = numbers.split_first_chunk()?;
        let live = u32::try_from(live).ok().filter(|live| live >> (MAX_ORDER - 1) == 0)?;
        Some(Self { model: model.try_into().ok()?, live, cells: cells.try_into().ok()? })
    }
}

impl AdoptState for LanguageModel {
    #[inline]
    fn adopt(&self, state: &mut State) -> bool {
        if state.live == 0 {
            state.model = self.tag;
        }
        state.model == self.tag
    }
}
