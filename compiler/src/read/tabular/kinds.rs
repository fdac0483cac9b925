//! Infers what a column holds from its first cells.

use std::collections::{HashMap, HashSet};

use gramstore_segments::text::is_marker;

use crate::error::{Error, Result};
use crate::read::numbers::{is_count, is_numeric};
use crate::read::sample::{HALF, NEARLY_ALL, share};

/// The fewest cells from which a column is taken for a sequence of ranks or ids. Fewer may be consecutive by chance.
const MIN_RUN: usize = 4;
/// The most words in a typical n-gram. Longer n-grams are rare, and longer sentences are common.
const MAX_TYPICAL_GRAM_WORDS: usize = 6;
const LONG_SHARE_OF_SENTENCES: f64 = 0.25;
/// If this fraction of a column's cells have the same number of words, it holds n-grams of one order and not sentences.
/// No sentence length is this common.
const EVEN_SHARE: f64 = 0.7;
/// If this fraction of a column's cells extend another cell by one word, it holds n-grams of several orders.
const PREFIX_SHARE_OF_GRAMS: f64 = 0.3;
const MIN_ROWS_FOR_LABELS: usize = 12;
/// A column is taken for labels or tags only if the table's most varied text column has at least this many times as
/// many distinct values.
const WORDS_PER_LABEL: usize = 4;
/// Symbols that scripts print between a word and its count.
const CONNECTORS: [&str; 9] = ["-", "--", "–", "—", "->", "-->", "=>", "=", "→"];

/// What a table column holds, such as counts, words or sentences, as inferred from its sampled cells.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Blank,
    /// A column of ranks or ids: each number is one more than the one before.
    Sequential,
    /// A column of whole numbers, which may be n-gram counts.
    Counts,
    /// A column of numbers that cannot be counts, such as probabilities.
    Numbers,
    /// A column of a few values that repeat often, such as parts of speech.
    Labels,
    /// A column of words or n-grams.
    Words,
    /// A column of text that is too long, and too varied in length, to be n-grams.
    Sentences,
}

impl Kind {
    pub(crate) fn is_number(self) -> bool {
        matches!(self, Self::Sequential | Self::Counts | Self::Numbers)
    }

    fn from_cells(cells: &[&str]) -> Self {
        if cells.is_empty() {
            Self::Blank
        } else if is_sequential(cells) {
            Self::Sequential
        } else if share(cells, |cell| is_count(cell.as_bytes())) >= NEARLY_ALL {
            Self::Counts
        } else if share(cells, |cell| is_numeric(cell.as_bytes())) >= NEARLY_ALL {
            Self::Numbers
        } else if are_sentences(cells) {
            Self::Sentences
        } else {
            Self::Words
        }
    }

    /// Infers the kind of each column from its cells. Labels are detected by comparison with the most varied text
    /// column.
    pub(super) fn from_columns(columns: &[Vec<&str>]) -> Vec<Self> {
        let mut kinds: Vec<Self> = columns.iter().map(|cells| Self::from_cells(cells)).collect();
        let is_text = |column: &usize| matches!(kinds[*column], Self::Words | Self::Sentences);
        let values: Vec<HashSet<&str>> = columns.iter().map(|cells| cells.iter().copied().collect()).collect();
        let Some(richest) = (0..columns.len()).filter(is_text).max_by_key(|&column| values[column].len()) else {
            return kinds;
        };
        for (column, kind) in kinds.iter_mut().enumerate() {
            // The first words of sorted n-grams are few too, but each forms a single run.
            let stretches = columns[column].chunk_by(|a, b| a == b).count();
            let may_be_sorted_words = column < richest && stretches == values[column].len();
            if *kind == Self::Words && !may_be_sorted_words && are_labels(&values[column], &values[richest]) {
                *kind = Self::Labels;
            }
        }
        kinds
    }
}

