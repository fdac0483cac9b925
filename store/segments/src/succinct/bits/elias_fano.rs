//! A non-decreasing sequence in Elias-Fano coding.
//!
//! | section  | content                                                               |
//! |----------|-----------------------------------------------------------------------|
//! | `params` | length, width of the low part                                         |
//! | `low`    | the low part of each value                                            |
//! | `high`   | for value `i`, a one at bit `i` + its high part                       |
//! | `ones`   | [`Packed`]: the high part of every 128th value, and of the last       |
//! | `zeros`  | [`Packed`]: how many values have a high part below each 512th number  |
//!
//! With both kinds of sample no select scans much more than 1,000 bits, however skewed the gaps are.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::search::{Bisection, Candidates, SearchStart, Searchable};
use super::select::{LOAD_BITS, next_one, run_of_ones, select};
use super::{BitWriter, Packed};
use crate::cpu::Cpu;
use crate::cpu::width::{mask, width_of};
use crate::error::FormatError;
use crate::file::{Scope, Section, Sections};
use crate::scratch::Scratch;

const ONES_STEP: u64 = 128;
const ZEROS_STEP: u64 = 512;

pub(crate) struct EliasFano {
    len: u64,
    low_width: u32,
    last_high_part: u64,
    low: Section,
    high: Section,
    ones: Packed,
    zeros: Packed,
}

/// Returns the number of values and the last value, which is 0 if there are none.
fn len_and_last(values: impl Iterator<Item = u64>) -> (u64, u64) {
    values.fold((0, 0), |(len, _), value| (len + 1, value))
}

impl EliasFano {
    pub(crate) fn build(scratch: &Scratch, values: impl Iterator<Item = u64> + Clone) -> Sections {
        let (len, last) = len_and_last(values.clone());
        let low_width = width_of(last / len.max(1)).saturating_sub(1).min(LOAD_BITS);
        let [mut low, mut high, mut ones, mut zeros] = [(); 4].map(|()| BitWriter::new(scratch));
        let ones_width = width_of(last >> low_width);
        let zeros_width = width_of(len);
        let mut previous = 0;
        let mut zero_samples = 0;
        for (value, index) in values.zip(0..) {
            let high_part = value >> low_width;
            low.push(value & mask(low_width), low_width);
            high.push_unary(high_part - previous);
            if index % ONES_STEP == 0 {
                ones.push(high_part, ones_width);
            }
            while zero_samples * ZEROS_STEP <= high_part {
                zeros.push(index, zeros_width);
                zero_samples += 1;
            }
            previous = high_part;
        }
        ones.push(previous, ones_width);
        zeros.push(len, zeros_width);
        // A closing zero ends the last run of ones.
        high.push(0, 1);
        Sections::with_params(&[len, low_width.into()])
            .spool("low", low.finish())
            .spool("high", high.finish())
            .nest("ones", Packed::sections(len.div_ceil(ONES_STEP) + 1, ones_width, ones))
            .nest("zeros", Packed::sections(zero_samples + 1, zeros_width, zeros))
    }

