//! The words of a vocabulary file: a list, a pronunciation lexicon, a table of words with numbers, or JSON.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;

use encoding_rs::Encoding;
use serde_json::Value;

use super::numbers::is_numeric;
use super::sample::{HALF, NEARLY_ALL, share};
use super::small_text::read_small_text;
use crate::error::{Error, Result, excerpt};

/// A phone, with its stress or its place in the word, has no more characters.
const LONGEST_PHONE: usize = 6;
/// The phones that Kaldi's lexicons give to silence and to noises.
const NOISES: [&str; 4] = ["sil", "spn", "nsn", "lau"];
/// Among this many fields, phones repeat.
const MANY_FIELDS: usize = 100;
/// A title may come before the header.
const MOST_ROWS_TO_HEADER: usize = 3;
/// What the column of words is called, and what others are.
const WORD_HEADINGS: [&str; 7] = ["word", "words", "token", "term", "lemma", "spelling", "orthography"];
const OTHER_HEADINGS: [&str; 14] = [
    "count",
    "counts",
    "freq",
    "frequency",
    "id",
    "index",
    "ipa",
    "n",
    "phonemes",
    "phones",
    "pos",
    "pron",
    "pronunciation",
    "rank",
];

pub(crate) struct WordList {
    pub(crate) words: BTreeSet<String>,
    /// What the file was read as.
    pub(crate) kind: &'static str,
}

type Row<'a> = Vec<&'a str>;

fn listed<'a>(kind: &'static str, words: impl IntoIterator<Item = &'a str>) -> WordList {
    WordList { words: words.into_iter().flat_map(str::split_ascii_whitespace).map(str::to_owned).collect(), kind }
}

/// A list of words, or the map from tokens to ids that tokenizers save.
fn of_json(text: &str) -> Option<WordList> {
    match serde_json::from_str(text).ok()? {
        Value::Array(items) => {
            Some(listed("a JSON list", items.iter().map(Value::as_str).collect::<Option<Vec<_>>>()?))
        }
        Value::Object(map) if map.values().all(|value| !value.is_object()) => {
            Some(listed("the keys of a JSON object", map.keys().map(String::as_str)))
        }
        _ => None,
    }
}

/// The cells of a line that a spreadsheet has saved. A quote that does not enclose a cell is a plain character.
fn cells(line: &str, delimiter: char) -> Row<'_> {
    let mut cells = Vec::new();
    let mut rest = Some(line);
    while let Some(text) = rest.map(|text| text.trim_start_matches(' ')) {
        let inner = text.strip_prefix('"').filter(|_| delimiter != '\t');
        let quoted = inner.and_then(|inner| inner.split_once(&format!("\"{delimiter}")));
        let last_quoted = inner.and_then(|inner| inner.strip_suffix('"')).map(|cell| (cell, None));
        let plain = || text.split_once(delimiter).map_or((text, None), |(cell, after)| (cell, Some(after)));
        let (cell, after) = quoted.map(|(cell, after)| (cell, Some(after))).or(last_quoted).unwrap_or_else(plain);
        cells.push(cell.trim_ascii());
        rest = after;
    }
    cells
}

/// `word(2)` is another pronunciation of `word`, and HTK writes `don\'t`.
fn headword(word: &str) -> String {
    let numbered = word.strip_suffix(')').and_then(|rest| rest.rsplit_once('('));
    let plain = numbered.filter(|(word, number)| !word.is_empty() && number.parse::<u32>().is_ok());
    plain.map_or(word, |(word, _)| word).replace("\\'", "'")
}

fn is_number(field: &str) -> bool {
    is_numeric(field.as_bytes())
}

fn distinct_share(fields: &[&str]) -> f64 {
    fields.iter().collect::<HashSet<_>>().len() as f64 / fields.len().max(1) as f64
}

/// Phones come from a small set of short symbols. In a few lines they need not repeat, but then do not look like words.
fn are_phones(fields: &[&str]) -> bool {
    /// From here on, a character or two are a word.
    const FIRST_IDEOGRAPH: char = '\u{3000}';
    let is_short = |field: &str| field.chars().count() <= LONGEST_PHONE;
    let is_symbol = |field: &str| {
        let is_marked = field.contains(|c: char| c.is_ascii_digit() || c == '_') && is_short(field);
        is_marked
            || NOISES.iter().any(|noise| field.eq_ignore_ascii_case(noise))
            || (field.chars().count() <= 2 && field.chars().all(|c| c < FIRST_IDEOGRAPH))
    };
    let is_transcription = |field: &str| field.starts_with(['/', '[']) || field.ends_with(['/', ']']);
    match fields.len() {
        ..MANY_FIELDS => share(fields, |field| is_symbol(field) || is_transcription(field)) >= NEARLY_ALL,
        _ if share(fields, is_transcription) >= NEARLY_ALL => true,
        _ => {
            distinct_share(fields) <= HALF
                && share(fields, |field| is_short(field) || is_transcription(field)) >= NEARLY_ALL
                && share(fields, |field| is_symbol(field) || is_transcription(field)) >= HALF
        }
    }
}