/// Whether a column's distinct `values` are labels or tags: few compared with the distinct `words` of the table's main
/// text column, and mostly not among them.
fn are_labels(values: &HashSet<&str>, words: &HashSet<&str>) -> bool {
    let values: Vec<&str> = values.iter().copied().collect();
    if matches!(values[..], [only] if CONNECTORS.contains(&only)) {
        return words.len() >= MIN_RUN;
    }
    // N-grams may have been chosen for one word that they all have.
    let is_chosen_word = matches!(values[..], [only] if !only.chars().all(char::is_uppercase));
    !is_chosen_word
        && words.len() >= MIN_ROWS_FOR_LABELS.max(values.len() * WORDS_PER_LABEL)
        && share(&values, |value| words.contains(value) || is_marker(value)) < HALF
}

/// Whether a column's cells are ranks or ids: nearly every number is one more than the previous one. A rank may end in
/// a period.
pub(crate) fn is_sequential(cells: &[&str]) -> bool {
    let numbers: Vec<Option<u64>> = cells.iter().map(|cell| cell.trim_end_matches('.').parse().ok()).collect();
    let steps: Vec<_> = numbers.windows(2).collect();
    let follows = |pair: &[Option<u64>]| pair[0].is_some_and(|number| number.checked_add(1) == pair[1]);
    // Ranks that tie repeat a number and then skip ahead, so each still stays close to its row's.
    let is_rank =
        |(row, number): (usize, &Option<u64>)| number.is_some_and(|number| (1..=row as u64 + 1).contains(&number));
    let are_ranks = numbers.iter().enumerate().all(is_rank) && numbers.is_sorted() && share(&steps, follows) >= HALF;
    cells.len() >= MIN_RUN && (are_ranks || share(&steps, follows) >= NEARLY_ALL)
}

/// Whether a column's cells look like sentences rather than n-grams, by their lengths or their final punctuation.
pub(crate) fn are_sentences(cells: &[&str]) -> bool {
    let lengths: Vec<usize> = cells.iter().map(|cell| cell.split_ascii_whitespace().count()).collect();
    let mut with_length = HashMap::new();
    for length in &lengths {
        *with_length.entry(length).or_insert(0usize) += 1;
    }
    let is_even = with_length.values().any(|&cells| cells as f64 >= EVEN_SHARE * lengths.len() as f64);
    let is_long = share(&lengths, |length| length > MAX_TYPICAL_GRAM_WORDS) >= LONG_SHARE_OF_SENTENCES;
    let listed: HashSet<&str> = cells.iter().copied().collect();
    let has_prefix = |cell: &str| cell.rsplit_once(' ').is_some_and(|(prefix, _)| listed.contains(prefix));
    let are_grams = is_even || share(cells, has_prefix) >= PREFIX_SHARE_OF_GRAMS;
    (is_long && !are_grams) || (cells.len() > 1 && share(cells, is_written_as_sentence) > HALF)
}

/// Whether `cell` has several words and ends in sentence punctuation attached to the last. Chinese or Japanese
/// punctuation needs no spaces before it.
fn is_written_as_sentence(cell: &str) -> bool {
    let mut from_end = cell.chars().rev();
    let last = from_end.next();
    let is_attached = from_end.next().is_some_and(char::is_alphanumeric);
    match last {
        Some('.' | '!' | '?') => {
            is_attached && cell.contains(' ') && cell.starts_with(|c: char| !c.is_ascii_punctuation())
        }
        Some('。' | '！' | '？') => is_attached,
        _ => false,
    }
}

/// Fails if nearly all cells of the n-gram column are Python tuples or lists, such as `('of', 'the')`.
pub(crate) fn refuse_tuples(grams: &[&str]) -> Result<()> {
    let is_tuple =
        |gram: &str| gram.starts_with(['(', '[']) && gram[1..].starts_with(['\'', '"']) && gram.ends_with([')', ']']);
    match grams.first() {
        Some(first) if share(grams, is_tuple) >= NEARLY_ALL => {
            let error =
                Error::input(format!("the n-grams are tuples or lists as Python prints them, such as {first:?}"));
            Err(error.help("write each n-gram as its words with spaces between them: \" \".join(gram)"))
        }
        _ => Ok(()),
    }
}
