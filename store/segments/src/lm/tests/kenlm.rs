//! Round-trip tests of KenLM's structures. The fixtures in `tests/kenlm/` show that KenLM reads and writes the same
//! bytes.

use std::collections::HashMap;
use std::io::Write;

use rand::Rng;
use rand::rngs::SmallRng;

use super::naive::NaiveModel;
use super::{Case, check_queries};
use crate::file::{Loading, OpenSegment};
use crate::lm::kenlm::{Bins, Numbering, Structure, convert_weights, write_probing, write_trie};
use crate::lm::{InspectModel, LanguageModel, ModelFile};
use crate::plain::grams::{Value, Weights};
use crate::plain::links::suffixes;
use crate::testing::corpus::{Blanks, Corpus, Gram, for_each_corpus, per_order};
use crate::testing::scratch;

/// Returns a random model that KenLM can store: every word is a unigram, and backing off never gives a probability
/// above 1.
pub(super) fn kenlm_compatible_model(rng: &mut SmallRng, corpus: &Corpus) -> NaiveModel {
    let mut naive = NaiveModel::new(rng, corpus);
    for word in 0..corpus.oov_word() {
        naive.weights.entry(vec![word]).or_insert(Weights { logprob: -5.0, backoff: 0.0 });
    }
    for weights in naive.weights.values_mut() {
        weights.backoff = weights.backoff.min(0.0);
    }
    naive
}

/// Writes the simple reference model `naive` as a KenLM binary, and returns the reopened model and all its n-grams.
/// Where the callback `loses_mark` returns `true`, a missing suffix that had to be added is not marked as the prefix of
/// a longer n-gram.
pub(super) fn write(
    corpus: &Corpus,
    naive: &NaiveModel,
    structure: Structure,
    mut loses_mark: impl FnMut() -> bool,
) -> (LanguageModel, Vec<Gram>) {
    let scratch = scratch();
    let mut grams = corpus.plain_trie(&naive.weights, Blanks::PrefixesAndSuffixes);
    let links = suffixes(&scratch, &grams.levels, corpus.order - 1).unwrap().unwrap();
    let is_added: Vec<bool> = grams.values.iter().flat_map(|level| level.iter().map(Value::is_blank)).collect();
    convert_weights(&mut grams, &links);
    for (weights, is_added) in grams.values.iter_mut().flat_map(|level| level.iter_mut()).zip(is_added) {
        if is_added && loses_mark() {
            weights.backoff = -0.0;
        }
    }
    let mut all = HashMap::new();
    for level in 0..corpus.order {
        grams.try_for_each(level, |gram, weights| all.insert(gram.to_vec(), weights).map_or(Ok(()), Err)).unwrap();
    }
    let numbering = Numbering::new(&Vec::from_iter(corpus.words.iter()), structure, true).unwrap();
    let mut file = tempfile::tempfile().unwrap();
    match structure {
        Structure::Probing { multiplier, .. } => {
            write_probing(&scratch, &numbering, &grams, &links, multiplier, &mut file)
        }
        Structure::Trie { bins, array_bits } => {
            let reverse = |gram: &Gram| gram.iter().rev().map(|&id| numbering.ids[id as usize]).collect();
            let reversed = all.iter().map(|(gram, &weights)| (reverse(gram), weights)).collect();
            write_trie(
                &scratch,
                &numbering,
                &corpus.plain_trie(&reversed, Blanks::Prefixes),
                bins,
                array_bits,
                &mut file,
            )
        }
    }
    .unwrap();
    file.write_all(b"a decoder's own data may follow").unwrap();
    let opened = ModelFile::open(&file, Loading::Lazy).unwrap().unwrap();
    (LanguageModel::open(&opened.segment).unwrap(), all.into_keys().collect())
}

fn check(rng: &mut SmallRng, corpus: &Corpus, structure: Structure) {
    println!("{structure:?}");
    let exact = kenlm_compatible_model(rng, corpus);
    let (model, grams) = write(corpus, &exact, structure, || false);
    assert_eq!(model.kenlm().unwrap().0.structure.name(), structure.name());
    let tolerance = match structure {
        Structure::Trie { bins: Some(bins), .. } => 40.0 / (1 << bins.logprob_bits.min(bins.backoff_bits)) as f32,
        _ => 0.0,
    };
    let mut case = Case { corpus, model, naive: NaiveModel { order: corpus.order, weights: HashMap::new() } };
    for gram in grams {
        let stored = case.weights_of(&gram).unwrap_or_else(|| panic!("{gram:?} is missing"));
        let backoff = exact.weights.get(&gram).map_or(0.0, |weights| weights.backoff);
        assert!((stored.logprob - exact.score(&gram).logprob).abs() <= tolerance, "{gram:?} has {stored:?}");
        assert!(
            (stored.backoff - backoff).abs() <= if backoff == 0.0 { 0.0 } else { tolerance },
            "{gram:?} has {stored:?}"
        );
        case.naive.weights.insert(gram, stored);
    }
    assert_eq!(case.model.ngram_counts(), per_order(&case.naive.weights, corpus.order));
    let sentences = check_queries(rng, &case);
    if tolerance == 0.0 {
        case.check_merging(&sentences);
    }
    match structure {
        Structure::Probing { .. } => assert!(case.model.check_listable().is_err()),
        Structure::Trie { .. } => case.check_listing(rng),
    }
}

fn check_each(mut structure: impl FnMut(&mut SmallRng) -> Structure) {
    for_each_corpus(|rng, corpus| {
        if corpus.order > 1 {
            let structure = structure(rng);
            check(rng, corpus, structure);
        }
    });
}

fn some_bins(rng: &mut SmallRng) -> Option<Bins> {
    Some(Bins { logprob_bits: rng.random_range(2..=14), backoff_bits: rng.random_range(2..=14) })
}

#[test]
fn probing() {
    check_each(|rng| Structure::Probing { multiplier: rng.random_range(1.001..2.0), has_rest_costs: false });
}

#[test]
fn plain_trie() {
    check_each(|_| Structure::Trie { bins: None, array_bits: None });
}

#[test]
fn trie_with_bins() {
    check_each(|rng| Structure::Trie { bins: some_bins(rng), array_bits: None });
}

#[test]
fn trie_with_arrays() {
    check_each(|rng| Structure::Trie { bins: None, array_bits: Some(rng.random_range(0..8)) });
}

#[test]
fn trie_with_bins_and_arrays() {
    check_each(|rng| Structure::Trie { bins: some_bins(rng), array_bits: Some(255) });
}
