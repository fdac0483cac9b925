//! Searches in unary-coded high bits and fixed-width low bits, shared by both Elias-Fano forms.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::cpu::Cpu;
use crate::file::Section;
use crate::width::mask;

/// The whole bytes that one load gives, at whichever bit it starts.
pub(super) const LOAD_BITS: u32 = 56;

/// What the first value of a range tells about a search in it.
pub(crate) enum Outlook {
    Absent,
    Found(u64),
    /// What is sought may be later in the range, as this value.
    Later(u64),
}

impl Outlook {
    /// `first` goes from the value before `range` to its first value. Most ranges have no other.
    #[inline(always)]
    pub(crate) fn after(first: Range<u64>, range: &Range<u64>, gap: u64) -> Self {
        match first.start.wrapping_add(gap) {
            value if value == first.end => Self::Found(range.start),
            value if value < first.end || range.end - range.start == 1 => Self::Absent,
            value => Self::Later(value),
        }
    }
}

/// The most strides that a select takes. A scan that would go further gives position 0.
const MOST_STRIDES: usize = 6;

/// The position of the bit equal to `ONE` that has `rank` of its kind between `start` and itself.
///
/// It takes 256 bits at a stride, which is nearly always enough. A loop over words would mispredict its
/// end on most calls.
#[inline(always)]
pub(super) fn select<const ONE: bool>(cpu: impl Cpu, bits: &Section, start: u64, rank: u64) -> u64 {
    /// A one in each of four 16-bit lanes. Multiplying by it sums each lane with those below.
    const LANES: u64 = 0x0001_0001_0001_0001;
    /// Keeps a rank from a damaged file within a lane. No real one is larger.
    const RANK_MASK: u64 = 0xFFF;
    let flip = if ONE { 0 } else { u64::MAX };
    let mut byte = start / 8;
    let mut window = bits.window::<32>(byte);
    let before_start = (u64::from(window[0]) ^ flip) & mask((start % 8) as u32);
    let mut rank = (rank & RANK_MASK) + u64::from(before_start.count_ones());
    for _ in 0..MOST_STRIDES {
        let counts = if ONE { cpu.count_ones(window) } else { 64 * LANES - cpu.count_ones(window) };
        let totals = counts.wrapping_mul(LANES);
        if rank < totals >> 48 {
            // A lane keeps its top bit if the words up to its own hold no more than `rank`.
            let passed = (((rank | 0x8000) * LANES) - totals) & (0x8000 * LANES);
            let word = passed.count_ones() % 4;
            let bits = u64::from_le_bytes(window.as_chunks().0[word as usize]) ^ flip;
            let before_word = totals << 16 >> (16 * word) & 0xFFFF;
            let within = cpu.select(bits, (rank - before_word) as u32);
            return (byte * 8).wrapping_add((64 * word + within).into());
        }
        rank -= totals >> 48;
        byte = (byte + 32) & (u64::MAX / 8);
        window = bits.window(byte);
    }
    0
}

/// The position of the first one at or after `start`, or the end of the section.
#[inline(always)]
pub(super) fn next_one(bits: &Section, mut start: u64) -> u64 {
    loop {
        let word = bits.bits(start, LOAD_BITS);
        if word != 0 || start / 8 >= bits.len() {
            return start.wrapping_add(word.trailing_zeros().into());
        }
        start += u64::from(LOAD_BITS);
    }
}

/// The number of consecutive ones from `start` on, counted up to about `enough`.
#[inline(always)]
pub(super) fn run_of_ones(bits: &Section, start: u64, enough: u64) -> u64 {
    let mut run = 0;
    loop {
        let ones = u64::from(bits.bits(start.wrapping_add(run), LOAD_BITS).trailing_ones());
        run += ones;
        if ones < LOAD_BITS.into() || run >= enough {
            return run;
        }
    }
}

/// The last index in `range`, which is not empty, where `holds`; or its start if there is none.
/// `holds` is true up to some index and false after it.
#[inline(always)]
pub(super) fn last_where(range: Range<u64>, holds: impl Fn(u64) -> bool) -> u64 {
    let mut base = range.start;
    let mut len = range.end.wrapping_sub(range.start);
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
