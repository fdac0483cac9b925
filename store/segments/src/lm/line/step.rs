//! Single queries and beams for the `line` layout: scores one word after a state.
//!
//! The processor executes past a cache miss, and starts the loads of the next word if it gets that far. It can hold
//! only a few hundred instructions, and fewer than a hundred that depend on the miss. So this code is short, and uses
//! branches where a conditional move would be one more dependent instruction.

use std::hint::cold_path;

use super::placement::WordHash;
use super::table::Table;
use super::{ADDRESS, HASH, Lines};
use crate::cpu::{Cpu, Generic, Routine};
use crate::lm::state::{Cell, History};
use crate::scoring::Score;

/// The value of the const parameter `LEVELS` (the number of n-gram tables) that selects a general scoring loop, for
/// model orders that have no unrolled loop of their own.
const ANY_LEVELS: usize = 0;
/// How many states ahead a beam prefetches. Scoring this many words takes longer than a cache miss, and so hides it.
const PREFETCH_DISTANCE: usize = 10;

/// The code that scores one word after a state, specialised for a model with `LEVELS` orders above the unigrams.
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
        Self::advance(cpu, model, state, word, Prefetch::Needed)
    }
}

/// Whether the table lines needed to score a word have already been prefetched.
#[derive(Clone, Copy, PartialEq)]
enum Prefetch {
    Needed,
    Done,
}

/// Scores each word after the state at the same index, appends it to that state, and writes the results to the array
/// `scores`.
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
        for (state, &word) in states.iter().zip(words).take(PREFETCH_DISTANCE) {
            Self::prefetch(model, state, word);
        }
        for (index, (&word, score)) in words.iter().zip(scores).enumerate() {
            if let Some(&later) = words.get(index + PREFETCH_DISTANCE) {
                Self::prefetch(model, states[index + PREFETCH_DISTANCE], later);
            }
            *score = Self::advance(cpu, model, states[index], word, Prefetch::Done);
        }
    }

    /// Prefetches the unigram and the hash table cache lines that scoring a word after a scoring state will read.
    #[inline(always)]
    fn prefetch(model: &Lines, state: &History, word: u32) {
        let tables = Self::tables(model);
        model.prefetch_unigram(word);
        let mixed = WordHash::new(word);
        for (level, (table, cell)) in tables.iter().zip(&state.cells[..tables.len()]).enumerate() {
            let line = table.placement.line(table.placement.hash(cell.halves[HASH], mixed));
            // For a history that is not live, this prefetches line 0, which is already cached.
            table.prefetch(line * u32::from(state.is_live(level)));
        }
    }

    #[inline(always)]
    fn advance(cpu: impl Cpu, model: &Lines, state: &mut History, word: u32, prefetch: Prefetch) -> Score {
        let tables = Self::tables(model);
        let levels = tables.len();
        let cells = &mut state.cells[..levels];
        let unigram = model.unigram(word);
        let prefix = model.word_as_prefix(word);
        let mut query = Query {
            word,
            top_hash: shift_hashes(tables, cells, prefix.hash, word, prefetch),
            searched: state.live,
            score: Score { logprob: unigram.logprob, order: 1 },
            address: prefix.address,
            backoff: 0.0,
            live: 0,
        };
        if levels > 0 {
            query.keep_if_state(0, unigram.backoff);
        }
        if LEVELS == ANY_LEVELS {
            for level in 0..levels {
                query.visit(cpu, model, tables, cells, level);
            }
        } else {
            // The compiler does not unroll so long a loop by itself.
            query.visit(cpu, model, tables, cells, 0);
            query.visit(cpu, model, tables, cells, 1);
            query.visit(cpu, model, tables, cells, 2);
            query.visit(cpu, model, tables, cells, 3);
            query.visit(cpu, model, tables, cells, 4);
        }
        state.live = query.live;
        query.score
    }
}

/// Appends a word to each history hash in a scoring state's array `cells` (one cell per history length), which moves
/// that hash to the cell of the next length. Returns the longest n-gram's hash, for which there is no cell.
///
/// Outside a beam, this also prefetches the line of each hash, even for a history that is not live. Testing the state's
/// bit mask `live` of lengths in use would wait for the previous word's cache miss, and so would storing a hash
/// together with an address.
#[inline(always)]
fn shift_hashes(tables: &[Table], cells: &mut [Cell], word_hash: u32, word: u32, prefetch: Prefetch) -> u32 {
    let mixed = WordHash::new(word);
    let mut carried = word_hash;
    for (table, cell) in tables.iter().zip(cells) {
        let history = std::mem::replace(&mut cell.halves[HASH], carried);
        carried = table.placement.hash(history, mixed);
        if prefetch == Prefetch::Needed {
            table.prefetch(table.placement.line(carried));
        }
    }
    carried
}

/// The working state for scoring one word, while its histories are looked up from shortest to longest.
struct Query {
    word: u32,
    top_hash: u32,
    /// A bit mask of the history lengths after which the word is still worth looking up. Bit `n` is for `n + 1` words.
    searched: u32,
    score: Score,
    /// The storage address of the latest n-gram found that ends in the scored word. It is written to the state's next
    /// cell, because that n-gram is a history for the following word.
    address: u32,
    /// The backoff of the n-gram just looked up, or 0 if it was not found or has none. It is written to the state's
    /// next cell, for the following word.
    backoff: f32,
    /// A bit mask of the history lengths that will be in use in the state after the scored word.
    live: u32,
}

impl Query {
    /// Looks up the scored word after its history of `level + 1` words, and updates the score and the state's cell for
    /// that length. Does nothing if the model has no n-grams that long.
    #[inline(always)]
    fn visit(&mut self, cpu: impl Cpu, model: &Lines, tables: &[Table], cells: &mut [Cell], level: usize) {
        let Some(table) = tables.get(level) else { return };
        let address = std::mem::replace(&mut cells[level].halves[ADDRESS], self.address);
        let backoff = std::mem::replace(&mut cells[level].cached, self.backoff.to_bits());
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

    /// Keeps the n-gram of `level + 1` words just found as a history in the next state, unless its backoff weight is
    /// NaN, which means that it cannot change a later score.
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
