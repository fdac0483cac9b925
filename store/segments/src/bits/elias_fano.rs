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
//! With both kinds of sample no select scans more than 640 bits, however skewed the gaps are.

use std::ops::Range;

use super::select::{find_low, last_where, next_one, run_of_ones, select};
use super::{BitWriter, Packed, mask, width_of};
use crate::cpu::Cpu;
use crate::error::FormatError;
use crate::file::{Scope, Section, Sections};
use crate::scratch::Scratch;

const ONES_STEP: u64 = 128;
const ZEROS_STEP: u64 = 512;

pub(crate) struct EliasFano {
    len: u64,
    low_width: u32,
    low: Section,
    high: Section,
    ones: Packed,
    zeros: Packed,
}

impl EliasFano {
    pub(crate) fn build(scratch: &Scratch, values: impl Iterator<Item = u64> + Clone) -> Sections {
        let (len, last) = values.clone().fold((0, 0), |(len, _), value| (len + 1, value));
        let low_width = width_of(last / u64::max(len, 1)).saturating_sub(1).min(56);
        let [mut low, mut high, mut ones, mut zeros] = [(); 4].map(|()| BitWriter::new(scratch));
        let (ones_width, zeros_width) = (width_of(last >> low_width), width_of(len));
        let (mut index, mut previous, mut zero_samples) = (0, 0, 0);
        values.for_each(|value| {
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
            (index, previous) = (index + 1, high_part);
        });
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
        scope.ensure(low_width <= 56 && len <= high.len() * 8)?;
        Ok(Self {
            len,
            low_width: low_width as u32,
            low: scope.section("low")?,
            high,
            ones: Packed::open(&scope.nested("ones"))?,
            zeros: Packed::open(&scope.nested("zeros"))?,
        })
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// The position in `high` of the one for value `index`.
    #[inline(always)]
    fn select_one(&self, cpu: impl Cpu, index: u64) -> u64 {
        let sample = index / ONES_STEP;
        let (mut ones, mut zeros) = (sample * ONES_STEP, self.ones.get(sample));
        let next_zeros = self.ones.get(sample + 1);
        if next_zeros.wrapping_sub(zeros) > ZEROS_STEP {
            let samples = zeros / ZEROS_STEP..next_zeros / ZEROS_STEP + 1;
            let closer = last_where(samples, |sample| self.zeros.get(sample) <= index);
            if closer > zeros / ZEROS_STEP {
                (ones, zeros) = (self.zeros.get(closer), closer.wrapping_mul(ZEROS_STEP));
            }
        }
        select::<true>(cpu, &self.high, ones.wrapping_add(zeros), index.wrapping_sub(ones))
    }

    /// The position in `high` where the ones of the values with `high_part` begin.
    #[inline(always)]
    fn bucket_start(&self, cpu: impl Cpu, high_part: u64) -> u64 {
        let sample = high_part / ZEROS_STEP;
        let (mut ones, mut zeros) = (self.zeros.get(sample), sample * ZEROS_STEP);
        let next_ones = self.zeros.get(sample + 1);
        if next_ones.wrapping_sub(ones) > ZEROS_STEP {
            let samples = ones / ONES_STEP..next_ones.div_ceil(ONES_STEP);
            let closer = last_where(samples, |sample| self.ones.get(sample) < high_part);
            if closer > ones / ONES_STEP {
                (ones, zeros) = (closer.wrapping_mul(ONES_STEP), self.ones.get(closer));
            }
        }
        let start = ones.wrapping_add(zeros);
        match high_part.wrapping_sub(zeros).checked_sub(1) {
            Some(rank) => select::<false>(cpu, &self.high, start, rank).wrapping_add(1),
            None => start,
        }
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

    /// From value `index` to the next.
    #[inline(always)]
    pub(crate) fn span(&self, cpu: impl Cpu, index: u64) -> Range<u64> {
        let (first, next) = (self.select_one(cpu, index), index.wrapping_add(1));
        let ahead = self.high.bits(first.wrapping_add(1), 56);
        let second = match ahead {
            0 => self.select_one(cpu, next),
            _ => first.wrapping_add(u64::from(ahead.trailing_zeros()) + 1),
        };
        self.value(index, first)..self.value(next, second)
    }

    /// The index of `value` in `range`, where the values increase strictly.
    #[inline(always)]
    pub(crate) fn find(&self, cpu: impl Cpu, range: Range<u64>, value: u64) -> Option<u64> {
        let high_part = value >> self.low_width;
        if high_part > self.ones.get(self.ones.len().wrapping_sub(1)) {
            return None;
        }
        let first = self.bucket_start(cpu, high_part).wrapping_sub(high_part).max(range.start);
        let room = range.end.min(self.len).checked_sub(first)?;
        // The run may have begun before the range. It goes on here only if this value is of it.
        if first == range.start && (room == 0 || self.select_one(cpu, first).wrapping_sub(first) != high_part) {
            return None;
        }
        let run = run_of_ones(&self.high, first.wrapping_add(high_part), room).min(room);
        find_low(&self.low, 0, self.low_width, first..first + run, value & mask(self.low_width))
    }

    /// Visits the values in `range` in order, faster than one `get` each.
    #[inline(always)]
    pub(crate) fn for_each(&self, cpu: impl Cpu, range: Range<u64>, mut visit: impl FnMut(u64)) {
        let mut position = self.select_one(cpu, range.start);
        for index in range.start..range.end.min(self.len) {
            position = next_one(&self.high, position);
            visit(self.value(index, position));
            position = position.wrapping_add(1);
        }
    }

    /// Starts loading the first part of what a search for `value` reads.
    #[inline(always)]
    pub(crate) fn prefetch_value(&self, value: u64) {
        let high_part = value >> self.low_width;
        self.high.prefetch(self.zeros.get(high_part / ZEROS_STEP).wrapping_add(high_part) / 8);
    }

    /// Starts loading what `get(index)` reads.
    #[inline(always)]
    pub(crate) fn prefetch(&self, index: u64) {
        self.high.prefetch(self.ones.get(index / ONES_STEP).wrapping_add(index) / 8);
        self.low.prefetch(index.wrapping_mul(self.low_width.into()) / 8);
    }
}
