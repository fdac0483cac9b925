//! CSV, TSV, sheets and columns between spaces, with either counts or documents in them.

use std::borrow::Cow;

use super::foreign::sentences_hint;
use crate::error::{Error, Result, excerpt};
use crate::message::{message, option, option_with};
use crate::options::{Column, Format, Reading};
use crate::read::chunks::ChunkSender;
use crate::read::cutting::{Block, Cutter, LineCutter, cut_stream};
use crate::read::lines::BYTE_ORDER_MARK;
use crate::read::numbers::is_integer;
use crate::read::parser::{Content, Parser, Recognised, Record};
use crate::read::rows::Rows;
use crate::read::sample::{HALF, Sample};
use crate::read::sentences::push_document;
use crate::read::sources::{Form, Source};
use crate::read::tabular::{
    CountColumns, Dialect, Grid, Kind, Layout, Quoting, Selection, Separator, ambiguity_error, counts_header, select,
};

const TEXT_NAMES: [&str; 1] = ["text"];
/// The size limit of a quoted CSV cell. A quote still open after this many bytes is treated as unclosed, and its row as
/// a bad line.
const MAX_CELL_BYTES: usize = 64 << 20;

#[derive(Debug)]
pub(super) struct Table {
    dialect: Dialect,
    lines_above: usize,
    /// The table's header line, kept so that its repeats in concatenated files can be skipped.
    header: Option<Vec<u8>>,
    /// The fewest cells that a row of the input table must have. A shorter row is a bad line.
    min_width: usize,
    /// The most cells that a row of the input table may have, not counting blank ones at its end.
    max_width: usize,
    /// Whether the table is a spreadsheet. A sheet's empty row is a record, whereas a file's empty line is not.
    is_sheet: bool,
    selection: Selection,
    description: String,
}

/// Returns a parser if the sampled file is a table whose text or count columns are identified by its header or by
/// command-line flags.
pub(super) fn recognise(sample: &Sample) -> Recognised {
    let Reading { format, columns, .. } = sample.reading;
    let layout = match format {
        Format::Arpa | Format::Books => None,
        _ if columns.is_given() => layout_for_flags(sample),
        Format::Text if sample.source.form != Form::Sheet => None,
        _ => Layout::with_header(sample, has_known_names),
    };
    let Some(layout) = layout else { return Ok(None) };
    let selection = select(&layout.grid, sample.reading, &TEXT_NAMES)?;
    warn_of_truncated_grams(sample, &layout.grid, &selection);
    Ok(Some(Box::new(Table::new(sample, layout, selection))))
}

fn has_known_names(names: &[String]) -> bool {
    !counts_header(names).is_none() || names.iter().any(|name| name.trim().eq_ignore_ascii_case(TEXT_NAMES[0]))
}

/// Detects a table's delimiter and header when the user has chosen columns by flags. `None` if the flags name columns
/// and the file has none: it may be plain text among tables.
fn layout_for_flags(sample: &Sample) -> Option<Layout> {
    let wanted: Vec<&String> = sample.reading.columns.all().filter_map(Column::name).collect();
    let has_wanted = |names: &[String]| {
        wanted.iter().all(|wanted| names.iter().any(|name| name.trim().to_lowercase() == wanted.to_lowercase()))
    };
    let headed = match wanted[..] {
        [] => Layout::with_header(sample, has_known_names),
        _ => Layout::with_header(sample, has_wanted),
    };
    let layout = headed.or_else(|| Layout::delimited(sample)).or_else(|| Layout::single_column(sample));
    layout.or_else(|| wanted.is_empty().then(|| Layout::spaced(sample)))
}

/// Warns if the column after the selected n-gram also holds words. In a table separated by white space each column is
/// one word, which a user may not expect.
fn warn_of_truncated_grams(sample: &Sample, grid: &Grid, selection: &Selection) {
    let Selection::Counts(CountColumns { words, count, .. }) = selection else { return };
    let Some(next) = words.iter().max().map(|last| last + 1).filter(|next| grid.is_spaced && next != count) else {
        return;
    };
    let is_word = grid.kinds().get(next).map_or(!grid.column(next).is_empty(), |kind| *kind == Kind::Words);
    if is_word {
        let name = &sample.source.name;
        let problem = format!("{name}: column {} holds words too, and ", next + 1);
        sample.progress.warn_with_options(&message![problem, option("gram-column"), " leaves it out"]);
    }
}

