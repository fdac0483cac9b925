//! Plain text with one sentence per line, and the checks that refuse files that only resemble it.

use std::collections::HashSet;

use super::counts::{UNKNOWN_HEADER, counts_hint, refuse_uniq};
use super::foreign::{EXTRACT_TEXT, misnamed, sentences_hint};
use crate::error::{Error, Result, excerpt};
use crate::message::{message, option, option_with};
use crate::options::{Format, Reading};
use crate::read::numbers::{is_integer, is_numeric};
use crate::read::parser::{Content, Parser, Recognised, Record};
use crate::read::rows::Rows;
use crate::read::sample::{HALF, NEARLY_ALL, Sample, share};
use crate::read::sentences::push_line;
use crate::read::sources::SourceContext;
use crate::read::tabular::{Grid, Kind, Layout, ambiguity_error, has_annotated_words};

/// The fewest sampled lines from which a text file is judged to have columns rather than sentences.
const MIN_ROWS: usize = 3;
/// The fewest lines that must start with a token such as `u17` for it to be taken as an id and not a word. Ids with a
/// hyphen, an underscore or a period need only `MIN_ROWS`.
const MIN_ROWS_WITH_IDS: usize = 10;
/// Tags that may start subtitles and Markdown, and so are no evidence of HTML.
const INLINE_TAGS: [&str; 7] = ["s", "i", "b", "u", "em", "strong", "font"];
const MAX_SHORT_FILE_LINES: usize = 20;
/// The most fields in a row of a word list, including its numbers and tags.
const MAX_WORD_LIST_FIELDS: usize = 6;
/// A file is not taken for prose if at least this fraction of its lines end in a number.
const MAX_ENDING_IN_NUMBERS: f64 = 0.6;

#[derive(Debug)]
pub(super) struct Text;

/// Accepts a very short file as text if it is among text files. A few lines may look like anything, so the neighbouring
/// files are better evidence.
pub(super) fn recognise_by_neighbours(sample: &Sample) -> Recognised {
    let is_short = sample.is_whole && sample.lines.len() <= MAX_SHORT_FILE_LINES;
    let is_short_text = sample.source.standing == SourceContext::AmongText && is_short && !sample.is_named_table();
    Ok(is_short_text.then(|| Box::new(Text) as _))
}

/// The fallback format detector: accepts a file as plain text, but fails if it looks like markup or a table, unless
/// `--format text` is given.
pub(super) fn recognise(sample: &Sample) -> Recognised {
    if sample.reading.format != Format::Text {
        check_name(sample)?;
        check_lines(sample)?;
        let grid = Layout::spaced(sample).grid;
        refuse_uniq(sample, &grid).map_err(|error| error.or_else(sentences_hint()))?;
        check_columns(&grid)?;
    }
    Ok(Some(Box::new(Text)))
}

fn check_name(sample: &Sample) -> Result<()> {
    match &*sample.source.extension() {
        "lm" | "klm" | "binary" => Err(misnamed(sample, "a language model")),
        "counts" | "count" => Err(misnamed(sample, "a file of counts")),
        "html" | "htm" | "xml" if sample.head.contains(&b'<') => Err(not_plain(sample, "HTML or XML")),
        _ => Ok(()),
    }
}

fn not_plain(sample: &Sample, what: &str) -> Error {
    Error::input(format!(
        "this looks like {what}, and not like plain text: it starts with {}",
        excerpt(sample.lines[0])
    ))
    .help(EXTRACT_TEXT)
    .or_else(sentences_hint())
}

fn check_lines(sample: &Sample) -> Result<()> {
    let is_python = |line: &[u8]| {
        let starts = ["{'", "['", "('", "[('", "[{'", "Counter({", "b'"];
        starts.iter().any(|start| line.starts_with(start.as_bytes()))
            && line.last().is_some_and(|end| b"}]),'".contains(end))
    };
    if is_markup(sample) {
        Err(not_plain(sample, "HTML, XML or SGML"))
    } else if sample.share(is_python) >= NEARLY_ALL || sample.head.starts_with(b"Counter({") {
        Err(not_plain(sample, "values as Python prints them"))
    } else {
        Ok(())
    }
}

/// Whether a file looks like HTML or XML: its first line opens an element that has attributes or is closed later.
fn is_markup(sample: &Sample) -> bool {
    let Some(tag) = sample.lines[0].trim_ascii().strip_prefix(b"<") else { return false };
    let (name, rest) = tag.split_at(tag.iter().take_while(|byte| byte.is_ascii_alphanumeric()).count());
    let has = |text: &[u8], part: &[u8]| memchr::memmem::find(text, part).is_some();
    let has_attribute = rest.starts_with(b" ") && has(rest, b"=\"");
    let is_closed = has(sample.head, &[b"</", name, b">"].concat());
    let is_inline = INLINE_TAGS.iter().any(|tag| name.eq_ignore_ascii_case(tag.as_bytes()));
    let has_markers_with_ids = name == b"s" && has_attribute;
    sample.source.extension() != "md"
        && !name.is_empty()
        && (has_markers_with_ids || (!is_inline && (has_attribute || is_closed)))
}

