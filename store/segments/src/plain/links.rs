//! Links from n-grams to their suffixes in the uncompressed trie, for model estimation and for remapping word ids by
//! context. A link is the index of a node in another level.

use std::hint::select_unpredictable;
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use bytemuck::Pod;
use rayon::prelude::*;

use crate::cpu::prefetch_item;
use crate::plain::grams::Level;
use crate::plain::indexes::{IndexSlots, IndexView, Indexes};
use crate::scratch::{Array, MAX_CONSECUTIVE_TASKS, Scratch};

/// The number of links between trie nodes that one parallel task handles. An index into such a chunk must fit in 16
/// bits.
const CHUNK: usize = 1 << 13;
/// The number of binary searches that are interleaved, small enough that their cache lines stay in the L1 cache.
const GROUP: usize = 128;
/// How many links ahead a gather or scatter prefetches the array item that a link points to.
const PREFETCH_DISTANCE: usize = 24;

/// Returns the positions of those values of a slice that lie in the range `window`, in a reusable buffer. Filtering a
/// chunk of values first, without a branch, avoids a misprediction for most of them.
#[inline(always)]
fn filter_window<'a>(
    values: impl Iterator<Item = usize>,
    window: &Range<u64>,
    chosen: &'a mut [u16; CHUNK],
) -> &'a [u16] {
    let mut len = 0;
    for (position, value) in values.enumerate() {
        chosen[len] = position as u16;
        len += usize::from((value as u64).wrapping_sub(window.start) < window.end - window.start);
    }
    &chosen[..len]
}

/// Returns, for each n-gram in trie `level`, the index of a node in level `target`, such as its suffix: the child of
/// node `contexts[parent]` that has the n-gram's last word, where `parent` is the n-gram's parent.
///
/// Returns `None` if some n-gram has no such node. The array `contexts`, which gives each parent's node to search
/// under, is unused if `target` is 0.
pub fn follow(
    scratch: &Scratch,
    levels: &[Level],
    level: usize,
    target: usize,
    contexts: &Indexes,
) -> io::Result<Option<Indexes>> {
    let words = &levels[level].words[..];
    let candidates = &levels[target].words[..];
    let mut links = Indexes::new(scratch, words.len(), candidates.len())?;
    if target == 0 {
        links.par_chunks(CHUNK).for_each(|(first, mut links)| {
            (0..links.len()).for_each(|at| links.set(at, words[first + at] as usize));
        });
        return Ok(Some(links));
    }
    let (contexts, children) = (contexts.view(), levels[target - 1].children.view());
    let context_bytes = size_of::<u32>() * (1 + candidates.len().div_ceil(children.len()));
    let is_missing = AtomicBool::new(false);
    for window in scratch.windows(children.len() - 1, context_bytes) {
        let search = Search { window, children, candidates };
        links.par_chunks(CHUNK).for_each_init(Vec::new, |chunk_contexts, (first, links)| {
            let nodes = first..first + links.len();
            levels[level - 1].parents_of(nodes.clone(), chunk_contexts);
            chunk_contexts.iter_mut().for_each(|parent| *parent = contexts.get(*parent));
            let has_all = search.link(chunk_contexts, &words[nodes], links);
            is_missing.fetch_or(!has_all, Ordering::Relaxed);
        });
    }
    Ok((!is_missing.into_inner()).then_some(links))
}

/// One pass of linking n-grams to their suffixes: it looks for their last words among the children of the trie nodes in
/// a range whose children fit in memory.
struct Search<'a> {
    window: Range<u64>,
    /// For each trie node under which a suffix is searched, the index at which its children start in the next level's
    /// array of words.
    children: IndexView<'a>,
    candidates: &'a [u32],
}

/// The state of one binary search for an n-gram's last word among a trie node's children: the range that remains.
#[derive(Clone, Copy, Default)]
struct Probe {
    at: u16,
    /// The number of child nodes that the binary search has left, at least 1. It fits in 32 bits, since a trie node has
    /// at most one child per word.
    len: u32,
    first: usize,
}

impl Search<'_> {
    /// Finds, for each given trie node and word, the node's child with that word, and writes it to the output array
    /// `links`. Only nodes in this pass's range are searched. Returns `false` if one of them has no such child.
    fn link(&self, contexts: &[usize], words: &[u32], mut links: IndexSlots) -> bool {
        let mut chosen = [0; CHUNK];
        let mut probes = [Probe::default(); GROUP];
        filter_window(contexts.iter().copied(), &self.window, &mut chosen).chunks(GROUP).all(|group| {
            group.iter().for_each(|&at| self.children.prefetch(contexts[usize::from(at)]));
            let mut has_all = true;
            for (probe, &at) in probes.iter_mut().zip(group) {
                let siblings = self.children.span(contexts[usize::from(at)]);
                prefetch_item(self.candidates, siblings.start + siblings.len() / 2);
                has_all &= !siblings.is_empty();
                *probe = Probe { at, len: siblings.len() as u32, first: siblings.start };
            }
            has_all && self.bisect(&mut probes[..group.len()], words, &mut links)
        })
    }

    /// Runs a batch of binary searches, each for a word among a trie node's children, and writes the nodes found to the
    /// output array `links`. They are interleaved so that their cache misses overlap. Returns whether every search
    /// found its word.
    fn bisect(&self, mut probes: &mut [Probe], words: &[u32], links: &mut IndexSlots) -> bool {
        let mut has_all = true;
        while !probes.is_empty() {
            let mut open = 0;
            for index in 0..probes.len() {
                let Probe { at, len, first } = probes[index];
                let word = words[usize::from(at)];
                let middle = first + len as usize / 2;
                let candidate = self.candidates[middle];
                let (first, len) =
                    select_unpredictable(candidate < word, (middle + 1, len - len / 2 - 1), (first, len / 2));
                prefetch_item(self.candidates, first + len as usize / 2);
                // Each step overwrites the link, and the last step leaves the right one.
                links.set(at.into(), middle);
                has_all &= (candidate == word) | (len > 0);
                probes[open] = Probe { at, len, first };
                open += usize::from((candidate != word) & (len > 0));
            }
            probes = &mut probes[..open];
        }
        has_all
    }
}

