//! The ids of one trie level, made non-decreasing by range-wise prefix sums.

use std::ops::Range;

use crate::bits::{EliasFano, Partitioned};
use crate::cpu::Cpu;
use crate::error::FormatError;
use crate::file::Scope;

pub(super) enum Ids {
    Partitioned(Partitioned),
    /// Starts with an extra 0, so that every value has one before it.
    Whole(EliasFano),
}

/// What the first id of a range tells about a search in it.
pub(super) enum Outlook {
    Absent,
    First,
    /// The id may be later in the range, as this value in this block.
    Later {
        value: u64,
        block: u64,
    },
}

impl Ids {
    pub(super) fn open(scope: &Scope, partitioned: bool) -> Result<Self, FormatError> {
        Ok(if partitioned {
            Self::Partitioned(Partitioned::open(scope)?)
        } else {
            Self::Whole(EliasFano::open(scope)?)
        })
    }

    #[inline(always)]
    pub(super) fn len(&self) -> u64 {
        match self {
            Self::Partitioned(sequence) => sequence.len(),
            Self::Whole(sequence) => sequence.len().saturating_sub(1),
        }
    }

    /// From the value before `index` to its own.
    #[inline(always)]
    pub(super) fn step(&self, cpu: impl Cpu, index: u64) -> Range<u64> {
        match self {
            Self::Partitioned(sequence) => sequence.step(cpu, index),
            Self::Whole(sequence) => sequence.span(cpu, index),
        }
    }

    /// The first half of a search in a range that is not empty. Most ranges have one id.
    #[inline(always)]
    pub(super) fn start_search(&self, cpu: impl Cpu, range: &Range<u64>, id: u32) -> Outlook {
        let first = self.step(cpu, range.start);
        let value = first.start.wrapping_add(id.into());
        if value == first.end {
            return Outlook::First;
        }
        if value < first.end || range.end - range.start == 1 {
            return Outlook::Absent;
        }
        match self {
            Self::Partitioned(sequence) => Outlook::Later { value, block: sequence.block_for(range, value) },
            Self::Whole(_) => Outlook::Later { value, block: 0 },
        }
    }

    #[inline(always)]
    pub(super) fn finish_search(&self, cpu: impl Cpu, range: Range<u64>, value: u64, block: u64) -> Option<u64> {
        match self {
            Self::Partitioned(sequence) => sequence.find(cpu, block, range, value),
            Self::Whole(sequence) => sequence.find(cpu, range.start + 1..range.end + 1, value).map(|index| index - 1),
        }
    }

    #[inline(always)]
    pub(super) fn find(&self, cpu: impl Cpu, range: Range<u64>, id: u32) -> Option<u64> {
        if range.is_empty() {
            return None;
        }
        self.prefetch(range.start);
        match self.start_search(cpu, &range, id) {
            Outlook::Absent => None,
            Outlook::First => Some(range.start),
            Outlook::Later { value, block } => {
                self.prefetch_search(value, block);
                self.finish_search(cpu, range, value, block)
            }
        }
    }

    #[inline(always)]
    pub(super) fn for_each(&self, cpu: impl Cpu, range: Range<u64>, mut visit: impl FnMut(u32)) {
        if range.is_empty() {
            return;
        }
        let base = self.step(cpu, range.start).start;
        let visit = |value: u64| visit(value.wrapping_sub(base) as u32);
        match self {
            Self::Partitioned(sequence) => sequence.for_each(cpu, range, visit),
            Self::Whole(sequence) => sequence.for_each(cpu, range.start + 1..range.end + 1, visit),
        }
    }

    /// Starts loading what `prefetch(index)` reads.
    #[inline(always)]
    pub(super) fn prefetch_entry(&self, index: u64) {
        if let Self::Partitioned(sequence) = self {
            sequence.prefetch_entry(index);
        }
    }

    /// Starts loading what `start_search` reads for a range that starts at `index`.
    #[inline(always)]
    pub(super) fn prefetch(&self, index: u64) {
        match self {
            Self::Partitioned(sequence) => sequence.prefetch(index),
            Self::Whole(sequence) => sequence.prefetch(index),
        }
    }

    /// Starts loading what `finish_search` reads.
    #[inline(always)]
    pub(super) fn prefetch_search(&self, value: u64, block: u64) {
        match self {
            Self::Partitioned(sequence) => sequence.prefetch_block(block),
            Self::Whole(sequence) => sequence.prefetch_value(value),
        }
    }
}
