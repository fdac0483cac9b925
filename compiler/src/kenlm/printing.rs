//! Prints a plain trie as the ARPA file that `lmplz` writes, on all threads.

use std::convert::Infallible;
use std::io::{self, Write};
use std::ops::Range;

use gramstore_segments::lm::Model;
use gramstore_segments::plain::grams::{Grams, Weights};
use gramstore_segments::{Words, prefetch_item};
use rayon::prelude::*;

use crate::export::push_number;
use crate::read::verbatim::unescaped;

/// The number of ARPA lines that one parallel task formats, chosen so that their text fits the L2 cache.
const TASK_ROWS: usize = 1 << 13;
/// The batches of ARPA lines that each thread formats per round, while the previous round's text is written.
const TASKS_PER_THREAD: usize = 8;
/// How many words ahead of the one being printed a word's text is prefetched into the CPU cache.
const PREFETCH_DISTANCE: usize = 16;
const SLOT: usize = 16;

/// A table from word id to the word's bytes plus a trailing space, for printing ARPA lines quickly.
struct Spellings<'a> {
    words: &'a Words,
    /// Each short word's text and trailing space packed into 16 bytes, so that printing it takes one load and no loop.
    /// The last byte is the length, or 0 for a word that does not fit.
    slots: Vec<u128>,
}

impl<'a> Spellings<'a> {
    fn new(words: &'a Words) -> Self {
        let slot = |word: &str| {
            let spelling = [&unescaped(word)[..], b" "].concat();
            let mut bytes = [0; SLOT];
            if spelling.len() < SLOT {
                bytes[..spelling.len()].copy_from_slice(&spelling);
                bytes[SLOT - 1] = spelling.len() as u8;
            }
            u128::from_le_bytes(bytes)
        };
        Self { words, slots: words.iter().map(slot).collect() }
    }

    #[inline(always)]
    fn push(&self, out: &mut Vec<u8>, id: u32) {
        let bytes = self.slots[id as usize].to_le_bytes();
        let len = usize::from(bytes[SLOT - 1]);
        if len == 0 {
            out.extend_from_slice(&unescaped(self.words.get(id)));
            return out.push(b' ');
        }
        out.extend_from_slice(&bytes);
        out.truncate(out.len() - SLOT + len);
    }
}

/// Formats numbers, reusing the text when one equals the previous number, as backoffs mostly do.
#[derive(Default)]
struct CachedNumber {
    bits: Option<u32>,
    text: Vec<u8>,
}

impl CachedNumber {
    #[inline(always)]
    fn push(&mut self, out: &mut Vec<u8>, number: f32) {
        if self.bits != Some(number.to_bits()) {
            self.bits = Some(number.to_bits());
            self.text.clear();
            push_number(&mut self.text, number);
        }
        out.extend_from_slice(&self.text);
    }
}

struct Section<'a> {
    grams: &'a Grams<Weights>,
    spellings: &'a Spellings<'a>,
    level: usize,
    has_backoffs: bool,
}

impl Section<'_> {
    fn print_rows(&self, rows: Range<usize>, out: &mut Vec<u8>) {
        out.clear();
        let mut ids = Vec::with_capacity(rows.len() * (self.level + 1) + PREFETCH_DISTANCE);
        let Ok(()) = self.grams.try_for_each_in::<Infallible>(self.level, rows.clone(), |gram, _| {
            gram.iter().for_each(|&id| ids.push(id));
            Ok(())
        });
        ids.extend([0; PREFETCH_DISTANCE]);
        let mut words = ids.iter().zip(&ids[PREFETCH_DISTANCE..]);
        let mut backoffs = CachedNumber::default();
        for weights in &self.grams.values[self.level][rows] {
            push_number(out, weights.logprob);
            out.push(b'\t');
            for (&id, &later) in words.by_ref().take(self.level + 1) {
                prefetch_item(&self.spellings.slots, later as usize);
                self.spellings.push(out, id);
            }
            out.pop();
            if self.has_backoffs {
                out.push(b'\t');
                backoffs.push(out, weights.backoff);
            }
            out.push(b'\n');
        }
    }

    fn print(&self, out: &mut (dyn Write + Send)) -> io::Result<()> {
        let len = self.grams.values[self.level].len();
        let tasks = TASKS_PER_THREAD * rayon::current_num_threads();
        let mut printing = vec![Vec::new(); tasks];
        let mut writing = printing.clone();
        for first in (0..len).step_by(tasks * TASK_ROWS) {
            let rows = |task: usize| (first + task * TASK_ROWS).min(len)..(first + (task + 1) * TASK_ROWS).min(len);
            let (written, ()) = rayon::join(
                || writing.iter().try_for_each(|text| out.write_all(text)),
                || {
                    printing
                        .par_iter_mut()
                        .enumerate()
                        .with_max_len(1)
                        .for_each(|(task, text)| self.print_rows(rows(task), text))
                },
            );
            written?;
            std::mem::swap(&mut printing, &mut writing);
        }
        writing.iter().try_for_each(|text| out.write_all(text))
    }
}

/// Writes a language model as ARPA text. It must have no placeholder n-grams without weights, and its words must be
/// escaped as by `read::verbatim`. Missing orders up to the requested order get empty sections.
pub(super) fn print_arpa(model: &Model, order: usize, out: &mut (dyn Write + Send)) -> io::Result<()> {
    let Model { words, grams, .. } = model;
    let spellings = &Spellings::new(words);
    writeln!(out, "\\data\\")?;
    for level in 0..order {
        writeln!(out, "ngram {}={}", level + 1, grams.values.get(level).map_or(0, |values| values.len()))?;
    }
    for level in 0..order {
        writeln!(out, "\n\\{}-grams:", level + 1)?;
        if level < grams.order() {
            Section { grams, spellings, level, has_backoffs: level + 1 < order }.print(out)?;
        }
    }
    writeln!(out, "\n\\end\\")
}
