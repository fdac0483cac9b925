//! Gathers in memory the keys of a run of consecutive perfect hash partitions. The input entries, or candidate keys,
//! are divided into slices, and each parallel task scans one.

use std::io;
use std::ops::Range;

use rayon::prelude::*;

use super::Shape;
use super::keys::{Collected, KeySet};
use crate::scratch::Array;

/// The number of slices per thread into which a perfect hash's input is divided for scanning. Several balance the load,
/// since the first entries often have the most data.
const SLICES_PER_THREAD: usize = 4;
/// The maximum number of slices into which a perfect hash's input is divided for scanning. It is limited because each
/// slice stores a key count for every partition.
const MAX_SLICES: usize = 64;
const MIN_SLICE_CANDIDATES: usize = 1 << 14;

struct Slice<K: KeySet> {
    candidates: Range<usize>,
    /// For each partition of the perfect hash, the number of keys that this slice of the input contributes to it.
    sizes: Vec<u32>,
    /// For each perfect hash partition that is now in memory, the index at which the keys from this slice of the input
    /// start in the shared key arrays, followed by the end.
    starts: Vec<usize>,
    extras: Vec<K::Extra>,
}

impl<K: KeySet> Slice<K> {
    fn count(keys: &K, shape: Shape, candidates: Range<usize>) -> Self {
        let mut sizes = vec![0u32; shape.partitions as usize];
        for (index, &hash) in candidates.clone().zip(&keys.hashes()[candidates.clone()]) {
            sizes[shape.partition(hash) as usize] += u32::from(keys.is_key(index));
        }
        Self { candidates, sizes, starts: Vec::new(), extras: Vec::new() }
    }

    /// Reserves room in the shared key arrays, from index `first` on, for the keys of this input slice that hash to the
    /// range `run` of perfect hash partitions. Returns the number of those keys.
    fn reserve(&mut self, run: Range<usize>, first: usize) -> usize {
        let mut end = first;
        self.starts.clear();
        self.starts.push(first);
        for &size in &self.sizes[run] {
            end += size as usize;
            self.starts.push(end);
        }
        end - first
    }

    /// Scans this slice of the input for the keys that hash to the range `run` of perfect hash partitions, and copies
    /// their hashes and data to the slices `hashes` and `items`, its reserved parts of the shared key arrays.
    fn scan(&mut self, keys: &K, shape: Shape, run: Range<usize>, hashes: &mut [u64], items: &mut [K::Item]) {
        let mut next: Vec<usize> = self.starts.iter().map(|start| start - self.starts[0]).collect();
        let mut extras = std::mem::take(&mut self.extras);
        extras.clear();
        // Filtering a chunk first, without a branch, avoids a misprediction on every other key.
        let mut chosen = [0; 1024];
        let chunks = keys.hashes()[self.candidates.clone()].chunks(chosen.len());
        for (chunk, offset) in chunks.zip(self.candidates.clone().step_by(chosen.len())) {
            let mut count = 0;
            for (index, &hash) in chunk.iter().enumerate() {
                chosen[count] = index;
                let in_run = (shape.partition(hash) as usize).wrapping_sub(run.start) < run.len();
                count += usize::from(in_run & keys.is_key(offset + index));
            }
            for &index in &chosen[..count] {
                let next = &mut next[shape.partition(chunk[index]) as usize - run.start];
                hashes[*next] = chunk[index];
                items[*next] = keys.collect(offset + index, &mut extras);
                *next += 1;
            }
        }
        self.extras = extras;
    }
}

/// The result of the first pass over a perfect hash's input: the number of keys, in total and for each input slice and
/// hash partition.
pub(super) struct KeyCounts<K: KeySet> {
    pub(super) keys: usize,
    pub(super) shape: Shape,
    slices: Vec<Slice<K>>,
}

impl<K: KeySet> KeyCounts<K> {
    pub(super) fn new(keys: &K) -> Self {
        let candidates = keys.hashes().len();
        let slices = (SLICES_PER_THREAD * rayon::current_num_threads()).min(MAX_SLICES);
        let step = candidates.div_ceil(slices).max(MIN_SLICE_CANDIDATES);
        let slices = || {
            let firsts = (0..candidates).into_par_iter().step_by(step).with_max_len(1);
            firsts.map(|first| first..candidates.min(first + step))
        };
        let len = slices().map(|slice| slice.filter(|&index| keys.is_key(index)).count()).sum();
        let shape = Shape::new(len as u64);
        Self { keys: len, shape, slices: slices().map(|slice| Slice::count(keys, shape, slice)).collect() }
    }

    fn keys_in(&self, run: &Range<usize>) -> usize {
        self.slices.iter().flat_map(|slice| &slice.sizes[run.clone()]).map(|&size| size as usize).sum()
    }
}

/// The hashes and data of the keys in one run of consecutive perfect hash partitions, gathered in memory to be solved.
/// One set of buffers is reused for every run.
pub(super) struct Gathered<K: KeySet> {
    key_counts: KeyCounts<K>,
    /// The number of the first perfect hash partition whose keys are now in memory.
    first_partition: usize,
    hashes: Array<u64>,
    items: Array<K::Item>,
}

impl<K: KeySet> Gathered<K> {
    /// Allocates key buffers that fit the largest of `runs`, the ranges of hash partitions that are gathered in turn.
    pub(super) fn new(key_counts: KeyCounts<K>, runs: &[Range<usize>]) -> io::Result<Self> {
        let max_keys = runs.iter().map(|run| key_counts.keys_in(run)).max().unwrap_or(0);
        Ok(Self {
            key_counts,
            first_partition: 0,
            hashes: Array::in_memory(max_keys)?,
            items: Array::in_memory(max_keys)?,
        })
    }

    pub(super) fn gather(&mut self, keys: &K, run: Range<usize>) {
        let shape = self.key_counts.shape;
        let (mut hashes, mut items) = (&mut self.hashes[..], &mut self.items[..]);
        let mut tasks = Vec::new();
        let mut first = 0;
        for slice in &mut self.key_counts.slices {
            let len = slice.reserve(run.clone(), first);
            first += len;
            let hashes = hashes.split_off_mut(..len).unwrap_or_default();
            let items = items.split_off_mut(..len).unwrap_or_default();
            tasks.push((slice, hashes, items));
        }
        let tasks = tasks.into_par_iter().with_max_len(1);
        tasks.for_each(|(slice, hashes, items)| slice.scan(keys, shape, run.clone(), hashes, items));
        self.first_partition = run.start;
    }

    /// Replaces the contents of the vectors `hashes` and `keys` with the hashes and data of the keys in one perfect
    /// hash `partition`, in input order. The partition must be among those last gathered into memory.
    pub(super) fn read<'a>(&'a self, partition: usize, hashes: &mut Vec<u64>, keys: &mut Vec<Collected<'a, K>>) {
        let at = partition - self.first_partition;
        hashes.clear();
        keys.clear();
        for slice in &self.key_counts.slices {
            let places = slice.starts[at]..slice.starts[at + 1];
            hashes.extend_from_slice(&self.hashes[places.clone()]);
            keys.extend(self.items[places].iter().map(|&item| (item, &slice.extras[..])));
        }
    }
}
