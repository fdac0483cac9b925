//! The instructions that differ between processors, chosen at run time.
//!
//! A hot function is generic over [`Cpu`] and always inlined. [`dispatch!`] compiles it once for
//! each implementation, so that the compiler may use the wider instruction set throughout.

#[cfg(target_arch = "x86_64")]
mod avx2;
pub(crate) mod hashing;
mod routine;
mod scalar;
#[cfg(target_arch = "x86_64")]
mod shuffles;
#[cfg(target_arch = "x86_64")]
mod sse2;
pub(crate) mod width;

#[cfg(target_arch = "x86_64")]
pub(crate) use avx2::Avx2;
pub(crate) use routine::{Generic, Routine};
pub(crate) use scalar::Scalar;
pub use scalar::is_separator;

/// The maximum width in bits for [`Cpu::unpack`]. A value of this width fits in four bytes at any bit offset.
pub(crate) const MAX_UNPACK_BITS: u32 = 25;

/// The number of vector components that the dot product, [`Cpu::dot`], processes at a time.
pub(crate) const DOT_BLOCK: usize = 32;

/// A cap, below 16, on the result of [`Cpu::tag_from_end`], which searches sixteen 16-bit hash tags from the end. It is
/// precomputed as a sentinel bit in two forms: for match masks with two bits per tag (AVX2), and with one (scalar).
#[derive(Clone, Copy)]
pub(crate) struct TagLimit {
    byte_mask_bit: u32,
    tag_mask_bit: u16,
}

impl TagLimit {
    pub(crate) fn new(tags: u32) -> Self {
        Self { byte_mask_bit: 1 << 31 >> (2 * tags), tag_mask_bit: 1 << 15 >> tags }
    }
}

/// The primitive operations that have both a SIMD and a scalar implementation.
pub(crate) trait Cpu: Copy {
    /// Returns the position of the set bit in `word` that has `rank` set bits below it, or 64 if there is none.
    fn select(self, word: u64, rank: u32) -> u32;

    /// Returns the population counts of four 64-bit words, packed in 16 bits each.
    fn count_ones(self, words: &[u8; 32]) -> u64;

    /// Compares sixteen packed 16-bit hash tags with a wanted tag, and returns a mask with one bit set for each match.
    /// Each of the two input byte arrays holds eight tags, starting at bit `shift` (below 8).
    fn match_tags(self, halves: [&[u8; 17]; 2], shift: u32, tag: u16) -> u32;

    /// Returns how many of the sixteen 16-bit hash tags come after the last one that equals a wanted tag, capped at a
    /// given limit.
    fn tag_from_end(self, tags: &[u8; 32], tag: u16, limit: TagLimit) -> u32;

    /// Writes the indexes of the true entries of the array `flags` to the front of the buffer `out`, and returns how
    /// many there are. The length of `flags` is a multiple of 32, and at most that of `out`.
    fn list_true(self, flags: &[bool], out: &mut [u16]) -> usize;

    /// Returns the sum of the first `count` (at most 31) of 32 given bytes, and a mask with a bit for each of them that
    /// is 128 or more.
    fn sum_prefix(self, bytes: &[u8; 32], count: usize) -> (u32, u32);

    /// Unpacks eight values of `width` bits, at most [`MAX_UNPACK_BITS`], from the start of `bytes`.
    fn unpack(self, bytes: &[u8; 32], width: u32) -> [u32; 8];

    /// Decodes delta-coded integers in place: replaces `gaps` by their running totals, which start from `base` and
    /// wrap.
    fn accumulate(self, gaps: &mut [[u32; 8]], base: u32);

    /// Decodes one varint group: four little-endian values of 1 to 4 bytes. Each pair of bits in the control byte is a
    /// length minus one.
    fn ungroup(self, control: u8, bytes: &[u8; 16]) -> [u32; 4];

    /// Returns how many of a block of eight ids are below a given id.
    fn rank(self, ids: &[u32; 8], id: u32) -> usize;

    /// Intersects two blocks of eight ids, each id with a count. Writes each block's counts for the shared ids to the
    /// front of its output array, and returns the number of shared ids. Ids must be distinct within a block, and counts
    /// nonzero.
    fn common(self, ids: [&[u32; 8]; 2], counts: [&[u32; 8]; 2], out: [&mut [u32; 8]; 2]) -> usize;

    /// Returns the dot product of two short vectors, over the length of the shorter. No component may be -128.
    fn dot(self, a: &[[i8; DOT_BLOCK]], b: &[[i8; DOT_BLOCK]]) -> i32;
}

/// Evaluates `$body` with `$cpu` bound to the fastest [`Cpu`] implementation that this machine supports: AVX2 or
/// scalar.
macro_rules! dispatch {
    ($cpu:ident => $body:expr) => {{
        #[cfg(target_arch = "x86_64")]
        let result = match $crate::cpu::Avx2::detect() {
            Some($cpu) => $cpu.run(
                #[inline(always)]
                || $body,
            ),
            None => $crate::cpu::Scalar.run(
                #[inline(always)]
                |$cpu| $body,
            ),
        };
        #[cfg(not(target_arch = "x86_64"))]
        let result = $crate::cpu::Scalar.run(
            #[inline(always)]
            |$cpu| $body,
        );
        result
    }};
}
pub(crate) use dispatch;

#[cfg(not(target_arch = "x86_64"))]
pub(crate) use scalar::separators;
#[cfg(target_arch = "x86_64")]
pub(crate) use sse2::separators;

/// Prefetches the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults and changes no register or flag.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// Prefetches `items[index]`. The index may be out of bounds.
#[inline(always)]
pub fn prefetch_item<T>(items: &[T], index: usize) {
    prefetch(items.as_ptr().wrapping_add(index));
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests;

#[cfg(all(test, not(target_arch = "x86_64")))]
mod tests_without_simd;
