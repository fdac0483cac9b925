//! Builds the tables, from the bigrams up: the keys of an order hold the ranks that the order below was given.

use std::cmp::Reverse;
use std::io;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::placement::{Mixed, Placement, WordPlaces};
use super::spills::SpillWriter;
use super::table::{
    Entry, Format, LEAST_SLOTS, Line, MOST_PREFIX_BITS, MOST_RANK_BITS, MOST_SLOTS, PADDING, filter_pattern,
};
use crate::error::BuildError;
use crate::file::{Sections, Spool};
use crate::grams::{Grams, Value, Weights};
use crate::links;
use crate::lm::bins::ordered;
use crate::lm::records::RecordEncoder;
use crate::scratch::{Array, Scratch};
use crate::width::width_of;

/// The entries for every 100 slots. At this load one in thirteen spills, and few queries ask for those.
const LOAD_PERCENT: u64 = 86;
/// The lines that one task arranges.
const TASK_LINES: usize = 1 << 10;
/// About the log10 of the share of `<s>` in a text. Its own probability says nothing, as it is never predicted.
const BEGIN_MERIT: f32 = -1.5;

/// What the build knows of an n-gram, in the order of the plain trie.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Node {
    hash: u32,
    /// The address of its prefix until the n-gram is placed, and then its own rank.
    place: u32,
    /// The log10 probability of the whole n-gram, which tells how often it will be asked for.
    merit: f32,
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

/// The order below the one that is being built.
struct Below {
    placement: Placement,
    nodes: Array<Node>,
}

pub(in crate::lm) fn build(
    scratch: &Scratch,
    grams: &Grams<Weights>,
    begin: Option<u32>,
    code_bits: u32,
) -> Result<Sections, BuildError> {
    let (tables, is_closed) = rayon::join(|| tables(scratch, grams, begin, code_bits), || is_closed(scratch, grams));
    let mut unigrams = Spool::new(scratch);
    for weights in stored_weights(grams, 0).chain([Weights { logprob: f32::NAN, backoff: f32::NAN }]) {
        unigrams.write(bytemuck::bytes_of(&weights));
    }
    let params = Sections::with_params(&[is_closed?.into()]);
    Ok(Sections::default().nest("model.layout", params).spool("unigrams.weights", unigrams).join(tables?))
}

fn is_closed(scratch: &Scratch, grams: &Grams<Weights>) -> io::Result<bool> {
    if grams.values[1..].iter().any(|values| values.iter().any(Weights::is_blank)) {
        return Ok(false);
    }
    links::has_all_suffixes(scratch, &grams.levels)
}

/// The weights of a level, with NaN as the backoff of each n-gram that is no state.
fn stored_weights(grams: &Grams<Weights>, level: usize) -> impl ExactSizeIterator<Item = Weights> + Clone {
    let children = &grams.levels[level].children[..];
    grams.values[level].iter().enumerate().map(move |(node, &weights)| {
        let has_children = children.get(node + 1).is_some_and(|&end| end > children[node]);
        let is_state = has_children || weights.backoff != 0.0;
        Weights { backoff: if is_state { weights.backoff } else { f32::NAN }, ..weights }
    })
}

fn tables(
    scratch: &Scratch,
    grams: &Grams<Weights>,
    begin: Option<u32>,
    code_bits: u32,
) -> Result<Sections, BuildError> {
    let words = grams.values[0].len() as u32;
    let places = WordPlaces::new(words);
    let unigrams = grams.values[0].iter().zip(0..).map(|(weights, word)| {
        let merit = if Some(word) == begin { BEGIN_MERIT } else { merit_of(weights) };
        Node { hash: places.hash(word), place: 0, merit }
    });
    let mut below = Below { placement: places.placement(), nodes: scratch.collect(words as usize, unigrams)? };
    let mut sections = Sections::default();
    for level in 1..grams.order() {
        let encoder = RecordEncoder::train_on(stored_weights(grams, level), level + 1 == grams.order(), code_bits);
        let (placement, format) = choose_shape(grams, level, &below.placement, encoder.bits())?;
        let nodes = nodes_of(scratch, grams, level, below, &placement)?;
        let mut table = TableBuilder::new(scratch, grams, level, &encoder, placement, format, nodes)?;
        for window in table.windows() {
            table.fill(window)?;
        }
        let (finished, placed) = table.finish();
        sections = sections.join(finished).nest(format!("weights.{}", level + 1), encoder.sections());
        below = placed;
    }
    Ok(sections)
}

fn merit_of(weights: &Weights) -> f32 {
    if weights.is_blank() { 0.0 } else { weights.logprob.min(0.0) }
}

