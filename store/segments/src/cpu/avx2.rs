//! AVX2 and BMI2. A value of [`Avx2`] proves that the processor has them.

use std::arch::x86_64::*;

use bytemuck::cast;
use once_cell::race::OnceBool;

use super::shuffles::{TO_FRONT, UNGROUP, UNPACK};
use super::{Cpu, DOT_BLOCK, Generic, MAX_UNPACK_BITS, TagLimit};

#[derive(Clone, Copy)]
pub(crate) struct Avx2(());

static USABLE: OnceBool = OnceBool::new();

#[cold]
fn is_usable() -> bool {
    std::env::var_os("GRAMSTORE_NO_SIMD").is_none()
        && is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("lzcnt")
        && is_x86_feature_detected!("popcnt")
}

impl Avx2 {
    #[inline(always)]
    pub(crate) fn detect() -> Option<Self> {
        USABLE.get_or_init(is_usable).then_some(Self(()))
    }

    /// Runs `body` in a function that is compiled with AVX2, BMI1, BMI2, LZCNT and POPCNT enabled.
    #[inline(always)]
    pub(crate) fn run<R>(self, body: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        fn enabled<R>(body: impl FnOnce() -> R) -> R {
            body()
        }
        // SAFETY: `self` proves the features.
        unsafe { enabled(body) }
    }
}

/// Calls the function `G::run`, compiled for AVX2 and BMI2. The caller must have detected these CPU features.
#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
pub(super) fn run_generic<G: Generic<Shared, Own, Output>, Shared, Own: ?Sized, Output>(
    shared: &Shared,
    own: &mut Own,
    word: u32,
) -> Output {
    G::run(Avx2(()), shared, own, word)
}

impl Cpu for Avx2 {
    #[inline(always)]
    fn select(self, word: u64, rank: u32) -> u32 {
        // SAFETY: `self` proves BMI2.
        unsafe { _pdep_u64(1u64.checked_shl(rank).unwrap_or(0), word).trailing_zeros() }
    }

    #[inline(always)]
    fn count_ones(self, words: &[u8; 32]) -> u64 {
        const IN_NIBBLE: [u8; 16] = [0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4];
        // SAFETY: `self` proves AVX2, and the load is of the 32 bytes of `words`.
        unsafe {
            let bytes = _mm256_loadu_si256(words.as_ptr().cast());
            let nibble = _mm256_set1_epi8(15);
            let table = cast([IN_NIBBLE; 2]);
            let low = _mm256_shuffle_epi8(table, _mm256_and_si256(bytes, nibble));
            let high = _mm256_shuffle_epi8(table, _mm256_and_si256(_mm256_srli_epi16::<4>(bytes), nibble));
            let counts = _mm256_sad_epu8(_mm256_add_epi8(low, high), _mm256_setzero_si256());
            let counts = _mm_packus_epi32(_mm256_castsi256_si128(counts), _mm256_extracti128_si256::<1>(counts));
            _mm_cvtsi128_si64(_mm_packus_epi32(counts, counts)) as u64
        }
    }

    #[inline(always)]
    fn match_tags(self, halves: [&[u8; 17]; 2], shift: u32, tag: u16) -> u32 {
        // SAFETY: `self` proves AVX2, and both 16-byte loads lie within a half's 17 bytes.
        unsafe {
            let [first, second] = [halves[0].as_ptr(), halves[1].as_ptr()];
            let low = _mm256_loadu2_m128i(second.cast(), first.cast());
            let high = _mm256_loadu2_m128i(second.add(1).cast(), first.add(1).cast());
            let tags = _mm256_or_si256(
                _mm256_srl_epi16(low, _mm_cvtsi32_si128(shift as i32)),
                _mm256_sll_epi16(high, _mm_cvtsi32_si128(8 - shift as i32)),
            );
            let equal = _mm256_cmpeq_epi16(tags, _mm256_set1_epi16(tag as i16));
            _pext_u32(_mm256_movemask_epi8(equal) as u32, 0x5555_5555)
        }
    }

    #[inline(always)]
    fn tag_from_end(self, tags: &[u8; 32], tag: u16, limit: TagLimit) -> u32 {
        // SAFETY: `self` proves AVX2, and the load is of the 32 bytes of `tags`.
        let equal_bytes = unsafe {
            let tags = _mm256_loadu_si256(tags.as_ptr().cast());
            _mm256_movemask_epi8(_mm256_cmpeq_epi16(tags, _mm256_set1_epi16(tag as i16))) as u32
        };
        (equal_bytes | limit.byte_mask_bit).leading_zeros() / 2
    }

    #[inline(always)]
    fn list_true(self, flags: &[bool], out: &mut [u16]) -> usize {
        let mut len = 0;
        for (flags, first) in flags.as_chunks::<32>().0.iter().zip((0u16..).step_by(32)) {
            // SAFETY: `self` proves AVX2, and the load is of the 32 bytes of `flags`.
            let set =
                unsafe { _mm256_movemask_epi8(_mm256_slli_epi16::<7>(_mm256_loadu_si256(flags.as_ptr().cast()))) };
            for (eight, first) in set.to_le_bytes().into_iter().zip([0, 8, 16, 24].map(|offset| first + offset)) {
                // SAFETY: `self` proves AVX2.
                let indexes: [u16; 8] = cast(unsafe {
                    let lanes = _mm_cvtepu8_epi16(_mm_cvtsi64_si128(TO_FRONT[usize::from(eight)] as i64));
                    _mm_add_epi16(lanes, _mm_set1_epi16(first as i16))
                });
                out[len..len + 8].copy_from_slice(&indexes);
                len += eight.count_ones() as usize;
            }
        }
        len
    }

