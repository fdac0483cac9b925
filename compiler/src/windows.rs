//! Counts the n-grams of text with one sort.
//!
//! Each token starts a window of `order` words, cut at the end of its sentence. Every n-gram is a prefix
//! of the window that it starts, so the sorted windows are a walk through the whole trie.

use gramstore_segments::grams::{Grams, Level};
use gramstore_segments::scratch::{Array, Scratch};
use gramstore_segments::tokens::END;
use rayon::prelude::*;

use crate::cluster::Cluster;
use crate::dictionary::{Dictionary, ids};
use crate::error::Result;
use crate::sort::Sorted;
use crate::stage::Table;
use crate::trie::Assembler;

pub(crate) fn count_text(
    scratch: &Scratch,
    cluster: Option<&Cluster>,
    dictionary: &Dictionary,
    order: usize,
) -> Result<Grams<u64>> {
    // The id after the last word fills up a window that is cut.
    let (end, filler) = (dictionary.words.position(END), dictionary.words.len() as u32);
    let tokens = dictionary.parts.iter().map(|(part, _)| part.rows(Table::Tokens)).sum::<u64>();
    let windows = Assembler { scratch, cluster, words: &dictionary.words }.sort::<u64>(
        order,
        tokens as usize,
        1.0,
        |sorter| {
            let mut open = Vec::new();
            dictionary.parts.iter().try_for_each(|(part, final_ids)| {
                part.read(Table::Tokens, |batch| {
                    for &id in ids(batch, 0) {
                        open.push(final_ids[id as usize]);
                        if open.last().copied() == end {
                            open.extend(std::iter::repeat_n(filler, order - 1));
                            open.windows(order).try_for_each(|window| sorter.push(window, 1))?;
                            open.clear();
                        }
                    }
                    open.windows(order).try_for_each(|window| sorter.push(window, 1))?;
                    open.drain(..open.len().saturating_sub(order - 1));
                    Ok(())
                })
            })
        },
    )?;

    let spans = spans(scratch, &windows, filler)?;
    let size = |level: usize| {
        if level == 0 { filler as usize } else { spans.iter().filter(|span| starts_gram(span, level)).count() }
    };
    let sizes: Vec<usize> = (0..=order).map(size).collect();
    let build = |level: usize| level_of(scratch, &windows, &spans, level, [sizes[level], sizes[level + 1]]);
    let built: Result<Vec<_>> =
        (0..order).into_par_iter().with_max_len(1).filter(|&level| sizes[level] > 0).map(build).collect();
    let (levels, values) = built?.into_iter().unzip();
    Ok(Grams { levels, values })
}

/// For each window, how many words it shares with the one before, and how many it has.
fn spans(scratch: &Scratch, windows: &Sorted, filler: u32) -> Result<Array<[u8; 2]>> {
    let (packing, mut before) = (windows.packing, None);
    let span = |row| {
        let shared = before.replace(row).map_or(0, |before| packing.shared_prefix(before, row));
        [shared as u8, (0..packing.order()).filter(|&index| packing.word(row, index) != filler).count() as u8]
    };
    Ok(scratch.collect(windows.len(), windows.rows().map(span))?)
}

/// Whether a window is the first to have its n-gram of `level`.
#[inline]
fn starts_gram(&[shared, len]: &[u8; 2], level: usize) -> bool {
    (usize::from(shared) <= level) & (level < usize::from(len))
}

/// `sizes` are those of this level and the next.
fn level_of(
    scratch: &Scratch,
    windows: &Sorted,
    spans: &[[u8; 2]],
    level: usize,
    sizes: [usize; 2],
) -> Result<(Level, Array<u64>)> {
    // Each array has a spare last entry for the writes of a loop without branches.
    let (mut words, mut counts) = (scratch.array::<u32>(sizes[0] + 1)?, scratch.array::<u64>(sizes[0] + 1)?);
    let mut children = scratch.array::<u64>(if sizes[1] > 0 { sizes[0] + 1 } else { 0 })?;
    let (word_slots, count_slots, ends) = (&mut words[..], &mut counts[..], &mut children[..]);
    let (mut nodes, mut child_count) = (0, 0);
    for (row, span) in windows.rows().zip(spans) {
        let word = windows.packing.word(row, level);
        word_slots[nodes] = word;
        // Words from count files may have no window, so a unigram's node is its id.
        nodes = if level == 0 { word as usize + 1 } else { nodes + usize::from(starts_gram(span, level)) };
        let node = std::hint::select_unpredictable(level < span[1].into(), nodes.wrapping_sub(1), sizes[0]);
        count_slots[node] += windows.packing.value(row);
        child_count += u64::from(starts_gram(span, level + 1));
        if let Some(end) = ends.get_mut(nodes) {
            *end = child_count;
        }
    }
    if level == 0 {
        word_slots.iter_mut().zip(0..).for_each(|(word, id)| *word = id);
        (1..ends.len()).for_each(|word| ends[word] = ends[word].max(ends[word - 1]));
    }
    words.truncate(sizes[0]);
    counts.truncate(sizes[0]);
    Ok((Level { words, children }, counts))
}
