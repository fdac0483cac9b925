//! A non-decreasing sequence in uniform blocks, each in Elias-Fano coding of its own range.
//!
//! | section     | content                                                                    |
//! |-------------|----------------------------------------------------------------------------|
//! | `params`    | length, log2 of the block size, width of a base, width of an offset        |
//! | `directory` | for each block and one more: its base, then its bit offset in `bits`       |
//! | `bits`      | for each block: the high parts in unary, then the low parts                |
//!
//! A block's base is the last value of the block before, or 0. Its values are stored minus the base.
//! The width of the low parts follows from the two bases around the block. A block whose values all
//! equal its base takes no bits. The last block is padded with its last value.

use std::ops::Range;

use rayon::prelude::*;

use super::search::{Bisection, Candidates, SearchStart, Searchable};
use super::select::{LOAD_BITS, next_one, run_of_ones, select};
use super::{BitBuffer, BitWriter};
use crate::cpu::Cpu;
use crate::cpu::width::{mask, width_of};
use crate::error::FormatError;
use crate::file::{Scope, Section, Sections};
use crate::scratch::Scratch;

pub(crate) struct Partitioned {
    len: u64,
    block_shift: u32,
    base_width: u32,
    offset_width: u32,
    directory: Section,
    bits: Section,
}

/// The value range and bit positions of one block of a partitioned Elias-Fano sequence, decoded from its directory.
#[derive(Clone, Copy, Default)]
pub(crate) struct Block {
    /// The index of this block's first value in the whole partitioned Elias-Fano sequence.
    first: u64,
    base: u64,
    /// The range that this Elias-Fano block encodes: its last value minus the last value of the previous block.
    universe: u64,
    low_width: u32,
    high_start: u64,
    low_start: u64,
}

#[inline(always)]
fn low_width(universe: u64, block_shift: u32) -> u32 {
    (universe >> block_shift | 1).ilog2().min(LOAD_BITS)
}

/// Appends a full block of values to the bit buffer `bits` in Elias-Fano coding, relative to the value `base`: the high
/// parts in unary, and then the low parts.
fn write_block(bits: &mut BitBuffer, block_shift: u32, base: u64, block: &[u64]) {
    let universe = block[block.len() - 1] - base;
    if universe == 0 {
        return;
    }
    let width = low_width(universe, block_shift);
    let mut previous = 0;
    for value in block {
        let high_part = (value - base) >> width;
        bits.push_unary(high_part - previous);
        previous = high_part;
    }
    if width > 0 {
        for value in block {
            bits.push((value - base) & mask(width), width);
        }
    }
}

/// The number of values that one parallel task encodes. It is a multiple of every block size.
const TASK: usize = 1 << 14;
const TASKS_PER_THREAD: usize = 16;

/// Consecutive Elias-Fano blocks that one parallel task has encoded. Values and bit offsets are relative to the start
/// of the task's part of the sequence.
struct EncodedChunk {
    bits: BitBuffer,
    /// For each Elias-Fano block in this chunk, its last value and the bit offset at which its encoding ends.
    entries: Vec<[u64; 2]>,
}

impl EncodedChunk {
    fn from_gaps(block_shift: u32, mut values: Vec<u64>) -> Self {
        let mut sum = 0;
        for value in &mut values {
            sum += *value;
            *value = sum;
        }
        values.resize(values.len().next_multiple_of(1 << block_shift), sum);
        let mut chunk = Self { bits: BitBuffer::default(), entries: Vec::new() };
        let mut base = 0;
        for block in values.chunks_exact(1 << block_shift) {
            write_block(&mut chunk.bits, block_shift, base, block);
            base = block[block.len() - 1];
            chunk.entries.push([base, chunk.bits.len()]);
        }
        chunk
    }
}

impl Partitioned {
    /// The largest value that a partitioned Elias-Fano sequence may hold.
    pub(crate) const MAX_VALUE: u64 = (1 << 57) - 1;

    /// Encodes a non-decreasing sequence of `len` values in partitioned Elias-Fano coding. Given a range of indexes,
    /// the callback `gaps` returns the difference between each value and the previous one.
    pub(crate) fn build(
        scratch: &Scratch,
        block_shift: u32,
        len: usize,
        gaps: impl Fn(Range<usize>) -> Vec<u64> + Sync,
    ) -> std::io::Result<Sections> {
        let mut bits = BitWriter::new(scratch);
        let mut entries = scratch.array::<[u64; 2]>(len.div_ceil(1 << block_shift) + 1)?;
        let mut slots = entries[1..].iter_mut();
        let mut base = 0;
        let encode = |first: usize| EncodedChunk::from_gaps(block_shift, gaps(first..len.min(first + TASK)));
        let batch = TASK * TASKS_PER_THREAD * rayon::current_num_threads();
        for first in (0..len).step_by(batch) {
            let chunks: Vec<_> = (first..len.min(first + batch)).into_par_iter().step_by(TASK).map(encode).collect();
            for chunk in chunks {
                let before = base;
                for (&[last, end], slot) in chunk.entries.iter().zip(&mut slots) {
                    base = before + last;
                    *slot = [base, bits.len() + end];
                }
                bits.append(&chunk.bits);
            }
        }

        let base_width = width_of(base);
        let offset_width = width_of(bits.len());
        let mut directory = BitWriter::new(scratch);
        for &[base, offset] in entries.iter() {
            directory.push(base, base_width);
            directory.push(offset, offset_width);
        }
        Ok(Sections::with_params(&[len as u64, block_shift.into(), base_width.into(), offset_width.into()])
            .spool("directory", directory.finish())
            .spool("bits", bits.finish()))
    }

