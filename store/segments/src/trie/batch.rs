//! Many searches at once. All go down one level together, in stages that each start the loads of
//! the next, so that their cache misses overlap.

use std::ops::Range;

use super::ids::Siblings;
use super::{Child, Edges, Trie};
use crate::bits::{Lookahead, Outlook};
use crate::cpu::Cpu;
use crate::grams::MAX_ORDER;

/// The node of a search that has failed.
const LOST: u64 = u64::MAX;

#[derive(Clone, Default)]
struct Walk {
    /// The caller's number for this search.
    ticket: u32,
    /// The positions among the ids of the steps still to take.
    rest: Range<u32>,
    node: u64,
    siblings: Siblings,
    /// What an unsettled step is looking for among the siblings.
    value: u64,
}

impl Walk {
    /// A search for the ids in `gram`.
    fn new(ticket: u32, ids: &[u32], gram: Range<u32>) -> Self {
        Self { ticket, rest: gram.start + 1..gram.end, node: ids[gram.start as usize].into(), ..Self::default() }
    }

    fn position(&self) -> u32 {
        self.node.wrapping_sub(self.siblings.nodes.start) as u32
    }
}

impl Trie {
    /// Takes each walk from its node in `level` to a child, or to [`LOST`]. `unsettled` is as long as `walks`.
    #[inline(always)]
    fn step_all(&self, cpu: impl Cpu, level: usize, walks: &mut [Walk], steps: &[u32], unsettled: &mut [u32]) {
        let Edges { pointers, ids } = &self.edges[level];
        if level > 0 {
            for walk in &*walks {
                pointers.prefetch_entry(walk.node);
            }
            for walk in &*walks {
                pointers.prefetch(walk.node);
            }
        } else {
            for walk in &*walks {
                self.prefetch_children(walk.node as u32);
            }
        }
        for walk in &mut *walks {
            walk.siblings = self.siblings(cpu, level, walk.node);
        }
        for walk in &*walks {
            ids.prefetch_entry(walk.siblings.nodes.start);
        }
        for walk in walks.iter().filter(|walk| walk.siblings.base.is_none()) {
            ids.prefetch(walk.siblings.nodes.start);
        }
        let mut len = 0;
        for (walk, index) in walks.iter_mut().zip(0..) {
            match ids.start_search(cpu, &walk.siblings, steps[walk.rest.start as usize]) {
                Outlook::Absent => walk.node = LOST,
                Outlook::Found(node) => walk.node = node,
                Outlook::Later(value) => {
                    walk.value = value;
                    unsettled[len] = index;
                    len += 1;
                }
            }
            walk.rest.start += 1;
        }
        // Until its search ends, a walk's `node` holds a block.
        let unsettled = unsettled[..len].iter().map(|&index| index as usize);
        for index in unsettled.clone() {
            ids.prefetch_entries(&walks[index].siblings.nodes);
        }
        for index in unsettled.clone() {
            walks[index].node = ids.block_for(&walks[index].siblings.nodes, walks[index].value);
        }
        for index in unsettled.clone() {
            ids.prefetch_search(walks[index].value, walks[index].node);
        }
        for index in unsettled {
            let walk = &mut walks[index];
            walk.node = ids.finish_search(cpu, walk.siblings.nodes.clone(), walk.value, walk.node).unwrap_or(LOST);
        }
    }

    /// One search with remapping. It takes a search of the plain levels for each k + 1 words in a row, and
    /// those go down side by side.
    #[inline(always)]
    pub(super) fn find_remapped(&self, cpu: impl Cpu, words: &[u32], value: &impl Lookahead) -> Option<u64> {
        /// Enough for a 5-gram in one round.
        const SIDE_BY_SIDE: usize = 4;
        let mut positions = [0; MAX_ORDER];
        let mut node = LOST;
        let span = self.last_plain as u32 + 1;
        let tails = words.len() - self.last_plain;
        for first in (0..tails).step_by(SIDE_BY_SIDE) {
            let mut walks: [Walk; SIDE_BY_SIDE] = Default::default();
            let walks = &mut walks[..SIDE_BY_SIDE.min(tails - first)];
            for (walk, start) in walks.iter_mut().zip(first as u32..) {
                *walk = Walk::new(0, words, start..start + span);
            }
            for level in 0..self.last_plain {
                self.step_all(cpu, level, walks, words, &mut [0; SIDE_BY_SIDE]);
                if walks.iter().any(|walk| walk.node == LOST) {
                    return None;
                }
            }
            for (walk, position) in walks.iter().zip(&mut positions[first..]) {
                *position = walk.position();
            }
            if first == 0 {
                node = walks[0].node;
            }
        }
        for (&position, level) in positions[1..tails].iter().zip(self.last_plain..) {
            node = self.child(cpu, level, node, position, level + 2 < words.len(), value)?.node;
        }
        Some(node)
    }
}

/// One step down for many nodes of the same level.
pub(crate) struct Steps {
    /// The first `len` count.
    walks: Vec<Walk>,
    ids: Vec<u32>,
    unsettled: Vec<u32>,
    len: usize,
}

