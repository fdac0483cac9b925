//! Scores one word after a state, alone or in a beam.
//!
//! The processor runs ahead of a load that misses, and starts the loads of the next word if it gets that far. It holds
//! only a few hundred instructions, and fewer than a hundred that wait for the miss. So this code is short, and decides by
//! branches where a choice between values would be one more instruction that waits.

use std::hint::cold_path;

use super::placement::Mixed;
use super::table::Table;
use super::{ADDRESS, HASH, Lines};
use crate::cpu::{Cpu, Generic, Routine};
use crate::lm::state::{Cell, History};
use crate::scoring::Score;

/// As `LEVELS`, for the orders that have no code of their own.
const ANY_LEVELS: usize = 0;
/// How many states ahead a beam starts its loads. Their steps take longer than a miss, and hide it.
const AHEAD: usize = 10;

/// The step for a model with `LEVELS` tables.
struct Step<const LEVELS: usize>;

pub(super) fn routine_for(levels: usize) -> Routine<Lines, History, Score> {
    match levels {
        2 => Routine::new::<Step<2>>(),
        3 => Routine::new::<Step<3>>(),
        4 => Routine::new::<Step<4>>(),
        5 => Routine::new::<Step<5>>(),
        _ => Routine::new::<Step<ANY_LEVELS>>(),
    }
}

impl<const LEVELS: usize> Generic<Lines, History, Score> for Step<LEVELS> {
    #[inline(always)]
    fn run(cpu: impl Cpu, model: &Lines, state: &mut History, word: u32) -> Score {
        Self::take(cpu, model, state, word, Loads::ToStart)
    }
}

/// Whether the lines of a step are on their way into the cache.
#[derive(Clone, Copy, PartialEq)]
enum Loads {
    ToStart,
    Started,
}

/// Scores each word after the state beside it.
#[inline(always)]
pub(super) fn beam(cpu: impl Cpu, model: &Lines, states: &mut [&mut History], words: &[u32], scores: &mut [Score]) {
    match model.tables.len() {
        2 => Step::<2>::beam(cpu, model, states, words, scores),
        3 => Step::<3>::beam(cpu, model, states, words, scores),
        4 => Step::<4>::beam(cpu, model, states, words, scores),
        _ => Step::<ANY_LEVELS>::beam(cpu, model, states, words, scores),
    }
}

impl<const LEVELS: usize> Step<LEVELS> {
    #[inline(always)]
    fn tables(model: &Lines) -> &[Table] {
        if LEVELS == ANY_LEVELS { &model.tables } else { &model.tables[..LEVELS] }
    }

    #[inline(always)]
    fn beam(cpu: impl Cpu, model: &Lines, states: &mut [&mut History], words: &[u32], scores: &mut [Score]) {
        for (state, &word) in states.iter().zip(words).take(AHEAD) {
            Self::prefetch(model, state, word);
        }
        for (index, (&word, score)) in words.iter().zip(scores).enumerate() {
            if let Some(&later) = words.get(index + AHEAD) {
                Self::prefetch(model, states[index + AHEAD], later);
            }
            *score = Self::take(cpu, model, states[index], word, Loads::Started);
        }
    }

    /// Starts loading all that a step will read.
    #[inline(always)]
    fn prefetch(model: &Lines, state: &History, word: u32) {
        let tables = Self::tables(model);
        model.prefetch_unigram(word);
        let mixed = Mixed::of(word);
        for (level, (table, cell)) in tables.iter().zip(&state.cells[..tables.len()]).enumerate() {
            let line = table.placement.line(table.placement.hash(cell.halves[HASH], mixed));
            // For a history that is not live this is the first line, which is in the cache.
            table.prefetch(line * u32::from(state.is_live(level)));
        }
    }

    #[inline(always)]
    fn take(cpu: impl Cpu, model: &Lines, state: &mut History, word: u32, loads: Loads) -> Score {
        let tables = Self::tables(model);
        let levels = tables.len();
        let cells = &mut state.cells[..levels];
        let unigram = model.unigram(word);
        let prefix = model.word_as_prefix(word);
        let mut walk = Walk {
            word,
            top_hash: shift_hashes(tables, cells, prefix.hash, word, loads),
            searched: state.live,
            score: Score { logprob: unigram.logprob, order: 1 },
            address: prefix.address,
            backoff: 0.0,
            live: 0,
        };
        if levels > 0 {
            walk.keep_if_state(0, unigram.backoff);
        }
        if LEVELS == ANY_LEVELS {
            for level in 0..levels {
                walk.visit(cpu, model, tables, cells, level);
            }
        } else {
            // The compiler does not unroll so long a loop by itself.
            walk.visit(cpu, model, tables, cells, 0);
            walk.visit(cpu, model, tables, cells, 1);
            walk.visit(cpu, model, tables, cells, 2);
            walk.visit(cpu, model, tables, cells, 3);
            walk.visit(cpu, model, tables, cells, 4);
        }
        state.live = walk.live;
        walk.score
    }
}

/// Moves the hash of each history up one cell, with `word` added, and returns the one that drops out at the top.
///
/// Outside a beam it starts loading the line of each, also for a history that is not live. To ask would be to wait for the word before,
/// and so would a hash that is stored together with an address.
#[inline(always)]
fn shift_hashes(tables: &[Table], cells: &mut [Cell], word_hash: u32, word: u32, loads: Loads) -> u32 {
    let mixed = Mixed::of(word);
    let mut carried = word_hash;
    for (table, cell) in tables.iter().zip(cells) {
        let history = std::mem::replace(&mut cell.halves[HASH], carried);
        carried = table.placement.hash(history, mixed);
        if loads == Loads::ToStart {
            table.prefetch(table.placement.line(carried));
        }
    }
    carried
}

/// A word on its way from the shortest history to the longest.
struct Walk {
    word: u32,
    top_hash: u32,
    /// A bit for each history after which the word may be.
    searched: u32,
    score: Score,
    /// Each history grows by the word, so each cell moves up one level. These two are for the next.
    address: u32,
    backoff: f32,
    /// Of the next state.
    live: u32,
}

impl Walk {
    /// Does nothing beyond the last table.
    #[inline(always)]
    fn visit(&mut self, cpu: impl Cpu, model: &Lines, tables: &[Table], cells: &mut [Cell], level: usize) {
        let Some(table) = tables.get(level) else { return };
        let address = std::mem::replace(&mut cells[level].halves[ADDRESS], self.address);
        let backoff = std::mem::replace(&mut cells[level].memo, self.backoff.to_bits());
        self.backoff = 0.0;
        self.score.logprob += f32::from_bits(backoff);
        if self.searched >> level & 1 == 0 {
            return;
        }
        let hash = cells.get(level + 1).map_or(self.top_hash, |cell| cell.halves[HASH]);
        let line = table.placement.line(hash);
        let Some((rank, code)) = table.find(cpu, line, hash, table.format.key(self.word, address)) else {
            if model.is_closed {
                self.searched = 0;
            }
            return;
        };
        let logprob = table.decoder.logprob(code);
        if logprob.is_nan() {
            cold_path();
        } else {
            self.score = Score { logprob, order: level as u32 + 2 };
        }
        if level + 1 < tables.len() {
            self.address = table.placement.address(line, rank);
            self.keep_if_state(level + 1, table.decoder.backoff(code));
        }
    }

    /// Makes the cell of `level` live, unless `backoff` says that it is no state.
    #[inline(always)]
    fn keep_if_state(&mut self, level: usize, backoff: f32) {
        if backoff.is_nan() {
            cold_path();
        } else {
            self.backoff = backoff;
            self.live |= 1 << level;
        }
    }
}
