//! Searches for whole n-grams that go down the trie side by side.

use std::ops::Range;

use super::Trie;
use super::step::Walk;
use crate::cpu::Cpu;

/// The walks that take a step together.
const TOGETHER: usize = 128;

/// The purpose of one round of walks.
#[derive(Clone, Copy, PartialEq)]
enum Round {
    /// Finds the remapped id of one word of each n-gram.
    Remapping,
    /// Finds the n-grams themselves.
    Final,
}

/// An n-gram to search for.
struct Sought {
    ticket: u32,
    /// Its positions among the ids. Empty once it is known to be absent.
    gram: Range<u32>,
    /// The part of them that the current round searches for.
    part: Range<u32>,
}

/// Searches to run, and buffers that are reused from one group to the next.
#[derive(Default)]
pub(crate) struct Walks {
    ids: Vec<u32>,
    grams: Vec<Sought>,
    /// The ticket of each is the index of its n-gram.
    active: Vec<Walk>,
}

impl Walks {
    /// Adds an n-gram that is not empty and not longer than the trie's order.
    pub(crate) fn push(&mut self, ticket: u32, words: &[u32]) {
        let start = self.ids.len() as u32;
        self.ids.extend_from_slice(words);
        self.grams.push(Sought { ticket, gram: start..self.ids.len() as u32, part: 0..0 });
    }

    /// Calls `found` with the ticket, the level and the node of each n-gram that the trie holds.
    #[inline(always)]
    pub(crate) fn run(&mut self, cpu: impl Cpu, trie: &Trie, mut found: impl FnMut(u32, usize, u64)) {
        let span = trie.last_plain as u32 + 1;
        // Each round replaces one more word by its remapped id, from the last word back, and the final round
        // searches for the n-grams. An absent one mostly drops out in the first.
        for from_end in 0.. {
            let round = self.start_round(span, from_end);
            for level in 0.. {
                self.retire(round, level, &mut found);
                if self.active.is_empty() {
                    break;
                }
                trie.step_all::<TOGETHER>(cpu, level, &mut self.active);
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
        let is_remapped = |gram: &Range<u32>| gram.len() as u32 > span + from_end;
        let round =
            if self.grams.iter().any(|sought| is_remapped(&sought.gram)) { Round::Remapping } else { Round::Final };
        for (Sought { gram, part, .. }, index) in self.grams.iter_mut().zip(0..) {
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

    /// Gives each walk its next id. Removes those that have ended at `level`, and passes on what each has learnt.
    #[inline(always)]
    fn retire(&mut self, round: Round, level: usize, found: &mut impl FnMut(u32, usize, u64)) {
        let mut kept = 0;
        for index in 0..self.active.len() {
            let walk = self.active[index];
            let sought = &mut self.grams[walk.ticket as usize];
            if !walk.is_found() {
                sought.gram = 0..0;
            } else if let Some(next) = sought.part.next() {
                self.active[kept] = Walk::new(walk.ticket, walk.node, self.ids[next as usize]);
                kept += 1;
            } else if round == Round::Final {
                found(sought.ticket, level, walk.node);
            } else {
                self.ids[sought.part.end as usize - 1] = walk.child().position;
            }
        }
        self.active.truncate(kept);
    }
}