/// The most slots that fit a line, and the lines that are then needed. The width of a key depends on both.
fn choose_shape(
    grams: &Grams<Weights>,
    level: usize,
    below: &Placement,
    code_bits: u32,
) -> Result<(Placement, Format), BuildError> {
    let entries = grams.values[level].len() as u64;
    // No word has the id of all ones, which marks empty slots.
    let word_bits = width_of(grams.values[0].len() as u64);
    let with_slots = |slots: u32| {
        let mut needed = (100 * entries).div_ceil(LOAD_PERCENT * u64::from(slots)).max(1);
        loop {
            // With a round number, the keys of the next order need no bit to tell the last lines from the first.
            let lines = needed.next_multiple_of((needed.next_power_of_two() / 512).clamp(2, 1024)).try_into().ok()?;
            let placement = Placement { lines, rank_bits: 0, multiplier: Placement::multiplier_for(level + 1) };
            let prefix_bits = placement.prefix_bits(below);
            if prefix_bits <= MOST_PREFIX_BITS {
                return Some((placement, Format::new(word_bits, prefix_bits, code_bits, slots)?));
            }
            // The table is so much smaller than the one below that more lines cost next to nothing.
            needed *= 2;
        }
    };
    (LEAST_SLOTS..=MOST_SLOTS).rev().find_map(with_slots).ok_or_else(|| too_large(level))
}

fn too_large(level: usize) -> BuildError {
    BuildError::Limit(format!("the {}-grams do not fit the line layout; build with --lm-layout dash", level + 1))
}

/// The n-grams of `level`, before they are placed.
fn nodes_of(
    scratch: &Scratch,
    grams: &Grams<Weights>,
    level: usize,
    below: Below,
    placement: &Placement,
) -> io::Result<Array<Node>> {
    let words = &grams.levels[level].words[..];
    let weights = &grams.values[level][..];
    let mut array = scratch.array(words.len())?;
    let nodes = &mut array[..];
    for (parent, children) in below.nodes.iter().zip(grams.levels[level - 1].ranges()) {
        let place = below.placement.address(below.placement.line(parent.hash), parent.place);
        for child in children {
            let hash = placement.hash(parent.hash, Mixed::of(words[child]));
            nodes[child] = Node { hash, place, merit: parent.merit + merit_of(&weights[child]) };
        }
    }
    Ok(array)
}

/// Fills the lines of one table, as many at a time as fit the working memory.
struct TableBuilder<'a> {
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
    fn new(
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
        let mut lines = Array::<Line>::in_memory(starts.len() - 1)?;
        let spilled = &mut self.spilled[window.start as usize..window.end as usize];

        let mut rest = &mut arrivals[..];
        let mut tasks = Vec::new();
        for ((lines, spilled), first) in
            lines.chunks_mut(TASK_LINES).zip(spilled.chunks_mut(TASK_LINES)).zip((0..).step_by(TASK_LINES))
        {
            let bounds = &starts[first..=first + lines.len()];
            let own = rest.split_off_mut(..bounds[lines.len()] - bounds[0]).unwrap_or_default();
            tasks.push((lines, spilled, bounds, own));
        }
        tasks.into_par_iter().for_each(|(lines, spilled, bounds, own)| {
            for (index, pair) in bounds.windows(2).enumerate() {
                let arrivals = &mut own[pair[0] - bounds[0]..pair[1] - bounds[0]];
                (lines[index], spilled[index]) = arrange(&self.format, self.encoder, arrivals);
            }
        });

        // The rank of each entry, by its line and its turn.
        let mut ranks = vec![0u16; arrivals.len()];
        let mut highest = 0;
        for ((line, &spilled), pair) in lines.iter().zip(&*spilled).zip(starts.windows(2)) {
            self.lines.write(line);
            let arrivals = &arrivals[pair[0]..pair[1]];
            let (at_home, beyond) = arrivals.split_at(arrivals.len() - spilled as usize);
            for (arrival, rank) in at_home.iter().zip(0..).chain(beyond.iter().zip(self.format.slots as u16..)) {
                ranks[pair[0] + usize::from(arrival.turn)] = rank;
                highest = highest.max(rank);
            }
            for arrival in beyond {
                self.spills.push(arrival.entry);
            }
        }
        self.placement.rank_bits = self.placement.rank_bits.max(width_of(highest.into()));
        for node in self.nodes.iter_mut() {
            let Some(line) = Self::line_in(&self.placement, &window, node) else { continue };
            node.place = ranks[starts[line]].into();
            starts[line] += 1;
        }
        Ok(())
    }

    fn finish(mut self) -> (Sections, Below) {
        self.lines.write(&PADDING);
        let length = self.level + 1;
        let sections = Sections::default()
            .nest(format!("lines.{length}"), self.format.params(&self.placement).spool("bytes", self.lines))
            .nest(format!("spills.{length}"), self.spills.finish(self.scratch, &self.spilled));
        (sections, Below { placement: self.placement, nodes: self.nodes })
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
