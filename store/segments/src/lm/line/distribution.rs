//! Computes the probability of every word after one state, for the `line` layout.
//!
//! The layout has no index from a history to its successors, but few words are successors. So a cheap pass over the
//! lines finds the words that might be, and only those are scored in full. All others get their unigram probability
//! plus the backoffs.

use super::placement::WordHash;
use super::table::Table;
use super::{LONG_CHUNK_LEN, Lines, Prefix, backoff_of, batch};
use crate::cpu::Cpu;
use crate::lm::state::{History, set_bits};
use crate::scoring::Score;

/// The number of vocabulary words whose table positions are computed together, in the scan for a history's successors.
const RUN_LEN: usize = 2048;
/// How many words ahead table lines are prefetched, in the scan of the vocabulary for a history's successors.
const PREFETCH_DISTANCE: usize = 64;

/// Appends to the list `candidates` each word that may follow the given history in one order's hash table: the n-gram's
/// cache line has a slot with the same low key bits, or may have overflowed it. No real successor is missed.
#[inline(always)]
fn find_candidates(cpu: impl Cpu, table: &Table, history: Prefix, words: u32, candidates: &mut Vec<u32>) {
    let Table { placement, format, .. } = *table;
    let lines = table.lines();
    let mut hashes = [0; RUN_LEN + PREFETCH_DISTANCE];
    let mut numbers = [0; RUN_LEN + PREFETCH_DISTANCE];
    let mut tags = [0; RUN_LEN + PREFETCH_DISTANCE];
    let mut kept = [0; RUN_LEN];
    for first in (0..words).step_by(RUN_LEN) {
        for index in 0..RUN_LEN + PREFETCH_DISTANCE {
            let word = first.wrapping_add(index as u32);
            hashes[index] = placement.hash(history.hash, WordHash::new(word));
            numbers[index] = placement.line(hashes[index]);
            tags[index] = format.key(word, history.address).tag;
        }
        let mut len = 0;
        for index in 0..RUN_LEN.min((words - first) as usize) {
            lines.prefetch(numbers[index + PREFETCH_DISTANCE]);
            let line = lines.get(numbers[index]);
            let may_follow = format.is_slot(line.find_slot(cpu, tags[index])) | line.may_have_spilled(hashes[index]);
            kept[len % RUN_LEN] = first + index as u32;
            len += usize::from(may_follow);
        }
        candidates.extend_from_slice(&kept[..len]);
    }
}

#[inline(always)]
pub(super) fn logprobs(cpu: impl Cpu, model: &Lines, state: &History, logprobs: &mut [f32]) {
    model.unigrams.copy_to(logprobs);
    let mut candidates = Vec::new();
    for level in set_bits(state.live) {
        let backoff = backoff_of(&state.cells[level]);
        for logprob in &mut *logprobs {
            *logprob += backoff;
        }
        // In a suffix-closed model, every successor of a history is also a successor of its last word.
        if level == 0 || !model.is_closed {
            find_candidates(
                cpu,
                &model.tables[level],
                Prefix::from_cell(&state.cells[level]),
                model.unigrams.len,
                &mut candidates,
            );
        }
    }
    let mut scores = vec![Score::default(); candidates.len()];
    batch::score_candidates::<LONG_CHUNK_LEN>(cpu, model, state, &candidates, &mut scores);
    for (&word, score) in candidates.iter().zip(scores) {
        logprobs[word as usize] = score.logprob;
    }
}
