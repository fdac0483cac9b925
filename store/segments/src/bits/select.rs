//! Searches in unary-coded high bits and fixed-width low bits, shared by both Elias-Fano forms.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::mask;
use crate::cpu::Cpu;
use crate::file::Section;

/// The most words that a select scans. Both forms keep their scans shorter, so only damage gets here.
const LONGEST_SCAN: usize = 24;

/// The position of the bit equal to `ONE` that has `rank` of its kind between `start` and itself.
#[inline(always)]
pub(super) fn select<const ONE: bool>(cpu: impl Cpu, bits: &Section, start: u64, mut rank: u64) -> u64 {
    let load = |index: u64| if ONE { bits.u64(index) } else { !bits.u64(index) };
    let mut index = start / 64;
    let mut word = load(index) & !mask((start % 64) as u32);
    for _ in 0..LONGEST_SCAN {
        let count = u64::from(word.count_ones());
        if rank < count {
            break;
        }
        rank -= count;
        index += 1;
        word = load(index);
    }
    index.wrapping_mul(64).wrapping_add(cpu.select(word, rank as u32).into())
}

/// The position of the first one at or after `start`, or the end of the section.
#[inline(always)]
pub(super) fn next_one(bits: &Section, mut start: u64) -> u64 {
    loop {
        let word = bits.bits(start, 56);
        if word != 0 || start / 8 >= bits.len() {
            return start.wrapping_add(word.trailing_zeros().into());
        }
        start += 56;
    }
}

/// The number of consecutive ones from `start` on, counted up to about `enough`.
#[inline(always)]
pub(super) fn run_of_ones(bits: &Section, start: u64, enough: u64) -> u64 {
    let mut run = 0;
    loop {
        let ones = u64::from(bits.bits(start.wrapping_add(run), 56).trailing_ones());
        run += ones;
        if ones < 56 || run >= enough {
            return run;
        }
    }
}

/// The last index in `range`, which is not empty, where `holds`; or its start if there is none.
/// `holds` is true up to some index and false after it.
#[inline(always)]
pub(super) fn last_where(range: Range<u64>, holds: impl Fn(u64) -> bool) -> u64 {
    let (mut base, mut len) = (range.start, range.end.wrapping_sub(range.start));
    while len > 1 {
        let middle = base.wrapping_add(len / 2);
        base = select_unpredictable(holds(middle), middle, base);
        len -= len / 2;
    }
    base
}

/// The index in `range` of `value`, among increasing `width`-bit fields that begin at bit `start`.
#[inline(always)]
pub(super) fn find_low(bits: &Section, start: u64, width: u32, range: Range<u64>, value: u64) -> Option<u64> {
    if range.is_empty() {
        return None;
    }
    let low = |index: u64| bits.bits(start.wrapping_add(index.wrapping_mul(width.into())), width);
    let index = last_where(range, |index| low(index) <= value);
    (low(index) == value).then_some(index)
}
