//! The structure of an Elias-Fano trie, without values, shared by the layouts for counts and for models. A node is
//! identified by its position in its level, and the unigram with word id `w` is node `w` of level 0.
//!
//! | section       | content                                                                     |
//! |---------------|-----------------------------------------------------------------------------|
//! | `trie.params` | order, 1 if the ids are partitioned, context length of the remapping        |
//! | `trie.shortcuts` | for the first words and one more: where their bigrams start, and the sum before |
//! | `pointers.N`  | [`EliasFano`]: where the children of each N-gram start, then the end        |
//! | `ids.N`       | each N-gram's id, plus the last stored value of the previous sibling group  |
//!
//! An n-gram's id is its last word. With remapping of length k, the id of an n-gram longer than
//! k + 1 is the position of its last word among the children of the k words before it.

mod batch;
mod build;
mod ids;
mod search;
mod step;

use std::ops::Range;

pub(crate) use batch::Walks;
pub(crate) use build::build;
pub(crate) use ids::IdCoding;
use ids::{Ids, Siblings};
pub(crate) use step::Walk;

use crate::cpu::Cpu;
use crate::error::FormatError;
use crate::file::{Scope, Section};
use crate::options::MAX_REMAP;
use crate::plain::grams::MAX_ORDER;
use crate::succinct::bits::{EliasFano, Lookahead};

/// The size of one trie shortcut, which locates a frequent word's bigrams without decoding. It has two 64-bit fields.
const SHORTCUT_BYTES: u64 = 16;

/// The edges from one trie level to the next: the child pointers of its nodes, and the ids of those children.
struct Edges {
    pointers: EliasFano,
    ids: Ids,
}

impl Lookahead for Edges {
    #[inline(always)]
    fn prefetch_entry(&self, node: u64) {
        self.pointers.prefetch_entry(node);
    }

    #[inline(always)]
    fn prefetch(&self, node: u64) {
        self.pointers.prefetch(node);
        self.ids.prefetch_entry(self.pointers.estimate(node));
    }
}

/// The data to prefetch for the trie node that a search is about to find: its children if the field `edges`, the
/// pointers to them, is set, and otherwise its value.
struct Next<'a, V> {
    edges: Option<&'a Edges>,
    value: &'a V,
}

impl<V: Lookahead> Lookahead for Next<'_, V> {
    #[inline(always)]
    fn prefetch_entry(&self, node: u64) {
        match self.edges {
            Some(edges) => edges.prefetch_entry(node),
            None => self.value.prefetch_entry(node),
        }
    }

    #[inline(always)]
    fn prefetch(&self, node: u64) {
        match self.edges {
            Some(edges) => edges.prefetch(node),
            None => self.value.prefetch(node),
        }
    }
}

pub(crate) struct Trie {
    edges: Vec<Edges>,
    shortcuts: Section,
    /// The last trie level that stores word ids as they are. Deeper levels store remapped ids: a word's position among
    /// the words that follow its context (the few words before it).
    last_plain: usize,
}

/// A trie node that a search has found among its parent's children.
#[derive(Clone, Copy)]
pub(crate) struct Child {
    pub(crate) node: u64,
    /// The trie node's position among its parent's children, counting from 0.
    pub(crate) position: u32,
}

impl Trie {
    pub(crate) fn open(root: &Scope, vocabulary_len: u32) -> Result<Self, FormatError> {
        let scope = root.nested("trie");
        let [order, partitioned, remap] = scope.params()?;
        scope.ensure((1..=MAX_ORDER as u64).contains(&order) && remap <= MAX_REMAP as u64)?;
        let coding = if partitioned == 0 { IdCoding::EliasFano } else { IdCoding::Partitioned };
        let mut edges = Vec::new();
        let mut parents = u64::from(vocabulary_len);
        for order in 1..order {
            let pointers = EliasFano::open(&root.nested(format!("pointers.{order}")))?;
            let ids = Ids::open(&root.nested(format!("ids.{}", order + 1)), coding)?;
            scope.ensure(pointers.len().checked_sub(1) == Some(parents))?;
            parents = ids.len();
            edges.push(Edges { pointers, ids });
        }
        Ok(Self {
            edges,
            shortcuts: scope.section("shortcuts")?,
            last_plain: if remap == 0 { MAX_ORDER } else { remap as usize },
        })
    }

    pub(crate) fn order(&self) -> usize {
        self.edges.len() + 1
    }

    pub(crate) fn last_plain_level(&self) -> usize {
        self.last_plain
    }

    /// Returns the range of nodes in the next trie level that are children of the given node. The argument `level` is
    /// that node's own level, which must not be the last level.
    #[inline(always)]
    pub(crate) fn children(&self, cpu: impl Cpu, level: usize, node: u64) -> Range<u64> {
        let Edges { pointers, ids } = &self.edges[level];
        let range = pointers.span(cpu, node);
        range.start..range.end.min(ids.len())
    }

    /// Returns whether a trie node has a shortcut, an uncompressed pointer to its children. Only the most frequent
    /// unigrams do: most searches start with one of them, and a shortcut saves two Elias-Fano selects.
    #[inline(always)]
    fn has_shortcut(&self, level: usize, node: u64) -> bool {
        level == 0 && node + 1 < self.shortcuts.len() / SHORTCUT_BYTES
    }

    #[inline(always)]
    fn shortcut(&self, word: u64) -> Siblings {
        let [start, base, end] = [0, 1, 2].map(|field| self.shortcuts.u64(2 * word + field));
        Siblings { nodes: start..end.min(self.edges[0].ids.len()), base: Some(base) }
    }

