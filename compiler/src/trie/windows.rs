//! Counts the n-grams of text with one sort.
//!
//! Each token starts a window of `order` words, cut at the end of its sentence. Every n-gram is a prefix
//! of the window that it starts, so the sorted windows are a walk through the whole trie.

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
    let scratch = &workspace.scratch;
    // The id after the last word fills up a window that is cut.
    let filler = dictionary.words.len() as u32;
    let tokens = dictionary.rows(Table::Tokens) as usize;
    let assembler = Assembler { workspace, words: &dictionary.words };
    let windows = assembler.sort::<u64>(order, tokens, 1.0, |sorter| push_windows(dictionary, filler, sorter))?;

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

fn push_windows(dictionary: &Dictionary, filler: u32, sorter: &mut Sorter) -> Result<()> {
    let order = sorter.packing().order();
    let end = dictionary.words.position(END);
    // The words of the current sentence that have yet to start a window.
    let mut open = Vec::new();
    for (part, final_ids) in &dictionary.parts {
        part.read(Table::Tokens, |batch| {
            for &id in ids(batch, 0) {
                let word = final_ids[id as usize];
                open.push(word);
                if Some(word) == end {
                    open.extend(std::iter::repeat_n(filler, order - 1));
                    open.windows(order).try_for_each(|window| sorter.push(window, 1))?;
                    open.clear();
                }
            }
            open.windows(order).try_for_each(|window| sorter.push(window, 1))?;
            open.drain(..open.len().saturating_sub(order - 1));
            Ok(())
        })?;
    }
    Ok(())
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
