//! Splits a query into weighted terms: the words and numbers that contribute to a score.

use std::borrow::Cow;

use super::Vectors;
use crate::relatedness::is_stop_token;
use crate::text::prose_tokens;

/// The punctuation that is trimmed from both ends of a word. Other symbols may be part of a word, as in `c++`.
const PUNCTUATION: [char; 16] = ['.', ',', ';', ':', '!', '?', '"', '\'', '(', ')', '[', ']', '“', '”', '‘', '’'];
/// The count that is added to a word's corpus count to smooth its weight in a text's score. Words rarer than this weigh
/// about the same, since their counts are mostly chance.
const RARE_COUNT: f64 = 10.0;
/// The share of the corpus's tokens below which a word counts as rare. In a large corpus it replaces [`RARE_COUNT`] in
/// smoothing word weights.
pub(super) const RARE_SHARE: f64 = 1e-6;

/// A word (other than a stop word) or a number in a query, with its weight in the score and the row of its word vector,
/// if it has one.
pub(super) struct Term<'a> {
    /// The token as it appears in the query.
    pub(super) token: &'a str,
    pub(super) stem: Cow<'a, str>,
    pub(super) row: Option<u32>,
    pub(super) weight: f64,
}

fn is_number(token: &str) -> bool {
    token.chars().any(char::is_numeric) && !token.chars().any(char::is_alphabetic)
}

impl Vectors {
    /// Returns a text's terms (its distinct non-stop words and numbers, with their weights), sorted by stem. The word
    /// vectors' tokenizer must already have been applied.
    pub(super) fn terms<'a>(&'a self, text: &'a str) -> Vec<Term<'a>> {
        // Any word that `similar` returns can be queried as it is, even if it ends in a full stop.
        if let Some(row) = self.row_of_token(text.trim()) {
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

    /// Appends the weighted words and numbers in one whitespace-delimited field of a query to the output list `terms`.
    /// The field stays whole if it has a vector. Otherwise it is split at punctuation, and then at hyphens.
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

    /// Looks up a query token's stem, weight and vector row. Returns `None` for a stop word, a marker such as `<s>`, or
    /// punctuation.
    pub(super) fn term<'a>(&'a self, token: &'a str) -> Option<Term<'a>> {
        if let Some(row) = self.row_of_token(token) {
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

    /// Returns the weight in a relatedness score of a word with this corpus count. It is positive, and higher for rarer
    /// words.
    fn weight(&self, count: u64) -> f64 {
        let total = self.total.max(1) as f64;
        (total / (count as f64 + RARE_COUNT.max(RARE_SHARE * total))).ln_1p()
    }
}
