//! Compresses the shape of a plain trie.

use rayon::prelude::*;

use super::ids::IdCoding;
use crate::bits::{EliasFano, Partitioned};
use crate::error::BuildError;
use crate::file::Sections;
use crate::grams::{Level, spread};
use crate::links;
use crate::scratch::{Array, Scratch};

/// Bigrams are searched most, with remapping above all, and smaller blocks search faster.
const BIGRAM_BLOCK_SHIFT: u32 = 6;
const BLOCK_SHIFT: u32 = 7;
/// One word in this many gets a shortcut, which keeps them a small part of a small trie.
const WORDS_PER_SHORTCUT: usize = 32;
const LEAST_SHORTCUTS: usize = 8;
/// Shortcuts pay only while they stay in the cache.
const MOST_SHORTCUTS: usize = 4096;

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
        encode_level(scratch, level, &levels[level - 1], ids, coding)
    };
    let encoded: Vec<_> = (1..levels.len()).into_par_iter().map(encode).collect::<Result<_, _>>()?;
    let shortcuts = encoded.first().map(|bigrams| bigrams.shortcuts.clone()).unwrap_or_default();
    let params =
        Sections::with_params(&[levels.len() as u64, coding as u64, remap as u64]).bytes("shortcuts", shortcuts);
    Ok(encoded.into_iter().map(|level| level.sections).fold(Sections::default().nest("trie", params), Sections::join))
}

struct EncodedLevel {
    sections: Sections,
    /// Empty except for the bigrams.
    shortcuts: Vec<u8>,
}

/// The ids of `level`, and the pointers to them from its parents.
fn encode_level(
    scratch: &Scratch,
    level: usize,
    parents: &Level,
    ids: &[u32],
    coding: IdCoding,
) -> Result<EncodedLevel, BuildError> {
    let order = level + 1;
    let values = monotone(scratch, parents, ids)?;
    if values.last().is_some_and(|&last| last > Partitioned::MOST) {
        return Err(BuildError::Limit(format!("the word ids of the {order}-grams add up to more than 57 bits")));
    }
    let shortcuts = if order == 2 { shortcut_bytes(&parents.children, &values) } else { Vec::new() };
    let block_shift = if order == 2 { BIGRAM_BLOCK_SHIFT } else { BLOCK_SHIFT };
    let ids = match coding {
        IdCoding::Partitioned => Partitioned::build(scratch, block_shift, values.len(), values.iter().copied())?,
        IdCoding::Whole => EliasFano::build(scratch, std::iter::once(0).chain(values.iter().copied())),
    };
    let pointers = EliasFano::build(scratch, parents.children.iter().copied());
    let sections = Sections::default().nest(format!("pointers.{level}"), pointers).nest(format!("ids.{order}"), ids);
    Ok(EncodedLevel { sections, shortcuts })
}

/// For the most frequent words, where their bigrams start and the value before that.
fn shortcut_bytes(starts: &[u64], values: &[u64]) -> Vec<u8> {
    let entry = |&start: &u64| [start, start.checked_sub(1).map_or(0, |before| values[before as usize])];
    let words = (starts.len() / WORDS_PER_SHORTCUT).clamp(LEAST_SHORTCUTS, MOST_SHORTCUTS);
    starts.iter().take(words).flat_map(entry).flat_map(u64::to_le_bytes).collect()
}

/// Each id plus the value that the range before its own ends with.
fn monotone(scratch: &Scratch, parents: &Level, ids: &[u32]) -> std::io::Result<Array<u64>> {
    // Each entry holds its node's parent until the loop reaches it.
    let mut values = spread(scratch, parents, |parent| parent as u64)?;
    let mut parent = 0;
    let mut base = 0;
    let mut last = 0;
    for (value, &id) in values.iter_mut().zip(ids) {
        base = std::hint::select_unpredictable(*value == parent, base, last);
        last = base + u64::from(id);
        parent = *value;
        *value = last;
    }
    Ok(values)
}

/// The ids of each level above `remap`.
fn remapped_ids(scratch: &Scratch, levels: &[Level], remap: usize) -> Result<Vec<Array<u32>>, BuildError> {
    // For each (k + 1)-gram, the node of its last k words: the context of whatever word comes next.
    let mut suffixes = links::suffixes(scratch, levels, remap)?.ok_or(BuildError::MissingSuffix)?;
    let context_after = suffixes.swap_remove(remap);
    let mut remapped = Vec::new();
    let mut contexts = None;
    for level in remap + 1..levels.len() {
        let of_parent: &[u64] = contexts.as_deref().unwrap_or(&context_after);
        let tails = links::follow(scratch, levels, level, remap, |parent| of_parent[parent])?
            .ok_or(BuildError::MissingSuffix)?;
        let starts = links::gather(scratch, of_parent, &levels[remap - 1].children)?;
        let starts = spread(scratch, &levels[level - 1], |parent| starts[parent])?;
        let positions = tails.iter().zip(starts.iter()).map(|(tail, start)| (tail - start) as u32);
        remapped.push(scratch.collect(tails.len(), positions)?);
        if level + 1 < levels.len() {
            contexts = Some(links::gather(scratch, &tails, &context_after)?);
        }
    }
    Ok(remapped)
}
