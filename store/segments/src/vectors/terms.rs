//! The words of a query that count, each with its weight.

use std::borrow::Cow;

use super::Vectors;
use crate::relatedness::is_stop_token;
use crate::text::prose_tokens;

/// What a sentence puts around a word. Other marks may be part of one, as in `c++`.
const PUNCTUATION: [char; 16] = ['.', ',', ';', ':', '!', '?', '"', '\'', '(', ')', '[', ']', '“', '”', '‘', '’'];
/// Words below about this count, or this share of the corpus, weigh alike: their counts are mostly chance.
const RARE_COUNT: f64 = 10.0;
pub(super) const RARE_SHARE: f64 = 1e-6;

/// A word that is no stop word, or a number.
pub(super) struct Term<'a> {
    /// As the query has it.
    pub(super) token: &'a str,
    pub(super) stem: Cow<'a, str>,
    pub(super) row: Option<u32>,
    pub(super) weight: f64,
}

fn is_number(token: &str) -> bool {
    token.chars().any(char::is_numeric) && !token.chars().any(char::is_alphabetic)
}

impl Vectors {
    /// The distinct terms of a text that has been through the segment's rule, in the order of their stems.
    pub(super) fn terms<'a>(&'a self, text: &'a str) -> Vec<Term<'a>> {
        // Whatever `similar` lists can be asked for, even with a point at its end.
        if let Some(row) = self.spelt(text.trim()) {
            return vec![self.with_vector(text.trim(), row)];
        }
        let mut terms = Vec::new();
        for field in text.split_whitespace() {
            self.push_field(field.trim_matches(PUNCTUATION), &mut terms);
        }
        terms.sort_by(|a, b| a.stem.cmp(&b.stem));
        terms.dedup_by(|a, b| a.stem == b.stem);
        terms
    }

    /// What stands between spaces is taken whole if it has a vector. Else it is cut at marks, and then at hyphens.
    fn push_field<'a>(&'a self, field: &'a str, terms: &mut Vec<Term<'a>>) {
        if prose_tokens(field, self.tokenizer.revision).next() == Some(field) {
            return self.push_token(field, terms);
        }
        match self.term(field).filter(|term| term.row.is_some()) {
            Some(whole) => terms.push(whole),
            None => prose_tokens(field, self.tokenizer.revision).for_each(|token| self.push_token(token, terms)),
        }
    }

    fn push_token<'a>(&'a self, token: &'a str, terms: &mut Vec<Term<'a>>) {
        match self.term(token) {
            Some(Term { row: None, .. }) if token.contains('-') => {
                terms.extend(token.split('-').filter_map(|part| self.term(part)));
            }
            term => terms.extend(term),
        }
    }

    /// `None` for a stop word, a marker or a mark.
    pub(super) fn term<'a>(&'a self, token: &'a str) -> Option<Term<'a>> {
        if let Some(row) = self.spelt(token) {
            return Some(self.with_vector(token, row));
        }
        if is_number(token) {
            return Some(Term { token, stem: token.into(), row: None, weight: self.weight(0) });
        }
        if is_stop_token(token, |lower| self.stop_list.contains(lower)) {
            return None;
        }
        let mut stem = self.normalizer.normalize(token);
        if token.contains('’') && self.stems.id(stem.as_bytes()).is_none() {
            stem = self.normalizer.normalize(&token.replace('’', "'"));
        }
        Some(match self.stems.id(stem.as_bytes()) {
            Some(row) => self.with_vector(token, row),
            None => Term { token, stem: stem.into(), row: None, weight: self.weight(0) },
        })
    }

    fn with_vector<'a>(&'a self, token: &'a str, row: u32) -> Term<'a> {
        let weight = self.weight(self.counts.get(row.into()));
        Term { token, stem: self.stems.word(row).into(), row: Some(row), weight }
    }

    /// Above 0, and the higher the rarer the word is.
    fn weight(&self, count: u64) -> f64 {
        let total = self.total.max(1) as f64;
        (total / (count as f64 + RARE_COUNT.max(RARE_SHARE * total))).ln_1p()
    }
}
