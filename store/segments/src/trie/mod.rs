//! The shape of an Elias-Fano trie, which the count and the model layouts share. A node is its
//! position in its level, and the unigram with word id `w` is node `w` of level 0.
//!
//! | section       | content                                                                     |
//! |---------------|-----------------------------------------------------------------------------|
//! | `trie.params` | order, 1 if the ids are partitioned, context length of the remapping        |
//! | `pointers.N`  | [`EliasFano`]: where the children of each N-gram start, then the end        |
//! | `ids.N`       | the id of each N-gram, plus the sum that the range before its own ends with |
//!
//! An n-gram's id is its last word. With remapping of length k, the id of an n-gram longer than
//! k + 1 is the position of its last word among the children of the k words before it.

mod batch;
mod build;
mod ids;

use std::ops::Range;

pub(crate) use batch::Walks;
pub(crate) use build::build;
use ids::Ids;

use crate::bits::EliasFano;
use crate::cpu::Cpu;
use crate::error::FormatError;
use crate::file::Scope;
use crate::grams::MAX_ORDER;
use crate::options::MOST_REMAP;

/// The way from one level to the next.
struct Edges {
    pointers: EliasFano,
    ids: Ids,
}

pub(crate) struct Trie {
    edges: Vec<Edges>,
    /// The last level whose ids are plain words.
    last_plain: usize,
}

/// A node that a search has found.
#[derive(Clone, Copy)]
pub(crate) struct Child {
    pub(crate) node: u64,
    /// Its position among its siblings.
    pub(crate) position: u32,
}

impl Trie {
    pub(crate) fn open(root: &Scope, words: u32) -> Result<Self, FormatError> {
        let scope = root.nested("trie");
        let [order, partitioned, remap] = scope.params()?;
        scope.ensure((1..=MAX_ORDER as u64).contains(&order) && remap <= MOST_REMAP as u64)?;
        let mut parents = u64::from(words);
        let open = |order: u64| {
            let pointers = EliasFano::open(&root.nested(format!("pointers.{order}")))?;
            let ids = Ids::open(&root.nested(format!("ids.{}", order + 1)), partitioned != 0)?;
            scope.ensure(pointers.len().checked_sub(1) == Some(std::mem::replace(&mut parents, ids.len())))?;
            Ok(Edges { pointers, ids })
        };
        let edges = (1..order).map(open).collect::<Result<_, FormatError>>()?;
        Ok(Self { edges, last_plain: if remap == 0 { MAX_ORDER } else { remap as usize } })
    }

    pub(crate) fn order(&self) -> usize {
        self.edges.len() + 1
    }

    pub(crate) fn last_plain_level(&self) -> usize {
        self.last_plain
    }

    /// The children of a node in `level`, which is not the top.
    #[inline(always)]
    pub(crate) fn children(&self, cpu: impl Cpu, level: usize, node: u64) -> Range<u64> {
        let Edges { pointers, ids } = &self.edges[level];
        let range = pointers.span(cpu, node);
        range.start..range.end.min(ids.len())
    }

    /// The child with `id` of a node in `level`, which is not the top.
    #[inline(always)]
    pub(crate) fn child(&self, cpu: impl Cpu, level: usize, node: u64, id: u32) -> Option<Child> {
        let range = self.children(cpu, level, node);
        let found = self.edges[level].ids.find(cpu, range.clone(), id)?;
        Some(Child { node: found, position: found.wrapping_sub(range.start) as u32 })
    }

    #[inline(always)]
    pub(crate) fn prefetch_children(&self, level: usize, node: u64) {
        if let Some(edges) = self.edges.get(level) {
            edges.pointers.prefetch(node);
        }
    }

    /// The node of some words whose ids are all plain.
    #[inline(always)]
    fn find_plain(&self, cpu: impl Cpu, words: &[u32]) -> Option<Child> {
        let mut found = Child { node: words[0].into(), position: 0 };
        for (level, &word) in words[1..].iter().enumerate() {
            found = self.child(cpu, level, found.node, word)?;
        }
        Some(found)
    }

