//! The ids of one trie level, made non-decreasing by range-wise prefix sums.

use std::ops::Range;

use crate::cpu::Cpu;
use crate::error::FormatError;
use crate::file::Scope;
use crate::succinct::bits::{CostEstimate, EliasFano, Lookahead, Partitioned, Searchable};

/// The children of one node.
#[derive(Clone, Default)]
pub(super) struct Siblings {
    pub(super) nodes: Range<u64>,
    /// The value before the first, where a shortcut tells it.
    pub(super) base: Option<u64>,
}

impl Siblings {
    /// The indexes of those that may have `id`, in a sequence where the first node has `first_index`. Ids increase, so none
    /// is below its position. That leaves few siblings for the frequent words, whose ids are small.
    #[inline(always)]
    pub(super) fn indexes(&self, first_index: u64, id: u32) -> Range<u64> {
        let start = self.nodes.start.min(self.nodes.end);
        start + first_index..self.nodes.end.min(start + u64::from(id) + 1) + first_index
    }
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

/// Evaluates `$body` for the sequence of some [`Ids`], and the index that their first node has in it.
macro_rules! with_sequence {
    ($ids:expr, $sequence:ident, $first_index:ident => $body:expr) => {
        match $ids {
            Ids::Partitioned($sequence) => {
                let $first_index = 0;
                $body
            }
            Ids::Whole($sequence) => {
                let $first_index = 1;
                $body
            }
        }
    };
}
pub(super) use with_sequence;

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

    /// The node with `id` among `siblings`. Starts loading `ahead` where that node is likely to be.
    #[inline(always)]
    pub(super) fn find(&self, cpu: impl Cpu, siblings: &Siblings, id: u32, ahead: &impl Lookahead) -> Option<u64> {
        with_sequence!(self, sequence, first_index => {
            find_in(cpu, sequence, siblings.indexes(first_index, id), siblings.base, id, ahead).map(|index| index.wrapping_sub(first_index))
        })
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

    /// Starts loading the samples for `index`.
    #[inline(always)]
    pub(super) fn prefetch_entry(&self, index: u64) {
        match self {
            Self::Partitioned(sequence) => sequence.prefetch_entry(index),
            Self::Whole(sequence) => sequence.prefetch_entry(index),
        }
    }
}

/// The index of `id` more than `base`, which is the value before `range`.
#[inline(always)]
fn find_in(
    cpu: impl Cpu,
    sequence: &impl Searchable,
    range: Range<u64>,
    base: Option<u64>,
    id: u32,
    ahead: &impl Lookahead,
) -> Option<u64> {
    /// Nodes this close mostly have their data in the same cache lines.
    const NEAR: u64 = 48;
    if range.is_empty() {
        return None;
    }
    let is_short = range.end - range.start <= NEAR;
    if is_short {
        ahead.prefetch_entry(range.start);
    }
    let value = match base {
        Some(base) => base.wrapping_add(id.into()),
        None => {
            let start = sequence.approach_range(range.start);
            if is_short {
                ahead.prefetch(range.start);
            }
            match sequence.start_search(cpu, &start, &range, id.into()) {
                CostEstimate::Absent => return None,
                CostEstimate::Found(index) => return Some(index),
                CostEstimate::Later(value) => value,
            }
        }
    };
    sequence.find_ahead(cpu, &range, value, |guess| {
        if !is_short || base.is_some() {
            ahead.prefetch_entry(guess);
            ahead.prefetch(guess);
        }
    })
}
