//! The ids of one trie level, made non-decreasing by range-wise prefix sums.

use std::ops::Range;

use crate::cpu::Cpu;
use crate::error::FormatError;
use crate::file::Scope;
use crate::succinct::bits::{EliasFano, Lookahead, Partitioned, SearchStart, Searchable};

/// The range of trie nodes that are the children of one parent.
#[derive(Clone, Default)]
pub(super) struct Siblings {
    pub(super) nodes: Range<u64>,
    /// The value that precedes these siblings in the trie level's prefix-summed id sequence, and is added to their ids.
    /// It is known in advance only for the bigrams of the most frequent words.
    pub(super) base: Option<u64>,
}

impl Siblings {
    /// Returns the indexes, in a trie level's id sequence, of those sibling nodes that may have the wanted (word or
    /// remapped) id. Node 0 of the level is at the index `first_index`.
    ///
    /// Sibling ids are strictly increasing, so an id is never below its position. That leaves few candidates for
    /// frequent words, whose ids are small.
    #[inline(always)]
    pub(super) fn indexes(&self, first_index: u64, id: u32) -> Range<u64> {
        let start = self.nodes.start.min(self.nodes.end);
        start + first_index..self.nodes.end.min(start + u64::from(id) + 1) + first_index
    }
}

/// How a trie encodes its ids. The discriminant is stored in `trie.params`.
#[derive(Clone, Copy)]
pub(crate) enum IdCoding {
    EliasFano = 0,
    Partitioned = 1,
}

pub(super) enum Ids {
    Partitioned(Partitioned),
    /// A trie level's prefix-summed ids as one unpartitioned Elias-Fano sequence. It starts with an extra 0, so that
    /// every value has a predecessor.
    EliasFano(EliasFano),
}

/// Evaluates `$body` with `$sequence` bound to the encoded sequence inside a trie level's [`Ids`], whichever its
/// coding, and `$first_index` to the index of node 0 in that sequence.
macro_rules! with_sequence {
    ($ids:expr, $sequence:ident, $first_index:ident => $body:expr) => {
        match $ids {
            Ids::Partitioned($sequence) => {
                let $first_index = 0;
                $body
            }
            Ids::EliasFano($sequence) => {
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
            IdCoding::EliasFano => Self::EliasFano(EliasFano::open(scope)?),
        })
    }

    #[inline(always)]
    pub(super) fn len(&self) -> u64 {
        match self {
            Self::Partitioned(sequence) => sequence.len(),
            Self::EliasFano(sequence) => sequence.len().saturating_sub(1),
        }
    }

    /// Returns the values of nodes `index - 1` and `index` in the trie level's prefix-summed id sequence, as a range.
    #[inline(always)]
    pub(super) fn step(&self, cpu: impl Cpu, index: u64) -> Range<u64> {
        match self {
            Self::Partitioned(sequence) => sequence.step(cpu, index),
            Self::EliasFano(sequence) => sequence.span(cpu, index),
        }
    }

    /// Returns the trie node in a group of siblings that has the given (word or remapped) id, or `None`. While
    /// searching, prefetches the entry of `ahead` (the data that the caller reads next) at the node's likely position.
    #[inline(always)]
    pub(super) fn find(&self, cpu: impl Cpu, siblings: &Siblings, id: u32, ahead: &impl Lookahead) -> Option<u64> {
        with_sequence!(self, sequence, first_index => {
            find_in(cpu, sequence, siblings.indexes(first_index, id), siblings.base, id, ahead)
                .map(|index| index.wrapping_sub(first_index))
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
            Self::EliasFano(sequence) => sequence.for_each(cpu, range.start + 1..range.end + 1, visit),
        }
    }

    /// Prefetches the skip pointer or directory entry that locates node `index` in the trie level's id sequence.
    #[inline(always)]
    pub(super) fn prefetch_entry(&self, index: u64) {
        match self {
            Self::Partitioned(sequence) => sequence.prefetch_entry(index),
            Self::EliasFano(sequence) => sequence.prefetch_entry(index),
        }
    }
}

/// Returns the index of a trie node's id in an index range of the prefix-summed id sequence, or `None`. The id is
/// stored as its sum with `base`, the value before the range, which is read from the sequence if it is not given.
#[inline(always)]
fn find_in(
    cpu: impl Cpu,
    sequence: &impl Searchable,
    range: Range<u64>,
    base: Option<u64>,
    id: u32,
    ahead: &impl Lookahead,
) -> Option<u64> {
    /// The most sibling trie nodes whose data usually lies in the same cache lines, so that it can be prefetched before
    /// the search has chosen among them.
    const MAX_SHORT_RANGE: u64 = 48;
    if range.is_empty() {
        return None;
    }
    let is_short = range.end - range.start <= MAX_SHORT_RANGE;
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
                SearchStart::Absent => return None,
                SearchStart::Found(index) => return Some(index),
                SearchStart::Later(value) => value,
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