    /// The node of `words`, given the node of all but the last.
    #[inline(always)]
    pub(crate) fn extend(&self, cpu: impl Cpu, parent: u64, words: &[u32]) -> Option<u64> {
        let level = words.len() - 1;
        let id = if level > self.last_plain {
            self.find_plain(cpu, &words[level - self.last_plain..])?.position
        } else {
            words[level]
        };
        Some(self.child(cpu, level - 1, parent, id)?.node)
    }

    /// The node of an n-gram of at most the trie's order.
    #[inline(always)]
    pub(crate) fn find(&self, cpu: impl Cpu, words: &[u32]) -> Option<u64> {
        let mut node = u64::from(*words.first()?);
        for len in 2..=words.len() {
            node = self.extend(cpu, node, &words[..len])?;
        }
        Some(node)
    }

    /// Appends the last word of each of `children`, which are those of the n-gram `words`.
    #[inline(always)]
    pub(crate) fn child_words(&self, cpu: impl Cpu, words: &[u32], children: Range<u64>, out: &mut Vec<u32>) {
        let first = out.len();
        self.edges[words.len() - 1].ids.for_each(cpu, children, |id| out.push(id));
        if words.len() > self.last_plain && out.len() > first {
            let context = self.find_plain(cpu, &words[words.len() - self.last_plain..]).map_or(0, |found| found.node);
            let (start, ids) =
                (self.children(cpu, self.last_plain - 1, context).start, &self.edges[self.last_plain - 1].ids);
            let base = ids.step(cpu, start).start;
            for id in &mut out[first..] {
                *id = ids.step(cpu, start.wrapping_add((*id).into())).end.wrapping_sub(base) as u32;
            }
        }
    }

    /// Visits the n-grams that fit `pattern`, in the order of their word ids, as groups of siblings:
    /// the words before the last, the nodes, and the last words. A fixed word visits one child only.
    pub(crate) fn search<E>(
        &self,
        words: u32,
        pattern: &[Option<u32>],
        visit: &mut impl FnMut(&[u32], Range<u64>, &[u32]) -> Result<(), E>,
    ) -> Result<(), E> {
        if pattern.is_empty() || pattern.len() > self.order() {
            return Ok(());
        }
        let mut search =
            Search { trie: self, words, pattern, path: Vec::new(), buffers: vec![Vec::new(); pattern.len()] };
        search.descend(0, visit)
    }
}

struct Search<'a> {
    trie: &'a Trie,
    words: u32,
    pattern: &'a [Option<u32>],
    path: Vec<u32>,
    buffers: Vec<Vec<u32>>,
}

impl Search<'_> {
    /// The children of the path that fit the pattern, with their last words put in `found`.
    #[inline(always)]
    fn candidates(&mut self, cpu: impl Cpu, parent: u64, found: &mut Vec<u32>) -> Range<u64> {
        let depth = self.path.len();
        let Some(word) = self.pattern[depth] else {
            if depth == 0 {
                found.extend(0..self.words);
                return 0..self.words.into();
            }
            let children = self.trie.children(cpu, depth - 1, parent);
            // More children than words is damage, and would take all memory.
            let children = children.start..children.end.min(children.start.saturating_add(self.words.into()));
            self.trie.child_words(cpu, &self.path, children.clone(), found);
            return children;
        };
        self.path.push(word);
        let node = if depth == 0 { Some(word.into()) } else { self.trie.extend(cpu, parent, &self.path) };
        self.path.pop();
        found.extend(node.map(|_| word));
        node.map_or(0..0, |node| node..node.saturating_add(1))
    }

    fn descend<E>(
        &mut self,
        parent: u64,
        visit: &mut impl FnMut(&[u32], Range<u64>, &[u32]) -> Result<(), E>,
    ) -> Result<(), E> {
        let depth = self.path.len();
        let mut found = std::mem::take(&mut self.buffers[depth]);
        found.clear();
        let nodes = crate::cpu::dispatch!(cpu => self.candidates(cpu, parent, &mut found));
        if depth + 1 < self.pattern.len() {
            for (node, &word) in nodes.zip(&found) {
                self.path.push(word);
                self.descend(node, visit)?;
                self.path.pop();
            }
        } else if !found.is_empty() {
            visit(&self.path, nodes, &found)?;
        }
        self.buffers[depth] = found;
        Ok(())
    }
}
