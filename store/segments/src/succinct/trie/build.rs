//! Compresses the structure of a plain trie, without its values, into an Elias-Fano trie.

use std::ops::Range;

use rayon::prelude::*;

use super::ids::IdCoding;
use crate::error::BuildError;
use crate::file::Sections;
use crate::plain::grams::{Level, spread};
use crate::plain::links;
use crate::scratch::{Array, Scratch};
use crate::succinct::bits::{EliasFano, Partitioned, prefix_sums};

/// The log2 of the Elias-Fano block size for the word ids in the trie's bigram level. Bigrams are searched most,
/// especially with id remapping, and smaller blocks are faster to search.
const BIGRAM_BLOCK_SHIFT: u32 = 6;
const BLOCK_SHIFT: u32 = 7;
/// One in this many words gets a shortcut, an uncompressed pointer to its bigrams. The ratio keeps the shortcuts a
/// small part of a small trie.
const WORDS_PER_SHORTCUT: usize = 32;
const MIN_SHORTCUTS: usize = 8;
/// The maximum number of words that get a shortcut, an uncompressed pointer to their bigrams. Shortcuts pay off only
/// while they stay in the CPU cache.
const MAX_SHORTCUTS: usize = 4096;
/// The number of a trie level's word ids that are delta-coded at a time, small enough to stay in the CPU cache.
const CHUNK: usize = 1 << 14;

pub(crate) fn build(
    scratch: &Scratch,
    levels: &[Level],
    coding: IdCoding,
    remap: usize,
) -> Result<Sections, BuildError> {
    let has_remapped_levels = remap > 0 && levels.len() > remap + 1;
    let remapped = if has_remapped_levels { remapped_ids(scratch, levels, remap)? } else { Vec::new() };
    let encode = |level: usize| {
        let ids = level.checked_sub(remap + 1).and_then(|index| remapped.get(index)).unwrap_or(&levels[level].words);
        encode_level(scratch, levels, level, ids, coding)
    };
    let encoded: Vec<_> = (1..levels.len()).into_par_iter().map(encode).collect::<Result<_, _>>()?;
    let shortcuts = encoded.first().map(|bigrams| bigrams.shortcuts.clone()).unwrap_or_default();
    let params =
        Sections::with_params(&[levels.len() as u64, coding as u64, remap as u64]).bytes("shortcuts", shortcuts);
    Ok(encoded.into_iter().map(|level| level.sections).fold(Sections::default().nest("trie", params), Sections::join))
}

struct EncodedLevel {
    sections: Sections,
    /// The section `trie.shortcuts`: uncompressed pointers from the most frequent words to their bigrams. Empty for
    /// every level except the bigrams.
    shortcuts: Vec<u8>,
}

/// Compresses one trie `level` with Elias-Fano coding: its nodes' ids, and the pointers to them from the previous
/// level.
fn encode_level(
    scratch: &Scratch,
    levels: &[Level],
    level: usize,
    ids: &[u32],
    coding: IdCoding,
) -> Result<EncodedLevel, BuildError> {
    let order = level + 1;
    let parents = &levels[level - 1];
    let gaps = |nodes: Range<usize>| gaps(parents, ids, nodes);
    let chunks = (0..ids.len()).step_by(CHUNK).map(|first| first..ids.len().min(first + CHUNK));
    // Every id is below the vocabulary size, which usually rules out overflow without a pass over the ids.
    let may_overflow = ids.len() as u128 * levels[0].words.len() as u128 > Partitioned::MAX_VALUE.into();
    let sum_of = |nodes: Range<usize>| gaps(nodes).into_iter().map(u128::from).sum::<u128>();
    if may_overflow && chunks.clone().par_bridge().map(sum_of).sum::<u128>() > Partitioned::MAX_VALUE.into() {
        return Err(BuildError::Limit(format!("the word ids of the {order}-grams add up to more than 57 bits")));
    }
    let shortcuts = if order == 2 { shortcut_bytes(parents, ids) } else { Vec::new() };
    let block_shift = if order == 2 { BIGRAM_BLOCK_SHIFT } else { BLOCK_SHIFT };
    let encode_ids = || match coding {
        IdCoding::Partitioned => Partitioned::build(scratch, block_shift, ids.len(), gaps),
        IdCoding::EliasFano => Ok(EliasFano::build(scratch, prefix_sums(chunks.flat_map(gaps)))),
    };
    let encode_pointers = || EliasFano::build(scratch, parents.children.iter().map(|start| start as u64));
    let (pointers, ids) = rayon::join(encode_pointers, encode_ids);
    let ids = ids?;
    let sections = Sections::default().nest(format!("pointers.{level}"), pointers).nest(format!("ids.{order}"), ids);
    Ok(EncodedLevel { sections, shortcuts })
}

