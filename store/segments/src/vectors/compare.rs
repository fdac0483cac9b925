//! Scores the relatedness of two texts as a weighted sum over their equal words, their similarly spelt words, and the
//! vectors of the rest. `docs/relatedness.md` states the method.

use super::Vectors;
use super::rows::{Quantized, as_score};
use super::terms::Term;
use crate::cpu::dispatch;

/// The minimum number of letters in the common prefix of two stems for them to be *akin*: matched as variants of one
/// word, such as `syria` and `syrian`.
const MIN_COMMON_LETTERS: usize = 4;
/// The minimum share of two stems' letters that must be in their common prefix for them to be matched as variants of
/// one word (akin).
const MIN_COMMON_SHARE: f64 = 0.7;
/// The lower limit of the factor that weights the unmatched words in the score of two texts. Sums of many vectors are
/// similar whatever the words are, so their cosine counts less as texts get longer, down to this factor.
const MIN_REST_WEIGHT: f64 = 0.3;

/// Two words with equal or similar stems, one from each compared text, and their contribution to the relatedness score.
pub(super) struct Pair<'t> {
    pub(super) terms: [&'t Term<'t>; 2],
    pub(super) part: Part,
}

/// One contribution to the score of two texts, which adds `likeness * weight`.
#[derive(Clone, Copy, Default)]
pub(super) struct Part {
    /// The similarity, from 0 to 1, of the words of the two texts that this part of their score compares.
    pub(super) likeness: f64,
    pub(super) weight: f64,
}

pub(super) struct Comparison<'t> {
    pub(super) pairs: Vec<Pair<'t>>,
    /// For each compared text, the words that have a vector but were not paired with a word of the other text.
    pub(super) rests: [Vec<&'t Term<'t>>; 2],
    pub(super) rest: Part,
}

impl Comparison<'_> {
    pub(super) fn score(&self) -> f64 {
        /// A sum above this threshold scores 1, because the weights of equal texts sum to 1 only up to rounding.
        const NEARLY_ONE: f64 = 1.0 - 1e-12;
        let parts = self.pairs.iter().map(|pair| pair.part).chain([self.rest]);
        let sum: f64 = parts.map(|part| part.likeness * part.weight).sum();
        if sum > NEARLY_ONE { 1.0 } else { sum }
    }
}

/// A weighted word or number, with the index (0 or 1) of the compared text that it comes from.
type SidedTerm<'t> = (usize, &'t Term<'t>);

/// Pairs up words of two compared texts: removes and returns each two neighbours in the sorted list of their words that
/// come from different texts and for which the similarity callback `likeness` returns a value. Pairs are taken greedily
/// from the front.
fn take_pairs<'t>(terms: &mut Vec<SidedTerm<'t>>, likeness: impl Fn(&Term, &Term) -> Option<f64>) -> Vec<Pair<'t>> {
    let mut pairs = Vec::new();
    let mut left: Vec<SidedTerm> = Vec::with_capacity(terms.len());
    let mut sorted = terms.iter().copied().peekable();
    while let Some((side, term)) = sorted.next() {
        let other = sorted.peek().filter(|(other_side, _)| *other_side != side).map(|&(_, other)| other);
        match other.and_then(|other| Some((other, likeness(term, other)?))) {
            Some((other, likeness)) => {
                sorted.next();
                let terms = if side == 0 { [term, other] } else { [other, term] };
                pairs.push(Pair { terms, part: Part { likeness, weight: term.weight * other.weight } });
            }
            None => left.push((side, term)),
        }
    }
    *terms = left;
    pairs
}

/// Returns the share of two stems' letters that are in their common prefix, or `None` if that prefix is too short for
/// them to be variants of one word.
fn common_prefix_share(a: &str, b: &str) -> Option<f64> {
    let common = a.chars().zip(b.chars()).take_while(|(a, b)| a == b && a.is_alphabetic()).count();
    let share = (2 * common) as f64 / (a.chars().count() + b.chars().count()) as f64;
    (common >= MIN_COMMON_LETTERS && share >= MIN_COMMON_SHARE).then_some(share)
}

/// Returns the Euclidean norm of the terms' weights.
fn weight_norm<'t>(terms: impl IntoIterator<Item = &'t Term<'t>>) -> f64 {
    terms.into_iter().map(|term| term.weight.powi(2)).sum::<f64>().sqrt()
}

impl Vectors {
    /// Matches the words of two texts, and returns the parts of their relatedness score: pairs with equal or similar
    /// stems, and the unpaired rest. Each text must have at least one term, and be sorted by stem.
    pub(super) fn compare<'t>(&self, sides: [&'t [Term<'t>]; 2]) -> Comparison<'t> {
        let mut terms: Vec<SidedTerm> =
            (0..2).flat_map(|side| sides[side].iter().map(move |term| (side, term))).collect();
        terms.sort_by(|(_, a), (_, b)| a.stem.cmp(&b.stem));
        let mut pairs = take_pairs(&mut terms, |a, b| (a.stem == b.stem).then_some(1.0));
        // This is 1 for two single words, and falls as the texts get longer.
        let brevity = ((sides[0].len() * sides[1].len()) as f64).sqrt().recip();
        pairs.extend(take_pairs(&mut terms, |a, b| self.akin_likeness(a, b, brevity)));

        let rests = [0, 1].map(|wanted| {
            let rest = terms.iter().filter(|(side, term)| *side == wanted && term.row.is_some());
            rest.map(|&(_, term)| term).collect::<Vec<_>>()
        });
        let mut rest = self.rest_part(&rests, brevity);
        let whole = weight_norm(sides[0]) * weight_norm(sides[1]);
        for part in pairs.iter_mut().map(|pair| &mut pair.part).chain([&mut rest]) {
            part.weight /= whole;
        }
        Comparison { pairs, rests, rest }
    }

    /// Returns the similarity of two words whose stems are akin (share a long prefix), or `None` if they are not.
    ///
    /// Vectors are used if both terms have one, since spelling can mislead: `plan` and `plant` are akin. Spelling alone
    /// counts only in longer texts, because two single words that a user compares may well be `iphone` and `iphoto`.
    fn akin_likeness(&self, a: &Term, b: &Term, brevity: f64) -> Option<f64> {
        let share = common_prefix_share(&a.stem, &b.stem)? * (1.0 - brevity);
        Some(a.row.zip(b.row).map_or(share, |(a, b)| dispatch!(cpu => self.rows.score(cpu, a, b))))
    }

    fn rest_part(&self, rests: &[Vec<&Term>; 2], brevity: f64) -> Part {
        if rests.iter().any(Vec::is_empty) {
            return Part::default();
        }
        let [a, b] = rests.each_ref().map(|rest| self.vector_sum(rest.iter().copied()));
        let likeness = as_score(dispatch!(cpu => a.unit_vector().cosine(cpu, b.unit_vector())));
        let rest_weight = MIN_REST_WEIGHT + (1.0 - MIN_REST_WEIGHT) * brevity;
        let [a, b] = rests.each_ref().map(|rest| weight_norm(rest.iter().copied()));
        Part { likeness, weight: rest_weight * (a * b) }
    }

    pub(super) fn vector_sum<'t>(&self, terms: impl IntoIterator<Item = &'t Term<'t>>) -> Quantized {
        self.rows.sum(terms.into_iter().filter_map(|term| term.row))
    }
}
