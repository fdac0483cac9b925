//! Exact nearest-neighbour search, by a linear scan over the vectors.

use super::Vectors;
use super::rows::{UnitVector, as_score};
use super::terms::{RARE_SHARE, Term};
use crate::cpu::dispatch;
use crate::top::TopK;

/// The number of word vectors by which the nearest-neighbour scan prefetches ahead.
const PREFETCH_ROWS: u32 = 16;
/// The number of most frequent words that a nearest-word search always considers, however low their counts, if no
/// minimum count is given.
const MIN_DEFAULT_CANDIDATES: u32 = 10_000;

/// The words nearest to a phrase, as returned by [`Vectors::similar`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Similar<'a> {
    /// The nearest words, each in its most frequent spelling and with its cosine similarity (0 if negative), nearest
    /// first. Empty if no word of the phrase has a vector.
    pub words: Vec<(&'a str, f64)>,
    /// The words of the phrase that have no vector, excluding stop words.
    pub unknown: Vec<String>,
}

/// Maps a cosine to an integer that sorts in the same order.
#[inline(always)]
fn sort_key(cosine: f32) -> u64 {
    let bits = cosine.to_bits();
    u64::from(if cosine.is_sign_negative() { !bits } else { bits | 1 << 31 })
}

impl Vectors {
    /// Returns the `k` words whose vectors are nearest to the sum of the vectors of the words in a query text. The
    /// query's own words are excluded.
    ///
    /// Only words whose stem occurs at least `min_count` times are candidates, and the vector of every candidate is
    /// read. With `None`, the candidates are the 10,000 most frequent words and all that make up at least one in a
    /// million tokens, because the vector of a rarer word reflects little more than its few neighbours.
    pub fn similar(&self, phrase: &str, k: usize, min_count: Option<u64>) -> Similar<'_> {
        let phrase = self.tokenizer.apply_to_str(phrase);
        let terms = self.terms(&phrase);
        let unknown: Vec<_> =
            terms.iter().filter(|term| term.row.is_none()).map(|term| term.token.to_owned()).collect();
        if unknown.len() == terms.len() {
            return Similar { words: Vec::new(), unknown };
        }
        Similar { words: self.nearest([self.vector_sum(&terms).unit_vector()], &terms, k, min_count), unknown }
    }

    /// Returns the number of word vectors that a nearest-word search scans: those of the stems that reach a given
    /// minimum count or its default. Vectors are sorted by count, so these are the first rows.
    fn candidate_rows(&self, min_count: Option<u64>) -> u32 {
        let threshold = min_count.unwrap_or((RARE_SHARE * self.total as f64).ceil() as u64);
        let mut low = if min_count.is_some() { 0 } else { MIN_DEFAULT_CANDIDATES.min(self.stems.len()) };
        let mut high = self.stems.len();
        while low < high {
            let middle = low.midpoint(high);
            if self.counts.get(middle.into()) >= threshold { low = middle + 1 } else { high = middle }
        }
        low
    }

    /// Returns the `k` words nearest to all of the given unit vectors, ranked by their minimum cosine, with that
    /// cosine. The query's own words, `own`, are excluded.
    pub(super) fn nearest<'t, const N: usize>(
        &self,
        unit_vectors: [UnitVector; N],
        own: impl IntoIterator<Item = &'t Term<'t>>,
        k: usize,
        min_count: Option<u64>,
    ) -> Vec<(&str, f64)> {
        let mut own: Vec<u32> = own.into_iter().filter_map(|term| term.row).collect();
        own.sort_unstable();
        let mut best = TopK::new(k);
        dispatch!(cpu => {
            for row in 0..self.candidate_rows(min_count) {
                self.rows.prefetch(row + PREFETCH_ROWS);
                let vector = self.rows.get(row);
                let mut cosine = f32::INFINITY;
                for unit_vector in unit_vectors {
                    cosine = cosine.min(unit_vector.cosine(cpu, vector));
                }
                if best.may_accept(sort_key(cosine)) && own.binary_search(&row).is_err() {
                    best.offer(sort_key(cosine), (row, cosine.to_bits()));
                }
            }
        });
        best.into_sorted().map(|(_, (row, cosine))| (self.word(row), as_score(f32::from_bits(cosine)))).collect()
    }
}
