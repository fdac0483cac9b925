//! Reads from a mapped section without ever leaving the mapping, whatever position is given.
//!
//! Positions come from the file, which may be damaged. Clamping one costs a conditional move, whereas a bounds check
//! would cost a branch and an error path in every inner loop.

use std::ptr::NonNull;
use std::sync::Arc;

use memmap2::Mmap;

use crate::cpu::prefetch;
use crate::cpu::width::mask;

/// The number of mapped bytes that must follow each section of a segment file, so that a fixed-size read may start at
/// the section's very end.
pub(super) const SLACK_BYTES: usize = 64;

#[derive(Clone)]
pub(crate) struct Section {
    start: NonNull<u8>,
    len: usize,
    _owner: Arc<Mmap>,
}

// SAFETY: the pointer refers to read-only memory that `_owner` keeps mapped.
unsafe impl Send for Section {}
// SAFETY: as for `Send`.
unsafe impl Sync for Section {}

impl Section {
    pub(super) fn new(owner: &Arc<Mmap>, offset: usize, len: usize) -> Option<Self> {
        let end = offset.checked_add(len)?.checked_add(SLACK_BYTES)?;
        Some(Self { start: NonNull::from(owner.get(offset..end)?).cast(), len, _owner: Arc::clone(owner) })
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> u64 {
        self.len as u64
    }

    #[inline(always)]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: `new` checked the range, and `_owner` keeps it mapped.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }

    /// Returns the bytes in `start..end` of this file section, or an empty slice if that range is not within it.
    #[inline(always)]
    pub(crate) fn slice(&self, start: u64, end: u64) -> &[u8] {
        self.bytes().get(start as usize..end as usize).unwrap_or_default()
    }

    /// Returns the `N` bytes at offset `byte` of this file section. The offset is clamped to the section's length, and
    /// the bytes may extend past its end.
    #[inline(always)]
    pub(crate) fn window<const N: usize>(&self, byte: u64) -> &[u8; N] {
        const { assert!(N <= SLACK_BYTES) };
        // SAFETY: the start is at most `len`, and `new` checked that `SLACK_BYTES` bytes follow that.
        unsafe { self.start.add(byte.min(self.len as u64) as usize).cast().as_ref() }
    }

    #[inline(always)]
    pub(crate) fn u16(&self, index: u64) -> u16 {
        u16::from_le_bytes(*self.window(index.wrapping_mul(2)))
    }

    #[inline(always)]
    pub(crate) fn u32(&self, index: u64) -> u32 {
        u32::from_le_bytes(*self.window(index.wrapping_mul(4)))
    }

    #[inline(always)]
    pub(crate) fn f32(&self, index: u64) -> f32 {
        f32::from_bits(self.u32(index))
    }

    #[inline(always)]
    pub(crate) fn u64(&self, index: u64) -> u64 {
        u64::from_le_bytes(*self.window(index.wrapping_mul(8)))
    }

    /// Returns a 64-bit word read from bit `position` of this file section on. At least its low 57 bits are valid.
    #[inline(always)]
    pub(crate) fn bits_from(&self, position: u64) -> u64 {
        u64::from_le_bytes(*self.window(position / 8)) >> (position % 8)
    }

    /// Returns the `width` bits that start at bit `position`. `width` must be at most 57.
    #[inline(always)]
    pub(crate) fn bits(&self, position: u64, width: u32) -> u64 {
        self.bits_from(position) & mask(width)
    }

    /// Returns the `width` bits that start at bit `position`. `width` may be up to 64.
    #[inline(always)]
    pub(crate) fn wide_bits(&self, position: u64, width: u32) -> u64 {
        if width <= 57 {
            return self.bits(position, width);
        }
        self.bits(position, 32) | self.bits(position.wrapping_add(32), width - 32) << 32
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, byte: u64) {
        prefetch(self.start.as_ptr().wrapping_add(byte as usize));
    }
}
