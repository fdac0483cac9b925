//! Links from n-grams to their suffixes in a plain trie, for estimation and for remapping.

use std::io;
use std::ops::Range;

use rayon::prelude::*;

use crate::cpu::prefetch_item;
use crate::grams::{Level, spread};
use crate::scratch::{Array, Scratch};

const MISSING: u64 = u64::MAX;
/// An entry holds a context until its window comes, and after that the link with this mark.
const DONE: u64 = 1 << 63;
/// The entries of one task. A position among them fits 16 bits.
const CHUNK: usize = 1 << 14;
/// How many entries ahead each of a search's two dependent loads is started.
const CHILDREN_AHEAD: usize = 24;
const CANDIDATES_AHEAD: usize = 12;

/// For each n-gram in `level`, the node in level `target` that is the child of `context(parent)` with
/// the n-gram's last word. `None` if some n-gram has no such node.
pub fn follow(
    scratch: &Scratch,
    levels: &[Level],
    level: usize,
    target: usize,
    context: impl Fn(usize) -> u64,
) -> io::Result<Option<Array<u64>>> {
    let words = &levels[level].words[..];
    if target == 0 {
        return scratch.collect(words.len(), words.iter().map(|&word| word.into())).map(Some);
    }
    let children = &levels[target - 1].children[..];
    let candidates = &levels[target].words[..];
    let mut links = spread(scratch, &levels[level - 1], context)?;
    let contexts = children.len() - 1;
    let context_bytes = size_of::<u64>() + size_of::<u32>() * candidates.len().div_ceil(contexts.max(1));
    for window in scratch.windows(contexts, context_bytes) {
        let chunks = links.par_chunks_mut(CHUNK).zip(words.par_chunks(CHUNK));
        chunks.for_each(|(links, words)| link_chunk(links, words, window.clone(), children, candidates));
    }
    let mut complete = true;
    for link in links.iter_mut() {
        complete &= *link != MISSING;
        *link &= !DONE;
    }
    Ok(complete.then_some(links))
}

/// Replaces each of `links` that is a context in `window` by the child of that context with the entry's word.
/// `children` says where each context's children are among `candidates`.
fn link_chunk(links: &mut [u64], words: &[u32], window: Range<u64>, children: &[u64], candidates: &[u32]) {
    // Choosing the window's entries without a branch first saves a misprediction on most of them.
    let mut chosen = [0u16; CHUNK];
    let mut len = 0;
    for (index, context) in links.iter().enumerate() {
        chosen[len] = index as u16;
        len += usize::from(context.wrapping_sub(window.start) < window.end - window.start);
    }
    let chosen = &chosen[..len];
    for (place, index) in chosen.iter().map(|&index| usize::from(index)).enumerate() {
        let ahead = |by: usize| chosen.get(place + by).map(|&index| links[usize::from(index)] as usize);
        if let Some(context) = ahead(CHILDREN_AHEAD) {
            prefetch_item(children, context);
        }
        if let Some(context) = ahead(CANDIDATES_AHEAD) {
            prefetch_item(candidates, children[context].midpoint(children[context + 1]) as usize);
        }
        let context = links[index] as usize;
        let start = children[context];
        let end = children[context + 1];
        let found = candidates[start as usize..end as usize].binary_search(&words[index]);
        links[index] = found.map_or(MISSING, |offset| DONE | (start + offset as u64));
    }
}

/// For each level from 1 to `top`, the link from each n-gram to itself without its first word. Level 0
/// has an empty array. `None` if the trie lacks one of those suffixes.
pub fn suffixes(scratch: &Scratch, levels: &[Level], top: usize) -> io::Result<Option<Vec<Array<u64>>>> {
    let mut links = vec![scratch.array(0)?];
    for level in 1..=top {
        let parents = &links[level - 1][..];
        match follow(scratch, levels, level, level - 1, |parent| parents[parent])? {
            Some(found) => links.push(found),
            None => return Ok(None),
        }
    }
    Ok(Some(links))
}

/// Whether each n-gram is there without its first word too.
pub(crate) fn has_all_suffixes(scratch: &Scratch, levels: &[Level]) -> io::Result<bool> {
    let mut links = scratch.array(0)?;
    for level in 1..levels.len() {
        let Some(found) = follow(scratch, levels, level, level - 1, |parent| links[parent])? else { return Ok(false) };
        links = found;
    }
    Ok(true)
}

/// What `source` holds at each index.
pub fn gather(scratch: &Scratch, indexes: &[u64], source: &[u64]) -> io::Result<Array<u64>> {
    let mut gathered = scratch.array(indexes.len())?;
    for window in scratch.windows(source.len(), size_of::<u64>()) {
        for (value, index) in gathered.iter_mut().zip(indexes).filter(|(_, index)| window.contains(index)) {
            *value = source[*index as usize];
        }
    }
    Ok(gathered)
}
