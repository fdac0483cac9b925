//! Infers the roles of columns from their names.

const GRAM_NAMES: [&str; 10] =
    ["gram", "ngram", "n-gram", "n_gram", "ngrams", "phrase", "unigram", "bigram", "trigram", "text"];
const WORD_NAMES: [&str; 4] = ["word", "words", "token", "term"];
const COUNT_NAMES: [&str; 8] = ["count", "counts", "freq", "frequency", "occurrences", "match_count", "total", "cnt"];
/// Header names, such as `context` or `next`, for a column that holds the words before or after those of another
/// column.
const NEIGHBOUR_NAMES: [&str; 10] =
    ["prefix", "context", "history", "prev", "previous", "next", "following", "suffix", "prediction", "collocate"];
/// Common column names that mean neither n-grams nor counts, but help to tell a header from a first data row.
const OTHER_NAMES: [&str; 14] = [
    "id", "index", "rank", "label", "class", "category", "sentence", "content", "body", "title", "path", "url",
    "source", "target",
];

fn folded(names: &[String]) -> Vec<String> {
    names.iter().map(|name| name.trim().to_lowercase()).collect()
}

/// Returns the index of the table column with the first of the `wanted` names that the header has, ignoring case.
pub(super) fn find(names: &[String], wanted: &[&str]) -> Option<usize> {
    let names = folded(names);
    wanted.iter().find_map(|wanted| names.iter().position(|name| name == wanted))
}

pub(super) fn is_known(name: &str) -> bool {
    let name = name.trim().to_lowercase();
    [&GRAM_NAMES[..], &WORD_NAMES, &COUNT_NAMES, &OTHER_NAMES].iter().any(|known| known.contains(&name.as_str()))
}

/// Returns the word position in a column name such as `w1` or `word_2`, or `None` for any other name.
fn word_number(name: &str) -> Option<u32> {
    ["word", "token", "w"]
        .into_iter()
        .find_map(|prefix| name.strip_prefix(prefix)?.trim_start_matches(['_', ' ']).parse().ok())
}

/// Finds by their header names the column that holds the n-gram, or the columns of its words in order. Empty if no name
/// is recognised.
pub(super) fn word_columns(names: &[String]) -> Vec<usize> {
    if let Some(column) = find(names, &GRAM_NAMES).or(find(names, &WORD_NAMES)) {
        return vec![column];
    }
    let mut numbered: Vec<(u32, usize)> =
        folded(names).iter().zip(0..).filter_map(|(name, column)| Some((word_number(name)?, column))).collect();
    numbered.sort_unstable();
    numbered.into_iter().map(|(_, column)| column).collect()
}

pub(super) fn count_column(names: &[String]) -> Option<usize> {
    find(names, &COUNT_NAMES)
}

/// What a table's header says about which columns hold the n-grams and their counts.
#[derive(PartialEq)]
pub(crate) enum CountsHeader {
    None,
    Clear {
        words: Vec<usize>,
        count: usize,
    },
    /// The header leaves it ambiguous which columns are the n-gram or the count, for the given reason.
    Unclear(&'static str),
}

impl CountsHeader {
    pub(crate) fn is_none(&self) -> bool {
        *self == Self::None
    }
}

/// Finds the columns of the n-gram and its count from the column names alone.
pub(crate) fn counts_header(names: &[String]) -> CountsHeader {
    let words = word_columns(names);
    let gram = find(names, &GRAM_NAMES);
    // Some tools call the count `n`. Elsewhere that is the order, or the number of a text.
    let plain_count = count_column(names);
    let short_count = find(names, &["n"]).filter(|_| gram.is_none() || gram != find(names, &["text"]));
    let Some(count) = plain_count.or(short_count).filter(|_| !words.is_empty()) else { return CountsHeader::None };

    let is_other = |(name, column): &(String, usize)| !name.is_empty() && *column != count && !words.contains(column);
    let others: Vec<String> = folded(names).into_iter().zip(0..).filter(is_other).map(|(name, _)| name).collect();
    let may_hold_words = |name: &String| {
        word_number(name).is_some() || (WORD_NAMES.iter().any(|word| name.contains(word)) && !name.ends_with("id"))
    };
    let is_neighbour =
        |name: &String| NEIGHBOUR_NAMES.contains(&name.trim_end_matches("word").trim_end_matches(['_', ' ', '.']));
    if plain_count.is_none() && !others.is_empty() {
        CountsHeader::Unclear("cannot tell which column is the count")
    } else if others.iter().any(|name| is_neighbour(name) || (gram.is_none() && may_hold_words(name))) {
        CountsHeader::Unclear("cannot tell which columns make the n-gram")
    } else {
        CountsHeader::Clear { words, count }
    }
}

/// The columns of the n-gram, the year and the count, if the names are those that Google Books gives its fields.
pub(crate) fn books_columns(names: &[String]) -> Option<[usize; 3]> {
    let has_books = find(names, &["match_count", "volume_count", "volumes", "page_count", "books"]).is_some();
    let gram = find(names, &GRAM_NAMES).or(find(names, &WORD_NAMES))?;
    let count = find(names, &["match_count", "matches"]).or(count_column(names))?;
    has_books.then_some([gram, find(names, &["year"])?, count])
}
