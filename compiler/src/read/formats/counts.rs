//! Count files: the words of an n-gram and then its count. No word is special.

use gramstore_segments::plain::grams::MAX_ORDER;
use gramstore_segments::text::Fields;

use super::foreign::sentences_hint;
use super::table::Table;
use crate::error::Result;
use crate::message::{Message, message, option_with};
use crate::options::{Format, Reading};
use crate::read::cutting::{Cutter, LineCutter};
use crate::read::numbers::{Thousands, is_count, is_integer, is_numeric, looks_grouped};
use crate::read::parser::{Content, Parser, Recognised, Record};
use crate::read::rows::Rows;
use crate::read::sample::{HALF, NEARLY_ALL, Sample, share};
use crate::read::sources::SourceContext;
use crate::read::tabular::{
    Grid, Kind, Layout, Quoting, Separator, ambiguity_error, annotations_before_counts, are_sentences, is_sequential,
    refuse_tuples,
};

pub(super) const UNKNOWN_HEADER: &str =
    "it has a header, but none of its names is a known name for text, n-grams or counts";
/// The fewest sampled rows of a count file from which conclusions are drawn about its columns.
const MIN_ROWS: usize = 3;

/// Returns the error hint that suggests `--format counts`, to read each line as an n-gram and its count.
pub(super) fn counts_hint() -> Message {
    message!["if all that stands before the last number is an n-gram, pass ", option_with("format", "counts")]
}

#[derive(Debug, Default)]
struct Counts {
    /// The number of n-gram rows that a count file declares on its first line, as tongrams files do.
    promised_rows: Option<u64>,
    /// The number of lines to skip before the first n-gram of a count file: comments, or a line with the number of
    /// rows.
    lines_above: usize,
    thousands: Thousands,
}

/// Splits a line into its n-gram and its count. The count follows the last tab if a number is there, and otherwise the
/// last white space. `None` for a line of one field.
fn split_count(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let line = line.trim_ascii();
    let after_tab = memchr::memrchr(b'\t', line).filter(|&tab| is_numeric(&line[tab + 1..]));
    let at = after_tab.or_else(|| line.iter().rposition(u8::is_ascii_whitespace))?;
    Some((line[..at].trim_ascii(), line[at..].trim_ascii()))
}

/// Whether any kind of number follows a line's last tab. It is taken for an n-gram count, so that the parser reports it
/// if it is invalid.
fn has_number_after_tab(line: &[u8]) -> bool {
    let line = line.trim_ascii();
    memchr::memrchr(b'\t', line).is_some_and(|tab| is_numeric(&line[tab + 1..]))
}

fn ends_in_count(line: &[u8]) -> bool {
    split_count(line).is_some_and(|(_, count)| is_count(count))
}

/// Recognises a Web 1T shard by its place among the input files. A shard is sorted, so its first lines may look like
/// anything.
pub(super) fn recognise_web1t(sample: &Sample) -> Recognised {
    let is_row = |line: &[u8]| has_number_after_tab(line) && line.iter().filter(|&&byte| byte == b'\t').count() == 1;
    let is_shard = match sample.source.standing {
        SourceContext::Web1tShard => true,
        SourceContext::AmongShards => sample.lines.iter().all(|line| is_row(line)),
        _ => false,
    };
    Ok((is_shard && sample.reading.format == Format::Auto).then(|| Box::new(Counts::default()) as _))
}

/// Returns a parser if the sampled file's lines are n-grams that end in a count. With automatic format detection, fails
/// if they may be another kind of table.
pub(super) fn recognise(sample: &Sample) -> Recognised {
    let format = sample.reading.format;
    if format != Format::Auto && !format.is_counts() {
        return Ok(None);
    }
    let first_line = sample.lines[0].trim_ascii();
    let promised_rows = str::from_utf8(first_line)
        .ok()
        .filter(|_| is_integer(first_line) && !sample.lines[0].starts_with(b"\t"))
        .and_then(|line| line.parse().ok());
    let comments = sample.lines.iter().take_while(|line| line.starts_with(b"# ") && !ends_in_count(line)).count();
    let rows = &sample.lines[comments + usize::from(promised_rows.is_some())..];
    let is_tabbed = share(rows, has_number_after_tab) >= HALF;
    let is_plain =
        is_tabbed || share(rows, ends_in_count) >= NEARLY_ALL || (promised_rows == Some(0) && rows.is_empty());

    if !is_plain {
        if format == Format::Auto {
            return Ok(None);
        }
        if let Some(layout) = Layout::delimited(sample) {
            return Ok(Some(Box::new(Table::from_plain_counts(sample, layout))));
        }
    }
    let mut layout = Layout::new(sample, if is_tabbed { Separator::TAB } else { Separator::Blanks }, None);
    if format == Format::Auto && promised_rows.is_none() {
        check_columns(sample, &layout)?;
        check_rows(sample, &layout.grid)?;
    }
    if layout.dialect.quoting == Quoting::Strict && promised_rows.is_none() {
        layout.dialect.quoting = Quoting::Loose;
        return Ok(Some(Box::new(Table::from_plain_counts(sample, layout))));
    }
    let counts = rows.iter().filter_map(|line| split_count(line)).map(|(_, count)| count);
    let lines_above = if promised_rows.is_some() { 1 } else { layout.lines_above };
    Ok(Some(Box::new(Counts { promised_rows, lines_above, thousands: Thousands::detect(counts) })))
}