/// Encodes the trie's shortcuts to the bigrams of the most frequent words: for each word, the index of its first bigram
/// and the value that precedes it in the bigrams' prefix-summed id sequence.
fn shortcut_bytes(words: &Level, ids: &[u32]) -> Vec<u8> {
    let last_ids = words.ranges().map(|bigrams| ids[bigrams].last().map_or(0, |&id| id.into()));
    let entries = words.children.iter().zip(prefix_sums(last_ids)).flat_map(|(start, before)| [start as u64, before]);
    let shortcuts = (words.children.len() / WORDS_PER_SHORTCUT).clamp(MIN_SHORTCUTS, MAX_SHORTCUTS);
    entries.take(2 * shortcuts).flat_map(u64::to_le_bytes).collect()
}

/// Returns, for each of the trie `nodes`, the difference between its value in the level's Elias-Fano sequence and the
/// previous one. A node's value is its id plus the last value of the previous group of siblings.
fn gaps(parents: &Level, ids: &[u32], nodes: Range<usize>) -> Vec<u64> {
    // For the first node in a group of siblings, this difference is replaced below.
    let step = |node: usize| u64::from(ids[node].wrapping_sub(ids[node.saturating_sub(1)]));
    let mut gaps: Vec<u64> = nodes.clone().map(step).collect();
    let starts = parents.children.view();
    for first in (starts.count_below(nodes.start)..starts.count_below(nodes.end)).map(|parent| starts.get(parent)) {
        gaps[first - nodes.start] = ids[first].into();
    }
    gaps
}

/// Returns the remapped ids of each trie level above `remap`, the number of history words that an id is relative to:
/// for each n-gram, the position of its last word among the words that follow the `remap` words before it.
fn remapped_ids(scratch: &Scratch, levels: &[Level], remap: usize) -> Result<Vec<Array<u32>>, BuildError> {
    // For each (k + 1)-gram, the node of its last k words: the context of whatever word comes next.
    let mut suffixes = links::suffixes(scratch, levels, remap)?.ok_or(BuildError::MissingSuffix)?;
    let context_after = suffixes.swap_remove(remap);
    let mut remapped = Vec::new();
    let mut contexts = None;
    for level in remap + 1..levels.len() {
        let parent_contexts = contexts.as_ref().unwrap_or(&context_after);
        let tails = links::follow(scratch, levels, level, remap, parent_contexts)?.ok_or(BuildError::MissingSuffix)?;
        let starts =
            links::gather_indexes(scratch, parent_contexts, &levels[remap - 1].children, levels[remap].words.len())?;
        let (tail_of, start_of) = (tails.view(), starts.view());
        let position = |parent: usize, node: usize| (tail_of.get(node) - start_of.get(parent)) as u32;
        remapped.push(spread(scratch, &levels[level - 1], position)?);
        if level + 1 < levels.len() {
            contexts = Some(links::gather_indexes(scratch, &tails, &context_after, levels[remap - 1].words.len())?);
        }
    }
    Ok(remapped)
}
