//! The ids of one trie level, made non-decreasing by range-wise prefix sums.

use std::ops::Range;

use crate::bits::{EliasFano, Lookahead, Outlook, Partitioned};
use crate::cpu::Cpu;
use crate::error::FormatError;
use crate::file::Scope;

/// The children of one node.
#[derive(Clone, Default)]
pub(super) struct Siblings {
    pub(super) nodes: Range<u64>,
    /// The value before the first, where a shortcut tells it.
    pub(super) base: Option<u64>,
}

/// How a trie stores its ids. The number is that in `trie.params`.
#[derive(Clone, Copy)]
pub(crate) enum IdCoding {
    Whole = 0,
    Partitioned = 1,
}

pub(super) enum Ids {
    Partitioned(Partitioned),
    /// Starts with an extra 0, so that every value has one before it.
    Whole(EliasFano),
}

impl Ids {
    pub(super) fn open(scope: &Scope, coding: IdCoding) -> Result<Self, FormatError> {
        Ok(match coding {
            IdCoding::Partitioned => Self::Partitioned(Partitioned::open(scope)?),
            IdCoding::Whole => Self::Whole(EliasFano::open(scope)?),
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

    /// The first half of a search.
    #[inline(always)]
    pub(super) fn start_search(&self, cpu: impl Cpu, siblings: &Siblings, id: u32) -> Outlook {
        match (self, siblings.base) {
            _ if siblings.nodes.is_empty() => Outlook::Absent,
            (_, Some(base)) => Outlook::Later(base.wrapping_add(id.into())),
            (Self::Partitioned(sequence), None) => sequence.start_search(cpu, &siblings.nodes, id.into()),
            (Self::Whole(sequence), None) => {
                match sequence.start_search(cpu, &(siblings.nodes.start + 1..siblings.nodes.end + 1), id.into()) {
                    Outlook::Found(index) => Outlook::Found(index - 1),
                    outlook => outlook,
                }
            }
        }
    }

    /// The block of a partitioned sequence in which the search goes on.
    #[inline(always)]
    pub(super) fn block_for(&self, range: &Range<u64>, value: u64) -> u64 {
        if let Self::Partitioned(sequence) = self { sequence.block_for(range, value) } else { 0 }
    }

    #[inline(always)]
    pub(super) fn finish_search(&self, cpu: impl Cpu, range: Range<u64>, value: u64, block: u64) -> Option<u64> {
        match self {
            Self::Partitioned(sequence) => sequence.find(cpu, block, range, value),
            Self::Whole(sequence) => sequence.find(cpu, range.start + 1..range.end + 1, value).map(|index| index - 1),
        }
    }

    /// The node with `id` among `siblings`. Starts loading `ahead` where that node is likely to be.
    #[inline(always)]
    pub(super) fn find(&self, cpu: impl Cpu, siblings: &Siblings, id: u32, ahead: &impl Lookahead) -> Option<u64> {
        /// Nodes this close mostly have their data in the same cache lines.
        const NEAR: u64 = 48;
        let range = siblings.nodes.clone();
        let is_short = range.end.wrapping_sub(range.start) <= NEAR;
        if is_short {
            ahead.prefetch_entry(range.start);
            self.prefetch(range.start);
            ahead.prefetch(range.start);
        } else {
            self.prefetch_entries(&range);
        }
        match self.start_search(cpu, siblings, id) {
            Outlook::Absent => None,
            Outlook::Found(node) => Some(node),
            Outlook::Later(value) => {
                let block = self.block_for(&range, value);
                if !is_short {
                    let guess = self.prefetch_search(value, block);
                    ahead.prefetch_entry(guess);
                    ahead.prefetch(guess);
                }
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
        match self {
            Self::Partitioned(sequence) => sequence.prefetch_entry(index),
            Self::Whole(sequence) => sequence.prefetch_entry(index),
        }
    }

    /// Starts loading what `block_for` reads.
    #[inline(always)]
    pub(super) fn prefetch_entries(&self, range: &Range<u64>) {
        if let Self::Partitioned(sequence) = self {
            sequence.prefetch_entries(range);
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

    /// Starts loading what `finish_search` reads, and guesses its result.
    #[inline(always)]
    pub(super) fn prefetch_search(&self, value: u64, block: u64) -> u64 {
        match self {
            Self::Partitioned(sequence) => sequence.prefetch_value(block, value),
            Self::Whole(sequence) => sequence.prefetch_value(value),
        }
    }
}