/// Warns if cells have backslash escapes, as databases and mrjob write them. They are not decoded, since other tables
/// use backslashes as plain characters.
fn warn_of_escapes(sample: &Sample, cells: &[&str]) {
    let is_code = |after: &str| after.get(..4).is_some_and(|code| code.bytes().all(|byte| byte.is_ascii_hexdigit()));
    let has_escape = |cell: &str| cell == "\\N" || cell.contains("\\n") || cell.split("\\u").skip(1).any(is_code);
    if let Some(cell) = cells.iter().find(|cell| has_escape(cell)) {
        let name = &sample.source.name;
        let cell = excerpt(cell.as_bytes());
        sample.progress.warn(&format!("{name}: escapes with a backslash are read as they stand, as in {cell}"));
    }
}

/// The last format detector for tables: returns a parser if the columns to read can be chosen, and otherwise fails with
/// the flags to pass. `None` if the file is not a table.
pub(super) fn refuse_unnamed(sample: &Sample) -> Recognised {
    let is_sheet = sample.source.form == Form::Sheet;
    if sample.reading.format == Format::Text && !is_sheet {
        return Ok(None);
    }
    if let Some(layout) = Layout::delimited(sample) {
        let grid = &layout.grid;
        if is_sheet && grid.width == 1 && grid.names.is_none() {
            return Ok(Some(Box::new(Table::new(sample, layout, Selection::Text(0)))));
        }
        let selection = select(grid, sample.reading, &TEXT_NAMES).map_err(|error| match grid.names {
            None if !is_sheet => error.or_else(sentences_hint()),
            _ => error,
        })?;
        return Ok(Some(Box::new(Table::new(sample, layout, selection))));
    }
    let is_quoted = |line: &[u8]| line.len() > 1 && line.starts_with(b"\"") && line.ends_with(b"\"");
    let is_doubtful = |layout: &Layout| {
        layout.header.is_some() || (layout.dialect.quoting == Quoting::Strict && sample.share(is_quoted) > 0.0)
    };
    if let Some(layout) = Layout::single_column(sample).filter(is_doubtful) {
        let error =
            ambiguity_error(&layout.grid, "this is a table with one column, which is not named text").without_help();
        return Err(error
            .help(message!["if that column holds text, pass ", option_with("text-column", 1)])
            .or_else(sentences_hint()));
    }
    let ends_in_number = |line: &[u8]| {
        let mut cells = line.rsplit(|byte| b",;|".contains(byte));
        cells.next().is_some_and(is_integer) && cells.next().is_some()
    };
    if sample.lines.len() > 1 && sample.share(ends_in_number) > HALF {
        let error = ambiguity_error(
            &Layout::new(sample, Separator::Byte(b','), None).grid,
            "this looks like CSV, but has no header and uneven rows",
        );
        return Err(error
            .without_help()
            .help("add a first line that names the columns, such as gram,count")
            .or_else(sentences_hint()));
    }
    Ok(None)
}

impl Table {
    fn new(sample: &Sample, layout: Layout, selection: Selection) -> Self {
        let Layout { mut dialect, lines_above, header, grid } = layout;
        let is_sheet = sample.source.form == Form::Sheet;
        let mut used = selection.columns(grid.width);
        warn_of_escapes(sample, &grid.column(used[0]));
        let needed = used.iter().max().map_or(0, |last| last + 1);
        let (min_width, max_width) = match &selection {
            _ if is_sheet => (0, usize::MAX),
            Selection::Counts(counts) if grid.is_spaced && counts.words.is_empty() => (counts.count + 1, usize::MAX),
            Selection::Counts(_) if grid.is_spaced && header.is_none() => (needed, usize::MAX),
            Selection::Text(_) if grid.is_spaced => (0, usize::MAX),
            // A row that is short may be the rest of a document whose line break had no quotes.
            Selection::Text(_) => (needed.max(grid.width), grid.width),
            Selection::Counts(_) => (needed, grid.width.max(needed)),
        };
        match selection {
            // Database exports write a lone `"` as it is, which would swallow the rows after it.
            Selection::Counts(_) if dialect.quoting == Quoting::Strict && !is_sheet => dialect.quoting = Quoting::Loose,
            Selection::Text(first) if grid.is_spaced => {
                dialect.quoting = Quoting::Literal;
                used.extend(first + 1..grid.width);
            }
            _ => {}
        }
        Self {
            dialect,
            lines_above,
            header,
            min_width,
            max_width,
            is_sheet,
            description: grid.describe(&used),
            selection,
        }
    }

    /// Creates the parser for a table whose last column is the count, and whose other columns are the n-gram.
    pub(super) fn from_plain_counts(sample: &Sample, layout: Layout) -> Self {
        let grid = &layout.grid;
        let count = grid.width.saturating_sub(1);
        let words = (0..count).filter(|&column| !grid.column(column).is_empty()).collect();
        let selection = Selection::Counts(CountColumns::new(grid, words, count));
        Self::new(sample, layout, selection)
    }

