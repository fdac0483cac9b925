//! The words whose vectors are nearest to some directions, by a pass over all of them.

use super::Vectors;
use super::rows::{Direction, as_score};
use super::terms::{RARE_SHARE, Term};
use crate::cpu::dispatch;
use crate::top::TopK;

/// The pass starts to load a vector this many before its turn.
const ROWS_AHEAD: u32 = 16;
/// However rare they are, this many of the most frequent words may be listed by default.
const ALWAYS_LISTED: u32 = 10_000;

/// The words that are nearest to a phrase.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Similar<'a> {
    /// Each in its most frequent spelling, with its cosine or else 0, the nearest first. Empty if no word of the phrase has
    /// a vector.
    pub words: Vec<(&'a str, f64)>,
    /// The words of the phrase that have no vector, stop words aside.
    pub unknown: Vec<String>,
}

/// A number that rises with the cosine.
#[inline(always)]
fn merit(cosine: f32) -> u64 {
    let bits = cosine.to_bits();
    u64::from(if cosine.is_sign_negative() { !bits } else { bits | 1 << 31 })
}

impl Vectors {
    /// The `k` words that are nearest to the sum of the vectors of a phrase's words, without those words themselves.
    ///
    /// Only words whose stem has at least `min_count` are listed. By default those are the 10,000 most frequent, and all
    /// that are one in a million tokens: the vector of a rarer word is little more than those of its few neighbours.
    pub fn similar(&self, phrase: &str, k: usize, min_count: Option<u64>) -> Similar<'_> {
        let phrase = self.tokenizer.apply_to_str(phrase);
        let terms = self.terms(&phrase);
        let unknown: Vec<_> =
            terms.iter().filter(|term| term.row.is_none()).map(|term| term.token.to_owned()).collect();
        if unknown.len() == terms.len() {
            return Similar { words: Vec::new(), unknown };
        }
        Similar { words: self.nearest([self.sum_of(&terms).direction()], &terms, k, min_count), unknown }
    }

    /// How many rows may be listed. They are the first ones.
    fn listed_rows(&self, min_count: Option<u64>) -> u32 {
        let least = min_count.unwrap_or((RARE_SHARE * self.total as f64).ceil() as u64);
        let mut low = if min_count.is_some() { 0 } else { ALWAYS_LISTED.min(self.stems.len()) };
        let mut high = self.stems.len();
        while low < high {
            let middle = low.midpoint(high);
            if self.counts.get(middle.into()) >= least { low = middle + 1 } else { high = middle }
        }
        low
    }

    /// The `k` words, other than `own`, whose least cosine with the directions is highest.
    pub(super) fn nearest<'t, const N: usize>(
        &self,
        directions: [Direction; N],
        own: impl IntoIterator<Item = &'t Term<'t>>,
        k: usize,
        min_count: Option<u64>,
    ) -> Vec<(&str, f64)> {
        let mut own: Vec<u32> = own.into_iter().filter_map(|term| term.row).collect();
        own.sort_unstable();
        let mut best = TopK::new(k);
        dispatch!(cpu => {
            for row in 0..self.listed_rows(min_count) {
                self.rows.prefetch(row + ROWS_AHEAD);
                let vector = self.rows.get(row);
                let mut cosine = f32::INFINITY;
                for direction in directions {
                    cosine = cosine.min(direction.cosine(cpu, vector));
                }
                if best.may_take(merit(cosine)) && own.binary_search(&row).is_err() {
                    best.offer(merit(cosine), (row, cosine.to_bits()));
                }
            }
        });
        best.into_sorted().map(|(_, (row, cosine))| (self.word(row), as_score(f32::from_bits(cosine)))).collect()
    }
}