impl Steps {
    /// Has room for `capacity` calls of [`Self::push_if`].
    pub(crate) fn with_capacity(capacity: usize) -> Self {
        Self { walks: vec![Walk::default(); capacity], ids: vec![0; capacity], unsettled: vec![0; capacity], len: 0 }
    }

    pub(crate) fn clear(&mut self) {
        self.len = 0;
    }

    /// Asks for the child with `id` of a node. Taking the condition saves the caller a branch that would mispredict.
    #[inline(always)]
    pub(crate) fn push_if(&mut self, is_wanted: bool, ticket: u32, node: u64, id: u32) {
        let walk = &mut self.walks[self.len];
        walk.ticket = ticket;
        walk.rest.start = self.len as u32;
        walk.node = node;
        self.ids[self.len] = id;
        self.len += usize::from(is_wanted);
    }

    #[inline(always)]
    pub(crate) fn run(&mut self, cpu: impl Cpu, trie: &Trie, level: usize) {
        trie.step_all(cpu, level, &mut self.walks[..self.len], &self.ids, &mut self.unsettled);
        let mut kept = 0;
        for index in 0..self.len {
            let is_found = self.walks[index].node != LOST;
            self.unsettled[kept] = index as u32;
            kept += usize::from(is_found);
        }
        self.len = kept;
    }

    /// After a run, the tickets and the children of the steps that led to one, in the order in which they were asked for.
    #[inline(always)]
    pub(crate) fn found(&self) -> impl Iterator<Item = (u32, Child)> {
        let walks = self.unsettled[..self.len].iter().map(|&index| &self.walks[index as usize]);
        walks.map(|walk| (walk.ticket, Child { node: walk.node, position: walk.position() }))
    }
}

/// The purpose of one round of walks.
#[derive(Clone, Copy, PartialEq)]
enum Round {
    /// Finds the remapped id of one word of each n-gram. A walk's ticket is the n-gram's index.
    Remapping,
    /// Finds the n-grams themselves.
    Final,
}

/// An n-gram to search for.
struct Sought {
    ticket: u32,
    /// Its positions among the ids. Empty once it is known to be absent.
    gram: Range<u32>,
}

/// Searches to run, and buffers that are reused from one group to the next.
#[derive(Default)]
pub(crate) struct Walks {
    ids: Vec<u32>,
    grams: Vec<Sought>,
    active: Vec<Walk>,
    unsettled: Vec<u32>,
}

impl Walks {
    /// Adds an n-gram that is not empty and not longer than the trie's order.
    pub(crate) fn push(&mut self, ticket: u32, words: &[u32]) {
        let start = self.ids.len() as u32;
        self.ids.extend_from_slice(words);
        self.grams.push(Sought { ticket, gram: start..self.ids.len() as u32 });
    }

    /// Calls `found` with the ticket, the level and the node of each n-gram that the trie holds.
    #[inline(always)]
    pub(crate) fn run(&mut self, cpu: impl Cpu, trie: &Trie, mut found: impl FnMut(u32, usize, u64)) {
        let span = trie.last_plain as u32 + 1;
        // Each round replaces one more word by its remapped id, from the last word back, and the final round
        // searches for the n-grams. An absent one mostly drops out in the first.
        for from_end in 0.. {
            let round = self.start_round(span, from_end);
            self.unsettled.resize(self.active.len(), 0);
            for level in 0.. {
                self.retire(round, level, &mut found);
                if self.active.is_empty() {
                    break;
                }
                trie.step_all(cpu, level, &mut self.active, &self.ids, &mut self.unsettled);
            }
            if round == Round::Final {
                break;
            }
        }
        self.ids.clear();
        self.grams.clear();
    }

    /// Starts a walk for the `span` words that end `from_end` before the end of each n-gram, where the last of them is
    /// remapped. If no n-gram has such words, starts the final round.
    #[inline(always)]
    fn start_round(&mut self, span: u32, from_end: u32) -> Round {
        for (Sought { gram, .. }, index) in self.grams.iter().zip(0..) {
            if let Some(end) = gram.end.checked_sub(from_end)
                && end > gram.start + span
            {
                self.active.push(Walk::new(index, &self.ids, end - span..end));
            }
        }
        if !self.active.is_empty() {
            return Round::Remapping;
        }
        let remaining = self.grams.iter().filter(|sought| !sought.gram.is_empty());
        self.active.extend(remaining.map(|sought| Walk::new(sought.ticket, &self.ids, sought.gram.clone())));
        Round::Final
    }

    /// Removes the walks that have ended at `level`, and passes on what each has learnt.
    #[inline(always)]
    fn retire(&mut self, round: Round, level: usize, found: &mut impl FnMut(u32, usize, u64)) {
        self.active.retain(|walk| {
            if walk.node != LOST && !walk.rest.is_empty() {
                return true;
            }
            match (round, walk.node) {
                (Round::Final, LOST) => {}
                (Round::Final, node) => found(walk.ticket, level, node),
                (Round::Remapping, LOST) => self.grams[walk.ticket as usize].gram = 0..0,
                (Round::Remapping, _) => self.ids[walk.rest.end as usize - 1] = walk.position(),
            }
            false
        });
    }
}