    /// Splits a table row into cells, and fails if it has too few or too many. `None` for a blank row or a repeated
    /// header.
    fn cells<'a>(&self, row: &'a [u8]) -> Result<Option<Vec<Cow<'a, [u8]>>>> {
        let cells = self.dialect.split(row)?;
        let is_blank = |cell: &Cow<[u8]>| cell.trim_ascii().is_empty();
        if cells.iter().all(is_blank) || self.repeats_header(row) {
            return Ok(None);
        }
        if cells.len() < self.min_width || !cells.iter().skip(self.max_width).all(is_blank) {
            let expected = if self.max_width == usize::MAX { self.min_width } else { self.max_width };
            return Err(Error::input(format!(
                "expected {expected} columns, found {} in {}",
                cells.len(),
                excerpt(row)
            )));
        }
        Ok(Some(cells))
    }

    /// Whether `row` is a copy of the table's header line. Never true with one column, where the header's word may also
    /// be a sentence.
    fn repeats_header(&self, row: &[u8]) -> bool {
        self.max_width > 1 && self.header.as_deref() == Some(row.trim_ascii_end())
    }
}

impl Parser for Table {
    fn name(&self) -> &'static str {
        match self.selection {
            Selection::Text(_) => "text in a table",
            Selection::Counts(_) if self.header.is_some() => "counts in a table with a header",
            Selection::Counts(_) => "counts in a table",
        }
    }

    fn columns(&self) -> Option<&str> {
        Some(&self.description)
    }

    fn content(&self) -> Content {
        self.selection.content()
    }

    fn cutter(&self) -> Box<dyn Cutter + '_> {
        let header = LineCutter::after(self.lines_above);
        match self.dialect.quoting {
            Quoting::Strict => Box::new(RowCutter { dialect: self.dialect, header }),
            Quoting::Literal | Quoting::Loose => Box::new(header),
        }
    }

    fn parse(&self, record: Record, reading: &Reading, rows: &mut Rows) -> Result<()> {
        let Selection::Counts(columns) = &self.selection else {
            return self.document(record)?.map_or(Ok(()), |text| push_document(&text, reading, rows));
        };
        self.cells(record.line.text())?.map_or(Ok(()), |cells| columns.push(&cells, rows))
    }

    fn document<'a>(&self, record: Record<'a>) -> Result<Option<Cow<'a, [u8]>>> {
        let row = record.line.text();
        let Selection::Text(column) = self.selection else { return Ok(None) };
        let is_empty_line =
            matches!(row, b"" | b"\r") || (self.max_width > 1 && row.trim_ascii().is_empty() && !row.contains(&b'\t'));
        if (is_empty_line && !self.is_sheet) || self.repeats_header(row) {
            return Ok(None);
        }
        let cells = self.cells(row)?.unwrap_or_default();
        Ok(Some(match self.dialect.separator {
            Separator::Blanks => cells.get(column..).unwrap_or_default().join(&b' ').into(),
            Separator::Byte(_) => cells.into_iter().nth(column).unwrap_or_default(),
        }))
    }
}

/// Splits a CSV file into one record per row, where a quoted cell may span several lines.
struct RowCutter {
    dialect: Dialect,
    header: LineCutter,
}

impl RowCutter {
    fn cut_block(&mut self, block: &mut Block) -> usize {
        let text = block.text;
        let mut start = self.header.skip_header(block.whole_lines());
        while start < text.len() && self.header.is_past_header() {
            let rest = text[start..].strip_prefix(BYTE_ORDER_MARK).unwrap_or(&text[start..]);
            let first = text.len() - rest.len();
            // Up to the next quote, each line is a row.
            let unquoted = &rest[..memchr::memchr(b'"', rest).unwrap_or(rest.len())];
            if let Some(last_break) = memchr::memrchr(b'\n', unquoted) {
                start = first + last_break + 1;
                block.add_lines(first..start, 0);
                continue;
            }
            let len = match self.dialect.row_len(rest, block.is_last) {
                None if rest.len() > MAX_CELL_BYTES => memchr::memchr(b'\n', rest),
                len => len,
            };
            let Some(len) = len else { break };
            block.add_record(first..first + len);
            start = text.len().min(first + len + 1);
        }
        start
    }
}

impl Cutter for RowCutter {
    fn cut(&mut self, source: &Source, out: &mut ChunkSender) -> Result<()> {
        cut_stream(source, out, |block| Ok(self.cut_block(block)))
    }
}
