//! Searches for a value in a range of a sequence, in stages. Each stage prefetches for the next, so many searches
//! overlap their cache misses if they run each stage together.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::cpu::Cpu;
use crate::file::Section;

/// The outcome of the first stage of a search, which looks only at the start of the range.
pub(crate) enum SearchStart {
    /// The value is not in the range.
    Absent,
    /// The value is at this index.
    Found(u64),
    /// The search must continue in the rest of the range, for this absolute value.
    Later(u64),
}

impl SearchStart {
    /// Decides a search for `first.start + gap` from the first value of `range` alone, which is the only value in most
    /// ranges. `first.start` is the value before the range, and `first.end` is its first value.
    #[inline(always)]
    pub(super) fn from_first_value(first: Range<u64>, range: &Range<u64>, gap: u64) -> Self {
        match first.start.wrapping_add(gap) {
            value if value == first.end => Self::Found(range.start),
            value if value < first.end || range.end - range.start == 1 => Self::Absent,
            value => Self::Later(value),
        }
    }
}

/// The state of a binary search for the last index at which a predicate is true. If it is true nowhere, the search ends
/// at the first index.
#[derive(Clone, Copy, Default)]
pub(crate) struct Bisection {
    pub(crate) first: u64,
    len: u64,
}

impl Bisection {
    #[inline(always)]
    pub(super) fn new(range: Range<u64>) -> Self {
        Self { first: range.start, len: range.end.wrapping_sub(range.start) }
    }

    /// Returns whether more than one index remains, so that the search needs another step.
    #[inline(always)]
    pub(crate) fn is_open(&self) -> bool {
        self.len > 1
    }

    /// Returns the index that the next step tests.
    #[inline(always)]
    pub(crate) fn middle(&self) -> u64 {
        self.first.wrapping_add(self.len / 2)
    }

    #[inline(always)]
    pub(crate) fn halve(&mut self, true_at_middle: bool) {
        self.first = select_unpredictable(true_at_middle, self.middle(), self.first);
        self.len -= self.len / 2;
    }

    /// Runs the search to its end, and returns the index. `predicate` must be true up to some index and false after it.
    #[inline(always)]
    pub(crate) fn finish(mut self, predicate: impl Fn(u64) -> bool) -> u64 {
        while self.is_open() {
            self.halve(predicate(self.middle()));
        }
        self.first
    }
}

/// A binary search among the values that have the same high part as the target. Their low parts are increasing.
#[derive(Clone, Copy, Default)]
pub(crate) struct Candidates {
    pub(crate) indexes: Bisection,
    /// The bit position at which the low part of index 0 would be.
    origin: u64,
    width: u32,
    target: u64,
}

impl Candidates {
    /// Starts a search for the low part `target` among `indexes`, which may be empty but must not end before its start.
    #[inline(always)]
    pub(super) fn new(indexes: Range<u64>, origin: u64, width: u32, target: u64) -> Self {
        Self { indexes: Bisection::new(indexes), origin, width, target }
    }

    #[inline(always)]
    fn position(&self, index: u64) -> u64 {
        self.origin.wrapping_add(index.wrapping_mul(self.width.into()))
    }

    #[inline(always)]
    fn low_part(&self, bits: &Section, index: u64) -> u64 {
        bits.bits(self.position(index), self.width)
    }

    #[inline(always)]
    pub(crate) fn prefetch_middle(&self, bits: &Section) {
        bits.prefetch(self.position(self.indexes.middle()) / 8);
    }

    #[inline(always)]
    pub(crate) fn halve(&mut self, bits: &Section) {
        self.indexes.halve(self.low_part(bits, self.indexes.middle()) <= self.target);
    }

    /// Returns the index of the target, or `None` if it is absent. The binary search must have finished.
    #[inline(always)]
    pub(crate) fn outcome(&self, bits: &Section) -> Option<u64> {
        let is_found = (self.indexes.len > 0) & (self.low_part(bits, self.indexes.first) == self.target);
        is_found.then_some(self.indexes.first)
    }

    /// Runs the search to its end, and returns the index of the target, or `None` if it is absent.
    #[inline(always)]
    pub(crate) fn finish(mut self, bits: &Section) -> Option<u64> {
        /// The number of candidates above which they are prefetched. Frequent words have small ids, so hundreds may
        /// share a high part, and each step would wait for its own cache line.
        const PREFETCH_THRESHOLD: u64 = 64;
        const PARTS: u64 = 16;
        if self.indexes.len > PREFETCH_THRESHOLD {
            for part in 0..PARTS {
                bits.prefetch(self.position(self.indexes.first.wrapping_add(part * (self.indexes.len / PARTS))) / 8);
            }
        }
        while self.indexes.is_open() {
            self.halve(bits);
        }
        self.outcome(bits)
    }
}

/// A non-decreasing sequence that supports a staged search. A searched range must be non-empty and strictly increasing.
pub(crate) trait Searchable {
    /// The position of a range's start, as far as the sequence's samples locate it.
    type Start: Copy + Default;
    /// The position near a target value, as far as the sequence's samples locate it.
    type Near: Copy + Default;

    /// Prefetches the entry that [`Self::approach_range`] reads.
    fn prefetch_entry(&self, index: u64);

    /// Locates the range that starts at index `first`, and prefetches for [`Self::start_search`].
    fn approach_range(&self, first: u64) -> Self::Start;

    /// Starts a search for the value that is `gap` above the value before `range`. It goes only as far as it can
    /// without another cache miss.
    fn start_search(&self, cpu: impl Cpu, start: &Self::Start, range: &Range<u64>, gap: u64) -> SearchStart;

    /// Returns a binary search over the samples, for the last one that [`Self::is_before`] `value`. Prefetches those
    /// samples.
    fn samples(&self, range: &Range<u64>, value: u64) -> Bisection;

    /// Returns whether the sample with this number lies before `value`.
    fn is_before(&self, sample: u64, value: u64) -> bool;

    /// Locates `value` from the last `sample` before it, and prefetches for [`Self::candidates`]. Also returns an
    /// estimate of the value's index.
    fn approach_value(&self, sample: u64, value: u64) -> (Self::Near, u64);

    /// Returns the values in `range` that have the same high part as `value`.
    fn candidates(&self, cpu: impl Cpu, near: &Self::Near, range: &Range<u64>, value: u64) -> Candidates;

    /// Returns the section that holds the low parts of the values.
    fn low_bits(&self) -> &Section;

    /// Returns the index of `value` in `range`, or `None` if it is absent. `on_estimate` is called early with an
    /// estimate of that index, so that the caller can prefetch.
    #[inline(always)]
    fn find_ahead(&self, cpu: impl Cpu, range: &Range<u64>, value: u64, on_estimate: impl FnOnce(u64)) -> Option<u64> {
        let sample = self.samples(range, value).finish(|sample| self.is_before(sample, value));
        let (near, guess) = self.approach_value(sample, value);
        on_estimate(guess);
        self.candidates(cpu, &near, range, value).finish(self.low_bits())
    }

    #[inline(always)]
    fn find(&self, cpu: impl Cpu, range: Range<u64>, value: u64) -> Option<u64> {
        if range.is_empty() { None } else { self.find_ahead(cpu, &range, value, |_| ()) }
    }
}
