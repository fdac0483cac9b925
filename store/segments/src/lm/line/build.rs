//! Builds the tables of the `line` layout, from the bigrams up, because each order's keys contain the ranks assigned in
//! the order below. Each order of the plain trie is freed as its table is built.

use std::io;

use super::filling::{fill, too_large};
use super::format::{Format, MAX_PREFIX_BITS, MAX_SLOTS, MIN_SLOTS};
use super::partition::{Node, Order, Partitioned, Placed};
use super::placement::{Placement, UnigramPlacement};
use crate::cpu::width::width_of;
use crate::error::BuildError;
use crate::file::{Sections, Spool};
use crate::lm::records::RecordEncoder;
use crate::plain::grams::{Grams, Value, Weights};
use crate::plain::links;
use crate::scratch::Scratch;

/// The target load of an n-gram table, in percent of its slots. At this load one n-gram in thirteen overflows its cache
/// line, and few queries need those.
const LOAD_PERCENT: u64 = 86;
/// The priority of `<s>` when n-grams compete for room in a cache line: roughly the log10 of its relative frequency in
/// text. Its probability in the model is meaningless, because it is never predicted.
const BEGIN_PRIORITY: f32 = -1.5;

pub(in crate::lm) fn build(
    scratch: &Scratch,
    grams: Grams<Weights>,
    is_known_closed: bool,
    begin: Option<u32>,
    code_bits: u32,
) -> Result<Sections, BuildError> {
    let params = Sections::with_params(&[(is_known_closed || is_closed(scratch, &grams)?).into()]);
    let top = grams.order();
    let order_of = |((level, weights), length)| Order { level, weights, is_top: length == top };
    let mut orders = grams.levels.into_iter().zip(grams.values).zip(1..).map(order_of);
    let words = orders.next().expect("a model has unigrams");
    let mut unigrams = Spool::new(scratch);
    for weights in words.stored_weights().chain([Weights { logprob: f32::NAN, backoff: f32::NAN }]) {
        unigrams.write(bytemuck::bytes_of(&weights));
    }
    let mut sections = Sections::default().nest("model.layout", params).spool("unigrams.weights", unigrams);

    // No word has the id of all ones, which marks empty slots.
    let word_bits = width_of(words.weights.len() as u64);
    let mut placed = Some(place_words(scratch, words, begin)?);
    for (order, length) in orders.zip(2..) {
        let below = placed.expect("only the top order is not kept");
        let encoder = RecordEncoder::train_on(order.stored_weights(), order.is_top, code_bits);
        let shape = choose_shape(order.weights.len(), length, word_bits, &below.placement, encoder.bits());
        let (placement, format) = shape.ok_or_else(|| too_large(length))?;
        let partitioned = Partitioned::new(scratch, order, below, placement, &format, &encoder)?;
        let table;
        (table, placed) = fill(scratch, length, format, partitioned)?;
        sections = sections.join(table).nest(format!("weights.{length}"), encoder.sections());
    }
    Ok(sections)
}

/// Returns whether every n-gram above the unigrams has a probability, and the suffix of every n-gram is present.
fn is_closed(scratch: &Scratch, grams: &Grams<Weights>) -> io::Result<bool> {
    if grams.values[1..].iter().any(|values| values.iter().any(Weights::is_blank)) {
        return Ok(false);
    }
    links::has_all_suffixes(scratch, &grams.levels)
}

fn place_words(scratch: &Scratch, words: Order, begin: Option<u32>) -> io::Result<Placed> {
    let len = words.weights.len();
    let unigram_placement = UnigramPlacement::new(len as u32);
    let nodes = words.weights.iter().zip(0..).map(|(weights, word)| {
        let priority = if Some(word) == begin { BEGIN_PRIORITY } else { Node::priority_term(weights) };
        Node { hash: unigram_placement.hash(word), priority }
    });
    let nodes = scratch.collect(len, nodes)?;
    Ok(Placed { placement: unigram_placement.placement(), level: words.level, nodes, ranks: scratch.array(len)? })
}

/// Chooses the dimensions of one order's table: the most n-gram slots that fit in a 64-byte line, and the number of
/// lines then needed. The key width depends on both. Returns `None` if no choice fits.
fn choose_shape(
    entries: usize,
    length: usize,
    word_bits: u32,
    below: &Placement,
    code_bits: u32,
) -> Option<(Placement, Format)> {
    let with_slots = |slots: u32| {
        let mut needed = (100 * entries as u64).div_ceil(LOAD_PERCENT * u64::from(slots)).max(1);
        loop {
            // With a round number of lines, the next order's keys need no extra bit to distinguish the last lines from
            // the first.
            let lines = needed.next_multiple_of((needed.next_power_of_two() / 512).clamp(2, 1024)).try_into().ok()?;
            let placement = Placement { lines, rank_bits: 0, multiplier: Placement::multiplier_for(length) };
            let prefix_bits = placement.prefix_bits(below);
            if prefix_bits <= MAX_PREFIX_BITS {
                return Some((placement, Format::new(word_bits, prefix_bits, code_bits, slots)?));
            }
            // The table is so much smaller than the one below that more lines cost next to nothing.
            needed *= 2;
        }
    };
    (MIN_SLOTS..=MAX_SLOTS).rev().find_map(with_slots)
}
