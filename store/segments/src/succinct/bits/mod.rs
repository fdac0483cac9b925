//! Bit-level integer sequences. Bits are numbered from the least significant one of the first byte.
//!
//! Arithmetic on values from a file wraps, so that damage gives a wrong answer and not a panic.

mod elias_fano;
mod escaped;
mod packed;
mod partitioned;
mod ranks;
mod search;
mod select;
mod writer;

pub(crate) use elias_fano::{EliasFano, Sample};
pub(crate) use escaped::Escaped;
pub(crate) use packed::Packed;
pub(crate) use partitioned::Partitioned;
pub(crate) use ranks::{CountMap, RankedCounts, rank_counts};
pub(crate) use search::{Bisection, Candidates, SearchStart, Searchable};
pub(crate) use writer::{BitBuffer, BitWriter};

/// Prefetching for a compressed sequence in which a read takes two dependent loads: a directory entry that locates the
/// value, and then its bits. A search that knows roughly which index it will need can start each load early.
pub(crate) trait Lookahead {
    /// Prefetches the directory entry that locates value `index` of a compressed sequence. [`Self::prefetch`] reads it.
    fn prefetch_entry(&self, index: u64);
    /// Prefetches the encoded bits of value `index` of a compressed sequence into the CPU cache.
    fn prefetch(&self, index: u64);
}

impl Lookahead for () {
    #[inline(always)]
    fn prefetch_entry(&self, _: u64) {}
    #[inline(always)]
    fn prefetch(&self, _: u64) {}
}

/// Returns the running totals of a sequence of integers, starting with 0.
pub(crate) fn prefix_sums(values: impl Iterator<Item = u64> + Clone) -> impl Iterator<Item = u64> + Clone {
    std::iter::once(0).chain(values).scan(0, |sum, value| {
        *sum += value;
        Some(*sum)
    })
}

#[cfg(test)]
mod tests;