    #[inline(always)]
    fn siblings(&self, cpu: impl Cpu, level: usize, node: u64) -> Siblings {
        if self.has_shortcut(level, node) {
            return self.shortcut(node);
        }
        Siblings { nodes: self.children(cpu, level, node), base: None }
    }

    /// Returns the child of a trie node that has the given (word or remapped) id. The node must not be in the last
    /// level. Prefetches that child's own children if the flag `will_descend` says that the lookup continues, and
    /// otherwise its entry in the array `value` of per-node data, such as counts or weights.
    #[inline(always)]
    pub(crate) fn child(
        &self,
        cpu: impl Cpu,
        level: usize,
        node: u64,
        id: u32,
        will_descend: bool,
        value: &impl Lookahead,
    ) -> Option<Child> {
        let siblings = self.siblings(cpu, level, node);
        let next = Next { edges: self.edges.get(level + 1).filter(|_| will_descend), value };
        let found = self.edges[level].ids.find(cpu, &siblings, id, &next)?;
        Some(Child { node: found, position: found.wrapping_sub(siblings.nodes.start) as u32 })
    }

    /// Prefetches the trie's pointers to the bigrams that start with `word`, which are uncompressed if the word is
    /// frequent.
    #[inline(always)]
    pub(crate) fn prefetch_children(&self, word: u32) {
        if u64::from(word) < self.shortcuts.len() / SHORTCUT_BYTES {
            self.shortcuts.prefetch(SHORTCUT_BYTES * u64::from(word));
        } else if let Some(edges) = self.edges.first() {
            edges.prefetch(word.into());
        }
    }

    /// Finds the trie node of an n-gram that is short enough to lie in the levels that store word ids as they are,
    /// without remapping. Returns `None` if it is absent.
    #[inline(always)]
    fn find_plain(&self, cpu: impl Cpu, words: &[u32]) -> Option<Child> {
        let mut found = Child { node: words[0].into(), position: 0 };
        for (level, &word) in words[1..].iter().enumerate() {
            found = self.child(cpu, level, found.node, word, level + 2 < words.len(), &())?;
        }
        Some(found)
    }

    /// Returns the id under which the trie stores an n-gram's last word: its word id, or in remapped levels its
    /// position among the words that follow its context (the few words before it). Returns `None` if it never follows
    /// them.
    #[inline(always)]
    fn id_of(&self, cpu: impl Cpu, words: &[u32]) -> Option<u32> {
        let level = words.len() - 1;
        Some(if level > self.last_plain {
            self.find_plain(cpu, &words[level - self.last_plain..])?.position
        } else {
            words[level]
        })
    }

    /// Returns the node of the n-gram `words`, given the node of its prefix as `parent`, or `None` if it is absent.
    #[inline(always)]
    pub(crate) fn extend(&self, cpu: impl Cpu, parent: u64, words: &[u32]) -> Option<u64> {
        let id = self.id_of(cpu, words)?;
        Some(self.child(cpu, words.len() - 2, parent, id, true, &())?.node)
    }

    /// Returns the trie node of the n-gram `words`, or `None` if it is absent, and prefetches its entry in the array
    /// `value` of per-node data, such as counts or weights. The n-gram must not be longer than the trie's order.
    #[inline(always)]
    pub(crate) fn find(&self, cpu: impl Cpu, words: &[u32], value: &impl Lookahead) -> Option<u64> {
        let mut remapped;
        let mut ids = words;
        if words.len() > self.last_plain + 1 {
            remapped = [0; MAX_ORDER];
            ids = self.remap(cpu, words, &mut remapped[..words.len()])?;
        }
        let mut node = u64::from(*ids.first()?);
        for (level, &id) in ids[1..].iter().enumerate() {
            node = self.child(cpu, level, node, id, level + 2 < ids.len(), value)?.node;
        }
        Some(node)
    }

    /// Converts an n-gram's word ids to the ids on its trie path, where deep levels store a word's position among the
    /// words that follow its context (the few words before it). Returns `None` if that shows the n-gram to be absent.
    ///
    /// Each remapped id takes a search of the plain levels. The last word goes first, because an absent n-gram usually
    /// has a known history and a new last word.
    #[inline(always)]
    fn remap<'i>(&self, cpu: impl Cpu, words: &[u32], ids: &'i mut [u32]) -> Option<&'i [u32]> {
        for &word in &words[..words.len() - self.last_plain] {
            self.prefetch_children(word);
        }
        for (end, id) in ids.iter_mut().enumerate().rev() {
            *id = self.id_of(cpu, &words[..=end])?;
        }
        Some(ids)
    }

    /// Appends the last word of each trie node in the range `children` to the vector `out`. They must be the children
    /// of the n-gram `words`.
    #[inline(always)]
    pub(crate) fn child_words(&self, cpu: impl Cpu, words: &[u32], children: Range<u64>, out: &mut Vec<u32>) {
        let first = out.len();
        self.edges[words.len() - 1].ids.for_each(cpu, children, |id| out.push(id));
        if words.len() > self.last_plain && out.len() > first {
            // These ids are positions among the children of the context, whose own ids are words.
            let context = self.find_plain(cpu, &words[words.len() - self.last_plain..]).map_or(0, |found| found.node);
            let start = self.children(cpu, self.last_plain - 1, context).start;
            let ids = &self.edges[self.last_plain - 1].ids;
            let base = ids.step(cpu, start).start;
            for id in &mut out[first..] {
                *id = ids.step(cpu, start.wrapping_add((*id).into())).end.wrapping_sub(base) as u32;
            }
        }
    }
}
