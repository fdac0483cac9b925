//! Distinguishes columns that annotate a word (a tag, a pronunciation or a lemma) from further words of an n-gram or a
//! sentence.

use super::grid::Grid;
use super::kinds::Kind;
use crate::read::numbers::is_numeric;
use crate::read::sample::{HALF, NEARLY_ALL, distinct_share, share};

/// The fewest sampled rows from which a column is judged to hold tags or pronunciations. Fewer may fit by chance.
const MIN_ROWS: usize = 4;

/// The phones of CMUdict, without stress digits.
const ARPABET: [&str; 39] = [
    "AA", "AE", "AH", "AO", "AW", "AY", "B", "CH", "D", "DH", "EH", "ER", "EY", "F", "G", "HH", "IH", "IY", "JH", "K",
    "L", "M", "N", "NG", "OW", "OY", "P", "R", "S", "SH", "T", "TH", "UH", "UW", "V", "W", "Y", "Z", "ZH",
];

/// A set of letters in which dictionaries write pronunciations or tags, used to tell such a column from the words.
#[derive(Clone, Copy, PartialEq)]
enum Alphabet {
    /// Latin letters, as used for pinyin, romaji and other transliterations.
    Latin,
    /// ASCII capital letters, as used for part-of-speech tags.
    Capitals,
    /// Kana and bopomofo, as used for the pronunciations of Japanese and Chinese words.
    Syllables,
}

impl Alphabet {
    const ALL: [Self; 3] = [Self::Latin, Self::Capitals, Self::Syllables];

    fn has(self, letter: char) -> bool {
        match self {
            Self::Latin => matches!(u32::from(letter), ..0x370 | 0x1E00..=0x1EFF),
            Self::Capitals => letter.is_ascii_uppercase(),
            Self::Syllables => matches!(u32::from(letter), 0x2C7..=0x2CB | 0x3040..=0x312F),
        }
    }

    /// Whether `cells`, a column written in this alphabet, look like tags or pronunciations of the `words` beside them,
    /// rather than the next words of n-grams.
    fn has_shape_of_annotations(self, words: &[&str], cells: &[&str]) -> bool {
        match self {
            Self::Latin => true,
            // Tags repeat, and acronyms do not.
            Self::Capitals => distinct_share(cells) <= HALF,
            // Particles in kana follow most Japanese nouns, but a reading is longer than its word.
            Self::Syllables => {
                let pairs: Vec<(&&str, &&str)> = words.iter().zip(cells).collect();
                let is_longer = |(word, cell): (&&str, &&str)| cell.chars().count() > word.chars().count();
                distinct_share(cells) >= HALF && share(&pairs, is_longer) > HALF
            }
        }
    }

    /// Whether all letters of a cell are in this alphabet. `None` for a cell without letters.
    fn spells(self, cell: &str) -> Option<bool> {
        let mut letters = cell.chars().filter(|c| c.is_alphabetic()).peekable();
        letters.peek().is_some().then(|| letters.all(|letter| self.has(letter)))
    }
}

/// Whether nearly all cells of the column `annotations` are in one alphabet that most `words` are not in. That suggests
/// pronunciations or tags, since consecutive words of an n-gram share their alphabet.
fn differ_in_alphabet(words: &[&str], annotations: &[&str]) -> bool {
    let is_phonetic = |cell: &str| cell.contains(|c| matches!(u32::from(c), 0x250..=0x2AF | 0x2C8 | 0x2D0));
    let is_ipa = share(annotations, is_phonetic) >= HALF && share(words, |word| !is_phonetic(word)) >= NEARLY_ALL;
    is_ipa
        || Alphabet::ALL.into_iter().any(|alphabet| {
            alphabet.has_shape_of_annotations(words, annotations)
                && share(annotations, |cell| alphabet.spells(cell) == Some(true)) >= NEARLY_ALL
                && share(words, |word| alphabet.spells(word) == Some(false)) >= HALF
        })
}

/// Whether, in most rows of a table, the column `second` repeats the word in the column `first`: in another case,
/// letter by letter, or without its ending.
fn repeat_the_word(first: &[&str], second: &[&str]) -> bool {
    let fold = |cell: &str| cell.to_lowercase().replace(' ', "");
    let repeats = |(word, other): (&str, &str)| {
        let (word, other) = (fold(word), fold(other));
        word == other || (other.chars().count() > 2 && !word.ends_with(char::is_numeric) && word.starts_with(&other))
    };
    share(&first.iter().copied().zip(second.iter().copied()).collect::<Vec<_>>(), repeats) > HALF
}