/// The column that a header names for the words, and the rows after that header.
fn by_header<'r, 'a>(rows: &'r [Row<'a>]) -> Option<(usize, &'r [Row<'a>])> {
    let is_among = |names: &[&str], cell: &str| names.contains(&cell.to_lowercase().as_str());
    rows.iter().take(MOST_ROWS_TO_HEADER).enumerate().find_map(|(number, row)| {
        let column = row.iter().position(|cell| is_among(&WORD_HEADINGS, cell))?;
        // `n` is a phone too, and only counts as the one other heading.
        let is_heading = |cell: &&str| is_among(&OTHER_HEADINGS, cell) && (cell.len() > 1 || row.len() == 2);
        row.iter().any(is_heading).then(|| (column, &rows[number + 1..]))
    })
}

fn of_column(kind: &'static str, rows: &[Row], column: usize) -> WordList {
    let words: Vec<String> = rows.iter().filter_map(|row| row.get(column)).map(|word| headword(word)).collect();
    listed(kind, words.iter().map(String::as_str))
}

/// `None` unless one column has the words. Between cells that is so unless all look alike, and between spaces only if the others
/// are numbers or phones.
fn of_rows(rows: &[Row], has_cells: bool) -> Option<WordList> {
    if let Some((column, rows)) = by_header(rows) {
        return Some(of_column("a table with a header", rows, column));
    }
    let filled = |column: usize| {
        Vec::from_iter(rows.iter().filter_map(|row| row.get(column).copied()).filter(|cell| !cell.is_empty()))
    };
    let column = (0..2).find(|&column| share(&filled(column), is_number) <= HALF).unwrap_or(0);
    let others =
        rows.iter().flat_map(|row| row.iter().skip(column + 1)).filter(|cell| !cell.is_empty() && !is_number(cell));
    let others: Vec<&str> = others.copied().collect();
    // A title or a phrase is no reason to doubt a table.
    if 2 * others.len() < rows.len() {
        return Some(of_column("words with numbers", rows, column));
    }
    let is_plain_word = |cell: &str| cell.chars().all(|c| c.is_ascii_lowercase() || "'-".contains(c));
    let are_more_words = distinct_share(&others) >= NEARLY_ALL
        && share(&others, is_plain_word) >= NEARLY_ALL
        && others.len() > rows.len();
    let is_lexicon = if has_cells { !are_more_words } else { are_phones(&others) };
    is_lexicon.then(|| of_column("a lexicon", rows, column))
}

/// The lines that are not blank or comments. `#` and `;` may be words.
fn lines_of(text: &str) -> Vec<&str> {
    let is_comment = |line: &str| line.starts_with(";;;") || (line.starts_with("sep=") && line.len() == "sep=,".len());
    let is_remark = |line: &&str| line.starts_with("# ") && line.split_ascii_whitespace().count() > 2;
    let lines = text.split(['\n', '\r']).map(|line| line.trim_start_matches('\u{FEFF}').trim_ascii());
    lines.filter(|line| !line.is_empty() && !is_comment(line)).skip_while(is_remark).collect()
}

fn of_lines(text: &str) -> Result<WordList> {
    let lines = lines_of(text);
    let divides = |&delimiter: &char| share(&lines, |line| line.len() > 1 && line.contains(delimiter)) > HALF;
    let delimiter = ['\t', ',', ';'].into_iter().find(divides);
    let is_quoted = share(&lines, |line| line.len() > 2 && line.starts_with('"') && line.ends_with('"')) >= NEARLY_ALL;
    let rows: Vec<Row> = match delimiter.or(is_quoted.then_some(',')) {
        Some(delimiter) => lines.iter().map(|line| cells(line, delimiter)).collect(),
        None => lines.iter().map(|line| line.split_ascii_whitespace().collect()).collect(),
    };
    let all: Vec<&str> = rows.iter().flatten().copied().filter(|cell| !cell.is_empty()).collect();
    if rows.len() <= 1 || 2 * rows.iter().filter(|row| row.len() > 1).count() < rows.len() {
        return Ok(listed("a list of words", all));
    }
    let phrases = rows.iter().filter(|row| row[0].contains(' ')).count();
    let table = of_rows(&rows, delimiter.is_some()).filter(|_| 2 * phrases <= rows.len());
    match table {
        Some(list) => Ok(list),
        None if distinct_share(&all) >= NEARLY_ALL && phrases == 0 => Ok(listed("a list of words", all)),
        None => {
            let cause =
                format!("it is not a list of words or a lexicon: it starts with {}", excerpt(lines[0].as_bytes()));
            Err(Error::input(cause).help("give one word a line; a tab and anything else may follow it"))
        }
    }
}

