//! The score of two texts, as a sum of parts. `docs/relatedness.md` states the method.

use super::Vectors;
use super::rows::{Quantized, as_score};
use super::terms::Term;
use crate::cpu::dispatch;

/// Two stems are *akin*, as `syria` and `syrian` are, if they start with at least this many equal letters,
const MIN_COMMON_LETTERS: usize = 4;
/// and those are at least this share of their letters.
const MIN_COMMON_SHARE: f64 = 0.7;
/// The sums of many words are close whatever they say, so their cosine counts less in longer texts, down to this share.
const MIN_WORTH_OF_REST: f64 = 0.3;

/// Two terms that are matched, one of each side.
pub(super) struct Pair<'t> {
    pub(super) terms: [&'t Term<'t>; 2],
    pub(super) part: Part,
}

/// It adds the product of its two values to the score.
#[derive(Clone, Copy, Default)]
pub(super) struct Part {
    /// From 0 to 1.
    pub(super) likeness: f64,
    pub(super) weight: f64,
}

pub(super) struct Comparison<'t> {
    pub(super) pairs: Vec<Pair<'t>>,
    /// The terms of each side that are in no pair and have vectors.
    pub(super) rests: [Vec<&'t Term<'t>>; 2],
    pub(super) rest: Part,
}

impl Comparison<'_> {
    pub(super) fn score(&self) -> f64 {
        /// The weights of equal texts sum to 1 only up to rounding.
        const NEARLY_ONE: f64 = 1.0 - 1e-12;
        let parts = self.pairs.iter().map(|pair| pair.part).chain([self.rest]);
        let sum: f64 = parts.map(|part| part.likeness * part.weight).sum();
        if sum > NEARLY_ONE { 1.0 } else { sum }
    }
}

/// A term, and the side that it is on.
type Sided<'t> = (usize, &'t Term<'t>);

/// Takes the neighbours out of `terms` that are on different sides and have a likeness, from the first on.
fn take_pairs<'t>(terms: &mut Vec<Sided<'t>>, likeness: impl Fn(&Term, &Term) -> Option<f64>) -> Vec<Pair<'t>> {
    let mut pairs = Vec::new();
    let mut left: Vec<Sided> = Vec::with_capacity(terms.len());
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

/// The share of their letters that two stems have in common at the start, if they are akin.
fn kinship(a: &str, b: &str) -> Option<f64> {
    let common = a.chars().zip(b.chars()).take_while(|(a, b)| a == b && a.is_alphabetic()).count();
    let share = (2 * common) as f64 / (a.chars().count() + b.chars().count()) as f64;
    (common >= MIN_COMMON_LETTERS && share >= MIN_COMMON_SHARE).then_some(share)
}

/// The length of a vector that has the terms' weights for its values.
fn length<'t>(terms: impl IntoIterator<Item = &'t Term<'t>>) -> f64 {
    terms.into_iter().map(|term| term.weight.powi(2)).sum::<f64>().sqrt()
}

impl Vectors {
    /// Each side has some terms, in the order of their stems.
    pub(super) fn compare<'t>(&self, sides: [&'t [Term<'t>]; 2]) -> Comparison<'t> {
        let mut terms: Vec<Sided> = (0..2).flat_map(|side| sides[side].iter().map(move |term| (side, term))).collect();
        terms.sort_by(|(_, a), (_, b)| a.stem.cmp(&b.stem));
        let mut pairs = take_pairs(&mut terms, |a, b| (a.stem == b.stem).then_some(1.0));
        // 1 for two single words, and the less the longer the texts are.
        let brevity = ((sides[0].len() * sides[1].len()) as f64).sqrt().recip();
        pairs.extend(take_pairs(&mut terms, |a, b| self.likeness_of_kin(a, b, brevity)));

        let rests = [0, 1].map(|wanted| {
            let rest = terms.iter().filter(|(side, term)| *side == wanted && term.row.is_some());
            rest.map(|&(_, term)| term).collect::<Vec<_>>()
        });
        let mut rest = self.part_of_rests(&rests, brevity);
        let whole = length(sides[0]) * length(sides[1]);
        for part in pairs.iter_mut().map(|pair| &mut pair.part).chain([&mut rest]) {
            part.weight /= whole;
        }
        Comparison { pairs, rests, rest }
    }

    /// Their vectors know better than their letters: `plan` and `plant` are akin too. Letters alone count only within
    /// longer texts, as two words that a user compares are as likely to be `iphone` and `iphoto`.
    fn likeness_of_kin(&self, a: &Term, b: &Term, brevity: f64) -> Option<f64> {
        let share = kinship(&a.stem, &b.stem)? * (1.0 - brevity);
        Some(a.row.zip(b.row).map_or(share, |(a, b)| dispatch!(cpu => self.rows.score(cpu, a, b))))
    }

    fn part_of_rests(&self, rests: &[Vec<&Term>; 2], brevity: f64) -> Part {
        if rests.iter().any(Vec::is_empty) {
            return Part::default();
        }
        let [a, b] = rests.each_ref().map(|rest| self.sum_of(rest.iter().copied()));
        let likeness = as_score(dispatch!(cpu => a.direction().cosine(cpu, b.direction())));
        let worth = MIN_WORTH_OF_REST + (1.0 - MIN_WORTH_OF_REST) * brevity;
        let [a, b] = rests.each_ref().map(|rest| length(rest.iter().copied()));
        Part { likeness, weight: worth * (a * b) }
    }

    pub(super) fn sum_of<'t>(&self, terms: impl IntoIterator<Item = &'t Term<'t>>) -> Quantized {
        self.rows.sum(terms.into_iter().filter_map(|term| term.row))
    }
}
