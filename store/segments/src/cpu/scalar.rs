//! Portable scalar implementations of the SIMD routines. They define the expected results.
//!
//! On x86-64 they serve old processors only, and stay out of line: unrolled into every caller they would double the
//! crate's compile time.

use super::{Cpu, DOT_BLOCK, TagLimit};

#[derive(Clone, Copy)]
pub(crate) struct Scalar;

impl Scalar {
    // Out of line, so that callers hold no copy of a body that most machines never run.
    #[inline(never)]
    pub(crate) fn run<R>(self, body: impl FnOnce(Self) -> R) -> R {
        body(self)
    }
}

impl Cpu for Scalar {
    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline)]
    fn select(self, word: u64, mut rank: u32) -> u32 {
        if rank >= word.count_ones() {
            return 64;
        }
        let mut position = 0;
        for width in [32, 16, 8, 4, 2, 1] {
            let ones = ((word >> position) & ((1 << width) - 1)).count_ones();
            if rank >= ones {
                rank -= ones;
                position += width;
            }
        }
        position
    }

    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline)]
    fn count_ones(self, words: &[u8; 32]) -> u64 {
        let mut counts = 0;
        for (lane, &word) in words.as_chunks().0.iter().enumerate() {
            counts |= u64::from(u64::from_le_bytes(word).count_ones()) << (16 * lane);
        }
        counts
    }

    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline)]
    fn match_tags(self, halves: [&[u8; 17]; 2], shift: u32, tag: u16) -> u32 {
        let mut matches = 0;
        for lane in 0..16 {
            let bytes = &halves[lane / 8][lane % 8 * 2..];
            let found = (u32::from_le_bytes([bytes[0], bytes[1], bytes[2], 0]) >> shift) as u16;
            matches |= u32::from(found == tag) << lane;
        }
        matches
    }

    /// Returns how many of sixteen hash tags come after the last one that equals a wanted tag, capped at a given limit.
    /// It is always inlined, because it is most of the work of a search in the `line` model layout.
    #[inline(always)]
    fn tag_from_end(self, tags: &[u8; 32], tag: u16, limit: TagLimit) -> u32 {
        let mut equal = 0u16;
        for (lane, &bytes) in tags.as_chunks().0.iter().enumerate() {
            equal |= u16::from(u16::from_le_bytes(bytes) == tag) << lane;
        }
        (equal | limit.tag_mask_bit).leading_zeros()
    }

    #[inline]
    fn list_true(self, flags: &[bool], out: &mut [u16]) -> usize {
        let mut len = 0;
        for (index, &flag) in flags.iter().enumerate() {
            out[len] = index as u16;
            len += usize::from(flag);
        }
        len
    }

    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline)]
    fn sum_prefix(self, bytes: &[u8; 32], count: usize) -> (u32, u32) {
        let mut sum = 0;
        let mut high_bits = 0;
        for (lane, &byte) in bytes.iter().take(count).enumerate() {
            sum += u32::from(byte);
            high_bits |= u32::from(byte >> 7) << lane;
        }
        (sum, high_bits)
    }

    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline)]
    fn unpack(self, bytes: &[u8; 32], width: u32) -> [u32; 8] {
        let width = width.min(super::MAX_UNPACK_BITS) as usize;
        std::array::from_fn(|lane| {
            let word = u32::from_le_bytes(std::array::from_fn(|byte| bytes[lane * width / 8 + byte]));
            word >> (lane * width % 8) & ((1 << width) - 1)
        })
    }

    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline)]
    fn accumulate(self, gaps: &mut [[u32; 8]], mut base: u32) {
        for gap in gaps.as_flattened_mut() {
            base = base.wrapping_add(*gap);
            *gap = base;
        }
    }

    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline)]
    fn ungroup(self, control: u8, bytes: &[u8; 16]) -> [u32; 4] {
        let mut values = [0; 4];
        let mut start = 0;
        for (lane, value) in values.iter_mut().enumerate() {
            let len = usize::from(control >> (2 * lane) & 3) + 1;
            *value = bytes[start..start + len].iter().rev().fold(0, |value, &byte| value << 8 | u32::from(byte));
            start += len;
        }
        values
    }

    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline)]
    fn rank(self, ids: &[u32; 8], id: u32) -> usize {
        ids.iter().filter(|&&other| other < id).count()
    }

    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline)]
    fn common(self, ids: [&[u32; 8]; 2], counts: [&[u32; 8]; 2], out: [&mut [u32; 8]; 2]) -> usize {
        let mut len = 0;
        for (id, &count) in ids[0].iter().zip(counts[0]) {
            if let Some(other) = ids[1].iter().position(|other| other == id) {
                out[0][len] = count;
                out[1][len] = counts[1][other];
                len += 1;
            }
        }
        len
    }

    #[inline]
    fn dot(self, a: &[[i8; DOT_BLOCK]], b: &[[i8; DOT_BLOCK]]) -> i32 {
        a.as_flattened().iter().zip(b.as_flattened()).map(|(&a, &b)| i32::from(a) * i32::from(b)).sum()
    }
}

/// Returns whether a byte separates tokens: a space, a tab, CR or LF.
#[inline(always)]
pub fn is_separator(byte: u8) -> bool {
    const SEPARATORS: u64 = 1 << b' ' | 1 << b'\t' | 1 << b'\r' | 1 << b'\n';
    byte <= b' ' && SEPARATORS >> byte & 1 == 1
}

/// Returns a mask of the first 64 bytes of `text`, with a bit set for each token separator (space, tab, CR or LF) and
/// each position past the end.
#[inline]
pub(crate) fn separators(text: &[u8]) -> u64 {
    let mut inside = 0;
    for (lane, &byte) in text.iter().take(64).enumerate() {
        inside |= u64::from(!is_separator(byte)) << lane;
    }
    !inside
}
