//! Random sets of n-grams for tests, and their uncompressed tries, made without the compiler.

use std::collections::{BTreeSet, HashMap};

use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use super::{scratch, seeded};
use crate::plain::grams::{Grams, Level, MAX_ORDER, Value};
use crate::plain::indexes::Indexes;
use crate::succinct::vocabulary::Words;
use crate::text::{BEGIN, END, UNKNOWN};

pub(crate) type Gram = Vec<u32>;

/// The id of `<unk>` in every test corpus. `<s>` and `</s>` have the next two ids.
pub(crate) const UNKNOWN_ID: u32 = 0;
pub(crate) const BEGIN_ID: u32 = 1;
pub(crate) const END_ID: u32 = 2;

/// The parameters of a random corpus.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    pub(crate) order: usize,
    pub(crate) words: u32,
    /// The length in tokens of the random text from which the n-grams are taken.
    pub(crate) tokens: usize,
    /// The maximum number of extra next words, beyond those in the random text, that a few histories of each length
    /// get, so that the test trie has some nodes with many children.
    pub(crate) fan_out: usize,
    /// The share of a test corpus's n-grams to drop at random, so that some others are missing a prefix or a suffix.
    pub(crate) holes: f64,
}

const SHAPES: [Shape; 10] = [
    Shape { order: 1, words: 50, tokens: 50, fan_out: 0, holes: 0.1 },
    Shape { order: 2, words: 4, tokens: 3, fan_out: 0, holes: 0.0 },
    Shape { order: 2, words: 900, tokens: 600, fan_out: 800, holes: 0.0 },
    Shape { order: 3, words: 12, tokens: 300, fan_out: 0, holes: 0.5 },
    Shape { order: 3, words: 500, tokens: 400, fan_out: 400, holes: 0.1 },
    Shape { order: 4, words: 40, tokens: 400, fan_out: 40, holes: 0.0 },
    Shape { order: 5, words: 300, tokens: 300, fan_out: 200, holes: 0.3 },
    // These orders lie on both sides of the point where a `dash` query switches buffers.
    Shape { order: 7, words: 8, tokens: 150, fan_out: 0, holes: 0.0 },
    Shape { order: 8, words: 30, tokens: 150, fan_out: 20, holes: 0.2 },
    Shape { order: MAX_ORDER, words: 6, tokens: 45, fan_out: 0, holes: 0.1 },
];

/// Runs `check` on one random corpus for each of [`SHAPES`].
pub(crate) fn for_each_corpus(mut check: impl FnMut(&mut SmallRng, &Corpus)) {
    let mut shapes = SHAPES.into_iter();
    seeded(SHAPES.len() as u64, |rng| {
        let shape = shapes.next().unwrap();
        println!("{shape:?}");
        let corpus = Corpus::new(rng, shape);
        check(rng, &corpus);
    });
}

/// Selects which absent n-grams are added to a test trie as nodes without a value: prefixes only, or suffixes too.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Blanks {
    Prefixes,
    PrefixesAndSuffixes,
}

pub(crate) struct Corpus {
    pub(crate) order: usize,
    pub(crate) words: Words,
    /// The n-grams of the test corpus, sorted. The unigrams always include `<unk>`, `<s>` and `</s>`.
    pub(crate) grams: Vec<Gram>,
    text: Vec<u32>,
}

/// Returns a random word id below `words`. Small ids are the most likely, as they are in a store's vocabularies.
fn zipf_word(rng: &mut SmallRng, words: u32) -> u32 {
    (f64::from(words + 1).powf(rng.random()) as u32 - 1).min(words - 1)
}

impl Corpus {
    pub(crate) fn new(rng: &mut SmallRng, shape: Shape) -> Self {
        let text: Vec<u32> = (0..shape.tokens).map(|_| zipf_word(rng, shape.words)).collect();
        let mut grams: BTreeSet<Gram> = (0..shape.words).map(|word| vec![word]).collect();
        for len in 2..=shape.order {
            grams.extend(text.windows(len).map(<[u32]>::to_vec));
            for successors in [shape.fan_out, shape.fan_out / 3, shape.fan_out / 12] {
                let history = &text[rng.random_range(0..=text.len() - len)..][..len - 1];
                grams.extend((0..successors).map(|_| [history, &[rng.random_range(0..shape.words)]].concat()));
            }
        }
        grams.retain(|gram| matches!(gram[..], [..=END_ID]) || !rng.random_bool(shape.holes));
        let others = (END_ID + 1..shape.words).map(|id| format!("w{id}"));
        let words = [UNKNOWN, BEGIN, END].map(str::to_owned).into_iter().chain(others).collect();
        Self { order: shape.order, words, grams: grams.into_iter().collect(), text }
    }

    /// Drops n-grams as pruning by entropy does: each above the unigrams is kept with the probability `share`, or as
    /// the prefix of one that is kept. Suffixes get no such protection.
    pub(crate) fn prune(&mut self, rng: &mut SmallRng, share: f64) {
        let chosen = self.grams.iter().filter(|gram| gram.len() == 1 || rng.random_bool(share));
        let kept: BTreeSet<Gram> = chosen.flat_map(|gram| (1..=gram.len()).map(|len| gram[..len].to_vec())).collect();
        self.grams = kept.into_iter().collect();
    }

    /// Returns the word ids of the random text from which the test corpus's n-grams were taken.
    pub(crate) fn text(&self) -> &[u32] {
        &self.text
    }

    /// Returns the first word id beyond the test corpus's vocabulary, which stands for an out-of-vocabulary word.
    pub(crate) fn oov_word(&self) -> u32 {
        self.words.len() as u32
    }

