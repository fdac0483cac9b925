//! Enumerates a model's stored n-grams that match a pattern, as for export. The layout has no index from a history to
//! its successors, so this either tries every word, or scans a whole table and follows each entry's prefixes back to
//! its first word.

use std::io;

use super::format::Entry;
use super::placement::WordHash;
use super::table::Table;
use super::{Lines, Prefix};
use crate::cpu::{Cpu, dispatch};
use crate::lm::layout::Visitor;
use crate::plain::grams::Weights;

/// The number of table entries whose words are read together, by following their prefixes, while a model's n-grams are
/// enumerated (as for export), so that their cache misses overlap.
const TRACE_BATCH_LEN: usize = 256;

/// A cursor over one n-gram while a model's n-grams are enumerated (as for export). A table entry holds only the last
/// word, so the cursor follows its prefixes back to the first.
#[derive(Clone, Copy)]
struct Trace {
    /// The index of the table line that holds the next prefix to read of an n-gram whose words are collected, last to
    /// first, while a model's n-grams are enumerated (as for export).
    line: u32,
    rank: u32,
    /// The row of the buffer [`Scan::words`] that receives this n-gram's word ids as they are read, last to first,
    /// while a model's n-grams are enumerated (as for export).
    row: usize,
    code: u64,
}

/// An enumeration (as for export) of a model's stored n-grams that match a pattern, which works by reading the whole
/// table of their order.
struct Scan<'a> {
    model: &'a Lines,
    pattern: &'a [Option<u32>],
    traces: Vec<Trace>,
    /// One row of word ids for each n-gram in the current batch of an enumeration of a model's n-grams (as for export),
    /// filled from the last word to the first.
    words: Vec<u32>,
}

/// Converts an n-gram's stored weights to those that are reported when a model's n-grams are enumerated (as for
/// export): a NaN backoff, which marks an n-gram with no successors and no backoff, becomes 0.
fn to_listed_weights(weights: Weights) -> Weights {
    Weights { backoff: if weights.backoff.is_nan() { 0.0 } else { weights.backoff }, ..weights }
}

impl Lines {
    /// Visits the n-grams that match the non-empty `pattern` of word ids and wildcards, including those without a
    /// probability (blanks).
    pub(super) fn list(&self, pattern: &[Option<u32>], visit: &mut Visitor) -> io::Result<()> {
        let free: Vec<usize> = (0..pattern.len()).filter(|&position| pattern[position].is_none()).collect();
        let mut gram: Vec<u32> = pattern.iter().map(|word| word.unwrap_or(0)).collect();
        let mut try_gram = |gram: &[u32]| match dispatch!(cpu => self.weights_of(cpu, gram)) {
            Some(weights) => visit(gram, to_listed_weights(weights)),
            None => Ok(()),
        };
        match free[..] {
            [] => try_gram(&gram),
            [position] => (0..self.unigrams.len).try_for_each(|word| {
                gram[position] = word;
                try_gram(&gram)
            }),
            _ => Scan { model: self, pattern, traces: Vec::new(), words: Vec::new() }.run(visit),
        }
    }

    #[inline(always)]
    fn weights_of(&self, cpu: impl Cpu, gram: &[u32]) -> Option<Weights> {
        let mut prefix = self.word_as_prefix(gram[0]);
        let mut weights = self.unigram(gram[0]);
        for (table, &word) in self.tables.iter().zip(&gram[1..]) {
            let hash = table.placement.hash(prefix.hash, WordHash::new(word));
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
            let in_slots = (0..table.format.slots).map_while(|slot| line.entry(slot));
            let spilled = line.has_spilled().then(|| table.spills.entries(number)).into_iter().flatten();
            for entry in in_slots.chain(spilled) {
                self.start_trace(number, entry);
            }
            if self.traces.len() >= TRACE_BATCH_LEN {
                self.finish_traces(visit)?;
            }
        }
        self.finish_traces(visit)
    }

    fn start_trace(&mut self, line: u32, entry: Entry) {
        let length = self.pattern.len();
        let trace = Trace { line, rank: 0, row: self.traces.len(), code: entry.code };
        self.words.resize(self.words.len().max((trace.row + 1) * length), 0);
        let trace = self.step_back(trace, length - 1, entry.key);
        self.traces.extend(trace);
    }

    /// While a model's stored n-grams are enumerated (as for export), writes one word of an n-gram to the given
    /// position in its output row. Returns `false` if the word does not match the pattern being searched for or is not
    /// in the vocabulary.
    fn record_word(&mut self, trace: &Trace, position: usize, word: u32) -> bool {
        self.words[trace.row * self.pattern.len() + position] = word;
        self.pattern[position].is_none_or(|wanted| wanted == word) && word < self.model.unigrams.len
    }

    /// While a model's n-grams are enumerated (as for export), copies one more word of an n-gram from its table key to
    /// the given output position, and returns the n-gram's cursor moved to where the words before it are stored.
    /// Returns `None` if the word does not match the search pattern or is invalid.
    fn step_back(&mut self, trace: Trace, position: usize, key: u64) -> Option<Trace> {
        let model = self.model;
        let table = &model.tables[position - 1];
        let (word, address) = table.format.split(key);
        if !self.record_word(&trace, position, word) {
            return None;
        }
        let below = position.checked_sub(2).map(|index| &model.tables[index]);
        let placement = below.map_or(model.unigram_placement.placement(), |below| below.placement);
        let (line, rank) = table.placement.prefix_of(&placement, trace.line, word, address, table.format.prefix_bits);
        if let Some(below) = below {
            below.prefetch(line);
        }
        Some(Trace { line, rank, ..trace })
    }

    fn finish_traces(&mut self, visit: &mut Visitor) -> io::Result<()> {
        let model = self.model;
        let length = self.pattern.len();
        let mut traces = std::mem::take(&mut self.traces);
        for position in (1..length - 1).rev() {
            traces.retain_mut(|trace| {
                let entry = entry_at(&model.tables[position - 1], trace.line, trace.rank);
                let earlier = entry.and_then(|entry| self.step_back(*trace, position, entry.key));
                *trace = earlier.unwrap_or(*trace);
                earlier.is_some()
            });
        }
        for trace in traces.drain(..) {
            let fits = self.record_word(&trace, 0, model.unigram_placement.word_in(trace.line));
            if fits {
                let weights = model.tables[length - 2].decoder.weights(trace.code);
                visit(&self.words[trace.row * length..][..length], to_listed_weights(weights))?;
            }
        }
        self.traces = traces;
        Ok(())
    }
}
