//! Arrays of node indexes for a plain trie. An index takes four bytes, or five if a level has 2³² nodes or more.

use std::io;
use std::ops::Range;

use rayon::prelude::*;

use crate::cpu::prefetch_item;
use crate::scratch::{Array, MAX_CONSECUTIVE_TASKS, Scratch};

const MAX_INDEX: usize = (1 << 40) - 1;

pub struct Indexes {
    low: Array<u32>,
    /// Bits 32 to 39 of each trie node index in the array. Empty if all of them fit in 32 bits.
    high: Array<u8>,
}

impl Indexes {
    /// Allocates `len` zeros, in an array that can store values up to `largest`.
    pub fn new(scratch: &Scratch, len: usize, largest: usize) -> io::Result<Self> {
        if largest > MAX_INDEX {
            return Err(io::Error::other("an order has more than 2^40 n-grams"));
        }
        let high = scratch.array(if largest > u32::MAX as usize { len } else { 0 })?;
        Ok(Self { low: scratch.array(len)?, high })
    }

    pub fn empty(scratch: &Scratch) -> io::Result<Self> {
        Self::new(scratch, 0, 0)
    }

    /// Collects `len` values into a new array of trie node indexes. No value may exceed `largest`.
    pub fn collect(
        scratch: &Scratch,
        len: usize,
        largest: usize,
        values: impl IntoIterator<Item = usize>,
    ) -> io::Result<Self> {
        let mut indexes = Self::new(scratch, len, largest)?;
        let mut slots = indexes.slots();
        for (at, value) in (0..len).zip(values) {
            slots.set(at, value);
        }
        Ok(indexes)
    }

    pub fn len(&self) -> usize {
        self.low.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Returns the trie node index stored at position `at`. In a loop, reading through [`Self::view`] is faster.
    #[inline]
    pub fn get(&self, at: usize) -> usize {
        self.view().get(at)
    }

    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = usize> + DoubleEndedIterator + Clone {
        self.view().iter()
    }

    #[inline]
    pub fn view(&self) -> IndexView<'_> {
        IndexView { low: &self.low, high: &self.high }
    }

    pub fn slots(&mut self) -> IndexSlots<'_> {
        IndexSlots { low: &mut self.low, high: &mut self.high }
    }

    /// Returns a parallel iterator over mutable chunks of `len` values, each with the index of its first value.
    pub fn par_chunks(&mut self, len: usize) -> impl IndexedParallelIterator<Item = (usize, IndexSlots<'_>)> {
        let highs = self.high.chunks_mut(len).chain(std::iter::repeat_with(Default::default));
        let chunks = self.low.chunks_mut(len).zip(highs).map(|(low, high)| IndexSlots { low, high });
        Vec::from_iter((0..).step_by(len).zip(chunks)).into_par_iter().with_max_len(MAX_CONSECUTIVE_TASKS)
    }
}

#[derive(Clone, Copy)]
pub struct IndexView<'a> {
    low: &'a [u32],
    high: &'a [u8],
}

impl<'a> IndexView<'a> {
    #[inline(always)]
    pub fn len(self) -> usize {
        self.low.len()
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.low.is_empty()
    }

    #[inline(always)]
    pub fn get(self, at: usize) -> usize {
        self.low[at] as usize | self.high.get(at).map_or(0, |&high| usize::from(high) << 32)
    }

    /// Returns the range between the node indexes stored at `at` and `at + 1`. In an array of child pointers, that is
    /// the children of trie node `at`.
    #[inline(always)]
    pub fn span(self, at: usize) -> Range<usize> {
        self.get(at)..self.get(at + 1)
    }

    #[inline(always)]
    pub fn iter(self) -> impl ExactSizeIterator<Item = usize> + DoubleEndedIterator + Clone + use<'a> {
        (0..self.len()).map(move |at| self.get(at))
    }

    #[inline(always)]
    pub fn prefetch(self, at: usize) {
        prefetch_item(self.low, at);
    }

    /// Returns how many node indexes in the array are below `bound`, by binary search. The array must be sorted.
    pub fn count_below(self, bound: usize) -> usize {
        let (start, end) = match self.high {
            [] if bound > u32::MAX as usize => return self.len(),
            [] => (0, self.len()),
            highs => {
                let below = |bound: usize| highs.partition_point(|&high| usize::from(high) < bound);
                (below(bound >> 32), below((bound >> 32) + 1))
            }
        };
        start + self.low[start..end].partition_point(|&low| low < bound as u32)
    }
}

pub struct IndexSlots<'a> {
    low: &'a mut [u32],
    high: &'a mut [u8],
}

impl IndexSlots<'_> {
    /// Splits this mutable slice of node indexes: returns its first `len` entries, and keeps the rest.
    pub fn split_off(&mut self, len: usize) -> Self {
        Self {
            low: self.low.split_off_mut(..len).unwrap_or_default(),
            high: self.high.split_off_mut(..len).unwrap_or_default(),
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.low.len()
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.low.is_empty()
    }

    #[inline(always)]
    pub fn set(&mut self, at: usize, value: usize) {
        self.low[at] = value as u32;
        if let Some(high) = self.high.get_mut(at) {
            *high = (value >> 32) as u8;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::testing::{scratch, seeded};

    #[test]
    fn narrow_and_wide_values_match_a_vector() {
        seeded(100, |rng| {
            let largest = MAX_INDEX >> rng.random_range(0..16);
            let mut values: Vec<usize> = (0..rng.random_range(0..200)).map(|_| rng.random_range(0..=largest)).collect();
            values.sort();
            let mut indexes = Indexes::new(&scratch(), values.len(), largest).unwrap();
            indexes.par_chunks(7).for_each(|(first, mut slots)| {
                (0..slots.len()).for_each(|at| slots.set(at, values[first + at]));
            });
            assert_eq!(Vec::from_iter(indexes.iter()), values);
            for bound in values.iter().flat_map(|&value| [value, value + 1]).chain([0, 1 << 32, 1 << 41]) {
                assert_eq!(indexes.view().count_below(bound), values.partition_point(|&value| value < bound));
            }
        });
    }
}
