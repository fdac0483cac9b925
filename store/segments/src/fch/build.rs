//! Builds a perfect hash in passes. A pass scans all keys, keeps those of a run of partitions, and
//! solves them in memory. Passes run in parallel, and the result does not depend on their number.

use std::ops::Range;

use bytemuck::Pod;
use rayon::prelude::*;

use super::search::Search;
use super::{FIRST_SLOT_SHIFT, SHIFT_BITS, Shape};
use crate::error::BuildError;
use crate::file::{Sections, Spool};
use crate::scratch::{Array, Scratch};

/// Keys with data that is to be laid out in slot order.
pub(crate) trait KeySet: Sync {
    /// What a pass keeps of a key until the key's slot is known.
    type Item: Pod + Send;
    /// What a pass makes of its keys.
    type Part: Send;

    /// The hash of each candidate.
    fn hashes(&self) -> &[u64];
    /// Whether a candidate is a key.
    fn is_key(&self, index: usize) -> bool;
    /// The memory that all parts would take together, beyond the items.
    fn part_bytes(&self) -> usize;
    /// An empty part for about `share` of the keys.
    fn new_part(&self, share: f64) -> Self::Part;
    /// Called in the order of the candidates.
    fn collect(&self, part: &mut Self::Part, index: usize) -> Self::Item;
    /// Called with one partition's items after another, in slot order.
    fn place(&self, part: &mut Self::Part, items: &[Self::Item]) -> Result<(), BuildError>;
}

struct Pass<P> {
    seeds: Vec<u64>,
    pilots: Vec<u16>,
    part: P,
}

/// Builds the function, and hands the parts to `sink` in slot order.
pub(crate) fn build<K: KeySet>(
    scratch: &Scratch,
    keys: &K,
    mut sink: impl FnMut(K::Part),
) -> Result<Sections, BuildError> {
    let len = (0..keys.hashes().len()).filter(|&index| keys.is_key(index)).count();
    let shape = Shape::new(len as u64);
    let starts = partition_starts(keys, shape);

    let threads = rayon::current_num_threads();
    let bytes = len * (size_of::<u64>() + size_of::<K::Item>()) + keys.part_bytes();
    let passes = bytes.div_ceil(scratch.working_memory().max(1)).max(1) * threads;
    let partitions = shape.partitions as usize;
    let step = partitions.div_ceil(passes);
    let runs: Vec<_> = (0..partitions).step_by(step).map(|first| first..partitions.min(first + step)).collect();

    let mut table = Spool::new(scratch);
    let mut pilots = Spool::new(scratch);
    for wave in runs.chunks(threads) {
        let solved: Result<Vec<_>, _> = wave.par_iter().map(|run| pass(keys, shape, &starts, run.clone())).collect();
        for (run, mut pass) in wave.iter().zip(solved?) {
            for (partition, seed) in run.clone().zip(pass.seeds) {
                let first = starts[partition] as u64;
                let end = starts[partition + 1] as u64;
                let entry = first << FIRST_SLOT_SHIFT | seed << SHIFT_BITS | (end - first);
                table.write(&entry.to_le_bytes());
            }
            for pilot in &mut pass.pilots {
                *pilot = pilot.to_le();
            }
            pilots.write(bytemuck::cast_slice(&pass.pilots));
            sink(pass.part);
        }
    }
    Ok(Sections::with_params(&[len as u64]).spool("partitions", table).spool("pilots", pilots))
}

/// The first slot of each partition, then the end.
fn partition_starts(keys: &impl KeySet, shape: Shape) -> Vec<usize> {
    let mut starts = vec![0; shape.partitions as usize + 1];
    for (index, &hash) in keys.hashes().iter().enumerate() {
        starts[shape.partition(hash) as usize + 1] += usize::from(keys.is_key(index));
    }
    for partition in 1..starts.len() {
        starts[partition] += starts[partition - 1];
    }
    starts
}

