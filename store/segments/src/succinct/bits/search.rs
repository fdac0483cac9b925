//! The search for a value in a range of a sequence, in stages. Each stage starts the loads of the next, so many searches
//! overlap if they take each stage together.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::cpu::Cpu;
use crate::file::Section;

/// What the first value of a range tells about a search in it.
pub(crate) enum CostEstimate {
    Absent,
    Found(u64),
    /// What is sought may be later in the range, as this value.
    Later(u64),
}

impl CostEstimate {
    /// `first` goes from the value before `range` to its first value. Most ranges have no other.
    #[inline(always)]
    pub(super) fn after(first: Range<u64>, range: &Range<u64>, gap: u64) -> Self {
        match first.start.wrapping_add(gap) {
            value if value == first.end => Self::Found(range.start),
            value if value < first.end || range.end - range.start == 1 => Self::Absent,
            value => Self::Later(value),
        }
    }
}

/// A binary search for the last index at which something holds. It ends at its first index if that holds nowhere.
#[derive(Clone, Copy, Default)]
pub(crate) struct Bisection {
    pub(crate) first: u64,
    len: u64,
}

impl Bisection {
    #[inline(always)]
    pub(super) fn of(range: Range<u64>) -> Self {
        Self { first: range.start, len: range.end.wrapping_sub(range.start) }
    }

    #[inline(always)]
    pub(crate) fn is_open(&self) -> bool {
        self.len > 1
    }

    /// The index that the next halving asks about.
    #[inline(always)]
    pub(crate) fn middle(&self) -> u64 {
        self.first.wrapping_add(self.len / 2)
    }

    #[inline(always)]
    pub(crate) fn halve(&mut self, holds_at_middle: bool) {
        self.first = select_unpredictable(holds_at_middle, self.middle(), self.first);
        self.len -= self.len / 2;
    }

    /// `holds` is true up to some index and false after it.
    #[inline(always)]
    pub(crate) fn finish(mut self, holds: impl Fn(u64) -> bool) -> u64 {
        while self.is_open() {
            self.halve(holds(self.middle()));
        }
        self.first
    }
}

/// The values that have the high part of the one that is sought. Their low parts increase.
#[derive(Clone, Copy, Default)]
pub(crate) struct Candidates {
    pub(crate) indexes: Bisection,
    /// The bit where the low part of index 0 would be.
    origin: u64,
    width: u32,
    sought: u64,
}

impl Candidates {
    /// `indexes` may be empty, but does not end before its start.
    #[inline(always)]
    pub(super) fn new(indexes: Range<u64>, origin: u64, width: u32, sought: u64) -> Self {
        Self { indexes: Bisection::of(indexes), origin, width, sought }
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
        self.indexes.halve(self.low_part(bits, self.indexes.middle()) <= self.sought);
    }

    /// The index of the value, once the bisection has ended.
    #[inline(always)]
    pub(crate) fn outcome(&self, bits: &Section) -> Option<u64> {
        let is_found = (self.indexes.len > 0) & (self.low_part(bits, self.indexes.first) == self.sought);
        is_found.then_some(self.indexes.first)
    }

    /// The rest of a single search.
    #[inline(always)]
    pub(crate) fn finish(mut self, bits: &Section) -> Option<u64> {
        /// The ids of frequent words are small, so hundreds may share a high part. Each halving would wait for its own line.
        const LONG: u64 = 64;
        const PARTS: u64 = 16;
        if self.indexes.len > LONG {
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

/// A non-decreasing sequence whose ranges increase strictly. A range that is searched is not empty.
pub(crate) trait Searchable {
    /// What the samples of the sequence say about the start of a range.
    type Start: Copy + Default;
    /// What they say about a value.
    type Near: Copy + Default;

    /// Starts loading what [`Self::approach_range`] reads.
    fn prefetch_entry(&self, index: u64);

    fn approach_range(&self, first: u64) -> Self::Start;

    /// Searches for `gap` more than the value before `range`, as far as that takes no further load.
    fn start_search(&self, cpu: impl Cpu, start: &Self::Start, range: &Range<u64>, gap: u64) -> CostEstimate;

    /// The samples among which the last that [`Self::is_before`] a value is. Starts loading them.
    fn samples(&self, range: &Range<u64>, value: u64) -> Bisection;

    fn is_before(&self, sample: u64, value: u64) -> bool;

    /// Takes that last sample. Also guesses the index of the value.
    fn approach_value(&self, sample: u64, value: u64) -> (Self::Near, u64);

    fn candidates(&self, cpu: impl Cpu, near: &Self::Near, range: &Range<u64>, value: u64) -> Candidates;

    /// Where the candidates' low parts are.
    fn low_bits(&self) -> &Section;

    /// The index of `value` in `range`. `guessed` is told about where that is, before the loads have arrived.
    #[inline(always)]
    fn find_ahead(&self, cpu: impl Cpu, range: &Range<u64>, value: u64, guessed: impl FnOnce(u64)) -> Option<u64> {
        let sample = self.samples(range, value).finish(|sample| self.is_before(sample, value));
        let (near, guess) = self.approach_value(sample, value);
        guessed(guess);
        self.candidates(cpu, &near, range, value).finish(self.low_bits())
    }

    #[inline(always)]
    fn find(&self, cpu: impl Cpu, range: Range<u64>, value: u64) -> Option<u64> {
        if range.is_empty() { None } else { self.find_ahead(cpu, &range, value, |_| ()) }
    }
}