pub(crate) fn read_word_list(path: &Path, encoding: Option<&'static Encoding>) -> Result<WordList> {
    let text = read_small_text(path, encoding)?;
    let text = String::from_utf8_lossy(&text);
    let list = of_json(&text).map_or_else(|| of_lines(&text), Ok).map_err(|error| error.at(path.display()))?;
    if list.words.is_empty() { Err(Error::input("it has no words").at(path.display())) } else { Ok(list) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(text: &str) -> Result<String> {
        let list = of_json(text).map_or_else(|| of_lines(text), Ok)?;
        Ok(Vec::from_iter(list.words).join(" "))
    }

    #[test]
    fn each_way_of_saving_three_words_gives_them() {
        for text in [
            "cat\ndog\nferry\n",
            "cat \r\n\r\n dog\rferry",
            "cat dog ferry",
            "cat, dog, ferry\n",
            "cat dog\nferry",
            "\"cat\"\n\"dog\"\n\"ferry\"\n",
            "cat,\ndog,\nferry,\n",
            ";;; a comment\ncat  K AE1 T\ndog  D AO1 G\ndog(2)  D AA1 G\nferry  F EH1 R IY0\n",
            "# made by a tool\ncat 1.0 k a t\ndog 0.5 d o g\nferry 1.0 f e r i\n",
            "cat k ae t\ncat(2) k aa t\ndog d aa g\ndog(2) d ae g\nferry f ae r iy\nferry(2) f aa r iy",
            "cat\tc a t |\ndog\td o g |\nferry\tf e r r y |\n",
            "cat\t/kæt/\ndog\t/dɒɡ/\nferry\t/ˈfɛɹi/\n",
            "cat k ae1 t\ndog d ao1 g\nferry f eh1 r iy0\n",
            "cat k ae t\ndog d ao g\nferry f eh r iy\n",
            "cat /kæt/\ndog /dɒɡ/\nferry /ˈfɛɹi/\n",
            "1\tcat\tK AE T\n2\tdog\tD AO G\n3\tferry\tF EH R IY\n",
            "1 cat 12\n2 dog 7\n3 ferry 1\n",
            "count,word\n12,cat\n7,dog\n1,ferry\n",
            ",word,pos,count\n0,cat,noun,3\n1,dog,noun,2\n2,ferry,verb,1\n",
            "My words,\nword ,count \n cat ,10\ndog ferry,3\n,\n,\n",
            "cat,10\ndog ferry,3\ncat,1\n",
            "cat dog\t3\nferry\t1\n",
            "cat 1\ndog 2\nferry 3\n",
            "     12 cat\n      7 dog\n      1 ferry\n",
            "sep=;\nword;count\ncat;5\ndog;3\n\"ferry\";1\n",
            "Word,Pronunciation\ncat,K AE T\ndog,\"D AO G\"\nferry,F EH R IY\n",
            "[\"cat\", \"dog\",\n \"ferry\"]",
            "{\"cat\": 0, \"dog\": 1, \"ferry\": 2}",
        ] {
            assert_eq!(words(text).unwrap(), "cat dog ferry", "{text:?}");
        }
    }

    #[test]
    fn punctuation_and_numbers_are_words_of_a_list() {
        assert_eq!(words("#\n,\n;\n\"\n1\n(2)\nNew York\na\n").unwrap(), "\" # (2) , 1 ; New York a");
        assert_eq!(words("of the and\nto a was\n").unwrap(), "a and of the to was");
        assert_eq!(words("of, the, and,\nto, a, was\n").unwrap(), "a and of the to was");
        assert_eq!(words("!SIL SIL\n<UNK> SPN\nthe DH AH0\ncat K AE1 T\n").unwrap(), "!SIL <UNK> cat the");
        assert_eq!(words("中国 人民\n我们 的\n").unwrap(), "中国 人民 我们 的");
        assert_eq!(words(", k aa m\ndon\\'t d ow n t\n\" k w ow t\n").unwrap(), "\" , don't");
    }

    #[test]
    fn running_text_is_refused() {
        assert!(words("the ferry crossed the river\nthe barge crossed the river\n").is_err());
        assert!(words(&"the ferry came, and it went to a port\nwe saw it, as it is so big\n".repeat(50)).is_err());
        assert!(words(&"the ferry came and went into some port\nthey saw that, then left\n".repeat(50)).is_err());
    }
}
