//! Relatedness queries on text: a pair, one against many, and a matrix.

use rayon::prelude::*;

use super::compare::{Formula, Threads};
use super::{Contexts, Phrase};
use crate::relatedness::Relatedness;
use crate::text::tokens;

/// The measure of relatedness that a [`Contexts`] query uses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The TrWP relatedness measure, which compares phrases of one or two words by the contexts (each the word before
    /// and the word after a phrase) that they share.
    #[default]
    Trwp,
    /// GTM (the Google trigram method), which compares single words by the trigrams that start with one and end with
    /// the other.
    Gtm,
    /// Compares texts of any length by the best matches between their words and frequent bigrams.
    Text,
}

/// The error for a phrase with more words than the [`Method`] accepts: one for GTM (relatedness by trigram counts), and
/// two for TrWP (relatedness by the words before and after phrases).
#[derive(Debug, thiserror::Error)]
#[error("{}; use --method text for more, or vector if the store has vectors", self.cause())]
pub struct PhraseError {
    phrase: String,
    words: usize,
    limit: &'static str,
}

/// Lets a front end report a [`PhraseError`] with a hint of its own.
pub trait PhraseCause {
    /// Returns the error message about a relatedness query with too many words, without the hint to use another method.
    fn cause(&self) -> String;
}

impl PhraseCause for PhraseError {
    fn cause(&self) -> String {
        format!("{:?} has {} words, and {}", self.phrase, self.words, self.limit)
    }
}

/// One of the two inputs of a relatedness query: its lower-cased and stemmed words, and the phrase (a word or bigram)
/// that they form if the store's file of contexts has it.
pub(super) struct Query {
    pub(super) words: Vec<String>,
    pub(super) phrase: Option<Phrase>,
}

impl Query {
    pub(super) fn equals(&self, other: &Self) -> bool {
        !self.words.is_empty() && self.words == other.words
    }

    fn relatedness(&self, other: &Self, score: f64) -> Relatedness {
        Relatedness {
            score: if self.equals(other) { 1.0 } else { score },
            known: [self.phrase.is_some(), other.phrase.is_some()],
        }
    }
}

impl Contexts {
    pub(super) fn query(&self, method: Method, text: &str) -> Result<Query, PhraseError> {
        let (max_words, limit) =
            if method == Method::Gtm { (1, "GTM compares single words") } else { (2, "TrWP takes one or two") };
        let tokenized = self.tokenizer.apply(text.as_bytes());
        let tokens = tokens(&tokenized);
        let words: Vec<_> = tokens
            .clone()
            .take(max_words + 1)
            .map(|token| self.normalizer.normalize(&String::from_utf8_lossy(token)))
            .collect();
        if words.len() > max_words {
            return Err(PhraseError { phrase: text.to_owned(), words: tokens.count(), limit });
        }
        let phrase = if words.is_empty() { None } else { self.phrase(&words) };
        Ok(Query { words, phrase })
    }

    /// Returns how related two words, phrases or texts are. Both are tokenized, lower-cased and stemmed in the same way
    /// as the corpus.
    ///
    /// # Errors
    ///
    /// Returns [`PhraseError`] if either has more words than the chosen method accepts. [`Method::Text`] never fails.
    pub fn related(&self, method: Method, a: &str, b: &str) -> Result<Relatedness, PhraseError> {
        if method == Method::Text {
            return Ok(self.compare_texts(&self.parse_text(a), &self.parse_text(b)));
        }
        let a = self.query(method, a)?;
        let b = self.query(method, b)?;
        let score = match (a.phrase, b.phrase) {
            (Some(p), Some(q)) if p != q && method == Method::Gtm => self.gtm([p, q]),
            (Some(p), Some(q)) if p != q => self.trwp([p, q]).score,
            _ => 0.0,
        };
        Ok(a.relatedness(&b, score))
    }

    /// Returns the result of [`Self::related`] for each pair, computed in parallel on the current rayon pool.
    pub fn related_pairs<S: AsRef<str> + Sync>(
        &self,
        method: Method,
        pairs: &[(S, S)],
    ) -> Vec<Result<Relatedness, PhraseError>> {
        pairs.par_iter().map(|(a, b)| self.related(method, a.as_ref(), b.as_ref())).collect()
    }

    /// Returns how related one word, phrase or text is to each of a list of others, computed in parallel on the current
    /// rayon pool.
    ///
    /// # Errors
    ///
    /// Returns [`PhraseError`] if any phrase has more words than the chosen method accepts.
    pub fn related_to_many(
        &self,
        method: Method,
        one: &str,
        many: &[impl AsRef<str>],
    ) -> Result<Vec<Relatedness>, PhraseError> {
        Ok(self.related_matrix(method, &[one], many)?.swap_remove(0))
    }

    /// Returns how related each word, phrase or text in the list `rows` is to each in the list `columns`, indexed as
    /// `[row][column]`. It is computed in parallel on the current rayon pool, and each phrase is looked up and decoded
    /// only once.
    ///
    /// # Errors
    ///
    /// Returns [`PhraseError`] if any phrase has more words than the chosen method accepts.
    pub fn related_matrix(
        &self,
        method: Method,
        rows: &[impl AsRef<str>],
        columns: &[impl AsRef<str>],
    ) -> Result<Vec<Vec<Relatedness>>, PhraseError> {
        let rows: Vec<&str> = rows.iter().map(AsRef::as_ref).collect();
        let columns: Vec<&str> = columns.iter().map(AsRef::as_ref).collect();
        match method {
            Method::Text => Ok(self.text_matrix(&rows, &columns)),
            Method::Trwp | Method::Gtm => self.query_matrix(method, &rows, &columns),
        }
    }

    fn text_matrix(&self, rows: &[&str], columns: &[&str]) -> Vec<Vec<Relatedness>> {
        let parse = |side: &[&str]| side.par_iter().map(|text| self.parse_text(text)).collect::<Vec<_>>();
        let rows = parse(rows);
        let columns = parse(columns);
        rows.par_iter().map(|row| columns.par_iter().map(|column| self.compare_texts(row, column)).collect()).collect()
    }

    fn query_matrix(
        &self,
        method: Method,
        rows: &[&str],
        columns: &[&str],
    ) -> Result<Vec<Vec<Relatedness>>, PhraseError> {
        let look_up = |side: &[&str]| side.iter().map(|text| self.query(method, text)).collect::<Result<Vec<_>, _>>();
        let rows = look_up(rows)?;
        let columns = look_up(columns)?;
        let phrases = |side: &[Query]| side.iter().map(|query| query.phrase).collect::<Vec<_>>();
        let formula = if method == Method::Gtm { Formula::Gtm } else { Formula::Trwp };
        let scores = self.phrase_matrix(formula, &phrases(&rows), &phrases(&columns), Threads::Pool);
        let answer_row = |(index, row): (usize, &Query)| {
            let scores = &scores[index * columns.len()..];
            columns.iter().zip(scores).map(|(column, &score)| row.relatedness(column, score)).collect()
        };
        Ok(rows.iter().enumerate().map(answer_row).collect())
    }
}