/// Fails if the sampled rows of a count file seem to have other columns besides the n-gram and its count.
fn check_columns(sample: &Sample, layout: &Layout) -> Result<()> {
    let grid = &layout.grid;
    let kinds = grid.kinds();
    let kinds = kinds.strip_prefix(&[Kind::Blank]).unwrap_or(&kinds);
    let kinds = kinds.strip_suffix(&[Kind::Blank]).unwrap_or(kinds);
    let is_even = layout.evenness() >= NEARLY_ALL;
    let has_words = kinds.iter().any(|kind| !kind.is_number());
    // The layout that the column flags would use, which may have a header or another delimiter.
    let as_asked = || Layout::delimited(sample).unwrap_or_else(|| Layout::spaced(sample));
    let ends_in_delimiter = |line: &[u8]| {
        split_count(line)
            .is_some_and(|(gram, _)| matches!(gram, [.., before, b',' | b';' | b':' | b'|' | b'='] if *before != b' '))
    };

    // With --max-bad-lines, a first line without a count is a bad line. pandas may name the columns 0 and 1.
    let first_line = sample.lines[layout.lines_above.min(sample.lines.len() - 1)].trim_ascii();
    let may_have_header = (sample.reading.max_bad_lines == 0 && !ends_in_count(first_line)) || first_line == b"0\t1";
    if let Some(headed) = may_have_header.then(as_asked).filter(|layout| layout.header.is_some()) {
        return Err(ambiguity_error(&headed.grid, UNKNOWN_HEADER));
    }
    refuse_uniq(sample, grid).map_err(|error| error.or_else(counts_hint()))?;
    if grid.is_spaced && has_spaces_in_counts(grid) {
        let error = ambiguity_error(
            grid,
            "the counts seem to have a space as a thousands separator, as the words have between them",
        );
        return Err(error.without_help().help("put a tab before each count").or_else(counts_hint()));
    }

    let why = match kinds {
        [Kind::Sequential, ..] if grid.rows.iter().all(|row| row.len() > 2) => "the lines start with a running number",
        [.., before, _] if before.is_number() && is_even && kinds.len() > 2 && !grid.is_spaced => {
            "this is a table with several numbers, and no header says which is the count"
        }
        [Kind::Words, .., Kind::Counts | Kind::Numbers, _] if is_even && are_distinct(grid, grid.width - 2) => {
            "the lines end in several numbers"
        }
        [Kind::Counts | Kind::Numbers, _, .., _] if is_even && has_words && are_distinct(grid, 1) => {
            "the lines start with a number, which may be a rank or an id"
        }
        [.., _] if is_even && kinds.contains(&Kind::Labels) => {
            "one column has only a few values, as labels or tags have"
        }
        _ if grid.is_spaced && sample.share(ends_in_delimiter) >= NEARLY_ALL => "a delimiter stands before each number",
        _ => match annotations_before_counts(grid) {
            Some(why) => why,
            None => return Ok(()),
        },
    };
    let error = ambiguity_error(&as_asked().grid, why);
    let may_be_plain = layout.dialect.quoting != Quoting::Strict
        && !kinds.contains(&Kind::Sentences)
        && sample.share(ends_in_count) == 1.0;
    Err(if may_be_plain { error.or_else(counts_hint()) } else { error })
}

/// Fails if the lines look like the output of `uniq -c`. GNU's pads its counts to seven columns, and BSD's to four.
pub(super) fn refuse_uniq(sample: &Sample, grid: &Grid) -> Result<()> {
    let is_from_uniq = |line: &&[u8]| {
        let is_padded_to = |width| line.get(width) == Some(&b' ') && is_integer(line[..width].trim_ascii_start());
        line.starts_with(b" ") && [4, 7].into_iter().any(is_padded_to)
    };
    if sample.lines.len() < MIN_ROWS || !sample.lines.iter().all(is_from_uniq) {
        return Ok(());
    }
    let error =
        ambiguity_error(grid, "the lines start with a number that is aligned as uniq -c does it").without_help();
    Err(error.help(message!["if each line is a count and then its n-gram, pass ", option_with("count-column", 1)]))
}

