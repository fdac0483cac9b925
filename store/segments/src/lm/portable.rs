//! Handling states without their model, for bindings that create a state before the model is known, or sort and pickle
//! states.

use super::state::{Cell, History};
use super::{LanguageModel, State};
use crate::plain::grams::MAX_ORDER;

/// Converts a language model's scoring state to and from plain integers, for comparing, hashing and serializing it.
pub trait PortableState: Sized {
    /// An empty history that belongs to no model yet. [`AdoptState::adopt`] binds it to one.
    const UNBOUND: Self;

    /// Returns a key for comparing and hashing states. Equal states have equal keys, as do the empty histories of all
    /// models.
    fn key(&self) -> impl Iterator<Item = u64>;

    /// Serializes a whole scoring state as integers, for example to pickle it.
    fn to_numbers(&self) -> Vec<u64>;

    /// Rebuilds a scoring state from the output of [`Self::to_numbers`]. Returns `None` if that list of numbers is
    /// malformed.
    fn from_numbers(numbers: &[u64]) -> Option<Self>;
}

/// Validates a state of unknown origin before a query, which would panic on a state of another model.
pub trait AdoptState {
    /// Returns whether a scoring state belongs to this model. An empty history is first bound to this model, so it
    /// always does.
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
        let cached_values = self.0.cells.iter().map(|cell| cell.cached.into());
        [self.0.model.into(), self.0.live.into()].into_iter().chain(keys).chain(cached_values).collect()
    }

    fn from_numbers(numbers: &[u64]) -> Option<Self> {
        const CELLS: usize = MAX_ORDER - 1;
        let (&[model, live], rest) = numbers.split_first_chunk()?;
        let (keys, cached_values) = rest.split_first_chunk::<CELLS>()?;
        // States serialized by release 0.1.0 have no cached values, and the layouts of that release do not need them.
        let cached_values: [u64; CELLS] =
            if cached_values.is_empty() { [0; CELLS] } else { cached_values.try_into().ok()? };
        let live = u32::try_from(live).ok().filter(|live| live >> CELLS == 0)?;
        let cells = std::array::from_fn(|level| Cell::new(keys[level], cached_values[level] as u32));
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
