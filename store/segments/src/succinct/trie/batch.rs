//! Looks up many n-grams together, descending the trie one level at a time so that their cache misses overlap.

use std::ops::Range;

use super::Trie;
use super::step::Walk;
use crate::cpu::Cpu;

/// The number of n-gram lookups that descend a trie level together, so that their cache misses overlap.
const BATCH_SIZE: usize = 128;

/// The purpose of one round of a batch lookup, in which all its n-grams descend the trie together.
#[derive(Clone, Copy, PartialEq)]
enum Round {
    /// A descent of the trie that finds, for one word of each n-gram, the remapped id under which it is stored: its
    /// position among the words that follow its context (the few words before it).
    Remapping,
    /// The last descent of the trie in a batch lookup, which finds the n-grams themselves once all their ids are known.
    Final,
}

/// One n-gram of a batch lookup.
struct Lookup {
    ticket: u32,
    /// The range of this n-gram's word ids in the batch's buffer, `Walks::ids`. It is emptied once the n-gram is known
    /// to be absent from the trie.
    gram: Range<u32>,
    /// The ids of this n-gram that the current descent of the trie has yet to follow, as a range in `Walks::ids`.
    part: Range<u32>,
}

/// A batch of n-gram lookups that descend the trie together. Its buffers are reused from one batch to the next.
#[derive(Default)]
pub(crate) struct Walks {
    ids: Vec<u32>,
    grams: Vec<Lookup>,
    /// The lookups that are still descending the trie. Each one's `ticket` field is its n-gram's index in the batch's
    /// list `grams` of queued n-grams.
    active: Vec<Walk>,
}

impl Walks {
    /// Adds an n-gram to the batch of trie lookups. Its result is reported with `ticket`, a number that the caller
    /// chooses. The n-gram must not be empty or longer than the trie's order.
    pub(crate) fn push(&mut self, ticket: u32, words: &[u32]) {
        let start = self.ids.len() as u32;
        self.ids.extend_from_slice(words);
        self.grams.push(Lookup { ticket, gram: start..self.ids.len() as u32, part: 0..0 });
    }

    /// Looks up all queued n-grams in the given trie, and empties the batch. For each one that is present, calls the
    /// callback `found` with the number (ticket) that it was queued under, its trie level and its node.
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

    /// Starts the batch's next trie descent, and returns its kind. For the word `from_end` places before each n-gram's
    /// last, it looks up the `span` words ending there to get the remapped id (position among the preceding words'
    /// successors). If no n-gram has such a word, it is the final descent, which finds the n-grams themselves.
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

    /// Removes the lookups whose descent of the trie has ended at the given level, and records their results or reports
    /// them to the callback `found`. Gives each remaining lookup the next id to follow.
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