/// Solves the partitions in `run`.
fn pass<K: KeySet>(keys: &K, shape: Shape, starts: &[usize], run: Range<usize>) -> Result<Pass<K::Part>, BuildError> {
    let first = starts[run.start];
    let len = starts[run.end] - starts[run.start];
    let mut hashes = Array::<u64>::in_memory(len)?;
    let mut items = Array::<K::Item>::in_memory(len)?;
    let hashes = &mut hashes[..];
    let items = &mut items[..];
    let mut part = keys.new_part(run.len() as f64 / shape.partitions as f64);
    let mut next: Vec<usize> = starts[run.clone()].iter().map(|start| start - first).collect();

    // Choosing a chunk's keys without a branch first saves a misprediction on every other key.
    let mut chosen = [0; 1024];
    for (chunk, offset) in keys.hashes().chunks(chosen.len()).zip((0..).step_by(chosen.len())) {
        let mut count = 0;
        for (index, &hash) in chunk.iter().enumerate() {
            chosen[count] = index;
            let in_run = (shape.partition(hash) as usize).wrapping_sub(run.start) < run.len();
            count += usize::from(in_run & keys.is_key(offset + index));
        }
        for &index in &chosen[..count] {
            let next = &mut next[shape.partition(chunk[index]) as usize - run.start];
            hashes[*next] = chunk[index];
            items[*next] = keys.collect(&mut part, offset + index);
            *next += 1;
        }
    }

    let mut pilots = vec![0; run.len() * shape.buckets as usize];
    let mut search = Search::default();
    let mut seeds = Vec::new();
    let mut in_order = Vec::new();
    for (partition, pilots) in run.zip(pilots.chunks_mut(shape.buckets as usize)) {
        let range = starts[partition] - first..starts[partition + 1] - first;
        let seed = search.solve(shape, &hashes[range.clone()], pilots)?;
        seeds.push(seed);
        in_order.clear();
        in_order.extend(search.keys_by_slot.iter().map(|&key| items[range.start + usize::from(key)]));
        keys.place(&mut part, &in_order)?;
    }
    Ok(Pass { seeds, pilots, part })
}

/// Keys whose data is a function of their index.
struct Mapped<'a, F, G> {
    hashes: &'a [u64],
    is_key: F,
    item: G,
}

impl<T: Pod + Send, F: Fn(usize) -> bool + Sync, G: Fn(usize) -> T + Sync> KeySet for Mapped<'_, F, G> {
    type Item = T;
    type Part = Vec<T>;

    fn hashes(&self) -> &[u64] {
        self.hashes
    }

    fn is_key(&self, index: usize) -> bool {
        (self.is_key)(index)
    }

    fn part_bytes(&self) -> usize {
        self.hashes.len() * size_of::<T>()
    }

    fn new_part(&self, share: f64) -> Vec<T> {
        /// Hashes spread evenly, so a part seldom exceeds its share by more.
        const HEADROOM: f64 = 1.02;
        Vec::with_capacity((self.hashes.len() as f64 * share * HEADROOM) as usize)
    }

    fn collect(&self, _: &mut Vec<T>, index: usize) -> T {
        (self.item)(index)
    }

    fn place(&self, part: &mut Vec<T>, items: &[T]) -> Result<(), BuildError> {
        part.extend_from_slice(items);
        Ok(())
    }
}

/// Builds the function, and returns with it `item(index)` for the key of each slot.
pub(crate) fn build_mapped<T: Pod + Send>(
    scratch: &Scratch,
    hashes: &[u64],
    is_key: impl Fn(usize) -> bool + Sync,
    item: impl Fn(usize) -> T + Sync,
) -> Result<(Sections, Array<T>), BuildError> {
    let mut items = scratch.array(hashes.len())?;
    let mut len = 0;
    let sections = build(scratch, &Mapped { hashes, is_key, item }, |part| {
        items[len..][..part.len()].copy_from_slice(&part);
        len += part.len();
    })?;
    items.truncate(len);
    Ok((sections, items))
}
