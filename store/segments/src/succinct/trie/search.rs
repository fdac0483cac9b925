//! Lists the n-grams that match a pattern, depth first.

use std::ops::Range;

use super::Trie;
use crate::cpu::{Cpu, dispatch};

impl Trie {
    /// Visits the n-grams that match a pattern of word ids, in word id order. `None` in the pattern is a wildcard.
    ///
    /// The callback `visit` gets the prefix, the nodes and the last words of each group of siblings. A fixed word
    /// selects only one child. A dead end is visited as an empty group, so that the visitor can cancel a search that
    /// finds nothing.
    pub(crate) fn search<E>(
        &self,
        vocabulary_len: u32,
        pattern: &[Option<u32>],
        visit: &mut impl FnMut(&[u32], Range<u64>, &[u32]) -> Result<(), E>,
    ) -> Result<(), E> {
        if pattern.is_empty() || pattern.len() > self.order() {
            return Ok(());
        }
        let mut search =
            Search { trie: self, vocabulary_len, pattern, path: Vec::new(), buffers: vec![Vec::new(); pattern.len()] };
        search.descend(0, visit)
    }
}

struct Search<'a> {
    trie: &'a Trie,
    vocabulary_len: u32,
    pattern: &'a [Option<u32>],
    path: Vec<u32>,
    /// For each depth of the pattern search, a reusable buffer for the last words of the trie nodes that match there.
    buffers: Vec<Vec<u32>>,
}

impl Search<'_> {
    /// Returns the children of the trie node `parent` that match the next word or wildcard of the search pattern, and
    /// appends their last words to the vector `found`.
    #[inline(always)]
    fn candidates(&mut self, cpu: impl Cpu, parent: u64, found: &mut Vec<u32>) -> Range<u64> {
        let depth = self.path.len();
        let Some(word) = self.pattern[depth] else {
            if depth == 0 {
                found.extend(0..self.vocabulary_len);
                return 0..self.vocabulary_len.into();
            }
            let children = self.trie.children(cpu, depth - 1, parent);
            // Only a damaged file has more children than words. Clamp the range, or it could exhaust memory.
            let children = children.start..children.end.min(children.start.saturating_add(self.vocabulary_len.into()));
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
        let nodes = dispatch!(cpu => self.candidates(cpu, parent, &mut found));
        if depth + 1 < self.pattern.len() && !found.is_empty() {
            for (node, &word) in nodes.zip(&found) {
                self.path.push(word);
                self.descend(node, visit)?;
                self.path.pop();
            }
        } else {
            visit(&self.path, nodes, &found)?;
        }
        self.buffers[depth] = found;
        Ok(())
    }
}
