//! Which columns of a table hold the words and the count, by their names.

use crate::error::{Error, Result};

const GRAM_NAMES: [&str; 10] =
    ["gram", "ngram", "n-gram", "n_gram", "ngrams", "phrase", "unigram", "bigram", "trigram", "text"];
const WORD_NAMES: [&str; 4] = ["word", "words", "token", "term"];
const COUNT_NAMES: [&str; 8] = ["count", "counts", "freq", "frequency", "occurrences", "match_count", "total", "cnt"];

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Header {
    pub(crate) words: Vec<usize>,
    pub(crate) count: usize,
    pub(crate) description: String,
}

/// The columns that are read and those that are not, for the user.
pub(crate) fn describe_columns(names: &[impl AsRef<str>], used: &[usize]) -> String {
    let list = |columns: Vec<usize>| {
        columns.into_iter().map(|column| format!("{:?}", names[column].as_ref())).collect::<Vec<_>>().join(", ")
    };
    let ignored = list((0..names.len()).filter(|column| !used.contains(column)).collect());
    format!("{}{}{ignored}", list(used.to_vec()), if ignored.is_empty() { "" } else { "; ignoring " })
}

/// The number in a name such as `w1` or `word_2`.
fn word_number(name: &str) -> Option<u32> {
    ["word", "token", "w"]
        .into_iter()
        .find_map(|prefix| name.strip_prefix(prefix)?.trim_start_matches(['_', ' ']).parse().ok())
}

/// `None` if the names are not those of n-grams with counts, and an error if they could be read in two ways.
pub(crate) fn header(given: &[impl AsRef<str>]) -> Result<Option<Header>> {
    let names: Vec<String> = given.iter().map(|name| name.as_ref().trim().to_lowercase()).collect();
    let position = |wanted: &str| names.iter().position(|name| name == wanted);
    let mut numbered: Vec<(u32, usize)> =
        (0..names.len()).filter_map(|column| Some((word_number(&names[column])?, column))).collect();
    numbered.sort_unstable();
    let gram = GRAM_NAMES.into_iter().find_map(position);
    let word = WORD_NAMES.into_iter().find_map(position);
    let words: Vec<usize> =
        gram.or(word).map_or_else(|| numbered.iter().map(|&(_, column)| column).collect(), |column| vec![column]);
    // Some tools call the count `n`. Elsewhere that is the order, or the number of a text.
    let plain_count = COUNT_NAMES.into_iter().find_map(position);
    let count = plain_count.or(position("n").filter(|_| gram.is_none() || gram != position("text")));
    let Some(count) = count.filter(|_| !words.is_empty()) else { return Ok(None) };

    let used = [&words[..], &[count]].concat();
    let mut others = (0..names.len())
        .filter(|column| !used.contains(column))
        .map(|column| &names[column])
        .filter(|name| !name.is_empty());
    if plain_count.is_none() && others.clone().next().is_some() {
        return Err(
            Error::input(format!("cannot tell which column is the count among {names:?}")).help("name it count")
        );
    }
    if gram.is_none()
        && others.any(|name| {
            word_number(name).is_some() || (WORD_NAMES.iter().any(|word| name.contains(word)) && !name.ends_with("id"))
        })
    {
        return Err(Error::input(format!("cannot tell which columns make the n-gram among {names:?}"))
            .help("name them w1, w2 and so on, or one column gram"));
    }
    Ok(Some(Header { words, count, description: describe_columns(given, &used) }))
}
