//! Batch scoring for the `hash` layout, one order at a time. The n-grams found in one order are extended in the next.

use super::{Hashed, Order};
use crate::cpu::hashing::extend;
use crate::lm::layout::{RESET, split_into_chunks};
use crate::scoring::Score;

/// The number of batch tokens that are scored together, small enough that their data stays in the L1 cache between
/// stages.
const CHUNK_LEN: usize = 256;

/// A pending hash table lookup of an n-gram: a batch token after a history that is known to be in the model.
#[derive(Clone, Copy)]
struct Entry {
    /// The hash of the n-gram: the history followed by the token.
    hash: u64,
    slot: u64,
    position: usize,
    /// The backoff of the token's history.
    backoff: f32,
}

pub(super) fn score(model: &Hashed, tokens: &[u32], scores: &mut [Score]) {
    let mut chunk_tokens = [0; CHUNK_LEN];
    let mut chunk_scores = [Score::default(); CHUNK_LEN];
    let mut entries = Vec::with_capacity(tokens.len().min(CHUNK_LEN));
    for chunk in split_into_chunks(tokens.len(), CHUNK_LEN - 1, model.orders.len()) {
        let len = chunk.load(tokens, &mut chunk_tokens);
        start(model, &chunk_tokens[..len], &mut chunk_scores, &mut entries);
        for (order, length) in model.orders.iter().zip(2..) {
            find_slots(order, &mut entries);
            apply_results(order, length, &chunk_tokens, &mut chunk_scores, &mut entries);
        }
        chunk.store(&chunk_scores, scores);
    }
}

/// Gives each token of a batch its unigram score, and fills the list `entries` with the bigrams to look up next.
fn start(model: &Hashed, tokens: &[u32], scores: &mut [Score], entries: &mut Vec<Entry>) {
    for &token in tokens {
        model.prefetch_unigram(token & !RESET);
    }
    for (score, &token) in scores.iter_mut().zip(tokens) {
        *score = model.unigrams.score(token & !RESET);
    }
    entries.clear();
    for (pair, position) in tokens.windows(2).zip(1..) {
        let before = pair[0] & !RESET;
        if before < model.unigrams.len && pair[1] & RESET == 0 {
            let hash = extend(extend(model.seed, before.into()), pair[1].into());
            entries.push(Entry { hash, slot: 0, position, backoff: model.backoffs.f32(before.into()) });
        }
    }
}

fn find_slots(order: &Order, entries: &mut [Entry]) {
    for entry in &*entries {
        order.table.prefetch_pilot(entry.hash);
    }
    for entry in &mut *entries {
        entry.slot = order.table.slot(entry.hash);
    }
    for entry in &*entries {
        order.table.prefetch(entry.slot);
    }
}

/// Updates the tokens' scores from the lookups of their n-grams of `length` words, and replaces the list `entries` of
/// those lookups with the lookups for the next order.
fn apply_results(order: &Order, length: u32, tokens: &[u32], scores: &mut [Score], entries: &mut Vec<Entry>) {
    let mut kept = 0;
    for index in 0..entries.len() {
        let Entry { hash, slot, position, backoff } = entries[index];
        let is_found = order.table.holds(slot, hash);
        let weights = order.weights(slot);
        let longer = Score { logprob: weights.logprob, order: length };
        scores[position] = scores[position].or_longer(is_found & !weights.logprob.is_nan(), longer, backoff);
        let next = tokens[position + 1];
        entries[kept] =
            Entry { hash: extend(hash, next.into()), slot, position: position + 1, backoff: weights.backoff };
        kept += usize::from(is_found & (next & RESET == 0));
    }
    entries.truncate(kept);
}
