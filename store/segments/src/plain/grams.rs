//! The plain trie: n-grams in uncompressed, sorted columns, which the compiler passes to the builder of each of a
//! store's segment files.
//!
//! Level 0 holds the unigrams, one for each word id. Every prefix of an n-gram is in the trie. An n-gram that is
//! present only as such a prefix has a blank value.

use std::io;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use crate::cpu::hashing::extend;
use crate::error::FormatError;
use crate::file::{Scope, Sections};
use crate::plain::indexes::Indexes;
use crate::scratch::{Array, MAX_CONSECUTIVE_TASKS, Scratch};

/// The maximum n-gram length in a store's model or counts, in words.
pub const MAX_ORDER: usize = 32;

/// The value, a count or weights, that the uncompressed trie stores for each n-gram. `BLANK` marks a node that was
/// added only to complete the trie.
pub trait Value: Pod + Send + Sync {
    const BLANK: Self;

    fn is_blank(&self) -> bool;
}

/// An n-gram count as a trie value. 0 marks a node that was added only to complete the trie.
impl Value for u64 {
    const BLANK: Self = 0;

    #[inline]
    fn is_blank(&self) -> bool {
        *self == 0
    }
}

/// The log10 probability and backoff of an n-gram.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Weights {
    pub logprob: f32,
    pub backoff: f32,
}

/// The log10 probability and backoff given to `<unk>` in a model that has no entry for it.
pub const UNLISTED_UNKNOWN: Weights = Weights { logprob: -100.0, backoff: 0.0 };

impl Value for Weights {
    const BLANK: Self = Self { logprob: f32::NAN, backoff: 0.0 };

    #[inline]
    fn is_blank(&self) -> bool {
        self.logprob.is_nan()
    }
}

/// One level of the uncompressed trie: the n-grams of one order, sorted lexicographically by their word ids.
pub struct Level {
    /// The id of the last word of each n-gram in this trie level.
    pub words: Array<u32>,
    /// The index in the next trie level at which each n-gram's children start, followed by the end. Empty in the last
    /// level.
    pub children: Indexes,
}

/// An uncompressed trie with a value for each n-gram. `levels[n]` and `values[n]` describe the n-grams of `n + 1`
/// words.
pub struct Grams<V> {
    pub levels: Vec<Level>,
    pub values: Vec<Array<V>>,
}

impl Level {
    #[inline]
    pub fn children_of(&self, node: usize) -> Range<usize> {
        self.children.view().span(node)
    }

    /// Returns, for each node of this trie level in order, the range of its children in the next level.
    #[inline]
    pub fn ranges(&self) -> impl ExactSizeIterator<Item = Range<usize>> + Clone {
        let children = self.children.view();
        (0..children.len().saturating_sub(1)).map(move |node| children.span(node))
    }

    /// Returns the index in this trie level of the parent of `node`, which is in the next level.
    pub fn parent_of(&self, node: usize) -> usize {
        self.children.view().count_below(node + 1) - 1
    }

    /// Fills the buffer `parents` with the index in this trie level of the parent of each node in a given range, which
    /// are in the next level. It avoids a loop over each parent's children, whose end would be mispredicted for most
    /// parents.
    pub fn parents_of(&self, nodes: Range<usize>, parents: &mut Vec<usize>) {
        parents.clear();
        if nodes.is_empty() {
            return;
        }
        // If several parents' ranges start at a node, all but the last are empty.
        parents.resize(nodes.len(), 0);
        let children = self.children.view();
        let mut parent = self.parent_of(nodes.start);
        for later in parent + 1..self.parent_of(nodes.end - 1) + 1 {
            parents[children.get(later) - nodes.start] = later;
        }
        for slot in parents {
            parent = parent.max(*slot);
            *slot = parent;
        }
    }

    /// Replaces each of `nodes`, which are sorted indexes into the next trie level, with its parent's index in this
    /// level.
    fn replace_by_parents(&self, nodes: &mut [usize], buffer: &mut Vec<usize>) {
        /// The average gap between trie nodes above which a binary search for each one's parent is cheaper than one
        /// pass over their whole range.
        const MAX_DENSE_GAP: usize = 32;
        let (Some(&first), Some(&last)) = (nodes.first(), nodes.last()) else { return };
        if last - first > MAX_DENSE_GAP * nodes.len() {
            return nodes.iter_mut().for_each(|node| *node = self.parent_of(*node));
        }
        self.parents_of(first..last + 1, buffer);
        for node in nodes {
            *node = buffer[*node - first];
        }
    }

    /// Returns, for each node of the next trie level in order, the index of its parent in this level.
    #[inline]
    pub fn parents(&self) -> impl Iterator<Item = usize> + Clone {
        self.ranges().enumerate().flat_map(|(parent, range)| range.map(move |_| parent))
    }
}

impl<V: Value> Grams<V> {
    pub fn order(&self) -> usize {
        self.levels.len()
    }

