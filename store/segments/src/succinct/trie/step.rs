//! Descends one trie level from many nodes at once. All searches run each stage together, so that their cache misses
//! overlap.

use std::ops::Range;

use super::ids::{Ids, Siblings, with_sequence};
use super::{Child, Edges, Trie};
use crate::cpu::Cpu;
use crate::succinct::bits::{Bisection, Candidates, Sample, SearchStart, Searchable};

/// The node number that a search for a trie node's child leaves in `Walk::node` if there is no such child.
pub(super) const NOT_FOUND: u64 = u64::MAX;

/// One step of a batched trie lookup: a search for the child of the trie node `node` that has a given (word or
/// remapped) id. [`Trie::step_all`] replaces that node with that child.
#[derive(Clone, Copy, Default)]
pub(crate) struct Walk {
    pub(crate) node: u64,
    pub(crate) id: u32,
    /// An identifier that the caller chooses, to match the result with its query.
    pub(crate) ticket: u32,
    first_sibling: u64,
}

impl Walk {
    #[inline(always)]
    pub(crate) fn new(ticket: u32, node: u64, id: u32) -> Self {
        Self { node, id, ticket, first_sibling: 0 }
    }

    #[inline(always)]
    pub(crate) fn is_found(&self) -> bool {
        self.node != NOT_FOUND
    }

    #[inline(always)]
    pub(crate) fn child(&self) -> Child {
        Child { node: self.node, position: self.node.wrapping_sub(self.first_sibling) as u32 }
    }
}

/// A search for a trie node's child that its first stage did not decide, with the index range and the value still to
/// search for in the level's id sequence.
#[derive(Clone, Default)]
struct Pending {
    walk: usize,
    range: Range<u64>,
    value: u64,
}

/// The intermediate state of up to `N` searches for a trie node's child, which run each stage together. `N` is a power
/// of two, so that a cheap `% N` replaces bounds checks.
struct Stages<S: Searchable, const N: usize> {
    pointers: [Sample; N],
    siblings: [Siblings; N],
    starts: [S::Start; N],
    /// The indexes of the searches that take part in the current stage: first those whose trie node has no uncompressed
    /// child pointer (shortcut), and later those whose binary search is unfinished.
    chosen: [u16; N],
    pending: [Pending; N],
    samples: [Bisection; N],
    nears: [S::Near; N],
    candidates: [Candidates; N],
}

impl Trie {
    /// Advances many lookups by one trie level, `N` at a time: each lookup in the slice `walks` moves from its node in
    /// the given level to the child with its id, or to [`NOT_FOUND`].
    #[inline(always)]
    pub(crate) fn step_all<const N: usize>(&self, cpu: impl Cpu, level: usize, walks: &mut [Walk]) {
        if walks.is_empty() {
            return;
        }
        with_sequence!(&self.edges[level].ids, sequence, first_index => {
            let mut stages = Stages::<_, N>::new();
            for walks in walks.chunks_mut(N) {
                stages.find_siblings(cpu, self, level, walks);
                let pending = stages.start(cpu, sequence, first_index, walks);
                stages.finish(cpu, sequence, first_index, walks, pending);
            }
        })
    }
}

impl<S: Searchable, const N: usize> Stages<S, N> {
    #[inline(always)]
    fn new() -> Self {
        Self {
            pointers: [Sample::default(); N],
            siblings: std::array::from_fn(|_| Siblings::default()),
            starts: [S::Start::default(); N],
            chosen: [0; N],
            pending: std::array::from_fn(|_| Pending::default()),
            samples: [Bisection::default(); N],
            nears: [S::Near::default(); N],
            candidates: [Candidates::default(); N],
        }
    }

    #[inline(always)]
    fn find_siblings(&mut self, cpu: impl Cpu, trie: &Trie, level: usize, walks: &[Walk]) {
        let Edges { pointers, ids } = &trie.edges[level];
        let mut chosen = 0;
        for (index, (walk, siblings)) in walks.iter().zip(&mut self.siblings).enumerate() {
            // A walk without a shortcut reads a meaningless one, overwritten below, which is cheaper than a branch.
            if level == 0 {
                *siblings = trie.shortcut(walk.node);
            }
            pointers.prefetch_entry(walk.node);
            self.chosen[chosen % N] = index as u16;
            chosen += usize::from(!trie.has_shortcut(level, walk.node));
        }
        let chosen = self.chosen[..chosen].iter().map(|&index| usize::from(index) % N);
        for (index, sample) in chosen.clone().zip(&mut self.pointers) {
            *sample = pointers.approach(walks[index].node);
        }
        let nodes = ids.len();
        for (index, &sample) in chosen.zip(&self.pointers) {
            let children = pointers.span_from(cpu, sample, walks[index].node);
            self.siblings[index] = Siblings { nodes: children.start..children.end.min(nodes), base: None };
        }
    }

