//! Compresses sorted rows into bit-packed blocks, which take less than half the disk space of plain rows.
//!
//! A block is a sequence of 64-bit words: its first row verbatim, and then for each limb a header and that limb of the
//! other rows. The first limb is stored as its difference from the row before. The header tells how many low bits are
//! zero in all of them, and how many bits each has beyond those. A final padding word lets every load read two words.

use gramstore_segments::width_of;

/// The number of sorted rows in a full bit-packed block. Fewer would enlarge the index of blocks, and more would make
/// one large value widen more rows.
pub(super) const BLOCK_ROWS: usize = 1 << 8;

/// Compresses a flat array of sorted rows into one bit-packed block, and appends it to the output buffer. Each row is
/// the same given number of integers, and there must be at least one.
pub(super) fn encode(limbs: &[u64], width: usize, out: &mut Vec<u64>) {
    out.extend_from_slice(&limbs[..width]);
    let mut column = [0; BLOCK_ROWS];
    let column = &mut column[..limbs.len() / width - 1];
    for limb in 0..width {
        let pairs = limbs.chunks_exact(width).zip(limbs[width..].chunks_exact(width));
        for (slot, (before, row)) in column.iter_mut().zip(pairs) {
            *slot = row[limb] - if limb == 0 { before[0] } else { 0 };
        }
        encode_column(column, out);
    }
    out.push(0);
}

fn encode_column(values: &[u64], out: &mut Vec<u64>) {
    let used = values.iter().fold(0, |used, value| used | value);
    let shift = used.trailing_zeros() % 64;
    let bits = width_of(used >> shift) as usize;
    out.push(u64::from(shift) << 32 | bits as u64);
    let start = out.len();
    let len = (values.len() * bits).div_ceil(64);
    out.resize(start + len + 2, 0);
    let words = &mut out[start..];
    let mut pending = 0;
    for (value, at) in values.iter().zip(0..).map(|(value, index)| (value >> shift, index * bits)) {
        let wide = u128::from(value) << (at % 64) | u128::from(pending);
        words[at / 64] = wide as u64;
        words[at / 64 + 1] = (wide >> 64) as u64;
        pending = words[(at + bits) / 64];
    }
    out.truncate(start + len);
}

/// Decompresses the bit-packed block of sorted rows at the start of a slice into a flat array, with the given number of
/// integers per row.
pub(super) fn decode(words: &[u64], width: usize, limbs: &mut [u64]) {
    let (first, others) = limbs.split_at_mut(width);
    first.copy_from_slice(&words[..width]);
    let rows = others.len() / width;
    let mut words = &words[width..];
    for limb in 0..width {
        let (shift, bits) = ((words[0] >> 32) as u32, words[0] as u32 as usize);
        words = &words[1..];
        let mask = ((1u128 << bits) - 1) as u64;
        let mut sum = first[0];
        for (row, at) in others.chunks_exact_mut(width).zip((0..).map(|index| index * bits)) {
            let wide = u128::from(words[at / 64]) | u128::from(words[at / 64 + usize::from(bits > 0)]) << 64;
            let value = ((wide >> (at % 64)) as u64 & mask) << shift;
            sum = sum.wrapping_add(value);
            row[limb] = if limb == 0 { sum } else { value };
        }
        words = &words[(rows * bits).div_ceil(64)..];
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn rows_of_any_shape_come_back() {
        for seed in 0..500 {
            let mut rng = SmallRng::seed_from_u64(seed);
            let width = rng.random_range(2..7);
            let mut mask = || (u64::MAX.unbounded_shr(rng.random_range(0..70))) << (rng.random_range(0..3) * 20);
            let masks: Vec<u64> = (0..width).map(|_| mask()).collect();
            let len = rng.random_range(1..=BLOCK_ROWS);
            let mut rows: Vec<Vec<u64>> =
                (0..len).map(|_| masks.iter().map(|mask| rng.random::<u64>() & mask).collect()).collect();
            rows.sort();
            let mut words = Vec::new();
            encode(&rows.concat(), width, &mut words);
            let mut decoded = vec![1; len * width];
            decode(&words, width, &mut decoded);
            assert_eq!(decoded, rows.concat(), "seed {seed}");
        }
    }
}