/// Returns, for each trie level up to `top`, the node index of each n-gram's suffix (the n-gram without its first
/// word). The array for level 0 is empty. Returns `None` if a suffix is missing from the trie.
pub fn suffixes(scratch: &Scratch, levels: &[Level], top: usize) -> io::Result<Option<Vec<Indexes>>> {
    let mut links = vec![Indexes::empty(scratch)?];
    for level in 1..=top {
        let Some(found) = follow(scratch, levels, level, level - 1, &links[level - 1])? else { return Ok(None) };
        links.push(found);
    }
    Ok(Some(links))
}

/// Returns whether the trie contains the suffix of every n-gram (the n-gram without its first word).
pub(crate) fn has_all_suffixes(scratch: &Scratch, levels: &[Level]) -> io::Result<bool> {
    let mut links = Indexes::empty(scratch)?;
    for level in 1..levels.len() {
        let Some(found) = follow(scratch, levels, level, level - 1, &links)? else { return Ok(false) };
        links = found;
    }
    Ok(true)
}

/// Iterates over one chunk of `links` (indexes into another array), from position `first`, and yields those that point
/// into the range `window`.
#[inline(always)]
fn links_into<'a>(
    links: IndexView<'a>,
    first: usize,
    window: &Range<u64>,
    chosen: &'a mut [u16; CHUNK],
) -> impl Iterator<Item = Visit> + use<'a> {
    let chosen = filter_window((first..links.len().min(first + CHUNK)).map(|at| links.get(at)), window, chosen);
    let link = move |at: u16| links.get(first + usize::from(at));
    chosen.iter().enumerate().map(move |(place, &at)| Visit {
        at: at.into(),
        link: link(at),
        later: link(*chosen.get(place + PREFETCH_DISTANCE).unwrap_or(&at)),
    })
}

struct Visit {
    /// The position of this link (an index into another array) within the chunk of links being scanned.
    at: usize,
    link: usize,
    /// The array index that a gather or scatter will access a few steps later, which the caller should prefetch now.
    later: usize,
}

/// Returns an array of the items of the array `source` at each index in the array `links`, reading the source in passes
/// that fit in memory.
pub fn gather<T: Pod + Send + Sync>(scratch: &Scratch, links: &Indexes, source: &[T]) -> io::Result<Array<T>> {
    let links = links.view();
    let mut gathered = scratch.array(links.len())?;
    for window in scratch.windows(source.len(), size_of::<T>()) {
        gathered.par_chunks_mut(CHUNK).enumerate().with_max_len(MAX_CONSECUTIVE_TASKS).for_each(|(number, values)| {
            for Visit { at, link, later } in links_into(links, number * CHUNK, &window, &mut [0; CHUNK]) {
                prefetch_item(source, later);
                values[at] = source[link];
            }
        });
    }
    Ok(gathered)
}

/// Returns the items of the array `source` at each index in the array `links`, like [`gather`], where the items are
/// themselves indexes, up to a given maximum.
pub(crate) fn gather_indexes(
    scratch: &Scratch,
    links: &Indexes,
    source: &Indexes,
    largest: usize,
) -> io::Result<Indexes> {
    let (links, source) = (links.view(), source.view());
    let mut gathered = Indexes::new(scratch, links.len(), largest)?;
    for window in scratch.windows(source.len(), size_of::<u32>()) {
        gathered.par_chunks(CHUNK).for_each(|(first, mut values)| {
            for Visit { at, link, later } in links_into(links, first, &window, &mut [0; CHUNK]) {
                source.prefetch(later);
                values.set(at, source.get(link));
            }
        });
    }
    Ok(gathered)
}

/// Calls `change(i, &mut target[links[i]])` for each link, in parallel. Links to the same item are visited in order.
#[inline]
pub fn scatter<T: Send>(scratch: &Scratch, links: &Indexes, target: &mut [T], change: impl Fn(usize, &mut T) + Sync) {
    /// The maximum number of threads for a scatter, which updates an array through a list of indexes. Each thread owns
    /// a range of the array but must scan the whole list, so more threads would mostly repeat that scan.
    const MAX_THREADS: usize = 4;
    let links = links.view();
    let threads = rayon::current_num_threads().min(MAX_THREADS);
    for window in scratch.windows(target.len(), size_of::<T>()) {
        let items = &mut target[window.start as usize..window.end as usize];
        let step = items.len().div_ceil(threads);
        items.par_chunks_mut(step).enumerate().for_each(|(number, items)| {
            let start = window.start as usize + number * step;
            let own = start as u64..(start + items.len()) as u64;
            for first in (0..links.len()).step_by(CHUNK) {
                for Visit { at, link, later } in links_into(links, first, &own, &mut [0; CHUNK]) {
                    prefetch_item(items, later - start);
                    change(first + at, &mut items[link - start]);
                }
            }
        });
    }
}
