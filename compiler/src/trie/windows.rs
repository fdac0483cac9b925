//! Counts the n-grams of text with one sort.
//!
//! Each token starts a window of `order` words, cut at the end of its sentence. Every n-gram is a prefix
//! of the window that it starts, so the sorted windows are a walk through the whole trie.

use gramstore_segments::Words;
use gramstore_segments::grams::{Grams, Level};
use gramstore_segments::scratch::{Array, Scratch};
use gramstore_segments::tokens::END;
use rayon::prelude::*;

use super::assemble::Assembler;
use crate::error::Result;
use crate::sort::{Sorted, Sorter};
use crate::stage::{Dictionary, Table, ids};
use crate::workspace::Workspace;

pub(super) fn count_text(workspace: &Workspace, dictionary: &Dictionary, order: usize) -> Result<Grams<u64>> {
    count_windows(workspace, &dictionary.words, dictionary.rows(Table::Tokens) as usize, order, |windows| {
        dictionary.parts.iter().try_for_each(|(part, final_ids)| {
            part.read(Table::Tokens, |batch| windows.push(ids(batch, 0).iter().map(|&id| final_ids[id as usize])))
        })
    })
}

/// The counts of the `tokens` that `fill` pushes, markers included.
pub(crate) fn count_windows(
    workspace: &Workspace,
    words: &Words,
    tokens: usize,
    order: usize,
    fill: impl FnOnce(&mut Windows) -> Result<()>,
) -> Result<Grams<u64>> {
    let scratch = &workspace.scratch;
    let filler = words.len() as u32;
    let windows = Assembler { workspace, words }.sort::<u64>(order, tokens, 1.0, |sorter| {
        let mut windows = Windows { sorter, order, end: words.position(END), filler, open: Vec::new() };
        fill(&mut windows)?;
        windows.end_sentence()
    })?;

    let spans = spans(scratch, &windows, filler)?;
    let size = |level: usize| {
        if level == 0 { filler as usize } else { spans.iter().filter(|span| starts_gram(span, level)).count() }
    };
    let sizes: Vec<usize> = (0..=order).map(size).collect();
    let build = |level: usize| level_of(scratch, &windows, &spans, level, sizes[level], sizes[level + 1] > 0);
    let built: Result<Vec<_>> =
        (0..order).into_par_iter().with_max_len(1).filter(|&level| sizes[level] > 0).map(build).collect();
    let (levels, values) = built?.into_iter().unzip();
    Ok(Grams { levels, values })
}

/// Cuts tokens into windows, on their way into a sort.
pub(crate) struct Windows<'a, 's> {
    sorter: &'a mut Sorter<'s>,
    order: usize,
    end: Option<u32>,
    /// The id after the last word fills up a window that is cut.
    filler: u32,
    /// The words of the current sentence that have yet to start a window.
    open: Vec<u32>,
}

impl Windows<'_, '_> {
    /// A sentence may be of any length, so its windows do not wait for its end beyond this many.
    const MOST_OPEN: usize = 1 << 12;

    pub(crate) fn push(&mut self, tokens: impl Iterator<Item = u32>) -> Result<()> {
        for word in tokens {
            self.open.push(word);
            if Some(word) == self.end {
                self.end_sentence()?;
            } else if self.open.len() == Self::MOST_OPEN {
                self.push_whole_windows()?;
            }
        }
        Ok(())
    }

    fn push_whole_windows(&mut self) -> Result<()> {
        self.open.windows(self.order).try_for_each(|window| self.sorter.push(window, 1))?;
        self.open.drain(..self.open.len().saturating_sub(self.order - 1));
        Ok(())
    }

    fn end_sentence(&mut self) -> Result<()> {
        self.open.extend(std::iter::repeat_n(self.filler, self.order - 1));
        self.push_whole_windows()?;
        self.open.clear();
        Ok(())
    }
}

/// How many words a window shares with the one before, and how many it has.
type Span = [u8; 2];

fn spans(scratch: &Scratch, windows: &Sorted, filler: u32) -> Result<Array<Span>> {
    let packing = windows.packing;
    let mut before = None;
    let span = |row| {
        let shared = before.map_or(0, |before| packing.shared_prefix(before, row));
        before = Some(row);
        let len = (0..packing.order()).filter(|&index| packing.word(row, index) != filler).count();
        [shared as u8, len as u8]
    };
    Ok(scratch.collect(windows.len(), windows.rows().map(span))?)
}

/// Whether a window is the first to have its n-gram of `level`.
#[inline]
fn starts_gram(&[shared, len]: &Span, level: usize) -> bool {
    (usize::from(shared) <= level) & (level < usize::from(len))
}

/// One level of the trie, which has `size` nodes, and their counts.
fn level_of(
    scratch: &Scratch,
    windows: &Sorted,
    spans: &[Span],
    level: usize,
    size: usize,
    has_children: bool,
) -> Result<(Level, Array<u64>)> {
    // Each array has a spare last entry for the writes of a loop without branches.
    let mut words = scratch.array::<u32>(size + 1)?;
    let mut counts = scratch.array::<u64>(size + 1)?;
    let mut children = scratch.array::<u64>(if has_children { size + 1 } else { 0 })?;
    let word_slots = &mut words[..];
    let count_slots = &mut counts[..];
    let ends = &mut children[..];
    let mut nodes = 0;
    let mut child_count = 0;
    for (row, span) in windows.rows().zip(spans) {
        let word = windows.packing.word(row, level);
        word_slots[nodes] = word;
        // Words from count files may have no window, so a unigram's node is its id.
        nodes = if level == 0 { word as usize + 1 } else { nodes + usize::from(starts_gram(span, level)) };
        let node = std::hint::select_unpredictable(level < span[1].into(), nodes.wrapping_sub(1), size);
        count_slots[node] += windows.packing.value(row);
        child_count += u64::from(starts_gram(span, level + 1));
        if let Some(end) = ends.get_mut(nodes) {
            *end = child_count;
        }
    }
    if level == 0 {
        for (word, id) in word_slots.iter_mut().zip(0..) {
            *word = id;
        }
        for word in 1..ends.len() {
            ends[word] = ends[word].max(ends[word - 1]);
        }
    }
    words.truncate(size);
    counts.truncate(size);
    Ok((Level { words, children }, counts))
}
