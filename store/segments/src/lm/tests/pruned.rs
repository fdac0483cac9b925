//! Tests single queries, beams and batches on pruned models, which list every prefix but are missing many suffixes.

use rand::Rng;
use rand::rngs::SmallRng;

use super::kenlm::{kenlm_compatible_model, write};
use super::{Case, DASH, HASH, LINE, TRIE, check};
use crate::lm::kenlm::{Bins, Structure};
use crate::lm::{Markers, Score, State, WordId};
use crate::options::{LmOptions, OffsetForm};
use crate::testing::corpus::{Corpus, Shape};
use crate::testing::seeded;

fn pruned_corpus(rng: &mut SmallRng) -> Corpus {
    // The text is longer than a chunk of a batch.
    let shape =
        Shape { order: rng.random_range(3..=7), words: rng.random_range(5..60), tokens: 600, fan_out: 0, holes: 0.0 };
    let share = rng.random_range(0.05..0.6);
    println!("{shape:?}, keeping {share}");
    let mut corpus = Corpus::new(rng, shape);
    corpus.prune(rng, share);
    corpus
}

#[test]
fn our_layouts_score_as_the_naive_model() {
    seeded(8, |rng| {
        let corpus = pruned_corpus(rng);
        let dashes = OffsetForm::ALL.iter().map(|&offsets| LmOptions { offsets, ..DASH });
        let tries = (0..=2).map(|remap| LmOptions { remap, ..TRIE });
        for options in dashes.chain(tries).chain([LINE, LmOptions { bits: 8, ..LINE }, HASH]) {
            check(rng, &corpus, options);
        }
    });
}

fn score_singly(case: &Case, mut state: State, sentence: &[WordId]) -> Vec<Score> {
    sentence.iter().map(|&word| case.model.advance(&mut state, word)).collect()
}

fn score_in_beam(case: &Case, start: State, sentences: &[Vec<WordId>]) -> Vec<Vec<Score>> {
    let mut states = vec![start; sentences.len()];
    let mut scores = vec![Vec::new(); sentences.len()];
    for step in 0..sentences.iter().map(Vec::len).max().unwrap() {
        let active: Vec<usize> = (0..sentences.len()).filter(|&index| step < sentences[index].len()).collect();
        let words: Vec<WordId> = active.iter().map(|&index| sentences[index][step]).collect();
        let mut beam: Vec<State> = active.iter().map(|&index| states[index]).collect();
        let beam_scores = case.model.advance_beam(&mut beam, &words);
        for ((index, state), score) in active.into_iter().zip(beam).zip(beam_scores) {
            states[index] = state;
            scores[index].push(score);
        }
    }
    scores
}

fn score_in_batch(case: &Case, markers: Markers, sentences: &[Vec<WordId>]) -> Vec<Vec<Score>> {
    let mut batch = case.model.batch(markers);
    for sentence in sentences {
        batch.push_words(sentence);
    }
    batch.score().map(|scored| scored.tokens().map(|(_, score)| score).collect()).collect()
}

/// Checks that single queries, beams and batches agree in probability and matched order. Only the probability is
/// compared with the naive model, because a match may be a missing suffix that the KenLM writer added.
fn check_paths(rng: &mut SmallRng, case: &Case, is_exact: bool) {
    let mut sentences: Vec<Vec<u32>> = (0..60).map(|_| case.corpus.sentence(rng)).collect();
    sentences.insert(30, case.corpus.text().to_vec());
    let ids: Vec<Vec<WordId>> = sentences.iter().map(|sentence| case.ids(sentence)).collect();
    for (begin, start) in [(true, case.model.begin_state()), (false, case.model.empty_state())] {
        let markers = Markers { begin, end: false };
        let beam = score_in_beam(case, start, &ids);
        let batch = score_in_batch(case, markers, &ids);
        for (index, sentence) in sentences.iter().enumerate() {
            let single = score_singly(case, start, &ids[index]);
            assert_eq!(beam[index], single, "in a beam: {sentence:?}");
            assert_eq!(batch[index], single, "in a batch: {sentence:?}");
            if is_exact {
                let logprobs = |scores: &[Score]| Vec::from_iter(scores.iter().map(|score| score.logprob));
                assert_eq!(logprobs(&single), logprobs(&case.naive.score_sentence(sentence, markers)), "{sentence:?}");
            }
        }
    }
}

/// Pruned models need missing suffixes added, and KenLM's `build_binary` does not always mark one as the prefix of a
/// longer added suffix. Single queries, beams and batches must agree either way.
#[test]
fn kenlm_binaries_score_alike_on_every_path_whichever_added_suffixes_are_marked() {
    let bins = Some(Bins { logprob_bits: 6, backoff_bits: 6 });
    seeded(20, |rng| {
        let corpus = pruned_corpus(rng);
        for (structure, is_exact) in [
            (Structure::PROBING, true),
            (Structure::Trie { bins: None, array_bits: None }, true),
            (Structure::Trie { bins: None, array_bits: Some(255) }, true),
            (Structure::Trie { bins, array_bits: None }, false),
        ] {
            for unmarked_share in [0.0, 0.2, 1.0] {
                println!("{structure:?}, with {unmarked_share} unmarked");
                let naive = kenlm_compatible_model(rng, &corpus);
                let (model, _) = write(&corpus, &naive, structure, || rng.random_bool(unmarked_share));
                check_paths(rng, &Case { corpus: &corpus, model, naive }, is_exact);
            }
        }
    });
}
