//! Builds a perfect hash in passes. A pass gathers the keys of as many partitions as fit in memory, and solves them in
//! *waves* of tasks, each while the one before is written. The result depends on none of those numbers.

use std::ops::Range;

use bytemuck::Pod;
use rayon::prelude::*;

use super::gather::{Census, Gathered};
use super::keys::{KeySet, Mapped};
use super::search::Search;
use super::{FIRST_SLOT_SHIFT, SHIFT_BITS, Shape};
use crate::error::BuildError;
use crate::file::{Sections, Spool};
use crate::scratch::{Array, Scratch};

/// What a task makes stays in the processor's cache.
const MAX_TASK_PARTITIONS: usize = 8;
const TASKS_PER_THREAD: usize = 8;
/// A wave's keys take at most one part in this many of the working memory.
const WAVE_SHARE: usize = 16;

/// The result of a task.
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
    fn write<P>(&mut self, wave: Vec<Solved<P>>)
    where
        S: FnMut(P),
    {
        for Solved { partitions, mut pilots, part } in wave {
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

fn cut(range: Range<usize>, step: usize) -> Vec<Range<usize>> {
    range.clone().step_by(step).map(|first| first..range.end.min(first + step)).collect()
}

/// Builds the function, and hands the parts to `sink` in slot order.
pub(crate) fn build<K: KeySet>(
    scratch: &Scratch,
    keys: &K,
    sink: impl FnMut(K::Part) + Send,
) -> Result<Sections, BuildError> {
    let census = Census::of(keys);
    let Census { keys: len, shape, .. } = census;
    let partitions = shape.partitions as usize;
    let bytes = len * (size_of::<u64>() + size_of::<K::Item>()) + keys.extras() * size_of::<K::Extra>();
    let fitting = scratch.working_memory() / bytes.div_ceil(partitions).max(1);
    let wave_tasks = TASKS_PER_THREAD * rayon::current_num_threads();
    let wave_len = (fitting / WAVE_SHARE).clamp(1, MAX_TASK_PARTITIONS * wave_tasks);
    let passes = partitions.div_ceil(fitting.saturating_sub(2 * wave_len).max(1));
    let runs = cut(0..partitions, partitions.div_ceil(passes));

    let mut gathered = Gathered::new(census, &runs)?;
    let mut writer = Writer { partitions: Spool::new(scratch), pilots: Spool::new(scratch), next_slot: 0, sink };
    let mut unwritten = Vec::new();
    for run in runs {
        gathered.gather(keys, run.clone());
        for wave in cut(run, wave_len) {
            let tasks = cut(wave.clone(), wave.len().div_ceil(wave_tasks)).into_par_iter().with_max_len(1);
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

/// Builds the function, and returns with it `item(index)` for the key of each slot.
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
