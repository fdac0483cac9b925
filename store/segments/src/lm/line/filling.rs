//! Puts the n-grams of one order into their lines.

use std::cmp::Reverse;
use std::io;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::format::{Entry, Format, Line, MOST_RANK_BITS, MOST_SLOTS, PADDING, filter_pattern};
use super::placement::Placement;
use super::spills::SpillWriter;
use crate::error::BuildError;
use crate::file::{Sections, Spool};
use crate::grams::{Grams, Weights};
use crate::lm::bins::ordered;
use crate::lm::records::RecordEncoder;
use crate::scratch::{Array, Scratch};
use crate::width::width_of;

/// The lines that one task arranges.
const TASK_LINES: usize = 1 << 10;

/// What the build knows of an n-gram, in the order of the plain trie.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Node {
    pub(super) hash: u32,
    /// The address of its prefix until the n-gram is placed, and then its own rank.
    pub(super) place: u32,
    /// The log10 probability of the whole n-gram, which tells how often it will be asked for.
    pub(super) merit: f32,
}

/// An n-gram on its way into a line.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Arrival {
    entry: Entry,
    merit: f32,
    /// How many arrived in its line before it.
    turn: u16,
    filter_pattern: u16,
}

/// The n-grams of an order whose table is finished.
pub(super) struct Placed {
    pub(super) placement: Placement,
    pub(super) nodes: Array<Node>,
}

/// The weights of a level, with NaN as the backoff of each n-gram that is no state.
pub(super) fn stored_weights(grams: &Grams<Weights>, level: usize) -> impl ExactSizeIterator<Item = Weights> + Clone {
    let children = &grams.levels[level].children[..];
    grams.values[level].iter().enumerate().map(move |(node, &weights)| {
        let has_children = children.get(node + 1).is_some_and(|&end| end > children[node]);
        let is_state = has_children || weights.backoff != 0.0;
        Weights { backoff: if is_state { weights.backoff } else { f32::NAN }, ..weights }
    })
}

pub(super) fn too_large(level: usize) -> BuildError {
    BuildError::Limit(format!("the {}-grams do not fit the line layout; build with --lm-layout dash", level + 1))
}

/// Fills the lines of one table, as many at a time as fit the working memory.
pub(super) struct TableBuilder<'a> {
    scratch: &'a Scratch,
    grams: &'a Grams<Weights>,
    level: usize,
    encoder: &'a RecordEncoder,
    placement: Placement,
    format: Format,
    nodes: Array<Node>,
    lines: Spool,
    spills: SpillWriter,
    /// For each line, the number of its entries that have spilled.
    spilled: Array<u32>,
}

impl<'a> TableBuilder<'a> {
    pub(super) fn new(
        scratch: &'a Scratch,
        grams: &'a Grams<Weights>,
        level: usize,
        encoder: &'a RecordEncoder,
        placement: Placement,
        format: Format,
        nodes: Array<Node>,
    ) -> io::Result<Self> {
        let lines = Spool::new(scratch);
        let spills = SpillWriter::new(scratch, format);
        let spilled = scratch.array(placement.lines as usize)?;
        Ok(Self { scratch, grams, level, encoder, placement, format, nodes, lines, spills, spilled })
    }

    pub(super) fn build(mut self) -> Result<(Sections, Placed), BuildError> {
        for window in self.windows() {
            self.fill(window)?;
        }
        Ok(self.finish())
    }

    fn windows(&self) -> impl Iterator<Item = Range<u64>> + use<> {
        let entry_bytes = size_of::<Arrival>() + size_of::<u16>();
        let line_bytes = self.format.slots as usize * entry_bytes + size_of::<Line>() + 2 * size_of::<usize>();
        // The check for suffixes runs beside this, and takes working memory too.
        self.scratch.windows(self.placement.lines as usize, 2 * line_bytes)
    }

    /// A node's line as an index in `window`, if it is there.
    #[inline(always)]
    fn line_in(placement: &Placement, window: &Range<u64>, node: &Node) -> Option<usize> {
        let line = u64::from(placement.line(node.hash));
        window.contains(&line).then(|| (line - window.start) as usize)
    }

    /// Where the entries of each line of `window` start, then the end.
    fn count(&self, window: &Range<u64>) -> Result<Vec<usize>, BuildError> {
        let mut starts = vec![0; (window.end - window.start) as usize + 1];
        for line in self.nodes.iter().filter_map(|node| Self::line_in(&self.placement, window, node)) {
            starts[line + 1] += 1;
        }
        if starts.iter().any(|&entries| entries + MOST_SLOTS as usize >= 1 << MOST_RANK_BITS) {
            return Err(too_large(self.level));
        }
        for line in 1..starts.len() {
            starts[line] += starts[line - 1];
        }
        Ok(starts)
    }