    pub(crate) fn open(scope: &Scope) -> Result<Self, FormatError> {
        let [len, block_shift, base_width, offset_width] = scope.params()?;
        scope.ensure(block_shift <= 8 && base_width <= 57 && offset_width <= 56)?;
        Ok(Self {
            len,
            block_shift: block_shift as u32,
            base_width: base_width as u32,
            offset_width: offset_width as u32,
            directory: scope.section("directory")?,
            bits: scope.section("bits")?,
        })
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    #[inline(always)]
    fn entry(&self, block: u64) -> u64 {
        block.wrapping_mul((self.base_width + self.offset_width).into())
    }

    #[inline(always)]
    fn base(&self, block: u64) -> u64 {
        self.directory.bits(self.entry(block), self.base_width)
    }

    #[inline(always)]
    fn block(&self, block: u64) -> Block {
        let base = self.base(block);
        let universe = self.base(block.wrapping_add(1)).wrapping_sub(base);
        let low_width = low_width(universe, self.block_shift);
        let high_start = self.directory.bits(self.entry(block).wrapping_add(self.base_width.into()), self.offset_width);
        let low_start = high_start + (1 << self.block_shift) + (universe >> low_width);
        Block { first: block << self.block_shift, base, universe, low_width, high_start, low_start }
    }

    /// Decodes value `index` of an Elias-Fano block, relative to the last value of the previous block. `position` is
    /// that of the value's 1 bit in the unary-coded high parts.
    #[inline(always)]
    fn relative(&self, block: &Block, index: u64, position: u64) -> u64 {
        let low = self.bits.bits(block.low_start + index * u64::from(block.low_width), block.low_width);
        position.wrapping_sub(block.high_start + index) << block.low_width | low
    }

    /// Returns two consecutive values of the sequence as a range: value `index - 1` (or 0 if `index` is 0) to value
    /// `index`.
    #[inline(always)]
    pub(crate) fn step(&self, cpu: impl Cpu, index: u64) -> Range<u64> {
        self.step_in(cpu, &self.block(index >> self.block_shift), index)
    }

    #[inline(always)]
    fn step_in(&self, cpu: impl Cpu, block: &Block, index: u64) -> Range<u64> {
        let index = index & mask(self.block_shift);
        let (before, value) = if block.universe == 0 {
            (0, 0)
        } else if index == 0 {
            (0, self.relative(block, 0, next_one(&self.bits, block.high_start)))
        } else {
            let position = select::<true>(cpu, &self.bits, block.high_start, index - 1);
            let next = next_one(&self.bits, position.wrapping_add(1));
            (self.relative(block, index - 1, position), self.relative(block, index, next))
        };
        block.base.wrapping_add(before)..block.base.wrapping_add(value)
    }

    /// Calls the callback `visit` with the sequence's values in the given index range, in order. This is faster than
    /// reading each one separately.
    #[inline(always)]
    pub(crate) fn for_each(&self, cpu: impl Cpu, range: Range<u64>, mut visit: impl FnMut(u64)) {
        let mut next = range.start;
        let end = range.end.min(self.len);
        while next < end {
            let block = self.block(next >> self.block_shift);
            let first = next & mask(self.block_shift);
            let count = (end - next).min((1 << self.block_shift) - first);
            if block.universe == 0 {
                for _ in 0..count {
                    visit(block.base);
                }
            } else {
                let mut position = select::<true>(cpu, &self.bits, block.high_start, first);
                for index in first..first + count {
                    position = next_one(&self.bits, position);
                    visit(block.base.wrapping_add(self.relative(&block, index, position)));
                    position = position.wrapping_add(1);
                }
            }
            next += count;
        }
    }

    /// Prefetches the directory entry that locates the Elias-Fano block containing value `index`.
    #[inline(always)]
    pub(crate) fn prefetch_entry(&self, index: u64) {
        let entry = self.entry(index >> self.block_shift) / 8;
        self.directory.prefetch(entry);
        self.directory.prefetch(entry + 16);
    }

    /// Prefetches the encoded bits of value `index` and its neighbours, which `step(index)` reads once the block
    /// directory has located them.
    #[inline(always)]
    pub(crate) fn prefetch(&self, index: u64) {
        self.prefetch_in(&self.block(index >> self.block_shift), index);
    }

    #[inline(always)]
    fn prefetch_in(&self, block: &Block, index: u64) {
        self.bits.prefetch(block.high_start / 8);
        self.bits.prefetch(block.high_start / 8 + 63);
        // The values on either side are read too.
        let low = (block.low_start + (index & mask(self.block_shift)) * u64::from(block.low_width)) / 8;
        self.bits.prefetch(low.wrapping_sub(8));
        self.bits.prefetch(low + 40);
    }
}

impl Searchable for Partitioned {
    type Start = Block;
    type Near = Block;

