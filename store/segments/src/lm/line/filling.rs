//! Places the n-grams of one order in their lines, one bucket of lines at a time.

use std::cmp::Reverse;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::format::{Entry, Format, Line, MAX_RANK_BITS, MAX_SLOTS, PADDING, filter_pattern};
use super::partition::{Partitioned, PendingEntry, Placed};
use super::spills::SpillWriter;
use crate::cpu::width::width_of;
use crate::error::BuildError;
use crate::file::{Sections, Spool};
use crate::lm::bins::sort_key;
use crate::scratch::Scratch;

/// An n-gram that competes with others for a slot in the 64-byte table line that it hashes to.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Candidate {
    entry: Entry,
    priority: f32,
    /// The number of n-grams that hash to the same table line and precede this one in the input.
    input_index: u16,
    filter_pattern: u16,
}

pub(super) fn too_large(length: usize) -> BuildError {
    BuildError::Limit(format!("the {length}-grams do not fit the line layout; build with --lm-layout dash"))
}

/// The encoded 64-byte lines of one range (bucket) of an n-gram table, with the n-grams that did not fit in them.
#[derive(Default)]
struct Filled {
    lines: Vec<Line>,
    /// For each table line, the number of n-grams that hash to it but did not fit, and go to the overflow area.
    spilled: Vec<u32>,
    spills: Vec<Entry>,
    /// The position (rank) of each n-gram within its table line, in input order. Ranks past the last slot are in the
    /// overflow area.
    ranks: Vec<u16>,
}

/// Builds the table of the n-grams of `length` words. Returns its sections and, except in the top order, where each
/// n-gram was placed.
pub(super) fn fill(
    scratch: &Scratch,
    length: usize,
    format: Format,
    mut partitioned: Partitioned,
) -> Result<(Sections, Option<Placed>), BuildError> {
    let mut placement = partitioned.placement;
    let mut lines = Spool::new(scratch);
    let mut spills = SpillWriter::new(scratch, format);
    let mut spilled = scratch.array(placement.lines as usize)?;
    for wave in partitioned.waves() {
        scratch.stop().check()?;
        let fill_one = |candidates: &mut Vec<Candidate>, bucket| fill_bucket(&format, &partitioned, bucket, candidates);
        let buckets: Option<Vec<Filled>> = wave.clone().into_par_iter().map_init(Vec::new, fill_one).collect();
        for (bucket, filled) in wave.clone().zip(buckets.ok_or_else(|| too_large(length))?) {
            lines.write(filled.lines.as_flattened());
            spilled[partitioned.lines_of(bucket)].copy_from_slice(&filled.spilled);
            for &entry in &filled.spills {
                spills.push(entry);
            }
            let highest = filled.ranks.iter().copied().max().unwrap_or(0);
            placement.rank_bits = placement.rank_bits.max(width_of(highest.into()));
            partitioned.set_ranks(bucket, &filled.ranks);
        }
        partitioned.discard_before(wave.end);
    }
    lines.write(&PADDING);
    let sections = Sections::default()
        .nest(format!("lines.{length}"), format.params(&placement).spool("bytes", lines))
        .nest(format!("spills.{length}"), spills.finish(scratch, &spilled));
    Ok((sections, partitioned.into_placed(scratch, placement)?))
}

/// Encodes the 64-byte lines of one range (bucket) of an n-gram table. Returns `None` if so many n-grams hash to one
/// line that their positions in it do not fit in [`MAX_RANK_BITS`].
fn fill_bucket(
    format: &Format,
    partitioned: &Partitioned,
    bucket: usize,
    candidates: &mut Vec<Candidate>,
) -> Option<Filled> {
    let lines = partitioned.lines_of(bucket);
    let line_of = |item: &PendingEntry| partitioned.placement.line(item.node.hash) as usize - lines.start;
    let mut starts = vec![0; lines.len() + 1];
    partitioned.bucket_items(bucket).for_each(|item| starts[line_of(item) + 1] += 1);
    if starts.iter().any(|&entries| entries + MAX_SLOTS as usize >= 1 << MAX_RANK_BITS) {
        return None;
    }
    for line in 1..starts.len() {
        starts[line] += starts[line - 1];
    }

    // The index of each entry in `candidates`, before those are reordered.
    let mut positions = Vec::with_capacity(starts[lines.len()]);
    let mut line_counts = vec![0u16; lines.len()];
    candidates.resize(starts[lines.len()], Candidate::zeroed());
    partitioned.bucket_items(bucket).for_each(|item| {
        let PendingEntry { entry, node } = *item;
        let line = line_of(item);
        let input_index = line_counts[line];
        line_counts[line] += 1;
        let position = starts[line] + usize::from(input_index);
        candidates[position] =
            Candidate { entry, priority: node.priority, input_index, filter_pattern: filter_pattern(node.hash) };
        positions.push(position as u32);
    });

    let mut filled = Filled::default();
    let mut ranks = vec![0u16; candidates.len()];
    for pair in starts.windows(2) {
        let candidates = &mut candidates[pair[0]..pair[1]];
        let (line, spilled) = arrange(format, candidates);
        let (in_slots, overflow) = candidates.split_at(candidates.len() - spilled as usize);
        for (candidate, rank) in in_slots.iter().zip(0..).chain(overflow.iter().zip(format.slots as u16..)) {
            ranks[pair[0] + usize::from(candidate.input_index)] = rank;
        }
        filled.lines.push(line);
        filled.spilled.push(spilled);
        filled.spills.extend(overflow.iter().map(|candidate| candidate.entry));
    }
    filled.ranks = positions.iter().map(|&position| ranks[position as usize]).collect();
    Some(filled)
}

/// Gives the slots of one table line to its most probable n-grams whose tags (low 16 key bits) differ, and moves those
/// to the front of `candidates`, the list of n-grams that hash to the line. Returns the encoded line and the number of
/// n-grams left over.
fn arrange(format: &Format, candidates: &mut [Candidate]) -> (Line, u32) {
    if candidates.len() > format.slots as usize {
        candidates.sort_unstable_by_key(|candidate| (Reverse(sort_key(candidate.priority)), candidate.input_index));
    }
    let mut in_slots = 0;
    for index in 0..candidates.len() {
        let tag = candidates[index].entry.tag();
        if in_slots < format.slots as usize && candidates[..in_slots].iter().all(|other| other.entry.tag() != tag) {
            candidates.swap(in_slots, index);
            in_slots += 1;
        }
    }
    let (in_slots, spilled) = candidates.split_at(in_slots);
    let filter = spilled.iter().fold(0, |filter, candidate| filter | candidate.filter_pattern);
    (format.write(in_slots.iter().map(|candidate| candidate.entry), filter), spilled.len() as u32)
}
