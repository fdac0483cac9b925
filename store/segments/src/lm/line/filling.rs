//! Puts the n-grams of one order into their lines, a bucket of lines at a time.

use std::cmp::Reverse;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::arrivals::{Arrival, Arrivals, Placed};
use super::format::{Entry, Format, Line, MAX_RANK_BITS, MAX_SLOTS, PADDING, filter_pattern};
use super::spills::SpillWriter;
use crate::cpu::width::width_of;
use crate::error::BuildError;
use crate::file::{Sections, Spool};
use crate::lm::bins::ordered;
use crate::scratch::Scratch;

/// An n-gram among those of its line.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Candidate {
    entry: Entry,
    merit: f32,
    /// How many arrived in its line before it.
    turn: u16,
    filter_pattern: u16,
}

pub(super) fn too_large(length: usize) -> BuildError {
    BuildError::Limit(format!("the {length}-grams do not fit the line layout; build with --lm-layout dash"))
}

/// The lines of one bucket.
#[derive(Default)]
struct Filled {
    lines: Vec<Line>,
    /// For each line, the number of its entries that have spilled.
    spilled: Vec<u32>,
    spills: Vec<Entry>,
    /// Of the entries, in the order in which they arrived.
    ranks: Vec<u16>,
}

/// The table of the n-grams of `length` words, and unless they are the longest, where each has gone.
pub(super) fn fill(
    scratch: &Scratch,
    length: usize,
    format: Format,
    mut arrivals: Arrivals,
) -> Result<(Sections, Option<Placed>), BuildError> {
    let mut placement = arrivals.placement;
    let mut lines = Spool::new(scratch);
    let mut spills = SpillWriter::new(scratch, format);
    let mut spilled = scratch.array(placement.lines as usize)?;
    for wave in arrivals.waves() {
        scratch.stop().check()?;
        let fill_one = |candidates: &mut Vec<Candidate>, bucket| fill_bucket(&format, &arrivals, bucket, candidates);
        let buckets: Option<Vec<Filled>> = wave.clone().into_par_iter().map_init(Vec::new, fill_one).collect();
        for (bucket, filled) in wave.clone().zip(buckets.ok_or_else(|| too_large(length))?) {
            lines.write(filled.lines.as_flattened());
            spilled[arrivals.lines_of(bucket)].copy_from_slice(&filled.spilled);
            for &entry in &filled.spills {
                spills.push(entry);
            }
            let highest = filled.ranks.iter().copied().max().unwrap_or(0);
            placement.rank_bits = placement.rank_bits.max(width_of(highest.into()));
            arrivals.set_ranks(bucket, &filled.ranks);
        }
        arrivals.discard_before(wave.end);
    }
    lines.write(&PADDING);
    let sections = Sections::default()
        .nest(format!("lines.{length}"), format.params(&placement).spool("bytes", lines))
        .nest(format!("spills.{length}"), spills.finish(scratch, &spilled));
    Ok((sections, arrivals.into_placed(scratch, placement)?))
}

/// `None` if a line has more entries than ranks can tell apart.
fn fill_bucket(format: &Format, arrivals: &Arrivals, bucket: usize, candidates: &mut Vec<Candidate>) -> Option<Filled> {
    let lines = arrivals.lines_of(bucket);
    let line_of = |arrival: &Arrival| arrivals.placement.line(arrival.node.hash) as usize - lines.start;
    let mut starts = vec![0; lines.len() + 1];
    arrivals.of_bucket(bucket).for_each(|arrival| starts[line_of(arrival) + 1] += 1);
    if starts.iter().any(|&entries| entries + MAX_SLOTS as usize >= 1 << MAX_RANK_BITS) {
        return None;
    }
    for line in 1..starts.len() {
        starts[line] += starts[line - 1];
    }

    // Where each entry is among the candidates before they are arranged.
    let mut places = Vec::with_capacity(starts[lines.len()]);
    let mut turns = vec![0u16; lines.len()];
    candidates.resize(starts[lines.len()], Candidate::zeroed());
    arrivals.of_bucket(bucket).for_each(|arrival| {
        let Arrival { entry, node } = *arrival;
        let line = line_of(arrival);
        let turn = turns[line];
        turns[line] += 1;
        let place = starts[line] + usize::from(turn);
        candidates[place] = Candidate { entry, merit: node.merit, turn, filter_pattern: filter_pattern(node.hash) };
        places.push(place as u32);
    });

    let mut filled = Filled::default();
    let mut ranks = vec![0u16; candidates.len()];
    for pair in starts.windows(2) {
        let candidates = &mut candidates[pair[0]..pair[1]];
        let (line, spilled) = arrange(format, candidates);
        let (at_home, beyond) = candidates.split_at(candidates.len() - spilled as usize);
        for (candidate, rank) in at_home.iter().zip(0..).chain(beyond.iter().zip(format.slots as u16..)) {
            ranks[pair[0] + usize::from(candidate.turn)] = rank;
        }
        filled.lines.push(line);
        filled.spilled.push(spilled);
        filled.spills.extend(beyond.iter().map(|candidate| candidate.entry));
    }
    filled.ranks = places.iter().map(|&place| ranks[place as usize]).collect();
    Some(filled)
}

/// Gives a line's slots to its most probable entries, and puts those first. Returns the line, and how many have spilled.
fn arrange(format: &Format, candidates: &mut [Candidate]) -> (Line, u32) {
    if candidates.len() > format.slots as usize {
        candidates.sort_unstable_by_key(|candidate| (Reverse(ordered(candidate.merit)), candidate.turn));
    }
    let mut at_home = 0;
    for index in 0..candidates.len() {
        let tag = candidates[index].entry.tag();
        if at_home < format.slots as usize && candidates[..at_home].iter().all(|other| other.entry.tag() != tag) {
            candidates.swap(at_home, index);
            at_home += 1;
        }
    }
    let (at_home, spilled) = candidates.split_at(at_home);
    let filter = spilled.iter().fold(0, |filter, candidate| filter | candidate.filter_pattern);
    (format.write(at_home.iter().map(|candidate| candidate.entry), filter), spilled.len() as u32)
}
