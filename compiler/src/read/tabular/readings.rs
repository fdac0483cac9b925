//! Builds the error for an ambiguous table, with the flags that select each possible interpretation.

use gramstore_segments::plain::grams::MAX_ORDER;

use super::grid::Grid;
use super::kinds::Kind;
use crate::error::Error;
use crate::message::{Message, message, option_with};
use crate::read::sample::share;

/// The most columns that the error for an ambiguous table suggests for each role: text, n-grams and counts.
const MAX_CANDIDATES: usize = 3;
/// The largest fraction of zeros in a column of counts. More suggests labels or votes, since unseen n-grams are not
/// listed.
const MAX_ZEROS: f64 = 0.2;

/// Returns the error for an ambiguous table: the reason, the first rows, and a hint with the flags for each
/// interpretation.
pub(crate) fn ambiguity_error(grid: &Grid, why: impl Into<Message>) -> Error {
    let kinds = grid.kinds();
    let texts = text_readings(grid, &kinds);
    let counts = count_readings(grid, &kinds);
    let is_numbered_text =
        grid.is_spaced && kinds.first() == Some(&Kind::Sequential) && kinds.last() != Some(&Kind::Counts);
    let is_likely_text = kinds.contains(&Kind::Sentences) || is_numbered_text;
    let readings = if is_likely_text { [texts, counts] } else { [counts, texts] };
    let error = Error::input(message![why.into(), grid.preview()]);
    readings.into_iter().flatten().fold(error, Error::or_else)
}

/// Returns the flag value that selects a table column: its name if that is unique and needs no shell quoting, or else
/// its number.
fn argument(grid: &Grid, column: usize) -> String {
    let names = grid.names.as_deref().unwrap_or_default();
    let is_plain = |name: &&str| {
        name.starts_with(char::is_alphabetic)
            && name.chars().all(|c| c.is_alphanumeric() || "_.-".contains(c))
            && names.iter().filter(|other| other.trim() == *name).count() == 1
    };
    names.get(column).map(|name| name.trim()).filter(is_plain).map_or((column + 1).to_string(), str::to_owned)
}

fn columns_of(kinds: &[Kind], wanted: Kind) -> Vec<usize> {
    (0..kinds.len()).filter(|&column| kinds[column] == wanted).collect()
}

fn text_readings(grid: &Grid, kinds: &[Kind]) -> Vec<Message> {
    if grid.is_spaced {
        // Text is then the rest of a line, and no column of numbers follows it.
        let is_text = kinds.iter().skip(1).all(|kind| !kind.is_number());
        let reading =
            message!["if each line is an id or a label and then a sentence, pass ", option_with("text-column", 2)];
        return if is_text { vec![reading] } else { Vec::new() };
    }
    let mut columns = columns_of(kinds, Kind::Sentences);
    if columns.is_empty() {
        columns = columns_of(kinds, Kind::Words);
        let has_phrases = |&column: &usize| grid.column(column).iter().any(|cell| cell.contains(' '));
        if columns.iter().any(has_phrases) || kinds.contains(&Kind::Counts) {
            columns.retain(has_phrases);
        }
    }
    let length = |&column: &usize| grid.column(column).iter().map(|cell| cell.len()).sum::<usize>();
    columns.sort_by_key(|column| std::cmp::Reverse(length(column)));
    let reading = |column| {
        message!["if ", grid.title(column), " holds text, pass ", option_with("text-column", argument(grid, column))]
    };
    columns.into_iter().take(MAX_CANDIDATES).map(reading).collect()
}

fn count_readings(grid: &Grid, kinds: &[Kind]) -> Vec<Message> {
    let mut counts = columns_of(kinds, Kind::Counts);
    counts.retain(|&column| share(&grid.column(column), |cell| cell == "0") <= MAX_ZEROS);
    // Where a rank has gaps it passes for counts, but it stands first.
    if counts.len() > 1 && counts[0] == 0 && !kinds[1].is_number() {
        counts.rotate_left(1);
    }
    let mut readings = Vec::new();
    for &count in counts.iter().take(MAX_CANDIDATES) {
        let count_flag = option_with("count-column", argument(grid, count));
        let is_ragged = grid.rows.iter().any(|row| row.len() != grid.width);
        let is_first_of_line = grid.is_spaced && count == 0 && (is_ragged || counts.len() == 1);
        if is_first_of_line {
            if grid.rows.iter().all(|row| row.len() <= MAX_ORDER + 1) {
                readings.push(message!["if each line is a count and then its n-gram, pass ", count_flag]);
            }
            continue;
        }
        for words in word_candidates(grid, kinds, count) {
            let arguments: Vec<String> = words.iter().map(|&column| argument(grid, column)).collect();
            readings.push(message![
                format!(
                    "if the n-grams are in {} and their counts in {}, pass ",
                    grid.titles(&words),
                    grid.title(count)
                ),
                option_with("gram-column", arguments.join(",")),
                count_flag.clone(),
            ]);
        }
    }
    readings
}

/// Returns the sets of columns to suggest as the n-gram of an ambiguous table: each run of adjacent word columns, and
/// its first column alone.
fn word_candidates(grid: &Grid, kinds: &[Kind], count: usize) -> Vec<Vec<usize>> {
    let fits = |cell: &&str| cell.split_ascii_whitespace().count() <= MAX_ORDER;
    if kinds.contains(&Kind::Sentences) {
        let sentences = columns_of(kinds, Kind::Sentences);
        let is_beside_count = grid.width == 2 && grid.column(sentences[0]).iter().all(fits);
        return if is_beside_count { vec![sentences] } else { Vec::new() };
    }
    let mut words = columns_of(kinds, Kind::Words);
    words.retain(|&column| grid.column(column).iter().all(fits));
    if words.is_empty() {
        // The words may be ids.
        let ids = (0..count).collect::<Vec<_>>();
        let are_ids = count > 0
            && count + 1 == grid.width
            && kinds[..count].iter().all(|kind| matches!(kind, Kind::Counts | Kind::Sequential));
        return if are_ids { vec![ids] } else { Vec::new() };
    }
    let mut candidates = Vec::new();
    for neighbours in words.chunk_by(|left, right| left + 1 == *right) {
        candidates.push(neighbours.to_vec());
        if neighbours.len() > 1 {
            candidates.push(vec![neighbours[0]]);
        }
    }
    candidates.truncate(MAX_CANDIDATES);
    candidates
}
