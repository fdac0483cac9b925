//! Batch and beam scoring for the `trie` layout. All tokens descend one level at a time, so that their cache misses
//! overlap.

use super::{Path, Reversed};
use crate::cpu::Cpu;
use crate::lm::layout::{MAX_BEAM_LEN, RESET, split_into_chunks};
use crate::lm::state::History;
use crate::scoring::Score;
use crate::succinct::trie::Walk;

/// The number of batch tokens that descend the trie together. Few tokens reach the last levels, and those must still be
/// enough to overlap their loads.
const CHUNK_LEN: usize = 1024;
/// The number of trie searches that descend one level together, small enough that their data stays in the cache between
/// stages.
const STEP_GROUP_LEN: usize = 128;

/// A batch token for which the n-gram of the current length, ending in that token, was found in the trie.
#[derive(Clone, Copy)]
struct Reached {
    position: u32,
    node: u64,
    /// The id that the following token must find among its trie node's children, to extend its match to this n-gram.
    id: u32,
    /// The backoff of this n-gram, which the following token's score includes unless that token extends the n-gram.
    backoff: f32,
}

struct BatchBuffers {
    /// The word ids of the part of the batch that is being scored, followed by a [`RESET`] sentinel.
    tokens: [u32; CHUNK_LEN],
    scores: [Score; CHUNK_LEN],
    /// The batch tokens whose n-gram of the current length was found in the trie, ordered by position.
    reached: Vec<Reached>,
    next_reached: Vec<Reached>,
    /// The trie searches that descend from the current level. Each one's `ticket` field is the index in the list
    /// `reached` of tokens' trie matches of the token that precedes the scored one.
    walks: Vec<Walk>,
}

#[inline(always)]
pub(super) fn score(cpu: impl Cpu, model: &Reversed, tokens: &[u32], scores: &mut [Score]) {
    let capacity = tokens.len().min(CHUNK_LEN);
    let mut work = BatchBuffers {
        tokens: [0; CHUNK_LEN],
        scores: [Score::default(); CHUNK_LEN],
        reached: Vec::with_capacity(capacity),
        next_reached: Vec::with_capacity(capacity),
        walks: vec![Walk::default(); capacity],
    };
    for chunk in split_into_chunks(tokens.len(), CHUNK_LEN - 1, model.records.len()) {
        let len = chunk.load(tokens, &mut work.tokens);
        work.start(model, len);
        for level in 0..model.records.len() {
            if work.reached.is_empty() {
                break;
            }
            work.descend(cpu, model, level);
        }
        chunk.store(&work.scores, scores);
    }
}

impl BatchBuffers {
    #[inline(always)]
    fn start(&mut self, model: &Reversed, len: usize) {
        let words = self.tokens[..len].iter().map(|token| token & !RESET);
        for word in words.clone() {
            model.prefetch_unigram(word);
        }
        self.reached.clear();
        for ((word, score), position) in words.zip(&mut self.scores).zip(0..) {
            *score = model.unigrams.score(word);
            if word < model.unigrams.len {
                let backoff = model.backoffs.f32(word.into());
                self.reached.push(Reached { position, node: word.into(), id: word, backoff });
            }
        }
    }

    /// Extends each token's match in trie level `level` by one more word of history, if the preceding token also has a
    /// match in that level, and updates the scores.
    #[inline(always)]
    fn descend(&mut self, cpu: impl Cpu, model: &Reversed, level: usize) {
        // This may add to the score of a `RESET` token, which is never read.
        for history in &self.reached {
            self.scores[(history.position as usize + 1) % CHUNK_LEN].logprob += history.backoff;
        }
        let mut len = 0;
        for (pair, index) in self.reached.windows(2).zip(0..) {
            let position = pair[1].position;
            let follows =
                (pair[0].position + 1 == position) & (self.tokens[position as usize % CHUNK_LEN] & RESET == 0);
            self.walks[len] = Walk::new(index, pair[1].node, pair[0].id);
            len += usize::from(follows);
        }
        let walks = &mut self.walks[..len];
        model.trie.step_all::<STEP_GROUP_LEN>(cpu, level, walks);

        let records = &model.records[level];
        let mut found = 0;
        for index in 0..walks.len() {
            let walk = walks[index];
            records.codes.prefetch(if walk.is_found() { walk.node } else { 0 });
            walks[found] = walk;
            found += usize::from(walk.is_found());
        }
        self.next_reached.clear();
        for walk in &walks[..found] {
            let child = walk.child();
            let history = self.reached[walk.ticket as usize];
            let position = history.position + 1;
            let weights = records.get(child.node);
            if !weights.logprob.is_nan() {
                self.scores[position as usize % CHUNK_LEN] =
                    Score { logprob: weights.logprob, order: level as u32 + 2 };
            }
            let id = if level + 1 == model.trie.last_plain_level() { child.position } else { history.id };
            self.next_reached.push(Reached { position, node: child.node, id, backoff: weights.backoff });
        }
        std::mem::swap(&mut self.reached, &mut self.next_reached);
    }
}

/// Scores each word after the state at the same index, appends it to that state, and writes the results to the array
/// `scores`.
#[inline(always)]
pub(super) fn advance_beam(
    cpu: impl Cpu,
    model: &Reversed,
    states: &mut [&mut History],
    words: &[u32],
    scores: &mut [Score],
) {
    let mut paths: Vec<Path> = words.iter().map(|&word| Path::from_word(word)).collect();
    let mut walks = [Walk::default(); MAX_BEAM_LEN];
    for &word in words {
        model.prefetch_unigram(word);
    }
    for level in 0..model.records.len() {
        let mut len = 0;
        for ((path, state), index) in paths.iter().zip(&*states).zip(0..) {
            walks[len % MAX_BEAM_LEN] = Walk::new(index, path.nodes[level], state.cells[level].key() as u32);
            len += usize::from((path.depth == level) & state.is_live(level));
        }
        model.trie.step_all::<MAX_BEAM_LEN>(cpu, level, &mut walks[..len]);
        for walk in walks[..len].iter().filter(|walk| walk.is_found()) {
            paths[walk.ticket as usize].push(model, walk.child());
        }
    }
    for (((path, state), &word), score) in paths.iter().zip(states).zip(words).zip(scores) {
        *score = model.score_path(state, word, path);
    }
}
