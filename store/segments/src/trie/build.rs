//! Compresses the shape of a plain trie.

use rayon::prelude::*;

use crate::bits::{EliasFano, Partitioned};
use crate::error::BuildError;
use crate::file::Sections;
use crate::grams::{Level, spread};
use crate::links;
use crate::scratch::{Array, Scratch};

pub(crate) fn build(
    scratch: &Scratch,
    levels: &[Level],
    partitioned: bool,
    remap: usize,
) -> Result<Sections, BuildError> {
    let remapped =
        if remap > 0 && levels.len() > remap + 1 { remapped_ids(scratch, levels, remap)? } else { Vec::new() };
    let shortcuts = std::sync::OnceLock::new();
    let encode = |level: usize| {
        let ids = level.checked_sub(remap + 1).and_then(|index| remapped.get(index)).unwrap_or(&levels[level].words);
        let parents = &levels[level - 1];
        let values = monotone(scratch, parents, ids)?;
        if values.last().is_some_and(|&last| last > Partitioned::MOST) {
            return Err(BuildError::Limit(format!(
                "the word ids of the {}-grams add up to more than 57 bits",
                level + 1
            )));
        }
        if level == 1 {
            let _ = shortcuts.set(shortcut_bytes(&parents.children, &values));
        }
        // Bigrams are searched most, with remapping above all, and smaller blocks search faster.
        let block_shift = if level == 1 { 6 } else { 7 };
        let ids = match partitioned {
            true => Partitioned::build(scratch, block_shift, values.len(), values.iter().copied())?,
            false => EliasFano::build(scratch, std::iter::once(0).chain(values.iter().copied())),
        };
        let pointers = EliasFano::build(scratch, parents.children.iter().copied());
        Ok(Sections::default().nest(format!("pointers.{level}"), pointers).nest(format!("ids.{}", level + 1), ids))
    };
    let encoded: Result<Vec<_>, BuildError> = (1..levels.len()).into_par_iter().map(encode).collect();
    let params = Sections::with_params(&[levels.len() as u64, partitioned.into(), remap as u64])
        .bytes("shortcuts", shortcuts.into_inner().unwrap_or_default());
    Ok(encoded?.into_iter().fold(Sections::default().nest("trie", params), Sections::join))
}

/// For the most frequent words, where their bigrams start and the value before that.
fn shortcut_bytes(starts: &[u64], values: &[u64]) -> Vec<u8> {
    let entry = |&start: &u64| [start, start.checked_sub(1).map_or(0, |before| values[before as usize])];
    starts.iter().take((starts.len() / 32).clamp(8, 4096)).flat_map(entry).flat_map(u64::to_le_bytes).collect()
}

/// Each id plus the value that the range before its own ends with.
fn monotone(scratch: &Scratch, parents: &Level, ids: &[u32]) -> std::io::Result<Array<u64>> {
    let mut values = spread(scratch, parents, |parent| parent as u64)?;
    let (mut parent, mut base, mut last) = (0, 0, 0);
    for (value, &id) in values.iter_mut().zip(ids) {
        base = std::hint::select_unpredictable(*value == parent, base, last);
        last = base + u64::from(id);
        parent = std::mem::replace(value, last);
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
        remapped.push(
            scratch.collect(tails.len(), tails.iter().zip(starts.iter()).map(|(tail, start)| (tail - start) as u32))?,
        );
        if level + 1 < levels.len() {
            contexts = Some(links::gather(scratch, &tails, &context_after)?);
        }
    }
    Ok(remapped)
}
