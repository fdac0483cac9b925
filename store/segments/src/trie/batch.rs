//! Many searches at once. All go down one level together, in stages that each start the loads of
//! the next, so that their cache misses overlap.

use std::ops::Range;

use super::Trie;
use super::ids::Outlook;
use crate::cpu::Cpu;

#[derive(Clone)]
struct Walk {
    /// The caller's number for this search.
    ticket: u32,
    /// The positions in `ids` of the steps still to take.
    rest: Range<u32>,
    node: u64,
    children: Range<u64>,
    value: u64,
}

/// Searches to run, and buffers that are reused from one group to the next.
#[derive(Default)]
pub(crate) struct Walks {
    ids: Vec<u32>,
    grams: Vec<(u32, Range<u32>)>,
    active: Vec<Walk>,
    unsettled: Vec<u32>,
    positions: Vec<(u32, u32)>,
}

impl Walks {
    /// Adds an n-gram that is not empty and not longer than the trie's order.
    pub(crate) fn push(&mut self, ticket: u32, words: &[u32]) {
        let start = self.ids.len() as u32;
        self.ids.extend_from_slice(words);
        self.grams.push((ticket, start..self.ids.len() as u32));
    }

    /// Calls `found` with the ticket, the level and the node of each n-gram that the trie holds.
    #[inline(always)]
    pub(crate) fn run(&mut self, cpu: impl Cpu, trie: &Trie, mut found: impl FnMut(u32, usize, u64)) {
        let context = trie.last_plain as u32;
        // The positions that stand for remapped words come from searches for the last k + 1 words.
        for index in 0..self.grams.len() {
            let gram = self.grams[index].1.clone();
            (gram.start + context + 1..gram.end).for_each(|last| self.start(last, last - context..last + 1));
        }
        let mut positions = std::mem::take(&mut self.positions);
        positions.clear();
        // No node has this position, so a search that needs a missing one fails.
        positions.extend(self.active.iter().map(|walk| (walk.ticket, u32::MAX)));
        self.descend(cpu, trie, |walk, _| {
            positions.push((walk.ticket, walk.node.wrapping_sub(walk.children.start) as u32))
        });
        positions.iter().for_each(|&(index, position)| self.ids[index as usize] = position);
        self.positions = positions;

        for index in 0..self.grams.len() {
            let (ticket, gram) = self.grams[index].clone();
            self.start(ticket, gram);
        }
        self.descend(cpu, trie, |walk, level| found(walk.ticket, level, walk.node));
        self.ids.clear();
        self.grams.clear();
    }

    fn start(&mut self, ticket: u32, gram: Range<u32>) {
        let node = self.ids[gram.start as usize].into();
        self.active.push(Walk { ticket, rest: gram.start + 1..gram.end, node, children: 0..0, value: 0 });
    }

    #[inline(always)]
    fn descend(&mut self, cpu: impl Cpu, trie: &Trie, mut arrived: impl FnMut(&Walk, usize)) {
        const LOST: u64 = u64::MAX;
        for level in 0.. {
            self.active.retain(|walk| {
                if walk.node != LOST && walk.rest.is_empty() {
                    arrived(walk, level);
                }
                walk.node != LOST && !walk.rest.is_empty()
            });
            if self.active.is_empty() {
                return;
            }
            let ids = &trie.edges[level].ids;
            for walk in &self.active {
                trie.prefetch_children(level, walk.node);
            }
            for walk in &mut self.active {
                walk.children = trie.children(cpu, level, walk.node);
                ids.prefetch_entry(walk.children.start);
            }
            for walk in &self.active {
                ids.prefetch(walk.children.start);
            }
            self.unsettled.clear();
            for (walk, index) in self.active.iter_mut().zip(0..) {
                let id = self.ids[walk.rest.start as usize];
                walk.rest.start += 1;
                let outlook =
                    if walk.children.is_empty() { Outlook::Absent } else { ids.start_search(cpu, &walk.children, id) };
                match outlook {
                    Outlook::Absent => walk.node = LOST,
                    Outlook::First => walk.node = walk.children.start,
                    Outlook::Later { value, block } => {
                        ids.prefetch_search(value, block);
                        (walk.value, walk.node) = (value, block);
                        self.unsettled.push(index);
                    }
                }
            }
            for &index in &self.unsettled {
                let walk = &mut self.active[index as usize];
                walk.node = ids.finish_search(cpu, walk.children.clone(), walk.value, walk.node).unwrap_or(LOST);
            }
        }
    }
}
