//! Single queries for the `dash` layout: scores one word after a state.
//!
//! An arc lies three dependent loads away from its history: the pilot, the offsets, the arcs. The first two
//! follow from the words alone, so each query starts them for the states that it may lead to, while it waits
//! for its own arcs. Two queries thus take three memory latencies.

use super::Dash;
use super::arcs::{Group, Span};
use super::level::extend_score;
use super::offsets::{Locate, OpenOffsets};
use crate::cpu::Cpu;
use crate::lm::state::{Cell, History};
use crate::scoring::Score;

/// A pending search for the scored word among the successors of one history, with that history's backoff.
#[derive(Clone, Copy, Default)]
struct Search {
    span: Span,
    group: Group,
    backoff: f32,
}

/// Scores a word after a scoring state, and appends it to the state. The buffer length `N` must be at least the number
/// of words in the model's longest history.
#[inline(always)]
pub(super) fn advance<O: OpenOffsets, const N: usize>(
    cpu: impl Cpu,
    model: &Dash<O>,
    state: &mut History,
    word: u32,
) -> Score {
    model.unigrams.prefetch(word);
    let Some(one_word) = &model.one_word else { return model.unigrams.score(word) };
    one_word.offsets.prefetch(word.into());
    let live = state.live;
    if live == 0 {
        state.live = one_word.is_state(cpu, word.into()).into();
        state.cells[0] = Cell::new(word.into(), 0);
        return model.unigrams.score(word);
    }
    let longest = ((u32::BITS - live.leading_zeros()) as usize).min(N);
    // The levels with histories of two or more words that this query searches, and that the next query may search.
    let current = &model.longer[..longest - 1];
    let next = &model.longer[..longest.min(model.longer.len())];

    let mut hashes = [0; N];
    let mut pilots = [0; N];
    for (level, (states, _)) in next.iter().enumerate() {
        hashes[level] = model.extend_cell(level, state.cells[level].key(), word);
        pilots[level] = states.pilot_of(hashes[level]);
        states.prefetch_pilot(pilots[level]);
    }

    let mut searches = [Search::default(); N];
    let first = one_word.locate(cpu, state.cells[0].key());
    let first_group = one_word.arcs.first_group(first.span, word);
    for (index, (states, level)) in current.iter().enumerate() {
        let cell = state.cells[index + 1];
        let slot = cell.cached.checked_sub(1).map_or_else(|| states.slot(cell.key()), u64::from);
        let located = level.locate(cpu, slot);
        let group = level.arcs.first_group(located.span, word);
        searches[index] = Search { span: located.span, group, backoff: located.backoff };
    }
    one_word.arcs.prefetch(first_group);
    one_word.arcs.prefetch_likely_second(first.span, first_group, word);
    for ((_, level), search) in current.iter().zip(&searches) {
        level.arcs.prefetch(search.group);
    }
    // Longer histories seldom have a Horton table.
    if let Some((_, level)) = current.first() {
        level.arcs.prefetch_likely_second(searches[0].span, searches[0].group, word);
    }
    for (index, (states, level)) in next.iter().enumerate() {
        let slot = states.slot_with(hashes[index], pilots[index]);
        level.offsets.prefetch(slot);
        state.cells[index + 1] = Cell::new(hashes[index], (slot + 1).try_into().unwrap_or(0));
    }
    state.cells[0] = Cell::new(word.into(), 0);

    let value = one_word.arcs.find(cpu, first.span, first_group, word);
    let mut score = extend_score(model.unigrams.score(word), &one_word.arcs, value, first.backoff, 2);
    state.live = u32::from(one_word.is_state(cpu, word.into())) | u32::from(one_word.arcs.leads_to_state(value)) << 1;
    for (index, ((_, level), &Search { span, group, backoff })) in current.iter().zip(&searches).enumerate() {
        // A dead history below a live one occurs only in a model that is missing some suffix.
        if live >> (index + 1) & 1 == 1 {
            let value = level.arcs.find(cpu, span, group, word);
            score = extend_score(score, &level.arcs, value, backoff, index + 3);
            state.live |= u32::from(level.arcs.leads_to_state(value)) << 2 << index;
        }
    }
    state.live &= (2 << model.longer.len()) - 1;
    score
}
