//! Chooses the columns of a table to read: the ones that the flags name, or else the ones with known names.

use super::grid::Grid;
use super::kinds::{Kind, are_sentences, refuse_tuples};
use super::names::{self, CountsHeader, counts_header};
use super::readings::ambiguity_error;
use crate::error::{Error, Result};
use crate::options::{Column, Format, Reading};
use crate::read::lines::Line;
use crate::read::numbers::Thousands;
use crate::read::parser::Content;
use crate::read::rows::Rows;

#[derive(Debug)]
pub(crate) enum Selection {
    Text(usize),
    Counts(CountColumns),
}

#[derive(Debug)]
pub(crate) struct CountColumns {
    /// The indexes of the table columns that hold the n-gram's words. If empty, the n-gram is every cell of a row from
    /// the column index in the field `first_word` on, except the count.
    pub(crate) words: Vec<usize>,
    /// The first column that may hold a word: 1 if the rows start with a row name, and otherwise 0.
    first_word: usize,
    pub(crate) count: usize,
    /// Whether the n-gram's count is the last cell of each row, however many cells the row has, and not a fixed column.
    is_count_last: bool,
    thousands: Thousands,
}

impl Selection {
    pub(crate) fn content(&self) -> Content {
        match self {
            Self::Text(_) => Content::Text,
            Self::Counts(_) => Content::Counts,
        }
    }

    /// Returns the indexes of the table columns to read: the text column, or the n-gram's columns and then the count.
    pub(crate) fn columns(&self, width: usize) -> Vec<usize> {
        match self {
            Self::Text(column) => vec![*column],
            Self::Counts(CountColumns { words, first_word, count, .. }) => {
                let rest = (*first_word..width).filter(|column| words.is_empty() && column != count);
                words.iter().copied().chain(rest).chain([*count]).collect()
            }
        }
    }
}

impl CountColumns {
    pub(crate) fn new(grid: &Grid, words: Vec<usize>, count: usize) -> Self {
        let names = grid.names.as_deref().unwrap_or_default();
        let first_word = usize::from(grid.is_spaced && names.first().is_some_and(String::is_empty));
        // Between spaces, the n-gram under a header of two names may have several words.
        let is_under_names = words.iter().chain([&count]).all(|&column| column < names.len());
        let is_rest = grid.is_spaced && names.len() == first_word + 2 && is_under_names;
        let is_count_last = is_rest && count == first_word + 1;
        let last_cells = || grid.rows.iter().filter_map(|row| row.last()).map(String::as_str).collect();
        let counts = if is_count_last { last_cells() } else { grid.column(count) };
        let thousands = Thousands::detect(counts.into_iter().map(str::as_bytes));
        Self { words: if is_rest { Vec::new() } else { words }, first_word, count, is_count_last, thousands }
    }

    /// Returns this choice of n-gram and count columns, renumbered for rows of the given width that hold only those
    /// columns, with the count last.
    pub(crate) fn packed(&self, width: usize) -> Self {
        Self { words: (0..width - 1).collect(), count: width - 1, ..*self }
    }

    /// Adds the n-gram and count of one table row to the parser's output. Missing cells are treated as blank.
    pub(crate) fn push(&self, cells: &[impl AsRef<[u8]>], rows: &mut Rows) -> Result<()> {
        let cell = |column: usize| Line::whole(cells.get(column).map_or(&[][..], AsRef::as_ref));
        let count_in = |column: usize| self.thousands.count(cell(column).text().trim_ascii());
        let count = if self.is_count_last { cells.len().saturating_sub(1) } else { self.count };
        let rest = (self.first_word..cells.len()).filter(|&column| self.words.is_empty() && column != count);
        // `uniq -c` counts the blank lines too.
        if self.words.is_empty() && self.count == 0 && cells.len() == 1 {
            return count_in(0).and_then(|_| rows.finish_count(0));
        }
        let mut has_gap = false;
        for words in self.words.iter().copied().chain(rest).map(cell) {
            let is_blank = words.is_blank();
            if has_gap && !is_blank {
                return Err(Error::input("a word is missing before another"));
            }
            has_gap |= is_blank;
            rows.push_fields(words)?;
        }
        rows.finish_count(count_in(count)?)
    }
}

