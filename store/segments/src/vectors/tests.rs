//! Compares the queries with a naive implementation that uses unquantized vectors.

use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, SliceRandom};

use super::*;
use crate::succinct::vocabulary::Words;
use crate::testing::{reopen_segment, scratch, seeded};

const TOTAL: u64 = 8_000_000;
/// The error that quantizing to one byte per component may cause in a cosine.
const TOLERANCE: f64 = 0.02;

/// A naive implementation of relatedness over random word vectors, to test the memory-mapped vectors file against. No
/// two of its words share a long prefix. Each word is its own stem, and also has an upper-case spelling.
struct Naive {
    words: Vec<String>,
    counts: Vec<u64>,
    vectors: Vec<Vec<f32>>,
}

fn cosine(a: &[f32], b: &[f32]) -> f64 {
    let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(&a, &b)| f64::from(a * b)).sum::<f64>();
    (dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()).max(0.0)
}

impl Naive {
    fn random(rng: &mut SmallRng) -> Self {
        let words = (0..rng.random_range(30..200)).map(|number| format!("w{number}")).collect();
        let dimensions = *[16, 32, 33, 100, 256].choose(rng).unwrap();
        Self::from_words(rng, words, dimensions)
    }

    fn from_words(rng: &mut SmallRng, words: Vec<String>, dimensions: usize) -> Self {
        let counts = (0..words.len() as u64).map(|rank| 9000 / (rank + 1)).collect();
        let vectors = words.iter().map(|_| (0..dimensions).map(|_| rng.random_range(-0.7..1.0)).collect()).collect();
        Self { words, counts, vectors }
    }

    fn segment(&self) -> Vectors {
        let capitals: Vec<_> = self.words.iter().map(|word| word.to_uppercase()).collect();
        let embedded = Embedded {
            stems: &self.words.iter().collect(),
            counts: &self.counts,
            spellings: &capitals.iter().chain(&self.words).collect(),
            other_rows: &Vec::from_iter(0..self.words.len() as u32),
            dimensions: self.vectors[0].len(),
            values: &self.vectors.concat(),
            stop_words: &Words::from_iter(["the", "of"]),
            normalizer: &Normalizer::new("none").unwrap(),
            total: TOTAL,
        };
        reopen_segment(build(&scratch(), &embedded).unwrap())
    }

    fn row(&self, word: &str) -> Option<usize> {
        self.words.iter().position(|known| known == word)
    }

    fn weight(&self, word: &str) -> f64 {
        let count = self.row(word).map_or(0, |row| self.counts[row]);
        (1.0 + TOTAL as f64 / (count + 10) as f64).ln()
    }

    fn length(&self, words: &[&str]) -> f64 {
        words.iter().map(|word| self.weight(word).powi(2)).sum::<f64>().sqrt()
    }

    fn sum(&self, words: &[&str]) -> Vec<f32> {
        let mut sum = vec![0.0; self.vectors[0].len()];
        for vector in words.iter().map(|word| &self.vectors[self.row(word).unwrap()]) {
            let length = vector.iter().map(|value| value * value).sum::<f32>().sqrt();
            sum.iter_mut().zip(vector).for_each(|(total, value)| *total += value / length);
        }
        sum
    }

    /// Returns the expected score of two texts, neither of which may repeat a word.
    fn related(&self, a: &[&str], b: &[&str]) -> f64 {
        let equal: f64 = a.iter().filter(|word| b.contains(word)).map(|word| self.weight(word).powi(2)).sum();
        let [rest_a, rest_b] = [(a, b), (b, a)].map(|(own, other)| {
            own.iter().copied().filter(|word| !other.contains(word) && self.row(word).is_some()).collect::<Vec<_>>()
        });
        let mut rest = 0.0;
        if !rest_a.is_empty() && !rest_b.is_empty() {
            let rest_weight = 0.3 + 0.7 / ((a.len() * b.len()) as f64).sqrt();
            rest = rest_weight
                * cosine(&self.sum(&rest_a), &self.sum(&rest_b))
                * self.length(&rest_a)
                * self.length(&rest_b);
        }
        (equal + rest) / (self.length(a) * self.length(b))
    }
}

#[test]
fn texts_score_as_the_definition_says() {
    seeded(20, |rng| {
        let naive = Naive::random(rng);
        let vectors = naive.segment();
        let pool: Vec<&str> = naive.words[..15].iter().map(String::as_str).chain(["x1", "x2", "1984"]).collect();
        for _ in 0..100 {
            let lengths = [rng.random_range(1..7), rng.random_range(1..7)];
            let [a, b] = lengths.map(|len| pool.choose_multiple(rng, len).copied().collect::<Vec<_>>());
            let untidy = format!("The {}, of {}!", b.join(" ").to_uppercase(), b[0]);
            let related = vectors.related(&a.join(" "), &untidy);
            assert!((related.score - naive.related(&a, &b)).abs() < TOLERANCE, "{a:?} {b:?} {related:?}");
            assert_eq!(related.known, [&a, &b].map(|side| side.iter().any(|word| naive.row(word).is_some())));
            assert_eq!(vectors.related(&untidy, &a.join(" ")).score, related.score);
            assert_eq!(vectors.related(&untidy, &b.join(" ")).score, 1.0);

            let parts = vectors.explain(&a.join(" "), &untidy, 3).parts;
            let sum: f64 = parts.iter().map(|part| part.likeness * part.weight).sum();
            assert!((sum - related.score).abs() < 1e-6, "{parts:?} {related:?}");
        }
    });
}