/// Whether the counts seem to have spaces as thousands separators: several rows end in more than one number, and always
/// in groups of three digits.
fn has_spaces_in_counts(grid: &Grid) -> bool {
    let numbers_at_end = |row: &Vec<String>| row.iter().rev().take_while(|field| is_integer(field.as_bytes())).count();
    let ends = grid.rows.iter().map(|row| &row[row.len() - numbers_at_end(row).min(row.len() - 1)..]);
    let several: Vec<String> = ends.filter(|numbers| numbers.len() > 1).map(|numbers| numbers.join(" ")).collect();
    several.len() >= MIN_ROWS && several.iter().all(|number| looks_grouped(number.as_bytes()))
}

/// Whether the given number of leading cells, taken together, differ in nearly every sampled row, unlike the first
/// words of sorted n-grams.
fn are_distinct(grid: &Grid, columns: usize) -> bool {
    grid.rows.len() >= MIN_ROWS && grid.distinct_prefix_share(columns) >= NEARLY_ALL
}

/// Fails if the rows do not look like n-grams with counts, and warns if the counts may be ids or labels.
fn check_rows(sample: &Sample, grid: &Grid) -> Result<()> {
    let pairs = sample.lines.iter().filter(|line| !line.starts_with(b"# ")).filter_map(|line| split_count(line));
    let (grams, counts): (Vec<&str>, Vec<&str>) =
        pairs.filter_map(|(gram, count)| str::from_utf8(gram).ok().zip(str::from_utf8(count).ok())).unzip();
    let are_ids = share(&grams, |gram| Fields::new(gram.as_bytes()).all(is_integer)) >= NEARLY_ALL;
    let is_tabbed = !grid.is_spaced;
    let only_preview = |why: &str| ambiguity_error(grid, why).without_help();

    let is_list_of_phrases = is_tabbed && decrease_like_counts(&counts) && !are_too_long(&grams);
    if (are_sentences(&grams) && !is_list_of_phrases) || (are_ids && !is_tabbed && are_too_long(&grams)) {
        return Err(match (is_tabbed, are_ids) {
            (true, _) => ambiguity_error(
                grid,
                "the text before each number is too long for n-grams, so the numbers may be labels",
            ),
            (false, true) => {
                only_preview("the lines are long rows of numbers, which may be token ids or n-grams of ids")
                    .help(sentences_hint())
                    .or_else(counts_hint())
            }
            (false, false) => only_preview("the lines end in a number, but are too long for n-grams")
                .help(sentences_hint())
                .or_else(counts_hint()),
        });
    }
    refuse_tuples(&grams)?;
    if is_sequential(&counts) {
        if counts[0] == "0" {
            return Err(
                only_preview("the numbers run from 0 upwards, as the ids of a word list do").help(counts_hint())
            );
        }
        sample.progress.warn(&format!("{}: the counts rise by one from line to line, as ids do", sample.source.name));
    } else if counts.len() >= MIN_ROWS && counts.contains(&"0") && counts.iter().all(|count| ["0", "1"].contains(count))
    {
        sample.progress.warn(&format!("{}: the counts are all 0 or 1, as labels are", sample.source.name));
    }
    Ok(())
}

/// Whether the numbers in a table column decrease like the top of a frequency list, in steps larger than one. Sorted
/// labels and ids decrease by one.
fn decrease_like_counts(counts: &[&str]) -> bool {
    const MIN_STEEP_STEPS: usize = 5;
    let Ok(numbers) = counts.iter().map(|count| count.parse()).collect::<Result<Vec<u64>, _>>() else { return false };
    numbers.is_sorted_by(|a, b| a >= b)
        && numbers.windows(2).filter(|pair| pair[0] - pair[1] > 1).count() >= MIN_STEEP_STEPS
}

fn are_too_long(grams: &[&str]) -> bool {
    share(grams, |gram| Fields::new(gram.as_bytes()).count() > MAX_ORDER) >= HALF
}

impl Parser for Counts {
    fn name(&self) -> &'static str {
        if self.promised_rows.is_some() { "counts after a row count" } else { "counts" }
    }

    fn content(&self) -> Content {
        Content::Counts
    }

    fn declared_rows(&self) -> Option<u64> {
        self.promised_rows
    }

    fn cutter(&self) -> Box<dyn Cutter + '_> {
        Box::new(LineCutter::after(self.lines_above))
    }

    fn parse(&self, Record { line, .. }: Record, _: &Reading, rows: &mut Rows) -> Result<()> {
        let text = line.text();
        let mut fields = line.fields();
        let Some(mut last) = fields.next_range() else { return Ok(()) };
        while let Some(next) = fields.next_range() {
            // In `the⇥1 234` the count is grouped, and `1` is no word.
            let follows_tab = last.start > 0 && text[last.start - 1] == b'\t';
            if follows_tab && text[last.start].is_ascii_digit() && !text[last.start..].trim_ascii_end().contains(&b'\t')
            {
                last.end = text.trim_ascii_end().len();
                break;
            }
            rows.push_field(line, last)?;
            last = next;
        }
        rows.finish_count(self.thousands.count(&text[last])?)
    }
}