/// Chooses the table columns that hold the text, or the n-grams and counts, from the flags or the header. Fails if the
/// table is ambiguous. The list `text_names` has the default names of a text column.
pub(crate) fn select(grid: &Grid, reading: &Reading, text_names: &[&str]) -> Result<Selection> {
    let selection = choose(grid, reading, text_names)?;
    if matches!(selection, Selection::Counts(_)) && reading.format == Format::Auto {
        refuse_tuples(&grid.column(selection.columns(grid.width)[0]))?;
    }
    Ok(selection)
}

fn choose(grid: &Grid, reading: &Reading, text_names: &[&str]) -> Result<Selection> {
    let flags = &reading.columns;
    if let Some(text) = &flags.text {
        return resolve(grid, text).map(Selection::Text);
    }
    if flags.is_given() {
        return select_counts(grid, &flags.gram, flags.count.as_ref()).map(Selection::Counts);
    }
    let Some(names) = &grid.names else {
        return Err(ambiguity_error(grid, "this is a table, and no header says what its columns hold"));
    };
    let text = names::find(names, text_names);
    let header = if reading.format == Format::Text { CountsHeader::None } else { counts_header(names) };
    match (header, text) {
        (CountsHeader::Clear { words, .. }, Some(text))
            if words == [text] && reading.format == Format::Auto && are_sentences(&grid.column(text)) =>
        {
            Err(ambiguity_error(
                grid,
                "a column is named as a count is, but the text beside it is too long for n-grams",
            ))
        }
        (CountsHeader::Clear { words, count }, _) => Ok(Selection::Counts(CountColumns::new(grid, words, count))),
        (CountsHeader::Unclear(why), _) => {
            Err(ambiguity_error(grid, why).or_else("name the columns gram and count, or w1, w2 and so on and count"))
        }
        (CountsHeader::None, Some(text)) if !reading.format.is_counts() => Ok(Selection::Text(text)),
        (CountsHeader::None, _) => {
            Err(ambiguity_error(grid, "no column is named text, and none are named as n-grams and counts are"))
        }
    }
}

/// Returns the index of the column that a flag names, or a usage error if there is no such column.
fn resolve(grid: &Grid, column: &Column) -> Result<usize> {
    let names = grid.names.as_deref().unwrap_or_default();
    let found = match column {
        Column::Number(number) => {
            let widest = grid.rows.iter().map(Vec::len).fold(grid.width, usize::max);
            (*number <= widest).then_some(number - 1)
        }
        Column::Name(wanted) => {
            let exact = names.iter().position(|name| name.trim() == wanted);
            exact.or(names::find(names, &[&wanted.trim().to_lowercase()]))
        }
    };
    found.ok_or_else(|| ambiguity_error(grid, format!("there is no column {column}")).into_usage())
}

fn select_counts(grid: &Grid, gram: &[Column], count: Option<&Column>) -> Result<CountColumns> {
    let names = grid.names.as_deref().unwrap_or_default();
    let mut words = gram.iter().map(|column| resolve(grid, column)).collect::<Result<Vec<_>>>()?;
    let count = match count {
        Some(count) => resolve(grid, count)?,
        None => names::count_column(names)
            .or_else(|| only_counts(grid, &words))
            .ok_or_else(|| ambiguity_error(grid, "cannot tell which column is the count"))?,
    };
    if words.contains(&count) {
        return Err(Error::usage(format!("{} cannot hold both the n-grams and their counts", grid.title(count))));
    }
    let has_long_grams = grid.is_spaced && grid.rows.iter().any(|row| row.len() > grid.width);
    if words.is_empty() && !has_long_grams {
        words = names::word_columns(names);
        words.retain(|&column| column != count);
    }
    Ok(CountColumns::new(grid, words, count))
}

/// Returns the only table column, other than the n-gram's word columns, that may hold counts. `None` if there is none,
/// or several.
fn only_counts(grid: &Grid, words: &[usize]) -> Option<usize> {
    let kinds = grid.kinds();
    let mut candidates = (0..grid.width).filter(|column| kinds[*column] == Kind::Counts && !words.contains(column));
    candidates.next().filter(|_| candidates.next().is_none())
}