    pub(crate) fn open(scope: &Scope) -> Result<Self, FormatError> {
        let [len, low_width] = scope.params()?;
        let high = scope.section("high")?;
        scope.ensure(low_width <= LOAD_BITS.into() && len <= high.len() * 8)?;
        let ones = Packed::open(&scope.nested("ones"))?;
        Ok(Self {
            len,
            low_width: low_width as u32,
            last_high_part: ones.get(ones.len().wrapping_sub(1)),
            low: scope.section("low")?,
            high,
            ones,
            zeros: Packed::open(&scope.nested("zeros"))?,
        })
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// Returns the closest sampled position (skip pointer) at or before the 1 bit of value `index` in the unary-coded
    /// high bits. Both the samples of ones and those of zeros are considered.
    #[inline(always)]
    fn sample_before(&self, index: u64) -> Sample {
        let sample = index / ONES_STEP;
        let zeros = self.ones.get_narrow(sample);
        let next_zeros = self.ones.get_narrow(sample + 1);
        if next_zeros.wrapping_sub(zeros) > ZEROS_STEP {
            let samples = zeros / ZEROS_STEP..next_zeros / ZEROS_STEP + 1;
            let closer = Bisection::new(samples).finish(|sample| self.zeros.get_narrow(sample) <= index);
            if closer > zeros / ZEROS_STEP {
                return Sample { ones: self.zeros.get_narrow(closer), zeros: closer.wrapping_mul(ZEROS_STEP) };
            }
        }
        Sample { ones: sample * ONES_STEP, zeros }
    }

    /// Returns the position of the 1 bit that encodes value `index` in the unary-coded high bits of the Elias-Fano
    /// sequence.
    #[inline(always)]
    fn select_one(&self, cpu: impl Cpu, index: u64) -> u64 {
        self.select_from(cpu, self.sample_before(index), index)
    }

    #[inline(always)]
    fn select_from(&self, cpu: impl Cpu, sample: Sample, index: u64) -> u64 {
        select::<true>(cpu, &self.high, sample.position(), index.wrapping_sub(sample.ones))
    }

    /// Returns the sampled position from which to decode values `index` and `index + 1`, and prefetches their bits.
    /// This is the first half of [`Self::span`], and [`Self::span_from`] is the second.
    #[inline(always)]
    pub(crate) fn approach(&self, index: u64) -> Sample {
        let sample = self.sample_before(index);
        self.prefetch_high(sample);
        let low = index.wrapping_mul(self.low_width.into()) / 8;
        self.low.prefetch(low);
        self.low.prefetch(low + 12);
        sample
    }

    #[inline(always)]
    pub(crate) fn span_from(&self, cpu: impl Cpu, sample: Sample, index: u64) -> Range<u64> {
        self.span_and_position(cpu, sample, index).0
    }

    /// Prefetches the 512 unary-coded high bits from the position `sample` on, which a scan from there reads first.
    #[inline(always)]
    fn prefetch_high(&self, sample: Sample) {
        self.high.prefetch(sample.position() / 8);
        self.high.prefetch(sample.position() / 8 + 63);
    }

    #[inline(always)]
    fn low_part(&self, index: u64) -> u64 {
        self.low.bits(index.wrapping_mul(self.low_width.into()), self.low_width)
    }

    #[inline(always)]
    fn value(&self, index: u64, position: u64) -> u64 {
        position.wrapping_sub(index) << self.low_width | self.low_part(index)
    }

    #[inline(always)]
    pub(crate) fn get(&self, cpu: impl Cpu, index: u64) -> u64 {
        self.value(index, self.select_one(cpu, index))
    }

    /// Returns two consecutive values of the sequence as a range: value `index` to value `index + 1`.
    #[inline(always)]
    pub(crate) fn span(&self, cpu: impl Cpu, index: u64) -> Range<u64> {
        self.span_from(cpu, self.sample_before(index), index)
    }

    /// Returns values `index` and `index + 1` of the sequence as a range, and the position of the second value's 1 bit
    /// in the unary-coded high bits.
    #[inline(always)]
    fn span_and_position(&self, cpu: impl Cpu, sample: Sample, index: u64) -> (Range<u64>, u64) {
        let first = self.select_from(cpu, sample, index);
        let next = index.wrapping_add(1);
        let ahead = self.high.bits(first.wrapping_add(1), LOAD_BITS);
        let second = match ahead {
            0 => self.select_one(cpu, next),
            _ => first.wrapping_add(u64::from(ahead.trailing_zeros()) + 1),
        };
        (self.value(index, first)..self.value(next, second), second)
    }

    /// Returns a binary search for `value` among the consecutive values that share its Elias-Fano high part, within the
    /// index `range`. The caller ensures that such a run, if it exists, starts at `range.start`.
    #[inline(always)]
    fn candidates_from(&self, range: Range<u64>, value: u64) -> Candidates {
        let max_run = range.end.min(self.len).saturating_sub(range.start);
        let run = run_of_ones(&self.high, range.start.wrapping_add(value >> self.low_width), max_run).min(max_run);
        Candidates::new(range.start..range.start + run, 0, self.low_width, value & mask(self.low_width))
    }

    /// Calls the callback `visit` with the sequence's values in the given index range, in order. This is faster than
    /// reading each one separately.
    #[inline(always)]
    pub(crate) fn for_each(&self, cpu: impl Cpu, range: Range<u64>, mut visit: impl FnMut(u64)) {
        let mut position = self.select_one(cpu, range.start);
        for index in range.start..range.end.min(self.len) {
            position = next_one(&self.high, position);
            visit(self.value(index, position));
            position = position.wrapping_add(1);
        }
    }

    /// Estimates value `index` of the sequence without decoding it, by interpolating between the sampled values around
    /// it.
    #[inline(always)]
    pub(crate) fn estimate(&self, index: u64) -> u64 {
        let before = self.ones.get_narrow(index / ONES_STEP);
        let after = self.ones.get_narrow(index / ONES_STEP + 1);
        before.wrapping_add(after.wrapping_sub(before).wrapping_mul(index % ONES_STEP) / ONES_STEP) << self.low_width
    }

    /// Prefetches the skip pointer that locates value `index` in the high bits, which `prefetch(index)` reads.
    #[inline(always)]
    pub(crate) fn prefetch_entry(&self, index: u64) {
        self.ones.prefetch(index / ONES_STEP);
    }

    /// Prefetches the high and low bits that encode value `index`, ahead of a call to `get(index)`.
    #[inline(always)]
    pub(crate) fn prefetch(&self, index: u64) {
        let scan_start = self.ones.get_narrow(index / ONES_STEP).wrapping_add(index / ONES_STEP * ONES_STEP);
        self.high.prefetch(scan_start / 8);
        self.high.prefetch(scan_start / 8 + 63);
        self.low.prefetch(index.wrapping_mul(self.low_width.into()) / 8);
    }
}

/// A skip pointer into the unary-coded high bits of an Elias-Fano sequence: a bit position, given as the numbers of
/// ones and zeros before it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sample {
    ones: u64,
    zeros: u64,
}

