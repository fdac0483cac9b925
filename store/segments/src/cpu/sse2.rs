//! SSE2, which every x86-64 processor has, for routines too short to pay for a dispatch.

use std::arch::x86_64::*;

/// Returns a mask of the first 64 bytes of `text`, with a bit set for each token separator (space, tab, CR or LF) and
/// each position past the end.
#[inline(always)]
pub(crate) fn separators(text: &[u8]) -> u64 {
    // Loads near the end overlap, so none reads beyond the text.
    let beyond = u64::MAX.unbounded_shl(text.len().min(64) as u32);
    if let Some(last) = text.len().checked_sub(16) {
        let mut found = beyond;
        for part in 0..4 {
            let start = last.min(16 * part);
            found |= u64::from(matches(text[start..].first_chunk().copied().unwrap_or_default())) << start;
        }
        return found;
    }
    let (Some(first), Some(last)) = (text.first_chunk::<8>(), text.last_chunk::<8>()) else {
        return super::scalar::separators(text);
    };
    let found = u64::from(matches(bytemuck::cast([*first, *last])));
    let in_first = found & 0xFF;
    let in_last = found >> 8;
    beyond | in_first | in_last << (text.len() - 8)
}

#[inline(always)]
fn matches(bytes: [u8; 16]) -> u16 {
    // SAFETY: SSE2 is part of x86-64.
    unsafe {
        let is = |byte: u8| _mm_cmpeq_epi8(bytemuck::cast(bytes), _mm_set1_epi8(byte as i8));
        _mm_movemask_epi8(_mm_or_si128(_mm_or_si128(is(b' '), is(b'\t')), _mm_or_si128(is(b'\r'), is(b'\n')))) as u16
    }
}
