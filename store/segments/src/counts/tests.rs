//! Compares each counts layout with a hash map of counts.

use std::cmp::Reverse;
use std::collections::HashMap;

use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, SliceRandom};

use super::{Counts, InspectCounts, build};
use crate::error::BuildError;
use crate::options::{CountsLayout, CountsOptions, Fingerprint, MAX_REMAP};
use crate::scoring::Markers;
use crate::testing::corpus::{BEGIN_ID, Blanks, Corpus, END_ID, Gram, UNKNOWN_ID, fitting, for_each_corpus, per_order};
use crate::testing::{reopen_segment, scratch};

/// A test case: a memory-mapped file of n-gram counts, and the hash map of n-gram counts that it was built from and
/// must agree with.
struct Case<'a> {
    corpus: &'a Corpus,
    counts: Counts,
    naive: HashMap<Gram, u64>,
}

impl<'a> Case<'a> {
    fn new(rng: &mut SmallRng, corpus: &'a Corpus, options: CountsOptions) -> Self {
        println!("{options:?}");
        // The share of large counts decides how ranks are encoded, and whether the hash layout has rare counts.
        let large = *[0.005, 0.05, 0.6].choose(rng).unwrap();
        let mut naive = HashMap::new();
        for gram in &corpus.grams {
            let max_count = if rng.random_bool(large) { u64::MAX >> rng.random_range(0..62) } else { 2 };
            naive.insert(gram.clone(), rng.random_range(1..=max_count));
        }
        let build_with = |blanks| build(&scratch(), &corpus.words, &corpus.plain_trie(&naive, blanks), options);
        let sections = match build_with(Blanks::Prefixes) {
            Err(BuildError::MissingSuffix) if options.remap > 0 => build_with(Blanks::PrefixesAndSuffixes),
            result => result,
        };
        Self { corpus, counts: reopen_segment(sections.unwrap()), naive }
    }

    fn count(&self, gram: &[u32]) -> u64 {
        self.naive.get(gram).copied().unwrap_or(0)
    }

    fn check_lookups(&self, rng: &mut SmallRng) {
        let mut grams = self.corpus.grams.clone();
        grams.extend((0..400).map(|_| self.corpus.near_miss(rng)));
        grams.extend([vec![], vec![END_ID; self.corpus.order + 1]]);
        grams.shuffle(rng);
        let texts: Vec<String> = grams.iter().map(|gram| self.corpus.spell(gram)).collect();
        let batch = self.counts.count_batch(&texts);
        assert_eq!(batch.len(), grams.len());
        for ((gram, text), in_batch) in grams.iter().zip(&texts).zip(batch) {
            assert_eq!(self.counts.count(text), self.count(gram), "{text:?} alone");
            assert_eq!(in_batch, self.count(gram), "{text:?} in a batch");
        }
    }

    /// Returns the stupid backoff score of the last word of a sequence given the others, and the length of the n-gram
    /// that matched.
    fn backed_off(&self, words: &[u32], total: u64) -> (f64, usize) {
        let history = &words[..words.len() - 1];
        let denominator = if history.is_empty() { total } else { self.count(history) };
        if self.count(words) > 0 && denominator > 0 {
            return (self.count(words) as f64 / denominator as f64, words.len());
        }
        let (score, len) = self.backed_off(&words[1..], total);
        (0.4 * score, len)
    }

    fn check_stupid_backoff(&self, rng: &mut SmallRng) {
        let predicted = (0..self.corpus.oov_word()).filter(|&word| word != BEGIN_ID);
        let total = predicted.map(|word| self.count(&[word])).fold(0, u64::saturating_add);
        for _ in 0..5 {
            let sentence = self.corpus.sentence(rng);
            let known = sentence.iter().map(|&word| if self.count(&[word]) > 0 { word } else { UNKNOWN_ID });
            let words: Vec<u32> = [BEGIN_ID].into_iter().chain(known).chain([END_ID]).collect();
            let found = self.counts.stupid_backoff(self.corpus.spell(&sentence), Markers::BOTH);
            assert_eq!(found.len(), words.len() - 1);
            for (found, end) in found.iter().zip(2usize..) {
                let gram = &words[end.saturating_sub(self.corpus.order)..end];
                let (score, len) = self.backed_off(gram, total);
                assert_eq!(found.score.order as usize, len, "{gram:?}");
                assert!((f64::from(found.score.logprob) - score.log10()).abs() < 1e-5, "{gram:?}");
            }
        }
    }

