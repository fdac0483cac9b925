//! Searches for a value in a range of a sequence, in stages. Each stage prefetches for the next, so many searches
//! overlap their cache misses if they run each stage together.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::cpu::Cpu;
use crate::file::Section;

/// The outcome of the first stage of a search for a value in a range of an Elias-Fano sequence. That stage looks only
/// at the start of the range.
pub(crate) enum SearchStart {
    /// The target value is not in the searched range of the sequence.
    Absent,
    /// The target value was found at this index of the sequence.
    Found(u64),
    /// The start of the searched range did not decide the search, so later stages must look in the rest of it. Holds
    /// the target as an absolute value, no longer as a gap from the value before the range.
    Later(u64),
}

impl SearchStart {
    /// Decides a search of an index range from its first value alone, which is the only value in most ranges. The pair
    /// `first` holds the value before the range and its first value. The wanted value exceeds the former by the
    /// difference `gap`.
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

    /// Returns whether the binary search has more than one index left, and so needs another step.
    #[inline(always)]
    pub(crate) fn is_open(&self) -> bool {
        self.len > 1
    }

    /// Returns the midpoint of the remaining indexes, which the next step of the binary search tests.
    #[inline(always)]
    pub(crate) fn middle(&self) -> u64 {
        self.first.wrapping_add(self.len / 2)
    }

    #[inline(always)]
    pub(crate) fn halve(&mut self, true_at_middle: bool) {
        self.first = select_unpredictable(true_at_middle, self.middle(), self.first);
        self.len -= self.len / 2;
    }

    /// Runs the binary search to its end, and returns the last index at which the callback `predicate` is true, or the
    /// first index if there is none. `predicate` must be true up to some index and false after it.
    #[inline(always)]
    pub(crate) fn finish(mut self, predicate: impl Fn(u64) -> bool) -> u64 {
        while self.is_open() {
            self.halve(predicate(self.middle()));
        }
        self.first
    }
}

/// The last stage of a search in an Elias-Fano sequence: a binary search among the values that have the same high part
/// as the target. Their low parts are increasing.
#[derive(Clone, Copy, Default)]
pub(crate) struct Candidates {
    pub(crate) indexes: Bisection,
    /// The bit position from which the Elias-Fano low parts are addressed: that of value `i` is at
    /// `origin + i * width`, where `width` is the number of bits in a low part.
    origin: u64,
    width: u32,
    target: u64,
}

impl Candidates {
    /// Starts a binary search for the value whose Elias-Fano low part is `target`, among the values in the index range
    /// `indexes`. That range may be empty but must not end before its start.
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

    /// Returns the result of a finished binary search: the target value's index in the sequence, or `None` if it is
    /// absent.
    #[inline(always)]
    pub(crate) fn outcome(&self, bits: &Section) -> Option<u64> {
        let is_found = (self.indexes.len > 0) & (self.low_part(bits, self.indexes.first) == self.target);
        is_found.then_some(self.indexes.first)
    }

    /// Runs the binary search over Elias-Fano low parts to its end. Returns the target value's index in the sequence,
    /// or `None` if it is absent.
    #[inline(always)]
    pub(crate) fn finish(mut self, bits: &Section) -> Option<u64> {
        /// The number of values above which a binary search first prefetches across them. Frequent words have small
        /// ids, so hundreds may share an Elias-Fano high part, and each step would wait for its own cache line.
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

/// A non-decreasing Elias-Fano sequence that can be searched in stages, each of which prefetches for the next. A
/// searched range must be non-empty and strictly increasing.
pub(crate) trait Searchable {
    /// The sampled position (a skip pointer or a block) from which a search decodes the first value of an index range.
    type Start: Copy + Default;
    /// The sampled position (a skip pointer or a block) from which a search scans for its target value.
    type Near: Copy + Default;

    /// Prefetches the skip pointer or directory entry that locates value `index`, which [`Self::approach_range`] reads.
    fn prefetch_entry(&self, index: u64);

    /// Returns the sampled position from which to decode the values that start at index `first`, and prefetches their
    /// bits for [`Self::start_search`].
    fn approach_range(&self, first: u64) -> Self::Start;

    /// Starts a search of an index range for the value that exceeds the one before the range by the difference `gap`.
    /// It goes only as far as it can without another cache miss.
    fn start_search(&self, cpu: impl Cpu, start: &Self::Start, range: &Range<u64>, gap: u64) -> SearchStart;

    /// Returns a binary search over the sequence's samples (skip pointers or blocks), for the last one that starts
    /// before the wanted value ([`Self::is_before`]). Prefetches those samples.
    fn samples(&self, range: &Range<u64>, value: u64) -> Bisection;

    /// Returns whether sample number `sample` (a skip pointer or a block) starts before the wanted value in the sorted
    /// sequence.
    fn is_before(&self, sample: u64, value: u64) -> bool;

    /// Returns the position from which to scan for a wanted value of the sorted sequence, given the last `sample` (skip
    /// pointer or block) before it, and an estimate of the value's index. Prefetches the bits that [`Self::candidates`]
    /// reads.
    fn approach_value(&self, sample: u64, value: u64) -> (Self::Near, u64);

    /// Returns a binary search for `value` among the values in the index `range` that share its Elias-Fano high part.
    fn candidates(&self, cpu: impl Cpu, near: &Self::Near, range: &Range<u64>, value: u64) -> Candidates;

    /// Returns the file section that holds the low bits of each value in the Elias-Fano sequence.
    fn low_bits(&self) -> &Section;

    /// Returns the index of a value within an index range of the sorted sequence, or `None` if it is absent. The
    /// callback `on_estimate` is called early with an estimate of that index, so that the caller can prefetch.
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
