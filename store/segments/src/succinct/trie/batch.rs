//! Looks up many n-grams together, descending the trie one level at a time so that their cache misses overlap.

use std::ops::Range;

use super::Trie;
use super::step::Walk;
use crate::cpu::Cpu;

/// The number of walks that take a step together.
const BATCH_SIZE: usize = 128;

/// The purpose of one round of walks.
#[derive(Clone, Copy, PartialEq)]
enum Round {
    /// A round that finds the remapped id of one word of each n-gram.
    Remapping,
    /// The last round, which finds the n-grams themselves.
    Final,
}

/// One n-gram of a batch lookup.
struct Lookup {
    ticket: u32,
    /// The n-gram's range in `Walks::ids`. It is emptied once the n-gram is known to be absent.
    gram: Range<u32>,
    /// The range in `Walks::ids` that the current round has yet to follow.
    part: Range<u32>,
}

/// A batch of n-gram lookups, with buffers that are reused from one batch to the next.
#[derive(Default)]
pub(crate) struct Walks {
    ids: Vec<u32>,
    grams: Vec<Lookup>,
    /// The walks in progress. Each walk's ticket is its n-gram's index in `grams`.
    active: Vec<Walk>,
}

impl Walks {
    /// Adds an n-gram to the batch, identified by the caller's `ticket`. It must not be empty or longer than the trie's
    /// order.
    pub(crate) fn push(&mut self, ticket: u32, words: &[u32]) {
        let start = self.ids.len() as u32;
        self.ids.extend_from_slice(words);
        self.grams.push(Lookup { ticket, gram: start..self.ids.len() as u32, part: 0..0 });
    }

    /// Runs the lookups and empties the batch. Calls `found(ticket, level, node)` for each n-gram that is in the trie.
    #[inline(always)]
    pub(crate) fn run(&mut self, cpu: impl Cpu, trie: &Trie, mut found: impl FnMut(u32, usize, u64)) {
        let span = trie.last_plain as u32 + 1;
        // Each round replaces one more word with its remapped id, from the last word back, and the final round finds
        // the n-grams. Most absent n-grams drop out in the first round.
        for from_end in 0.. {
            let round = self.start_round(span, from_end);
            for level in 0.. {
                self.retire(round, level, &mut found);
                if self.active.is_empty() {
                    break;
                }
                trie.step_all::<BATCH_SIZE>(cpu, level, &mut self.active);
            }
            if round == Round::Final {
                break;
            }
        }
        self.ids.clear();
        self.grams.clear();
    }

    /// Starts a round that remaps the word `from_end` places before each n-gram's last word, by looking up the `span`
    /// words that end with it. If no n-gram has such a word to remap, starts the final round. Returns the kind of
    /// round.
    #[inline(always)]
    fn start_round(&mut self, span: u32, from_end: u32) -> Round {
        let is_remapped = |gram: &Range<u32>| gram.len() as u32 > span + from_end;
        let round =
            if self.grams.iter().any(|lookup| is_remapped(&lookup.gram)) { Round::Remapping } else { Round::Final };
        for (Lookup { gram, part, .. }, index) in self.grams.iter_mut().zip(0..) {
            *part = match round {
                Round::Final => gram.clone(),
                Round::Remapping if is_remapped(gram) => gram.end - from_end - span..gram.end - from_end,
                Round::Remapping => continue,
            };
            if let Some(first) = part.next() {
                self.active.push(Walk::new(index, self.ids[first as usize].into(), 0));
            }
        }
        round
    }

    /// Gives each walk its next id. Removes the walks that have ended at `level`, and records or reports their results.
    #[inline(always)]
    fn retire(&mut self, round: Round, level: usize, found: &mut impl FnMut(u32, usize, u64)) {
        let mut kept = 0;
        for index in 0..self.active.len() {
            let walk = self.active[index];
            let lookup = &mut self.grams[walk.ticket as usize];
            if !walk.is_found() {
                lookup.gram = 0..0;
            } else if let Some(next) = lookup.part.next() {
                self.active[kept] = Walk::new(walk.ticket, walk.node, self.ids[next as usize]);
                kept += 1;
            } else if round == Round::Final {
                found(lookup.ticket, level, walk.node);
            } else {
                self.ids[lookup.part.end as usize - 1] = walk.child().position;
            }
        }
        self.active.truncate(kept);
    }
}
