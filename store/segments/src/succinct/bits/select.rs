//! Searches in unary-coded high bits, shared by both Elias-Fano forms.

use crate::cpu::Cpu;
use crate::cpu::width::mask;
use crate::file::Section;

/// The number of bits that one load is sure to provide from any bit position, rounded down to whole bytes.
pub(super) const LOAD_BITS: u32 = 56;

/// The maximum number of 256-bit strides that a select (a search for the nth set or clear bit) scans. A scan that would
/// go further returns position 0.
const MAX_STRIDES: usize = 6;

/// Returns the position of set bit number `rank` (counting from 0) at or after the bit position `start`. If the const
/// parameter `ONE` is false, it counts clear bits instead.
///
/// It scans 256 bits in each stride, and one stride is nearly always enough. A loop over words would mispredict its end
/// on most calls.
#[inline(always)]
pub(super) fn select<const ONE: bool>(cpu: impl Cpu, bits: &Section, start: u64, rank: u64) -> u64 {
    /// A one in each of four 16-bit lanes. Multiplying by it sums each lane with those below.
    const LANES: u64 = 0x0001_0001_0001_0001;
    /// A mask for the requested bit rank, so that one from a damaged file cannot overflow a 16-bit lane. No valid rank
    /// is larger.
    const RANK_MASK: u64 = 0xFFF;
    let flip = if ONE { 0 } else { u64::MAX };
    let mut byte = start / 8;
    let mut window = bits.window::<32>(byte);
    let before_start = (u64::from(window[0]) ^ flip) & mask((start % 8) as u32);
    let mut rank = (rank & RANK_MASK) + u64::from(before_start.count_ones());
    for _ in 0..MAX_STRIDES {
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

/// Returns the position of the first set bit at or after the bit position `start`, or a position past the section's end
/// if there is none.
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

/// Returns the number of consecutive set bits from the bit position `start`. Counting may stop once it has reached the
/// limit `enough`.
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
