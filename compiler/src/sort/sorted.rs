//! The result of a sort.

use gramstore_segments::scratch::{Array, Scratch};

use super::packing::Packing;
use super::runs::{self, Combine};
use crate::error::Result;

/// Rows in order, no two with the same ids.
pub(crate) struct Sorted {
    pub(crate) packing: Packing,
    pub(super) limbs: Array<u64>,
}

impl Sorted {
    pub(crate) fn empty(scratch: &Scratch, packing: Packing) -> Result<Self> {
        Ok(Self { packing, limbs: scratch.array(0)? })
    }

    /// Rows that were sorted elsewhere and may repeat. `None` if they are not in order.
    pub(crate) fn checked(mut limbs: Array<u64>, packing: Packing, combine: Combine) -> Result<Option<Self>> {
        if !limbs.chunks_exact(packing.width()).is_sorted_by_key(|row| &row[..packing.width() - 1]) {
            return Ok(None);
        }
        let len = runs::combine(&mut limbs, packing, combine)?;
        limbs.truncate(len);
        Ok(Some(Self { packing, limbs }))
    }

    pub(crate) fn len(&self) -> usize {
        self.limbs.len() / self.packing.width()
    }

    #[inline]
    pub(crate) fn rows(&self) -> std::slice::ChunksExact<'_, u64> {
        self.limbs.chunks_exact(self.packing.width())
    }

    /// The rows in groups that start with the same `len` ids.
    pub(crate) fn groups(&self, len: usize) -> impl Iterator<Item = std::slice::ChunksExact<'_, u64>> {
        let width = self.packing.width();
        let mut rest = &self.limbs[..];
        std::iter::from_fn(move || {
            let first = rest.get(..width)?;
            let rows =
                rest.chunks_exact(width).take_while(|row| self.packing.have_same_prefix(row, first, len)).count();
            Some(rest.split_off(..rows * width)?.chunks_exact(width))
        })
    }
}
