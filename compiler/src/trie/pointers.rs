//! Computes child pointers from the sorted rows of two adjacent orders. Each task takes a chunk of the parents.

use std::ops::Range;

use gramstore_segments::plain::indexes::{IndexSlots, Indexes};
use gramstore_segments::scratch::Scratch;
use rayon::prelude::*;

use crate::error::Result;
use crate::sort::{CHUNK_ROWS, Sorted, chunks};

/// The number of unigrams whose child pointers one parallel task computes. It is small because the most frequent words
/// have most of the bigrams.
const TASK_WORDS: usize = 1 << 8;

/// Writes the child pointers of consecutive trie nodes from each node's number of children and the position of the
/// first child. If the output has one slot more than there are nodes, it marks the end.
fn set_starts(mut pointers: IndexSlots, mut start: usize, sizes: &[usize]) {
    for (at, size) in (0..pointers.len()).zip(sizes.iter().chain(&[0])) {
        pointers.set(at, start);
        start += size;
    }
}

/// Returns the trie's child pointers from the unigrams into the sorted `bigrams`. Every word has a node, so no parent
/// can be missing.
pub(super) fn for_unigrams(scratch: &Scratch, words: usize, bigrams: &Sorted) -> Result<Indexes> {
    let first_word = |row: &[u64]| bigrams.packing.word(row, 0) as usize;
    let start_of = |word: usize| bigrams.partition_point(|row| first_word(row) < word);
    let mut pointers = Indexes::new(scratch, words + 1, bigrams.len())?;
    pointers.par_chunks(TASK_WORDS).for_each(|(first, pointers)| {
        let rows = start_of(first)..start_of(first + pointers.len());
        let mut sizes = [0; TASK_WORDS];
        bigrams.map(rows.clone(), first_word).for_each(|word| sizes[word - first] += 1);
        set_starts(pointers, rows.start, &sizes);
    });
    Ok(pointers)
}

/// Returns the trie's child pointers from the sorted n-grams `parents` into `children`, which are one word longer.
/// Returns `None` if the prefix of some child is not in `parents`.
pub(super) fn for_ngrams(scratch: &Scratch, parents: &Sorted, children: &Sorted) -> Result<Option<Indexes>> {
    let key = ..parents.packing.key_limbs();
    // A child without a parent falls to the task of the parent before it, or to the first.
    let start_of = |parent: usize| match parent {
        0 => 0,
        _ if parent >= parents.len() => children.len(),
        _ => {
            let parent = parents.row(parent);
            children.partition_point(|child| child[key] < parent[key])
        }
    };
    let mut pointers = Indexes::new(scratch, parents.len() + 1, children.len())?;
    let is_linked = pointers.par_chunks(CHUNK_ROWS).all(|(first, pointers)| {
        let own = first..parents.len().min(first + CHUNK_ROWS);
        let rows = start_of(first)..start_of(first + CHUNK_ROWS);
        let Some(sizes) = count_children(parents, own, children, rows.clone()) else { return false };
        set_starts(pointers, rows.start, &sizes);
        true
    });
    Ok(is_linked.then_some(pointers))
}

/// Counts, for each n-gram in a range of a sorted table of parents, the n-grams in a range of the table of children,
/// one word longer, that extend it. Returns `None` if a child extends none of them.
fn count_children(parents: &Sorted, own: Range<usize>, children: &Sorted, rows: Range<usize>) -> Option<Vec<usize>> {
    let (packing, len) = (children.packing, parents.packing.order());
    let parent_width = parents.packing.width();
    let mut sizes = vec![0; own.len()];
    let (mut parent_buffer, mut child_buffer) = (Vec::new(), Vec::new());
    let own = parents.read(own, &mut parent_buffer);
    let mut parent = 0;
    for rows in chunks(rows) {
        let rows = children.read(rows, &mut child_buffer);
        let mut at = 0;
        // Each turn takes a child or leaves a parent, and no branch depends on which.
        while let Some(child) = rows.get(at..at + packing.width()) {
            let size = sizes.get_mut(parent)?;
            let is_its = packing.have_same_prefix(child, &own[parent * parent_width..], len);
            *size += usize::from(is_its);
            at += usize::from(is_its) * packing.width();
            parent += usize::from(!is_its);
        }
    }
    Some(sizes)
}