    /// Returns the number of n-grams of each order, excluding blank nodes, which were added only to complete the trie.
    pub fn listed(&self) -> Vec<u64> {
        let listed = |values: &[V]| values.iter().filter(|value| !value.is_blank()).count() as u64;
        self.values.iter().map(|values| values.par_chunks(1 << 16).map(listed).sum()).collect()
    }

    /// Returns the child of a trie node, given by its level and index, whose last word has a given id, or `None` if
    /// there is none.
    #[inline]
    pub fn child(&self, level: usize, node: usize, word: u32) -> Option<usize> {
        let range = self.levels[level].children_of(node);
        self.levels[level + 1].words[range.clone()].binary_search(&word).ok().map(|offset| range.start + offset)
    }

    /// Calls `visit` with the words and the value of each n-gram in trie `level`, in order. This includes blank nodes,
    /// which were added only to complete the trie.
    pub fn try_for_each<E>(&self, level: usize, visit: impl FnMut(&[u32], V) -> Result<(), E>) -> Result<(), E> {
        self.try_for_each_in(level, 0..self.values[level].len(), visit)
    }

    /// Calls `visit` with the words and the value of each n-gram in `range` of trie `level`, in order. This includes
    /// blank nodes, which were added only to complete the trie.
    pub fn try_for_each_in<E>(
        &self,
        level: usize,
        range: Range<usize>,
        mut visit: impl FnMut(&[u32], V) -> Result<(), E>,
    ) -> Result<(), E> {
        /// The number of n-grams whose words are collected together, by climbing from their nodes to the root, while
        /// the n-grams of a trie are enumerated.
        const BLOCK: usize = 1 << 10;
        let len = level + 1;
        let mut words = Vec::new();
        let mut nodes = Vec::new();
        let mut parents = Vec::new();
        for first in range.clone().step_by(BLOCK) {
            let block = first..range.end.min(first + BLOCK);
            words.resize(block.len() * len, 0);
            nodes.clear();
            nodes.extend(block.clone());
            for depth in (0..=level).rev() {
                if depth < level {
                    self.levels[depth].replace_by_parents(&mut nodes, &mut parents);
                }
                let last_words = &self.levels[depth].words[..];
                for (gram, &node) in words.chunks_exact_mut(len).zip(&nodes) {
                    gram[depth] = last_words[node];
                }
            }
            for (gram, &value) in words.chunks_exact(len).zip(&self.values[level][block]) {
                visit(gram, value)?;
            }
        }
        Ok(())
    }

    /// Returns the hashes of the n-grams in one trie level, given the hashes of the previous level. The callback `item`
    /// maps a word id to the number that is hashed for it.
    pub(crate) fn hashes(
        &self,
        scratch: &Scratch,
        level: usize,
        seed: u64,
        parents: &[u64],
        item: impl Fn(u32) -> u64 + Sync,
    ) -> io::Result<Array<u64>> {
        let words = &self.levels[level].words[..];
        if level == 0 {
            return scratch.collect(words.len(), words.iter().map(|&word| extend(seed, item(word))));
        }
        spread(scratch, &self.levels[level - 1], |parent, node| extend(parents[parent], item(words[node])))
    }
}

/// Calls the callback `value(parent, child)` for every child of the nodes in one trie level, in parallel. The result is
/// indexed by child.
pub fn spread<T: Pod + Send>(
    scratch: &Scratch,
    level: &Level,
    value: impl Fn(usize, usize) -> T + Sync,
) -> io::Result<Array<T>> {
    /// The number of children in one parallel task, small enough that their parents stay in the CPU cache.
    const TASK: usize = 1 << 13;
    let mut values = scratch.array(level.children.iter().next_back().unwrap_or(0))?;
    let tasks = values.par_chunks_mut(TASK).enumerate().with_max_len(MAX_CONSECUTIVE_TASKS);
    tasks.for_each_init(Vec::new, |parents, (task, values)| {
        let nodes = task * TASK..task * TASK + values.len();
        level.parents_of(nodes.clone(), parents);
        for ((slot, &parent), node) in values.iter_mut().zip(&*parents).zip(nodes) {
            *slot = value(parent, node);
        }
    });
    Ok(values)
}

/// Adds to the sections of a model or counts file the one named `listed`, which stores the number of n-grams of each
/// order.
pub(crate) fn write_listed(sections: Sections, listed: &[u64]) -> Sections {
    sections.bytes("listed", listed.iter().flat_map(|count| count.to_le_bytes()).collect())
}

pub(crate) fn read_listed(scope: &Scope) -> Result<Vec<u64>, FormatError> {
    let listed = scope.section("listed")?;
    scope.ensure((1..=MAX_ORDER as u64).contains(&(listed.len() / 8)))?;
    Ok((0..listed.len() / 8).map(|level| listed.u64(level)).collect())
}