    pub(crate) fn word(&self, id: u32) -> &str {
        if id == self.oov_word() { "foreign" } else { self.words.get(id) }
    }

    pub(crate) fn spell(&self, gram: &[u32]) -> String {
        gram.iter().map(|&id| self.word(id)).collect::<Vec<_>>().join(" ")
    }

    /// Returns a random word id, which may be the out-of-vocabulary one.
    pub(crate) fn some_word(&self, rng: &mut SmallRng) -> u32 {
        if rng.random() { zipf_word(rng, self.oov_word()) } else { rng.random_range(0..=self.oov_word()) }
    }

    /// Returns a random n-gram of the corpus with one word replaced, added or removed. The result is usually absent.
    pub(crate) fn near_miss(&self, rng: &mut SmallRng) -> Gram {
        let mut gram = self.grams.choose(rng).unwrap().clone();
        let place = rng.random_range(0..gram.len());
        match rng.random_range(0..4) {
            0 => drop(gram.remove(place)),
            1 => gram.push(self.some_word(rng)),
            _ => gram[place] = self.some_word(rng),
        }
        gram
    }

    /// Returns a random test sentence, possibly empty, made of stretches of the corpus's text, its n-grams, and n-grams
    /// with one word changed.
    pub(crate) fn sentence(&self, rng: &mut SmallRng) -> Vec<u32> {
        let mut sentence = Vec::new();
        for _ in 0..rng.random_range(0..6) {
            match rng.random_range(0..3) {
                0 => sentence.extend(self.text[rng.random_range(0..self.text.len())..].iter().take(2 * self.order)),
                1 => sentence.extend(self.grams.choose(rng).unwrap()),
                _ => sentence.extend(self.near_miss(rng)),
            }
        }
        sentence
    }

    /// Returns n-gram search patterns for tests, with `None` as the wildcard: one of only wildcards for each length,
    /// and then random ones whose fixed words are all in the vocabulary.
    pub(crate) fn patterns(&self, rng: &mut SmallRng) -> Vec<Vec<Option<u32>>> {
        let mut patterns: Vec<_> = (1..=self.order + 1).map(|len| vec![None; len]).collect();
        for _ in 0..12 {
            let gram = if rng.random() { self.near_miss(rng) } else { self.grams.choose(rng).unwrap().clone() };
            let fixed = |&word: &u32| (word != self.oov_word() && rng.random_bool(0.6)).then_some(word);
            patterns.push(gram.iter().map(fixed).collect());
        }
        patterns
    }

    /// Builds the uncompressed trie that the builders of a store's segment files take, from the n-grams in a map of
    /// counts or weights and this corpus's vocabulary.
    pub(crate) fn plain_trie<V: Value>(&self, values: &HashMap<Gram, V>, blanks: Blanks) -> Grams<V> {
        let mut by_level = vec![BTreeSet::new(); self.order];
        by_level[0].extend((0..self.oov_word()).map(|word| vec![word]));
        for gram in values.keys() {
            by_level[gram.len() - 1].insert(gram.clone());
        }
        for level in (1..self.order).rev() {
            for gram in by_level[level].clone() {
                by_level[level - 1].insert(gram[..level].to_vec());
                if blanks == Blanks::PrefixesAndSuffixes {
                    by_level[level - 1].insert(gram[1..].to_vec());
                }
            }
        }

        let scratch = scratch();
        let mut trie = Grams { levels: Vec::new(), values: Vec::new() };
        for (level, grams) in by_level.iter().enumerate() {
            let starts = by_level.get(level + 1).map_or(Vec::new(), |longer| child_starts(grams, longer));
            let words = scratch.collect(grams.len(), grams.iter().map(|gram| gram[level])).unwrap();
            // Every second level uses five-byte indexes.
            let children = Indexes::collect(&scratch, starts.len(), u32::MAX as usize + level % 2, starts).unwrap();
            trie.levels.push(Level { words, children });
            let level_values = grams.iter().map(|gram| values.get(gram).copied().unwrap_or(V::BLANK));
            trie.values.push(scratch.collect(grams.len(), level_values).unwrap());
        }
        trie
    }
}

/// Returns the child offsets of one trie level: the index in the next level at which the extensions of each of its
/// n-grams start, followed by the number of children.
fn child_starts(parents: &BTreeSet<Gram>, children: &BTreeSet<Gram>) -> Vec<usize> {
    let children: Vec<&Gram> = children.iter().collect();
    let starts = parents.iter().map(|parent| children.partition_point(|&child| child < parent));
    starts.chain([children.len()]).collect()
}

/// Returns the entries of a map keyed by n-gram that match a wildcard pattern, sorted by n-gram.
pub(crate) fn fitting<V: Copy>(values: &HashMap<Gram, V>, pattern: &[Option<u32>]) -> Vec<(Gram, V)> {
    let fits = |gram: &Gram| {
        gram.len() == pattern.len() && gram.iter().zip(pattern).all(|(&word, fixed)| fixed.is_none_or(|id| id == word))
    };
    let mut found: Vec<_> =
        values.iter().filter(|(gram, _)| fits(gram)).map(|(gram, &value)| (gram.clone(), value)).collect();
    found.sort_by(|a, b| a.0.cmp(&b.0));
    found
}

/// Returns the number of n-grams of each length, from 1 to `order`.
pub(crate) fn per_order<V>(values: &HashMap<Gram, V>, order: usize) -> Vec<u64> {
    (1..=order).map(|len| values.keys().filter(|gram| gram.len() == len).count() as u64).collect()
}
