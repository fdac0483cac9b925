//! Scores many tokens together. All go down the trie one level at a time, so that their cache misses overlap.

use super::{Path, Reversed};
use crate::cpu::Cpu;
use crate::lm::layout::{BEAM, RESET, in_chunks};
use crate::lm::state::History;
use crate::scoring::Score;
use crate::succinct::trie::Walk;

/// The tokens of one chunk. Few reach the last levels, and those must still be enough to overlap their loads.
const CHUNK: usize = 1024;
/// The walks that take a step together. Their loads stay in the cache from one stage to the next.
const TOGETHER: usize = 128;

/// A token whose search has come as far as the current level.
#[derive(Clone, Copy)]
struct Reached {
    position: u32,
    node: u64,
    /// What the token after it searches for in this level, and the backoff that it pays there.
    id: u32,
    backoff: f32,
}

struct Work {
    /// A reset follows the last.
    tokens: [u32; CHUNK],
    scores: [Score; CHUNK],
    /// In the order of their positions.
    reached: Vec<Reached>,
    further: Vec<Reached>,
    /// The ticket of each is the index of the token before it in `reached`.
    walks: Vec<Walk>,
}

#[inline(always)]
pub(super) fn score(cpu: impl Cpu, model: &Reversed, tokens: &[u32], scores: &mut [Score]) {
    let capacity = tokens.len().min(CHUNK);
    let mut work = Work {
        tokens: [0; CHUNK],
        scores: [Score::default(); CHUNK],
        reached: Vec::with_capacity(capacity),
        further: Vec::with_capacity(capacity),
        walks: vec![Walk::default(); capacity],
    };
    for chunk in in_chunks(tokens.len(), CHUNK - 1, model.records.len()) {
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

impl Work {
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

    /// Takes each token in `level` one word further back, if the token before it came as far.
    #[inline(always)]
    fn descend(&mut self, cpu: impl Cpu, model: &Reversed, level: usize) {
        // The score of a reset is never read.
        for history in &self.reached {
            self.scores[(history.position as usize + 1) % CHUNK].logprob += history.backoff;
        }
        let mut len = 0;
        for (pair, index) in self.reached.windows(2).zip(0..) {
            let position = pair[1].position;
            let follows = (pair[0].position + 1 == position) & (self.tokens[position as usize % CHUNK] & RESET == 0);
            self.walks[len] = Walk::new(index, pair[1].node, pair[0].id);
            len += usize::from(follows);
        }
        let walks = &mut self.walks[..len];
        model.trie.step_all::<TOGETHER>(cpu, level, walks);

        let records = &model.records[level];
        let mut found = 0;
        for index in 0..walks.len() {
            let walk = walks[index];
            records.codes.prefetch(if walk.is_found() { walk.node } else { 0 });
            walks[found] = walk;
            found += usize::from(walk.is_found());
        }
        self.further.clear();
        for walk in &walks[..found] {
            let child = walk.child();
            let history = self.reached[walk.ticket as usize];
            let position = history.position + 1;
            let weights = records.get(child.node);
            if !weights.logprob.is_nan() {
                self.scores[position as usize % CHUNK] = Score { logprob: weights.logprob, order: level as u32 + 2 };
            }
            let id = if level + 1 == model.trie.last_plain_level() { child.position } else { history.id };
            self.further.push(Reached { position, node: child.node, id, backoff: weights.backoff });
        }
        std::mem::swap(&mut self.reached, &mut self.further);
    }
}

/// Scores each word after a state of its own.
#[inline(always)]
pub(super) fn advance_beam(
    cpu: impl Cpu,
    model: &Reversed,
    states: &mut [&mut History],
    words: &[u32],
    scores: &mut [Score],
) {
    let mut paths: Vec<Path> = words.iter().map(|&word| Path::from_word(word)).collect();
    let mut walks = [Walk::default(); BEAM];
    for &word in words {
        model.prefetch_unigram(word);
    }
    for level in 0..model.records.len() {
        let mut len = 0;
        for ((path, state), index) in paths.iter().zip(&*states).zip(0..) {
            walks[len % BEAM] = Walk::new(index, path.nodes[level], state.cells[level].key() as u32);
            len += usize::from((path.depth == level) & state.is_live(level));
        }
        model.trie.step_all::<BEAM>(cpu, level, &mut walks[..len]);
        for walk in walks[..len].iter().filter(|walk| walk.is_found()) {
            paths[walk.ticket as usize].push(model, walk.child());
        }
    }
    for (((path, state), &word), score) in paths.iter().zip(states).zip(words).zip(scores) {
        *score = model.settle(state, word, path);
    }
}
