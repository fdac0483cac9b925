//! Lists the n-grams that fit a pattern. Nothing leads from a history to its successors, so a listing either tries each
//! word, or reads a whole table and follows each entry back to its first word.

use std::io;

use super::format::Entry;
use super::placement::Mixed;
use super::table::Table;
use super::{Lines, Prefix};
use crate::cpu::{Cpu, dispatch};
use crate::lm::layout::Visitor;
use crate::plain::grams::Weights;

/// The entries that are followed back together, so that their cache misses overlap.
const TRAILS: usize = 256;

/// An entry on its way back to its first word.
#[derive(Clone, Copy)]
struct Trail {
    /// Where the prefix that it has reached is.
    line: u32,
    rank: u32,
    /// Its row among the words.
    row: usize,
    code: u64,
}

/// A scan of the table of the n-grams that are as long as a pattern.
struct Scan<'a> {
    model: &'a Lines,
    pattern: &'a [Option<u32>],
    trails: Vec<Trail>,
    /// A row for each trail, filled from its end.
    words: Vec<u32>,
}

/// A backoff as it is listed.
fn listed(weights: Weights) -> Weights {
    Weights { backoff: if weights.backoff.is_nan() { 0.0 } else { weights.backoff }, ..weights }
}

impl Lines {
    /// Visits the n-grams that fit `pattern`, which is not empty, blanks included.
    pub(super) fn list(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> io::Result<()> {
        let free: Vec<usize> = (0..pattern.len()).filter(|&place| pattern[place].is_none()).collect();
        let mut gram: Vec<u32> = pattern.iter().map(|word| word.unwrap_or(0)).collect();
        let mut try_gram = |gram: &[u32]| match dispatch!(cpu => self.weights_of(cpu, gram)) {
            Some(weights) => visit(gram, listed(weights)),
            None => Ok(()),
        };
        match free[..] {
            [] => try_gram(&gram),
            [place] => (0..self.unigrams.len).try_for_each(|word| {
                gram[place] = word;
                try_gram(&gram)
            }),
            _ => Scan { model: self, pattern, trails: Vec::new(), words: Vec::new() }.run(visit),
        }
    }

    #[inline(always)]
    fn weights_of(&self, cpu: impl Cpu, gram: &[u32]) -> Option<Weights> {
        let mut prefix = self.word_as_prefix(gram[0]);
        let mut weights = self.unigram(gram[0]);
        for (table, &word) in self.tables.iter().zip(&gram[1..]) {
            let hash = table.placement.hash(prefix.hash, Mixed::of(word));
            let line = table.placement.line(hash);
            let (rank, code) = table.find(cpu, line, hash, table.format.key(word, prefix.address))?;
            prefix = Prefix { hash, address: table.placement.address(line, rank) };
            weights = table.decoder.weights(code);
        }
        Some(weights)
    }
}

fn entry_at(table: &Table, line: u32, rank: u32) -> Option<Entry> {
    match rank.checked_sub(table.format.slots) {
        _ if line >= table.placement.lines => None,
        None => table.lines().get(line).entry(rank),
        Some(index) => table.spills.entries(line).nth(index as usize),
    }
}

impl Scan<'_> {
    fn run(mut self, visit: &mut Visitor) -> io::Result<()> {
        let table = &self.model.tables[self.pattern.len() - 2];
        for number in 0..table.placement.lines {
            let line = table.lines().get(number);
            let at_home = (0..table.format.slots).map_while(|slot| line.entry(slot));
            let spilled = line.has_spilled().then(|| table.spills.entries(number)).into_iter().flatten();
            for entry in at_home.chain(spilled) {
                self.start_trail(number, entry);
            }
            if self.trails.len() >= TRAILS {
                self.follow_trails(visit)?;
            }
        }
        self.follow_trails(visit)
    }

    fn start_trail(&mut self, line: u32, entry: Entry) {
        let length = self.pattern.len();
        let trail = Trail { line, rank: 0, row: self.trails.len(), code: entry.code };
        self.words.resize(self.words.len().max((trail.row + 1) * length), 0);
        let trail = self.step_back(trail, length - 1, entry.key);
        self.trails.extend(trail);
    }

    /// Notes the word at `place` in a trail's row. False if it does not fit the pattern, or is damaged.
    fn take_word(&mut self, trail: &Trail, place: usize, word: u32) -> bool {
        self.words[trail.row * self.pattern.len() + place] = word;
        self.pattern[place].is_none_or(|wanted| wanted == word) && word < self.model.unigrams.len
    }

    /// From the entry with `key`, which ends in the word at `place`, to its prefix.
    fn step_back(&mut self, trail: Trail, place: usize, key: u64) -> Option<Trail> {
        let model = self.model;
        let table = &model.tables[place - 1];
        let (word, address) = table.format.split(key);
        if !self.take_word(&trail, place, word) {
            return None;
        }
        let below = place.checked_sub(2).map(|index| &model.tables[index]);
        let placement = below.map_or(model.places.placement(), |below| below.placement);
        let (line, rank) = table.placement.prefix_of(&placement, trail.line, word, address, table.format.prefix_bits);
        if let Some(below) = below {
            below.prefetch(line);
        }
        Some(Trail { line, rank, ..trail })
    }

    fn follow_trails(&mut self, visit: &mut Visitor) -> io::Result<()> {
        let model = self.model;
        let length = self.pattern.len();
        let mut trails = std::mem::take(&mut self.trails);
        for place in (1..length - 1).rev() {
            trails.retain_mut(|trail| {
                let entry = entry_at(&model.tables[place - 1], trail.line, trail.rank);
                let earlier = entry.and_then(|entry| self.step_back(*trail, place, entry.key));
                *trail = earlier.unwrap_or(*trail);
                earlier.is_some()
            });
        }
        for trail in trails.drain(..) {
            let fits = self.take_word(&trail, 0, model.places.word_in(trail.line));
            if fits {
                let weights = model.tables[length - 2].decoder.weights(trail.code);
                visit(&self.words[trail.row * length..][..length], listed(weights))?;
            }
        }
        self.trails = trails;
        Ok(())
    }
}
