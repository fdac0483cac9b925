//! N-grams as a plain trie of sorted columns: what the compiler hands to every segment builder.
//!
//! Level 0 holds the unigrams, one for each word id. The trie is closed under prefix. An n-gram that
//! is there only to close it has a blank value.

use std::io;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use crate::cpu::hashing::extend;
use crate::error::FormatError;
use crate::file::{Scope, Sections};
use crate::plain::indexes::Indexes;
use crate::scratch::{Array, MAX_TASKS_IN_A_ROW, Scratch};

/// The longest n-gram that a segment holds.
pub const MAX_ORDER: usize = 32;

pub trait Value: Pod + Send + Sync {
    const BLANK: Self;

    fn is_blank(&self) -> bool;
}

/// A count.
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

/// The weights of `<unk>` in a model that does not list it.
pub const UNLISTED_UNKNOWN: Weights = Weights { logprob: -100.0, backoff: 0.0 };

impl Value for Weights {
    const BLANK: Self = Self { logprob: f32::NAN, backoff: 0.0 };

    #[inline]
    fn is_blank(&self) -> bool {
        self.logprob.is_nan()
    }
}

/// The n-grams of one order, sorted by their word ids from the first on.
pub struct Level {
    /// The last word of each n-gram.
    pub words: Array<u32>,
    /// Where each n-gram's children start in the next level, then the end. Empty at the top.
    pub children: Indexes,
}

pub struct Grams<V> {
    pub levels: Vec<Level>,
    pub values: Vec<Array<V>>,
}

impl Level {
    #[inline]
    pub fn children_of(&self, node: usize) -> Range<usize> {
        self.children.view().span(node)
    }

    /// The children of each node in turn.
    #[inline]
    pub fn ranges(&self) -> impl ExactSizeIterator<Item = Range<usize>> + Clone {
        let children = self.children.view();
        (0..children.len().saturating_sub(1)).map(move |node| children.span(node))
    }

    /// The parent of a node of the next level.
    pub fn parent_of(&self, node: usize) -> usize {
        self.children.view().count_below(node + 1) - 1
    }

    /// Fills `parents` with that of each of some `nodes` of the next level. A loop over each parent's children would
    /// mispredict on most parents, and this has no such branch.
    pub fn parents_of(&self, nodes: Range<usize>, parents: &mut Vec<usize>) {
        parents.clear();
        if nodes.is_empty() {
            return;
        }
        // Of the parents that start at a node, the last is the one that has it.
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

    /// Takes some rising nodes of the next level.
    fn replace_by_parents(&self, nodes: &mut [usize], buffer: &mut Vec<usize>) {
        /// Where the nodes are further apart than this on average, a search for each costs less than a pass over all.
        const DENSE: usize = 32;
        let (Some(&first), Some(&last)) = (nodes.first(), nodes.last()) else { return };
        if last - first > DENSE * nodes.len() {
            return nodes.iter_mut().for_each(|node| *node = self.parent_of(*node));
        }
        self.parents_of(first..last + 1, buffer);
        for node in nodes {
            *node = buffer[*node - first];
        }
    }

    /// The parent of each node of the next level in turn.
    #[inline]
    pub fn parents(&self) -> impl Iterator<Item = usize> + Clone {
        self.ranges().enumerate().flat_map(|(parent, range)| range.map(move |_| parent))
    }
}

impl<V: Value> Grams<V> {
    pub fn order(&self) -> usize {
        self.levels.len()
    }

    /// The number of n-grams of each order, blanks aside.
    pub fn listed(&self) -> Vec<u64> {
        let listed = |values: &[V]| values.iter().filter(|value| !value.is_blank()).count() as u64;
        self.values.iter().map(|values| values.par_chunks(1 << 16).map(listed).sum()).collect()
    }

    /// The child of `node`, which is in `level`, that ends in `word`.
    #[inline]
    pub fn child(&self, level: usize, node: usize, word: u32) -> Option<usize> {
        let range = self.levels[level].children_of(node);
        self.levels[level + 1].words[range.clone()].binary_search(&word).ok().map(|offset| range.start + offset)
    }

    /// Visits the words and the value of each n-gram in `level`, blanks included, in order.
    pub fn try_for_each<E>(&self, level: usize, visit: impl FnMut(&[u32], V) -> Result<(), E>) -> Result<(), E> {
        self.try_for_each_in(level, 0..self.values[level].len(), visit)
    }

    /// The same for some of them.
    pub fn try_for_each_in<E>(
        &self,
        level: usize,
        range: Range<usize>,
        mut visit: impl FnMut(&[u32], V) -> Result<(), E>,
    ) -> Result<(), E> {
        /// The ancestors of this many n-grams are found together.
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

    /// The hashes of the n-grams in `level`, given those of the level before. `item` gives the number
    /// that stands for a word in a hash.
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

/// For each child of the nodes in `level`, what `value` gives for its parent and itself.
pub fn spread<T: Pod + Send>(
    scratch: &Scratch,
    level: &Level,
    value: impl Fn(usize, usize) -> T + Sync,
) -> io::Result<Array<T>> {
    /// The parents of a task stay in the processor's cache.
    const TASK: usize = 1 << 13;
    let mut values = scratch.array(level.children.iter().next_back().unwrap_or(0))?;
    let tasks = values.par_chunks_mut(TASK).enumerate().with_max_len(MAX_TASKS_IN_A_ROW);
    tasks.for_each_init(Vec::new, |parents, (task, values)| {
        let nodes = task * TASK..task * TASK + values.len();
        level.parents_of(nodes.clone(), parents);
        for ((slot, &parent), node) in values.iter_mut().zip(&*parents).zip(nodes) {
            *slot = value(parent, node);
        }
    });
    Ok(values)
}

/// The section `listed`: the number of n-grams of each order.
pub(crate) fn write_listed(sections: Sections, listed: &[u64]) -> Sections {
    sections.bytes("listed", listed.iter().flat_map(|count| count.to_le_bytes()).collect())
}

pub(crate) fn read_listed(scope: &Scope) -> Result<Vec<u64>, FormatError> {
    let listed = scope.section("listed")?;
    scope.ensure((1..=MAX_ORDER as u64).contains(&(listed.len() / 8)))?;
    Ok((0..listed.len() / 8).map(|level| listed.u64(level)).collect())
}