    #[inline(always)]
    fn prefetch_entry(&self, index: u64) {
        Self::prefetch_entry(self, index);
    }

    #[inline(always)]
    fn approach_range(&self, first: u64) -> Block {
        let block = self.block(first >> self.block_shift);
        self.prefetch_in(&block, first);
        block
    }

    /// Starts a search of an index range for the value that exceeds the one before the range by the difference `gap`.
    /// Finishes the search at once if the range is short and the value falls in the given Elias-Fano block, which is
    /// already loaded.
    #[inline(always)]
    fn start_search(&self, cpu: impl Cpu, block: &Block, range: &Range<u64>, gap: u64) -> SearchStart {
        /// The longest index range whose search is finished at once instead of in stages. The Elias-Fano low parts of
        /// so few values lie close to that of the first value, which has just been read.
        const MAX_SHORT_RANGE: u64 = 24;
        let outcome = SearchStart::from_first_value(self.step_in(cpu, block, range.start), range, gap);
        if let SearchStart::Later(value) = outcome
            && range.end - range.start <= MAX_SHORT_RANGE
            && value.wrapping_sub(block.base) <= block.universe
        {
            return self
                .candidates(cpu, block, range, value)
                .finish(&self.bits)
                .map_or(SearchStart::Absent, SearchStart::Found);
        }
        outcome
    }

    /// Returns a binary search over the Elias-Fano blocks that overlap the index `range`, and prefetches their
    /// directory entries.
    #[inline(always)]
    fn samples(&self, range: &Range<u64>, _: u64) -> Bisection {
        /// The maximum number of cache lines of the block directory to prefetch for one search. Most searches are for
        /// small word ids, which come early, so the rest of a long range is seldom read.
        const MAX_LINES: usize = 12;
        let blocks = range.start >> self.block_shift..(range.end.wrapping_sub(1) >> self.block_shift).wrapping_add(1);
        let [first, last] = [blocks.start, blocks.end].map(|block| self.entry(block) / 8);
        for byte in (first..last + 64).step_by(64).take(MAX_LINES) {
            self.directory.prefetch(byte);
        }
        Bisection::new(blocks)
    }

    #[inline(always)]
    fn is_before(&self, block: u64, value: u64) -> bool {
        self.base(block) < value
    }

    #[inline(always)]
    fn approach_value(&self, number: u64, value: u64) -> (Block, u64) {
        let block = self.block(number);
        let high_part = value.wrapping_sub(block.base) >> block.low_width;
        let last_high_part = block.universe >> block.low_width;
        let interpolated = (high_part << self.block_shift) as u32 / (last_high_part as u32 | 1);
        let index = u64::from(interpolated).min(mask(self.block_shift));
        self.prefetch_in(&block, index);
        (block, block.first | index)
    }

    #[inline(always)]
    fn candidates(&self, cpu: impl Cpu, block: &Block, range: &Range<u64>, value: u64) -> Candidates {
        let Some(relative) = value.checked_sub(block.base).filter(|&relative| relative <= block.universe) else {
            return Candidates::default();
        };
        let mut start = range.start.saturating_sub(block.first);
        let mut end = range.end.saturating_sub(block.first).min(1 << self.block_shift);
        if block.universe > 0 {
            let high_part = relative >> block.low_width;
            let position = match high_part.checked_sub(1) {
                Some(rank) => select::<false>(cpu, &self.bits, block.high_start, rank).wrapping_add(1),
                None => block.high_start,
            };
            let first = position.wrapping_sub(block.high_start + high_part);
            let run = run_of_ones(&self.bits, position, end.saturating_sub(first));
            start = start.max(first);
            end = end.min(first.saturating_add(run));
        }
        let indexes = block.first.wrapping_add(start.min(end))..block.first.wrapping_add(end);
        let origin = block.low_start.wrapping_sub(block.first.wrapping_mul(block.low_width.into()));
        Candidates::new(indexes, origin, block.low_width, relative & mask(block.low_width))
    }

    #[inline(always)]
    fn low_bits(&self) -> &Section {
        &self.bits
    }
}