    /// The entries of `window`, line by line.
    fn gather(&self, window: &Range<u64>, starts: &[usize]) -> io::Result<Array<Arrival>> {
        let mut array = Array::in_memory(starts[starts.len() - 1])?;
        let arrivals = &mut array[..];
        let mut turns = vec![0u16; starts.len()];
        let words = self.grams.levels[self.level].words.iter();
        for ((node, &word), weights) in self.nodes.iter().zip(words).zip(stored_weights(self.grams, self.level)) {
            let Some(line) = Self::line_in(&self.placement, window, node) else { continue };
            // The weights become a code when the line is arranged, which all threads do.
            let entry = Entry { key: self.format.key(word, node.place).whole(), code: bytemuck::cast(weights) };
            let turn = turns[line];
            turns[line] += 1;
            arrivals[starts[line] + usize::from(turn)] =
                Arrival { entry, merit: node.merit, turn, filter_pattern: filter_pattern(node.hash) };
        }
        Ok(array)
    }

    fn fill(&mut self, window: Range<u64>) -> Result<(), BuildError> {
        let mut starts = self.count(&window)?;
        let mut arrivals = self.gather(&window, &starts)?;
        let lines = self.arrange_all(&window, &starts, &mut arrivals)?;
        let ranks = self.write(&window, &starts, &arrivals, &lines);
        // The nodes come in the order in which they arrived.
        for node in self.nodes.iter_mut() {
            let Some(line) = Self::line_in(&self.placement, &window, node) else { continue };
            node.place = ranks[starts[line]].into();
            starts[line] += 1;
        }
        Ok(())
    }

    /// The lines of `window`. The entries of each are left in the order of their ranks.
    fn arrange_all(
        &mut self,
        window: &Range<u64>,
        starts: &[usize],
        mut arrivals: &mut [Arrival],
    ) -> io::Result<Array<Line>> {
        let mut lines = Array::<Line>::in_memory(starts.len() - 1)?;
        let spilled = &mut self.spilled[window.start as usize..window.end as usize];
        let mut tasks = Vec::new();
        for (task, (lines, spilled)) in lines.chunks_mut(TASK_LINES).zip(spilled.chunks_mut(TASK_LINES)).enumerate() {
            let bounds = &starts[task * TASK_LINES..][..=lines.len()];
            let own = arrivals.split_off_mut(..bounds[lines.len()] - bounds[0]).unwrap_or_default();
            tasks.push((lines, spilled, bounds, own));
        }
        let (format, encoder) = (&self.format, self.encoder);
        tasks.into_par_iter().for_each(|(lines, spilled, bounds, own)| {
            for (index, pair) in bounds.windows(2).enumerate() {
                let arrivals = &mut own[pair[0] - bounds[0]..pair[1] - bounds[0]];
                (lines[index], spilled[index]) = arrange(format, encoder, arrivals);
            }
        });
        Ok(lines)
    }

    /// Writes the lines and their spilled entries. Returns the rank of each entry, by its line and its turn.
    fn write(&mut self, window: &Range<u64>, starts: &[usize], arrivals: &[Arrival], lines: &[Line]) -> Vec<u16> {
        let spilled = &self.spilled[window.start as usize..window.end as usize];
        let mut ranks = vec![0u16; arrivals.len()];
        for ((line, &spilled), pair) in lines.iter().zip(spilled).zip(starts.windows(2)) {
            self.lines.write(line);
            let arrivals = &arrivals[pair[0]..pair[1]];
            let (at_home, beyond) = arrivals.split_at(arrivals.len() - spilled as usize);
            for (arrival, rank) in at_home.iter().zip(0..).chain(beyond.iter().zip(self.format.slots as u16..)) {
                ranks[pair[0] + usize::from(arrival.turn)] = rank;
            }
            for arrival in beyond {
                self.spills.push(arrival.entry);
            }
        }
        let highest = ranks.iter().copied().max().unwrap_or(0);
        self.placement.rank_bits = self.placement.rank_bits.max(width_of(highest.into()));
        ranks
    }

    fn finish(mut self) -> (Sections, Placed) {
        self.lines.write(&PADDING);
        let length = self.level + 1;
        let sections = Sections::default()
            .nest(format!("lines.{length}"), self.format.params(&self.placement).spool("bytes", self.lines))
            .nest(format!("spills.{length}"), self.spills.finish(self.scratch, &self.spilled));
        (sections, Placed { placement: self.placement, nodes: self.nodes })
    }
}

/// Gives a line's slots to its most probable entries, and puts those first. Returns the line, and how many have spilled.
fn arrange(format: &Format, encoder: &RecordEncoder, arrivals: &mut [Arrival]) -> (Line, u32) {
    if arrivals.len() > format.slots as usize {
        arrivals.sort_unstable_by_key(|arrival| (Reverse(ordered(arrival.merit)), arrival.turn));
    }
    let mut at_home = 0;
    for index in 0..arrivals.len() {
        let entry = &mut arrivals[index].entry;
        entry.code = encoder.encode(bytemuck::cast(entry.code));
        let tag = entry.tag();
        if at_home < format.slots as usize && arrivals[..at_home].iter().all(|other| other.entry.tag() != tag) {
            arrivals.swap(at_home, index);
            at_home += 1;
        }
    }
    let (at_home, spilled) = arrivals.split_at(at_home);
    let filter = spilled.iter().fold(0, |filter, arrival| filter | arrival.filter_pattern);
    (format.write(at_home.iter().map(|arrival| arrival.entry), filter), spilled.len() as u32)
}
