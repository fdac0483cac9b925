//! Writers that append bits to a buffer in memory or to a section.

use crate::cpu::width::mask;
use crate::file::Spool;
use crate::scratch::Scratch;

/// An append-only bit vector in memory.
#[derive(Default)]
pub(crate) struct BitBuffer {
    words: Vec<u64>,
    pending: u64,
    pending_bits: u32,
}

impl BitBuffer {
    /// Appends `value` in `width` bits. The value must fit, and `width` must be at most 64.
    #[inline(always)]
    pub(crate) fn push(&mut self, value: u64, width: u32) {
        debug_assert!(width == 64 || value <= mask(width));
        self.pending |= value << self.pending_bits;
        let total = self.pending_bits + width;
        if total >= 64 {
            self.words.push(self.pending);
            // Two shifts, since one by 64 would overflow.
            self.pending = value >> 1 >> (63 - self.pending_bits);
        }
        self.pending_bits = total % 64;
    }

    /// Appends a number in unary coding: `zeros` 0 bits and then a 1 bit.
    #[inline(always)]
    pub(crate) fn push_unary(&mut self, mut zeros: u64) {
        while zeros >= 64 {
            self.push(0, 64);
            zeros -= 64;
        }
        self.push(1 << zeros, zeros as u32 + 1);
    }

    pub(crate) fn len(&self) -> u64 {
        self.words.len() as u64 * 64 + u64::from(self.pending_bits)
    }

    pub(crate) fn clear(&mut self) {
        self.words.clear();
        self.pending = 0;
        self.pending_bits = 0;
    }

    /// Returns the bits as bytes, with the last byte padded with zeros.
    pub(crate) fn into_bytes(self) -> impl Iterator<Item = u8> {
        let bytes = self.len().div_ceil(8) as usize;
        self.words.into_iter().chain([self.pending]).flat_map(u64::to_le_bytes).take(bytes)
    }
}

/// A writer of the bits of one segment file section. They go to a [`Spool`], a byte buffer that spills to disk.
pub(crate) struct BitWriter {
    spool: Spool,
    buffer: BitBuffer,
}

impl BitWriter {
    const BUFFERED_WORDS: usize = 1 << 10;

    pub(crate) fn new(scratch: &Scratch) -> Self {
        Self { spool: Spool::new(scratch), buffer: BitBuffer::default() }
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, value: u64, width: u32) {
        self.buffer.push(value, width);
        self.flush_if_full();
    }

    #[inline(always)]
    pub(crate) fn push_unary(&mut self, zeros: u64) {
        self.buffer.push_unary(zeros);
        self.flush_if_full();
    }

    pub(crate) fn append(&mut self, bits: &BitBuffer) {
        for &word in &bits.words {
            self.push(word, 64);
        }
        self.push(bits.pending, bits.pending_bits);
    }

    pub(crate) fn len(&self) -> u64 {
        self.spool.len() * 8 + self.buffer.len()
    }

    #[inline(always)]
    fn flush_if_full(&mut self) {
        if self.buffer.words.len() >= Self::BUFFERED_WORDS {
            self.flush();
        }
    }

    fn flush(&mut self) {
        for word in &mut self.buffer.words {
            *word = word.to_le();
        }
        self.spool.write(bytemuck::cast_slice(&self.buffer.words));
        self.buffer.words.clear();
    }

    /// Pads the written bits with zeros to whole 64-bit words, and returns the `Spool` (a buffer that spills to disk)
    /// that holds them.
    pub(crate) fn finish(mut self) -> Spool {
        self.push(0, (64 - self.buffer.pending_bits) % 64);
        self.flush();
        self.spool
    }
}
