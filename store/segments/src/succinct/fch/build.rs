//! Builds a perfect hash in passes. A pass gathers the keys of as many partitions as fit in memory, and solves them in
//! batches of parallel tasks. Each batch is solved while the previous one is written. The result does not depend on the
//! number of passes, batches or tasks.

use std::ops::Range;

use bytemuck::Pod;
use rayon::prelude::*;

use super::gather::{Gathered, KeyCounts};
use super::keys::{KeySet, Mapped};
use super::search::Search;
use super::{FIRST_SLOT_SHIFT, SHIFT_BITS, Shape};
use crate::error::BuildError;
use crate::file::{Sections, Spool};
use crate::scratch::{Array, Scratch};

/// The maximum number of perfect hash partitions that one parallel task solves, so that its output stays in the CPU
/// cache.
const MAX_TASK_PARTITIONS: usize = 8;
const TASKS_PER_THREAD: usize = 8;
/// Limits a batch of perfect hash partitions that are solved together: their keys may take the build's working memory
/// divided by this number.
const BATCH_MEMORY_DIVISOR: usize = 16;

/// The output of one parallel task of a perfect hash build: the size and seed of each of its partitions, their pilots
/// (each bucket's hash parameters), and their keys' data in slot order.
#[derive(Default)]
struct Solved<P> {
    partitions: Vec<Partition>,
    pilots: Vec<u16>,
    part: P,
}

struct Partition {
    keys: u64,
    seed: u64,
}

struct Writer<S> {
    partitions: Spool,
    pilots: Spool,
    next_slot: u64,
    sink: S,
}

impl<S> Writer<S> {
    fn write<P>(&mut self, batch: Vec<Solved<P>>)
    where
        S: FnMut(P),
    {
        for Solved { partitions, mut pilots, part } in batch {
            for Partition { keys, seed } in partitions {
                let entry = self.next_slot << FIRST_SLOT_SHIFT | seed << SHIFT_BITS | keys;
                self.partitions.write(&entry.to_le_bytes());
                self.next_slot += keys;
            }
            pilots.iter_mut().for_each(|pilot| *pilot = pilot.to_le());
            self.pilots.write(bytemuck::cast_slice(&pilots));
            (self.sink)(part);
        }
    }
}

fn split_range(range: Range<usize>, step: usize) -> Vec<Range<usize>> {
    range.clone().step_by(step).map(|first| first..range.end.min(first + step)).collect()
}

/// Builds the sections of a perfect hash over a set of keys, and passes the keys' data to the callback `sink` in slot
/// order.
pub(crate) fn build<K: KeySet>(
    scratch: &Scratch,
    keys: &K,
    sink: impl FnMut(K::Part) + Send,
) -> Result<Sections, BuildError> {
    let key_counts = KeyCounts::new(keys);
    let KeyCounts { keys: len, shape, .. } = key_counts;
    let partitions = shape.partitions as usize;
    let bytes = len * (size_of::<u64>() + size_of::<K::Item>()) + keys.extras() * size_of::<K::Extra>();
    let fitting = scratch.working_memory() / bytes.div_ceil(partitions).max(1);
    let batch_tasks = TASKS_PER_THREAD * rayon::current_num_threads();
    let batch_len = (fitting / BATCH_MEMORY_DIVISOR).clamp(1, MAX_TASK_PARTITIONS * batch_tasks);
    let passes = partitions.div_ceil(fitting.saturating_sub(2 * batch_len).max(1));
    let runs = split_range(0..partitions, partitions.div_ceil(passes));

    let mut gathered = Gathered::new(key_counts, &runs)?;
    let mut writer = Writer { partitions: Spool::new(scratch), pilots: Spool::new(scratch), next_slot: 0, sink };
    let mut unwritten = Vec::new();
    for run in runs {
        gathered.gather(keys, run.clone());
        for batch in split_range(run, batch_len) {
            let tasks = split_range(batch.clone(), batch.len().div_ceil(batch_tasks)).into_par_iter().with_max_len(1);
            let solve_all = || tasks.map(|task| solve(keys, shape, &gathered, task)).collect::<Result<_, _>>();
            unwritten = rayon::join(|| writer.write(unwritten), solve_all).1?;
        }
    }
    writer.write(unwritten);
    Ok(Sections::with_params(&[len as u64]).spool("partitions", writer.partitions).spool("pilots", writer.pilots))
}

fn solve<K: KeySet>(
    keys: &K,
    shape: Shape,
    gathered: &Gathered<K>,
    partitions: Range<usize>,
) -> Result<Solved<K::Part>, BuildError> {
    let buckets = shape.buckets as usize;
    let mut solved = Solved { pilots: vec![0; partitions.len() * buckets], ..Solved::default() };
    let mut search = Search::default();
    let (mut hashes, mut collected, mut in_order) = (Vec::new(), Vec::new(), Vec::new());
    for (partition, pilots) in partitions.zip(solved.pilots.chunks_mut(buckets)) {
        gathered.read(partition, &mut hashes, &mut collected);
        let seed = search.solve(shape, &hashes, pilots)?;
        solved.partitions.push(Partition { keys: hashes.len() as u64, seed });
        in_order.clear();
        in_order.extend(search.keys_by_slot.iter().map(|&key| collected[usize::from(key)]));
        keys.place(&mut solved.part, &in_order)?;
    }
    Ok(solved)
}

/// Builds a perfect hash over those of the given hashes whose index passes the predicate `is_key`. Returns its
/// sections, and an array that holds, for each slot, what the callback `item` returns for the index of its key.
pub(crate) fn build_mapped<T: Pod + Send + Sync>(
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