    #[inline(always)]
    fn sum_prefix(self, bytes: &[u8; 32], count: usize) -> (u32, u32) {
        static KEEP: [[u8; 32]; 2] = [[0xFF; 32], [0; 32]];
        // SAFETY: `self` proves AVX2. The mask is read from bytes 1..=32 on of the 64 in `KEEP`.
        unsafe {
            let keep = _mm256_loadu_si256(KEEP.as_ptr().cast::<u8>().add(32 - (count & 31)).cast());
            let kept = _mm256_and_si256(_mm256_loadu_si256(bytes.as_ptr().cast()), keep);
            let sums = _mm256_sad_epu8(kept, _mm256_setzero_si256());
            let sums = _mm_add_epi64(_mm256_castsi256_si128(sums), _mm256_extracti128_si256::<1>(sums));
            let sum = _mm_cvtsi128_si32(_mm_add_epi64(sums, _mm_unpackhi_epi64(sums, sums)));
            (sum as u32, _mm256_movemask_epi8(kept) as u32)
        }
    }

    #[inline(always)]
    fn unpack(self, bytes: &[u8; 32], width: u32) -> [u32; 8] {
        let width = width.min(MAX_UNPACK_BITS) as usize;
        let (shuffle, shifts) = UNPACK[width];
        // SAFETY: `self` proves AVX2. The second load starts at byte 12 at most, so it ends within 32.
        unsafe {
            let source = _mm256_loadu2_m128i(bytes.as_ptr().add(width / 2).cast(), bytes.as_ptr().cast());
            let shifted = _mm256_srlv_epi32(_mm256_shuffle_epi8(source, cast(shuffle)), cast(shifts));
            cast(_mm256_and_si256(shifted, _mm256_set1_epi32((1 << width) - 1)))
        }
    }

    #[inline(always)]
    fn accumulate(self, gaps: &mut [[u32; 8]], base: u32) {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let mut carry = _mm256_set1_epi32(base as i32);
            for group in gaps {
                let mut sums: __m256i = cast(*group);
                sums = _mm256_add_epi32(sums, _mm256_slli_si256::<4>(sums));
                sums = _mm256_add_epi32(sums, _mm256_slli_si256::<8>(sums));
                let totals = _mm256_shuffle_epi32::<0xFF>(sums);
                sums = _mm256_add_epi32(sums, _mm256_permute2x128_si256::<0x08>(totals, totals));
                *group = cast(_mm256_add_epi32(sums, carry));
                // The carry is updated from the sums without it, which keeps the chain one addition long.
                carry = _mm256_add_epi32(carry, _mm256_permutevar8x32_epi32(sums, _mm256_set1_epi32(7)));
            }
        }
    }

    #[inline(always)]
    fn ungroup(self, control: u8, bytes: &[u8; 16]) -> [u32; 4] {
        // SAFETY: `self` proves SSSE3.
        cast(unsafe { _mm_shuffle_epi8(cast(*bytes), cast(UNGROUP[usize::from(control)])) })
    }

    #[inline(always)]
    fn rank(self, ids: &[u32; 8], id: u32) -> usize {
        // SAFETY: `self` proves AVX2.
        let not_below = unsafe {
            let ids: __m256i = cast(*ids);
            let not_below = _mm256_cmpeq_epi32(_mm256_max_epu32(ids, _mm256_set1_epi32(id as i32)), ids);
            _mm256_movemask_ps(_mm256_castsi256_ps(not_below))
        };
        8 - not_below.count_ones() as usize
    }

    #[inline(always)]
    fn common(self, ids: [&[u32; 8]; 2], counts: [&[u32; 8]; 2], out: [&mut [u32; 8]; 2]) -> usize {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let mut partners = _mm256_setzero_si256();
            let own = _mm256_loadu_si256(ids[0].as_ptr().cast());
            for (&id, &count) in ids[1].iter().zip(counts[1]) {
                let equal = _mm256_cmpeq_epi32(own, _mm256_set1_epi32(id as i32));
                partners = _mm256_or_si256(partners, _mm256_and_si256(equal, _mm256_set1_epi32(count as i32)));
            }
            let alone = _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpeq_epi32(partners, _mm256_setzero_si256())));
            let found = !alone as u8;
            let to_front = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(TO_FRONT[usize::from(found)] as i64));
            *out[0] = cast(_mm256_permutevar8x32_epi32(cast(*counts[0]), to_front));
            *out[1] = cast(_mm256_permutevar8x32_epi32(partners, to_front));
            found.count_ones() as usize
        }
    }

    #[inline(always)]
    fn dot(self, a: &[[i8; DOT_BLOCK]], b: &[[i8; DOT_BLOCK]]) -> i32 {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let mut sums = _mm256_setzero_si256();
            for (&a, &b) in a.iter().zip(b) {
                // `maddubs` treats its first operand as unsigned, so the signs of `a` are moved to `b`.
                let pairs = _mm256_maddubs_epi16(_mm256_abs_epi8(cast(a)), _mm256_sign_epi8(cast(b), cast(a)));
                sums = _mm256_add_epi32(sums, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
            }
            cast::<_, [i32; 8]>(sums).into_iter().sum()
        }
    }
}
