//! The score of every word after one state.
//!
//! Nothing leads from a history to its successors, but few words are among them. So a lean pass over the lines finds the words
//! that may be, only those are scored in full, and all others get their unigram's probability and the backoffs.

use super::placement::Mixed;
use super::table::Table;
use super::{LONG_CHUNK, Lines, Prefix, backoff_of, batch};
use crate::cpu::Cpu;
use crate::lm::state::{History, ones};
use crate::scoring::Score;

/// The words whose lines are worked out together.
const RUN: usize = 2048;
/// How many words ahead a line is prefetched.
const AHEAD: usize = 64;

/// Appends each word whose line has its tag, or may have spilled it. A word that follows `history` is always among them.
#[inline(always)]
fn sift(cpu: impl Cpu, table: &Table, history: Prefix, words: u32, sifted: &mut Vec<u32>) {
    let Table { placement, format, .. } = *table;
    let lines = table.lines();
    let mut hashes = [0; RUN + AHEAD];
    let mut numbers = [0; RUN + AHEAD];
    let mut tags = [0; RUN + AHEAD];
    let mut kept = [0; RUN];
    for first in (0..words).step_by(RUN) {
        for index in 0..RUN + AHEAD {
            let word = first.wrapping_add(index as u32);
            hashes[index] = placement.hash(history.hash, Mixed::of(word));
            numbers[index] = placement.line(hashes[index]);
            tags[index] = format.key(word, history.address).tag;
        }
        let mut len = 0;
        for index in 0..RUN.min((words - first) as usize) {
            lines.prefetch(numbers[index + AHEAD]);
            let line = lines.get(numbers[index]);
            let may_follow = format.is_slot(line.slot_of(cpu, tags[index])) | line.may_have_spilled(hashes[index]);
            kept[len % RUN] = first + index as u32;
            len += usize::from(may_follow);
        }
        sifted.extend_from_slice(&kept[..len]);
    }
}

#[inline(always)]
pub(super) fn logprobs(cpu: impl Cpu, model: &Lines, state: &History, logprobs: &mut [f32]) {
    model.unigrams.copy_to(logprobs);
    let mut sifted = Vec::new();
    for level in ones(state.live) {
        let backoff = backoff_of(&state.cells[level]);
        for logprob in &mut *logprobs {
            *logprob += backoff;
        }
        // In a closed model, what follows a history also follows its last word.
        if level == 0 || !model.is_closed {
            sift(cpu, &model.tables[level], Prefix::of(&state.cells[level]), model.unigrams.len, &mut sifted);
        }
    }
    let mut scores = vec![Score::default(); sifted.len()];
    batch::score_candidates::<LONG_CHUNK>(cpu, model, state, &sifted, &mut scores);
    for (&word, score) in sifted.iter().zip(scores) {
        logprobs[word as usize] = score.logprob;
    }
}