/// Whether each row is a word followed by its phones in ARPAbet, in either case, and perhaps by numbers.
fn is_arpabet_lexicon(grid: &Grid) -> bool {
    let is_phone = |field: &str| {
        let phone = field.split(['0', '1', '2', '_']).next().unwrap_or_default();
        ARPABET.iter().any(|known| known.eq_ignore_ascii_case(phone))
    };
    let is_entry = |row: &Vec<String>| {
        let fields =
            row.iter().flat_map(|cell| cell.split_ascii_whitespace()).skip(1).take_while(|&field| field != "#");
        let mut phones = fields.filter(|field| !is_numeric(field.as_bytes()));
        // Every vowel has two letters, which tells phones from text with a token for each character.
        phones.clone().any(|phone| phone.len() > 1) && phones.all(is_phone)
    };
    let rows: Vec<&Vec<String>> = grid.rows.iter().filter(|row| !row[0].starts_with(";;;")).collect();
    let words: Vec<&str> = rows.iter().map(|row| row[0].as_str()).collect();
    // A transcript in phones starts with a phone too.
    rows.len() >= MIN_ROWS && share(&rows, is_entry) >= NEARLY_ALL && share(&words, is_phone) < HALF
}

/// Returns the leading columns in which nearly all rows have a cell, ignoring the last `trailing` cells of each row.
fn leading_columns(grid: &Grid, trailing: usize) -> Vec<Vec<&str>> {
    let rows: Vec<&[String]> = grid.rows.iter().map(|row| &row[..row.len().saturating_sub(trailing)]).collect();
    let width = (1..=grid.width).take_while(|&width| share(&rows, |row| row.len() >= width) >= NEARLY_ALL).count();
    let full = || rows.iter().filter(|row| row.len() >= width);
    (0..width).map(|column| full().map(|row| row[column].trim()).collect()).collect()
}

/// Whether the second of two table columns is a pronunciation, a tag or a lemma of the first. With `may_be_reversed`,
/// the pronunciation may also come first.
fn is_annotated(first: &[&str], second: &[&str], may_be_reversed: bool) -> bool {
    // Sorted n-grams repeat their first word, and a dictionary does not.
    first.len() >= MIN_ROWS
        && distinct_share(first) >= HALF
        && distinct_share(second) * second.len() as f64 > 1.0
        && (differ_in_alphabet(first, second)
            || repeat_the_word(first, second)
            || (may_be_reversed && distinct_share(second) >= HALF && differ_in_alphabet(second, first)))
}

/// Returns the reason why, in rows that end in a count, the other cells are not the words of an n-gram. `None` if they
/// may be.
pub(crate) fn annotations_before_counts(grid: &Grid) -> Option<&'static str> {
    let columns = leading_columns(grid, 1);
    let [first, second, ..] = &columns[..] else { return None };
    // Where rows differ in length, a number that nearly all have in one place is not their count.
    let has_inner_number = |column: usize| {
        let longer: Vec<&Vec<String>> = grid.rows.iter().filter(|row| row.len() > column + 2).collect();
        longer.len() >= MIN_ROWS && share(&longer, |row| is_numeric(row[column].as_bytes())) >= NEARLY_ALL
    };
    let is_word_first = distinct_share(first) >= NEARLY_ALL && share(first, |cell| is_numeric(cell.as_bytes())) < HALF;
    if is_annotated(first, second, !grid.is_spaced) || is_arpabet_lexicon(grid) {
        Some("one column seems to hold a reading, a tag or another form of the word beside it")
    } else if Kind::from_columns(&columns).contains(&Kind::Labels) {
        Some("one column has only a few values, as labels or tags have")
    } else if is_word_first && (1..=columns.len()).any(has_inner_number) {
        Some("a column of numbers stands among the words, as in a dictionary with a count for each tag")
    } else {
        None
    }
}

/// Whether lines that would be read as sentences are a word and its reading or tag, as in a lexicon.
pub(crate) fn has_annotated_words(grid: &Grid) -> bool {
    let columns = leading_columns(grid, 0);
    let [first, second, ..] = &columns[..] else { return false };
    // Running text with a tag for each word repeats its words.
    let is_tagged = Kind::from_columns(&columns)[1] == Kind::Labels && differ_in_alphabet(first, second);
    // A reading fills the rest of its line, and a sentence goes back to the alphabet of its first word.
    let rests: Vec<String> = grid.rows.iter().map(|row| row[1..].join(" ")).collect();
    let rests: Vec<&str> = rests.iter().map(String::as_str).collect();
    let fills_line = differ_in_alphabet(&grid.column(0), &rests) || repeat_the_word(first, second);
    is_tagged || (is_annotated(first, second, false) && fills_line) || is_arpabet_lexicon(grid)
}
