//! A sequence of mostly small integers, with the large ones stored separately: the frequency indexer of Ai's thesis.
//!
//! `main` ([`Packed`]) holds twice the value, or twice an index in `escapes` ([`Packed`]) plus one.

use super::Packed;
use crate::cpu::width::{WidthCounts, width_of};
use crate::error::FormatError;
use crate::file::{Scope, Sections};
use crate::scratch::Scratch;

pub(crate) struct Escaped {
    main: Packed,
    escapes: Packed,
}

impl Escaped {
    /// Bit-packs a sequence of integers, moving the large ones to a separate array. Chooses the threshold between small
    /// and large that takes the least space.
    pub(crate) fn build(scratch: &Scratch, values: impl Iterator<Item = u64> + Clone) -> Sections {
        let widths = WidthCounts::from_values(values.clone());
        let total_bits = |&width: &u32| {
            let escapes = widths.wider_than(width);
            widths.total() * u64::from(width_of(escapes).max(width) + 1) + escapes * u64::from(widths.widest())
        };
        let width = (0..64).min_by_key(total_bits).unwrap_or(0);
        let is_large = move |value: &u64| width_of(*value) > width;
        let main = values.clone().scan(0, move |escapes, value| {
            *escapes += u64::from(is_large(&value));
            Some(if is_large(&value) { *escapes * 2 - 1 } else { value * 2 })
        });
        Sections::default()
            .nest("main", Packed::build(scratch, main))
            .nest("escapes", Packed::build(scratch, values.filter(is_large)))
    }

    pub(crate) fn open(scope: &Scope) -> Result<Self, FormatError> {
        Ok(Self { main: Packed::open(&scope.nested("main"))?, escapes: Packed::open(&scope.nested("escapes"))? })
    }

    #[inline]
    pub(crate) fn prefetch(&self, index: u64) {
        self.main.prefetch(index);
    }

    #[inline]
    pub(crate) fn get(&self, index: u64) -> u64 {
        let entry = self.main.get(index);
        if entry & 1 == 0 { entry / 2 } else { self.escapes.get(entry / 2) }
    }
}