    /// Returns the `k` most frequent n-grams that match a wildcard pattern, with ties sorted by their words.
    fn most_frequent(&self, pattern: &[Option<u32>], k: usize, min_count: u64) -> Vec<(Vec<&str>, u64)> {
        let frequent = fitting(&self.naive, pattern).into_iter().filter(|&(_, count)| count >= min_count);
        let mut best: Vec<(Vec<&str>, u64)> =
            frequent.map(|(gram, count)| (gram.iter().map(|&id| self.corpus.word(id)).collect(), count)).collect();
        best.sort_by_cached_key(|(words, count)| (Reverse(*count), words.clone()));
        best.truncate(k);
        best
    }

    fn check_listing(&self, pattern: &[Option<u32>]) {
        let mut listed = Vec::new();
        let visit = |gram: &[u32], count| {
            listed.push((gram.to_vec(), count));
            Ok(())
        };
        self.counts.list(pattern, visit).unwrap().unwrap();
        assert_eq!(listed, fitting(&self.naive, pattern), "{pattern:?}");
    }

    fn check_matches(&self, rng: &mut SmallRng, pattern: &[Option<u32>]) {
        let text = pattern.iter().map(|word| word.map_or("*", |id| self.corpus.word(id))).collect::<Vec<_>>().join(" ");
        let k = rng.random_range(0..20);
        let min_count = rng.random_range(0..4);
        let best = self.most_frequent(pattern, k, min_count);
        let best: Vec<_> = best.into_iter().map(|(words, count)| (words.join(" "), count)).collect();
        assert_eq!(self.counts.matches(&text, k, min_count).unwrap(), best, "{text:?}");
    }

    fn check_next_words(&self, rng: &mut SmallRng) {
        const K: usize = 10;
        let gram = self.corpus.grams.choose(rng).unwrap();
        let context = &gram[..gram.len() - 1];
        let pattern: Vec<_> = context.iter().copied().map(Some).chain([None]).collect();
        let best = self.most_frequent(&pattern, K, 1);
        let best: Vec<_> = best.into_iter().map(|(words, count)| (words[context.len()], count)).collect();
        assert_eq!(self.counts.next_words(self.corpus.spell(context), K).unwrap(), best, "after {context:?}");
    }
}

fn check(rng: &mut SmallRng, corpus: &Corpus, options: CountsOptions) {
    let case = Case::new(rng, corpus, options);
    assert_eq!(case.counts.ngram_counts(), per_order(&case.naive, corpus.order));
    case.check_lookups(rng);
    case.check_stupid_backoff(rng);
    if options.layout == CountsLayout::Hash {
        assert!(case.counts.matches("*", 1, 1).is_err());
        return;
    }
    case.check_next_words(rng);
    for pattern in corpus.patterns(rng) {
        case.check_listing(&pattern);
        case.check_matches(rng, &pattern);
    }
}

fn check_trie(layout: CountsLayout) {
    for_each_corpus(|rng, corpus| {
        for remap in 0..=MAX_REMAP {
            check(rng, corpus, CountsOptions { layout, remap, fingerprint: Fingerprint::Long });
        }
    });
}

#[test]
fn partitioned_trie_with_each_remapping() {
    check_trie(CountsLayout::Partitioned);
}

#[test]
fn elias_fano_trie_with_each_remapping() {
    check_trie(CountsLayout::EliasFano);
}

#[test]
fn hash_with_each_fingerprint() {
    for_each_corpus(|rng, corpus| {
        for &fingerprint in Fingerprint::ALL {
            check(rng, corpus, CountsOptions { layout: CountsLayout::Hash, remap: 0, fingerprint });
        }
    });
}