#[test]
fn a_batch_answers_as_single_queries_do() {
    seeded(20, |rng| {
        let naive = Naive::random(rng);
        let vectors = naive.segment();
        let mut pool = naive.words.clone();
        pool.extend(["W3", "", "the", "unseen", "w1 w2", " w4", "w5."].map(str::to_owned));
        let mut any = || pool.choose(rng).unwrap().clone();
        let pairs: Vec<_> = (0..pool.len()).map(|_| (any(), any())).collect();
        let singly: Vec<_> = pairs.iter().map(|(a, b)| vectors.related(a, b)).collect();
        assert_eq!(vectors.related_batch(&pairs), singly);
    });
}

#[test]
fn the_similar_words_are_the_nearest_others() {
    seeded(20, |rng| {
        let naive = Naive::random(rng);
        let vectors = naive.segment();
        let mut words: Vec<&str> = naive.words.iter().map(String::as_str).collect();
        words.shuffle(rng);
        let (own, others) = words.split_at(rng.random_range(1..4));
        let score = |word: &str| cosine(&naive.sum(own), &naive.sum(&[word]));
        let mut expected: Vec<f64> = others.iter().map(|word| score(word)).collect();
        expected.sort_by(|a, b| b.total_cmp(a));
        for k in [0, 1, 10, usize::MAX] {
            let similar = vectors.similar(&format!("the unseen {}", own.join(" ")), k, None);
            assert_eq!(similar.unknown, ["unseen"]);
            assert_eq!(similar.words.len(), k.min(others.len()));
            assert!(similar.words.is_sorted_by(|a, b| a.1 >= b.1));
            for (&(word, found), expected) in similar.words.iter().zip(&expected) {
                assert_eq!(word, word.to_uppercase(), "the first spelling is shown");
                assert!(
                    (found - score(&word.to_lowercase())).abs() < TOLERANCE && (found - expected).abs() < TOLERANCE
                );
            }
        }
        assert_eq!(vectors.similar("the unseen", 5, None).words, []);
        let threshold = rng.random_range(0..1000);
        let frequent = others.iter().filter(|word| naive.counts[naive.row(word).unwrap()] >= threshold);
        assert_eq!(vectors.similar(&own.join(" "), usize::MAX, Some(threshold)).words.len(), frequent.count());
    });
}

#[test]
fn rare_words_are_listed_only_on_request_unless_there_are_few_others() {
    seeded(1, |rng| {
        let mut naive = Naive::from_words(rng, (0..12_000).map(|number| format!("w{number}")).collect(), 2);
        for (frequent, listed) in [(11_000, 11_000), (5, 10_000)] {
            naive.counts = (0..12_000).map(|row| if row < frequent { TOTAL / 1_000_000 } else { 3 }).collect();
            let vectors = naive.segment();
            assert_eq!(vectors.similar("w0", usize::MAX, None).words.len(), listed - 1);
            assert_eq!(vectors.similar("w0", usize::MAX, Some(1)).words.len(), 12_000 - 1);
        }
    });
}

#[test]
fn words_count_without_vectors_if_they_are_equal_or_akin() {
    seeded(1, |rng| {
        let naive = Naive::from_words(rng, ["plant", "plan", "sea"].map(str::to_owned).into(), 8);
        let vectors = naive.segment();
        let score = |a, b| vectors.related(a, b).score;
        assert_eq!([score("zork", "Zork"), score("zork", "zerk"), score("1984", "1985")], [1.0, 0.0, 0.0]);
        assert_eq!(
            [score("of the", "Of, the?"), score("of", "the"), score("", ""), score("the", "sea")],
            [1.0, 0.0, 0.0, 0.0]
        );
        assert_eq!([score("syria", "syrian"), score(":-)", ":-)"), score("?", "!")], [0.0, 1.0, 0.0]);
        assert!((score("syria zork", "syrian zerk") - 10.0 / 11.0 / 4.0).abs() < 1e-9);
        assert!((score("plan", "plant") - cosine(&naive.vectors[0], &naive.vectors[1])).abs() < TOLERANCE);
        assert_eq!(score("sea-plant", "plant sea"), 1.0);
        assert!(score("zork plant", "zork") > score("zork plant", "plant"), "the rarer word weighs more");
    });
}
