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

/// The widest value that lies within four bytes, at whichever bit of the first it starts.
pub(crate) const WIDEST_UNPACK: u32 = 25;

/// The values that [`Cpu::dot`] takes at a time.
pub(crate) const DOT_BLOCK: usize = 32;

/// A number of tags below 16, in the forms that a search for one takes: as a bit among two for each tag, and among one.
#[derive(Clone, Copy)]
pub(crate) struct TagLimit {
    among_bytes: u32,
    among_tags: u16,
}

impl TagLimit {
    pub(crate) fn new(tags: u32) -> Self {
        Self { among_bytes: 1 << 31 >> (2 * tags), among_tags: 1 << 15 >> tags }
    }
}

pub(crate) trait Cpu: Copy {
    /// The position of the one that has `rank` ones below it, or 64 if there is none.
    fn select(self, word: u64, rank: u32) -> u32;

    /// The number of ones in each of four words, in 16 bits each.
    fn count_ones(self, words: &[u8; 32]) -> u64;

    /// A bit for each of the sixteen 16-bit tags that equals `tag`. Each half holds eight tags,
    /// starting at bit `shift` (below 8).
    fn match_tags(self, halves: [&[u8; 17]; 2], shift: u32, tag: u16) -> u32;

    /// How many of the sixteen 16-bit tags come after the last that equals `tag`, but at most `limit`.
    fn tag_from_end(self, tags: &[u8; 32], tag: u16, limit: TagLimit) -> u32;

    /// Writes the indexes of the `flags` that are set to the front of `out`, and returns how many there are. The length of
    /// `flags` is a multiple of 32, and at most that of `out`.
    fn list_true(self, flags: &[bool], out: &mut [u16]) -> usize;

    /// The sum of the first `count` bytes (at most 31), and a bit for each of them that is 128
    /// or more.
    fn sum_prefix(self, bytes: &[u8; 32], count: usize) -> (u32, u32);

    /// Eight values of `width` bits, at most [`WIDEST_UNPACK`], from the start of `bytes`.
    fn unpack(self, bytes: &[u8; 32], width: u32) -> [u32; 8];

    /// Replaces gaps by their running totals, which start from `base` and wrap.
    fn accumulate(self, gaps: &mut [[u32; 8]], base: u32);

    /// Four little-endian values of 1 to 4 bytes, whose lengths less one are the bit pairs of `control`.
    fn ungroup(self, control: u8, bytes: &[u8; 16]) -> [u32; 4];

    /// How many of eight ids are below `id`.
    fn rank(self, ids: &[u32; 8], id: u32) -> usize;

    /// Finds the ids that two blocks share, writes the counts that each has for them to the front of
    /// its `out`, and returns how many there are. Ids are distinct in a block, and counts are not 0.
    fn common(self, ids: [&[u32; 8]; 2], counts: [&[u32; 8]; 2], out: [&mut [u32; 8]; 2]) -> usize;

    /// The sum of the products of two short vectors, as far as both go. No value is -128.
    fn dot(self, a: &[[i8; DOT_BLOCK]], b: &[[i8; DOT_BLOCK]]) -> i32;
}

/// Evaluates `$body` with `$cpu` bound to the best [`Cpu`] of this machine.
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

/// Starts loading the cache line at `address`, which need not be valid.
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

/// Starts loading `items[index]`, which need not exist.
#[inline(always)]
pub fn prefetch_item<T>(items: &[T], index: usize) {
    prefetch(items.as_ptr().wrapping_add(index));
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests;

#[cfg(all(test, not(target_arch = "x86_64")))]
mod tests_without_simd;