    /// Runs the first stage of each search for a trie node's child, and resolves those that the node's first children
    /// decide. Puts the others in the list `pending`, and returns their number.
    #[inline(always)]
    fn start(&mut self, cpu: impl Cpu, ids: &S, first_index: u64, walks: &mut [Walk]) -> usize {
        let mut pending = 0;
        let mut chosen = 0;
        for (index, (walk, siblings)) in walks.iter_mut().zip(&self.siblings).enumerate() {
            walk.first_sibling = siblings.nodes.start;
            walk.node = NOT_FOUND;
            let range = siblings.indexes(first_index, walk.id);
            let is_open = !range.is_empty();
            ids.prefetch_entry(range.start);
            let value = siblings.base.unwrap_or(0).wrapping_add(walk.id.into());
            self.pending[pending % N] = Pending { walk: index, range, value };
            pending += usize::from(is_open & siblings.base.is_some());
            self.chosen[chosen % N] = index as u16;
            chosen += usize::from(is_open & siblings.base.is_none());
        }
        let chosen = self.chosen[..chosen].iter().map(|&index| usize::from(index) % N);
        for (index, start) in chosen.clone().zip(&mut self.starts) {
            *start = ids.approach_range(self.siblings[index].nodes.start + first_index);
        }
        for (index, start) in chosen.zip(&self.starts) {
            let range = self.siblings[index].indexes(first_index, walks[index].id);
            match ids.start_search(cpu, start, &range, walks[index].id.into()) {
                SearchStart::Absent => {}
                SearchStart::Found(found) => walks[index].node = found.wrapping_sub(first_index),
                SearchStart::Later(value) => {
                    self.pending[pending % N] = Pending { walk: index, range, value };
                    pending += 1;
                }
            }
        }
        pending
    }

    #[inline(always)]
    fn finish(&mut self, cpu: impl Cpu, ids: &S, first_index: u64, walks: &mut [Walk], len: usize) {
        let pending = &self.pending[..len];
        for (samples, search) in self.samples.iter_mut().zip(pending) {
            *samples = ids.samples(&search.range, search.value);
        }
        bisect_all(&mut self.samples, len, &mut self.chosen, Bisection::is_open, |index, samples| {
            samples.halve(ids.is_before(samples.middle(), self.pending[index].value));
        });
        for ((near, samples), search) in self.nears.iter_mut().zip(&self.samples).zip(pending) {
            (*near, _) = ids.approach_value(samples.first, search.value);
        }
        let bits = ids.low_bits();
        for ((candidates, near), search) in self.candidates.iter_mut().zip(&self.nears).zip(pending) {
            *candidates = ids.candidates(cpu, near, &search.range, search.value);
            candidates.prefetch_middle(bits);
        }
        let is_open = |candidates: &Candidates| candidates.indexes.is_open();
        bisect_all(&mut self.candidates, len, &mut self.chosen, is_open, |_, candidates| {
            candidates.halve(bits);
            candidates.prefetch_middle(bits);
        });
        for (candidates, search) in self.candidates.iter().zip(pending) {
            walks[search.walk].node =
                candidates.outcome(bits).map_or(NOT_FOUND, |found| found.wrapping_sub(first_index));
        }
    }
}

/// Runs the first `len` binary searches interleaved, one step of each per round, until all have finished. Run one after
/// another, each would wait for its own loads and mispredict its end.
#[inline(always)]
fn bisect_all<T, const N: usize>(
    searches: &mut [T; N],
    len: usize,
    open: &mut [u16; N],
    is_open: impl Fn(&T) -> bool,
    halve: impl Fn(usize, &mut T),
) {
    let mut open_len = 0;
    for (index, search) in searches[..len].iter().enumerate() {
        open[open_len % N] = index as u16;
        open_len += usize::from(is_open(search));
    }
    while open_len > 0 {
        let mut kept = 0;
        for place in 0..open_len {
            let index = usize::from(open[place % N]) % N;
            halve(index, &mut searches[index]);
            open[kept % N] = index as u16;
            kept += usize::from(is_open(&searches[index]));
        }
        open_len = kept;
    }
}