/// Fails if a file about to be read as plain text looks like a table instead, with columns of counts, ids or tags.
fn check_columns(grid: &Grid) -> Result<()> {
    let rows: Vec<&Vec<String>> = grid.rows.iter().collect();
    let kinds = grid.kinds();
    let is_number = |field: &String| is_numeric(field.as_bytes());
    let ends_in_count =
        |row: &Vec<String>| row.len() > 1 && row.last().is_some_and(|field| is_integer(field.as_bytes()));
    let starts_with_integer = |row: &Vec<String>| is_integer(row[0].as_bytes());
    let is_mostly_numbers =
        |row: &Vec<String>| row.iter().filter(|field| is_number(field)).count() * 4 >= row.len() * 3;

    let why = if grid.names.is_some() && kinds.last() == Some(&Kind::Counts) {
        UNKNOWN_HEADER
    } else if share(&rows, ends_in_count) >= MAX_ENDING_IN_NUMBERS {
        let why = message![
            "most lines end in a number but not all, so this needs ",
            option_with("format", "counts"),
            " or ",
            option_with("format", "text")
        ];
        return Err(ambiguity_error(grid, why).without_help().help(sentences_hint()).or_else(counts_hint()));
    } else if share(&rows, is_mostly_numbers) >= NEARLY_ALL {
        "the lines are numbers, and not words"
    } else if rows.len() > 1 && share(&rows, starts_with_integer) >= NEARLY_ALL {
        "the lines start with a number, which may be a count or an id"
    } else if starts_with_ids(grid) {
        "the lines start with an id or a label"
    } else if has_annotated_words(grid) {
        let why = "the second column seems to hold a reading, a tag or another form of the word before it";
        let error = ambiguity_error(grid, why)
            .without_help()
            .help(message!["if it is a lexicon, give it to ", option("vocabulary")]);
        return Err(error.or_else(sentences_hint()));
    } else if is_word_list(grid, &kinds) {
        "the lines have a number at the same place, as a table has"
    } else {
        return Ok(());
    };
    Err(ambiguity_error(grid, why).or_else(sentences_hint()))
}

/// Whether the sampled lines look like a word list: they are short, and have a column of numbers after words that vary
/// from line to line (unlike a template's).
fn is_word_list(grid: &Grid, kinds: &[Kind]) -> bool {
    let rows: Vec<&Vec<String>> = grid.rows.iter().collect();
    let is_in_brackets = |cell: &str| {
        is_integer(cell.strip_prefix('(').and_then(|cell| cell.strip_suffix(')')).unwrap_or("").as_bytes())
    };
    let is_value = |column: usize| {
        matches!(kinds[column], Kind::Counts | Kind::Numbers)
            || share(&grid.column(column), is_in_brackets) >= NEARLY_ALL
    };
    rows.len() >= MIN_ROWS
        && share(&rows, |row| row.len() <= MAX_WORD_LIST_FIELDS) >= NEARLY_ALL
        && (0..kinds.len()).any(|column| {
            is_value(column) && kinds[..column].contains(&Kind::Words) && grid.distinct_prefix_share(column) > HALF
        })
}

/// Whether each line starts with an id or a label, as Kaldi's transcripts and fastText's examples do.
fn starts_with_ids(grid: &Grid) -> bool {
    let firsts = grid.column(0);
    let has_digits = |word: &str| word.bytes().any(|byte| byte.is_ascii_digit());
    let are_distinct = firsts.iter().collect::<HashSet<_>>().len() == firsts.len();
    // The numbers of verses and the times of a transcript have colons and brackets, and belong to the text.
    let seconds = grid.column(1);
    // Versions in a changelog and assignments in code have points too.
    let is_code = share(&seconds, |word| word.ends_with('=')) >= HALF;
    let is_id = |word: &str| {
        let is_version = word.starts_with(['v', 'V']) && word[1..].starts_with(|c: char| c.is_ascii_digit());
        let is_name = word.contains(char::is_alphabetic) && !word.ends_with('.') && !is_version && !is_code;
        let fits =
            |byte: u8| byte.is_ascii_alphanumeric() || b"-_/".contains(&byte) || (is_name && b".#@+=".contains(&byte));
        has_digits(word) && word.bytes().all(fits)
    };
    // Syllables and phones carry single digits for tone or stress, and ids have longer numbers or separators.
    let is_numbered = |word: &str| {
        let has_number = word.as_bytes().windows(2).any(|pair| pair.iter().all(u8::is_ascii_digit));
        has_number || (has_digits(word) && word.contains(['_', '/', '.']))
    };
    let differ_from_words = share(&seconds, has_digits) < HALF
        || (share(&firsts, |word| is_numbered(word) || word.contains('-')) >= HALF
            && share(&seconds, |word| !is_numbered(word)) >= NEARLY_ALL);
    let has_separator = |word: &&str| word.contains(['-', '_', '.']);
    let min_rows = if firsts.iter().all(has_separator) { MIN_ROWS } else { MIN_ROWS_WITH_IDS };
    let are_ids =
        firsts.len() >= min_rows && are_distinct && firsts.iter().all(|word| is_id(word)) && differ_from_words;
    grid.width > 1 && (are_ids || share(&firsts, |word| word.starts_with("__label__")) >= NEARLY_ALL)
}

impl Parser for Text {
    fn name(&self) -> &'static str {
        "text"
    }

    fn content(&self) -> Content {
        Content::Text
    }

    fn parse(&self, record: Record, reading: &Reading, rows: &mut Rows) -> Result<()> {
        push_line(record.line, reading, rows)
    }
}
