//! Scores a run of tokens one order at a time. The n-grams that are found give the list to search for in the next.

use super::{Hashed, Order};
use crate::cpu::hashing::extend;
use crate::lm::layout::{RESET, in_chunks};
use crate::scoring::Score;

/// The tokens of one chunk. Their loads stay in the first cache from one stage to the next.
const CHUNK: usize = 256;

/// A token whose history of the current length is there.
#[derive(Clone, Copy)]
struct Entry {
    /// Of the history and the token.
    hash: u64,
    slot: u64,
    position: usize,
    /// Of the history.
    backoff: f32,
}

pub(super) fn score(model: &Hashed, tokens: &[u32], scores: &mut [Score]) {
    let mut own_tokens = [0; CHUNK];
    let mut own_scores = [Score::default(); CHUNK];
    let mut entries = Vec::with_capacity(tokens.len().min(CHUNK));
    for chunk in in_chunks(tokens.len(), CHUNK - 1, model.orders.len()) {
        let len = chunk.load(tokens, &mut own_tokens);
        start(model, &own_tokens[..len], &mut own_scores, &mut entries);
        for (order, length) in model.orders.iter().zip(2..) {
            find_slots(order, &mut entries);
            settle(order, length, &own_tokens, &mut own_scores, &mut entries);
        }
        chunk.store(&own_scores, scores);
    }
}

/// Scores the tokens as unigrams, and lists their bigrams.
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

/// Takes the n-grams of `length` words into the scores, and leaves the list for the next order.
fn settle(order: &Order, length: u32, tokens: &[u32], scores: &mut [Score], entries: &mut Vec<Entry>) {
    let mut kept = 0;
    for index in 0..entries.len() {
        let Entry { hash, slot, position, backoff } = entries[index];
        let is_found = order.table.holds(slot, hash);
        let weights = order.weights(slot);
        let own = Score { logprob: weights.logprob, order: length };
        scores[position] = scores[position].lengthened(is_found & !weights.logprob.is_nan(), own, backoff);
        let next = tokens[position + 1];
        entries[kept] =
            Entry { hash: extend(hash, next.into()), slot, position: position + 1, backoff: weights.backoff };
        kept += usize::from(is_found & (next & RESET == 0));
    }
    entries.truncate(kept);
}