impl Sample {
    #[inline(always)]
    fn position(self) -> u64 {
        self.ones.wrapping_add(self.zeros)
    }
}

/// Staged search in an Elias-Fano sequence. A range passed to `start_search` must not start at index 0, because the
/// value before it is read.
impl Searchable for EliasFano {
    type Start = Sample;
    type Near = Sample;

    #[inline(always)]
    fn prefetch_entry(&self, index: u64) {
        Self::prefetch_entry(self, index);
    }

    #[inline(always)]
    fn approach_range(&self, first: u64) -> Sample {
        self.approach(first.wrapping_sub(1))
    }

    /// Starts a search of an index range for the value that exceeds the one before the range by the difference `gap`.
    /// If that value is close to the range's start, finishes the search at once by scanning from there.
    #[inline(always)]
    fn start_search(&self, cpu: impl Cpu, start: &Sample, range: &Range<u64>, gap: u64) -> SearchStart {
        /// The most zeros in the unary-coded high bits that a search scans over from the start of its range. This many
        /// zeros and as many ones fit in one 256-bit stride of a select.
        const MAX_SCAN_ZEROS: u64 = 128;
        /// The longest index range that is searched by scanning from its start. The Elias-Fano low parts of so few
        /// values lie close to that of the first value, which has just been read.
        const MAX_SHORT_RANGE: u64 = 24;
        let (first, position) = self.span_and_position(cpu, *start, range.start - 1);
        let outcome = SearchStart::from_first_value(first.clone(), range, gap);
        let SearchStart::Later(value) = outcome else { return outcome };
        let zeros = (value >> self.low_width) - (first.end >> self.low_width);
        if zeros > MAX_SCAN_ZEROS || range.end - range.start > MAX_SHORT_RANGE {
            return outcome;
        }
        let start = match zeros.checked_sub(1) {
            Some(rank) => select::<false>(cpu, &self.high, position, rank).wrapping_add(1),
            None => position,
        };
        let first = start.wrapping_sub(value >> self.low_width);
        if !range.contains(&first) {
            return SearchStart::Absent;
        }
        self.candidates_from(first..range.end, value).finish(&self.low).map_or(SearchStart::Absent, SearchStart::Found)
    }

    /// Returns a binary search over the skip pointers that may lead to the wanted value: those taken at every 128th 1
    /// bit of the high bits, narrowed by the two taken at every 512th 0 bit that surround that value.
    #[inline(always)]
    fn samples(&self, _: &Range<u64>, value: u64) -> Bisection {
        let sample = (value >> self.low_width) / ZEROS_STEP;
        let first = self.zeros.get_narrow(sample) / ONES_STEP;
        let last = self.zeros.get_narrow(sample + 1).saturating_sub(1) / ONES_STEP;
        self.ones.prefetch(first);
        Bisection::new(first..last.max(first) + 1)
    }

    #[inline(always)]
    fn is_before(&self, sample: u64, value: u64) -> bool {
        self.ones.get_narrow(sample) < value >> self.low_width
    }

    #[inline(always)]
    fn approach_value(&self, sample: u64, value: u64) -> (Sample, u64) {
        let zeros = (value >> self.low_width) / ZEROS_STEP * ZEROS_STEP;
        let zeros_sample = Sample { ones: self.zeros.get_narrow(zeros / ZEROS_STEP), zeros };
        let ones_sample = Sample { ones: sample.wrapping_mul(ONES_STEP), zeros: self.ones.get_narrow(sample) };
        let near = select_unpredictable(ones_sample.ones > zeros_sample.ones, ones_sample, zeros_sample);
        self.prefetch_high(near);
        let guess = near.ones.wrapping_add(ONES_STEP / 2);
        self.low.prefetch(guess.wrapping_mul(self.low_width.into()) / 8);
        (near, guess)
    }

    #[inline(always)]
    fn candidates(&self, cpu: impl Cpu, near: &Sample, range: &Range<u64>, value: u64) -> Candidates {
        let high_part = value >> self.low_width;
        if high_part > self.last_high_part {
            return Candidates::default();
        }
        let start = match high_part.wrapping_sub(near.zeros).checked_sub(1) {
            Some(rank) => select::<false>(cpu, &self.high, near.position(), rank).wrapping_add(1),
            None => near.position(),
        };
        let first = start.wrapping_sub(high_part);
        // The run may start before the range. It extends into the range only if the range's first value has this high
        // part.
        if first < range.start && self.select_one(cpu, range.start).wrapping_sub(range.start) != high_part {
            return Candidates::default();
        }
        self.candidates_from(first.max(range.start)..range.end, value)
    }

    #[inline(always)]
    fn low_bits(&self) -> &Section {
        &self.low
    }
}
