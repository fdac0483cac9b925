//! Builds the tables, from the bigrams up: the keys of an order hold the ranks that the order below was given.

use std::io;

use super::filling::{Node, Placed, TableBuilder, stored_weights, too_large};
use super::format::{Format, LEAST_SLOTS, MOST_PREFIX_BITS, MOST_SLOTS};
use super::placement::{Mixed, Placement, WordPlaces};
use crate::error::BuildError;
use crate::file::{Sections, Spool};
use crate::grams::{Grams, Value, Weights};
use crate::links;
use crate::lm::records::RecordEncoder;
use crate::scratch::{Array, Scratch};
use crate::width::width_of;

/// The entries for every 100 slots. At this load one in thirteen spills, and few queries ask for those.
const LOAD_PERCENT: u64 = 86;
/// About the log10 of the share of `<s>` in a text. Its own probability says nothing, as it is never predicted.
const BEGIN_MERIT: f32 = -1.5;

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
    let mut below = Placed { placement: places.placement(), nodes: scratch.collect(words as usize, unigrams)? };
    let mut sections = Sections::default();
    for level in 1..grams.order() {
        let encoder = RecordEncoder::train_on(stored_weights(grams, level), level + 1 == grams.order(), code_bits);
        let (placement, format) = choose_shape(grams, level, &below.placement, encoder.bits())?;
        let nodes = nodes_of(scratch, grams, level, below, &placement)?;
        let (finished, placed) =
            TableBuilder::new(scratch, grams, level, &encoder, placement, format, nodes)?.build()?;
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

/// The n-grams of `level`, before they are placed.
fn nodes_of(
    scratch: &Scratch,
    grams: &Grams<Weights>,
    level: usize,
    below: Placed,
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
