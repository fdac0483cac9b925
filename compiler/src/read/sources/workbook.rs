//! Reads Excel workbooks (xlsx). Each sheet is converted to tab-separated cells, and then read like any other table.

use std::io::{BufReader, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};

use super::extent::{Extent, ExtentReader, Spool};
use super::source::{Form, Source};
use super::stored::Stored;
use crate::error::{Error, Result, grouped, printable};
use crate::progress::Progress;
use crate::read::numbers::float_text;

/// The name of the member whose presence shows that a zip archive is an xlsx workbook.
pub(super) const INDEX: &str = "xl/workbook.xml";
/// The maximum number of rows in an Excel sheet.
const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: u32 = 1 << 14;

/// The maximum ratio of the sheets' total text to the workbook's size, not counting the fixed number of bytes
/// `EXPANSION_ALLOWANCE`. A limit is needed because any number of cells may refer to one long string. Deflate alone
/// reaches about this ratio, and real workbooks stay below 100.
const MAX_EXPANSION: u64 = 1000;
const EXPANSION_ALLOWANCE: u64 = 64 << 20;

type Workbook = Xlsx<BufReader<ExtentReader>>;

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::input(format!("the xlsx workbook is damaged ({})", printable(&error.to_string())))
}

/// Converts each visible, non-empty sheet of an xlsx workbook to tab-separated text, and returns each as an input.
pub(super) fn sheets(source: &Source, extent: &Extent, spool: &Spool, progress: &dyn Progress) -> Result<Vec<Source>> {
    let mut workbook = catch_panic(|| Workbook::new(BufReader::new(extent.reader())).map_err(damaged))?;
    let mut sheets = Vec::new();
    let mut bytes_left = extent.len().saturating_mul(MAX_EXPANSION).saturating_add(EXPANSION_ALLOWANCE);
    for sheet in workbook.sheets_metadata().to_vec().into_iter().filter(|sheet| sheet.typ == SheetType::WorkSheet) {
        if sheet.visible != SheetVisible::Visible {
            progress.warn(&format!("skipped {}/{}: the sheet is hidden", source.name, printable(&sheet.name)));
            continue;
        }
        let mut formulas = Formulas::default();
        let cells = spool
            .append(|out| catch_panic(|| write_sheet(&mut workbook, &sheet.name, bytes_left, &mut formulas, out)))?;
        bytes_left -= cells.len();
        if let Some(problem) = formulas.problem() {
            let remedy = "open the workbook in a spreadsheet program, recalculate it and save it";
            progress.warn(&format!("{}/{}: {problem}; {remedy}", source.name, printable(&sheet.name)));
        }
        if cells.len() > 0 {
            let mut member = source.member(&sheet.name, Stored::Extent(cells), 0);
            member.form = Form::Sheet;
            member.encoding = None;
            sheets.push(member);
        }
    }
    if sheets.len() > 1 {
        progress.warn(&format!("{}: all {} sheets are read, and their n-grams add up", source.name, sheets.len()));
    }
    Ok(sheets)
}

/// Runs a closure that reads a workbook, and turns a panic of the xlsx library on a damaged file into an input error.
fn catch_panic<T>(read: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| Err(damaged("its cells cannot be read")))
}

/// Counts a sheet's formulas, to warn if they seem never to have been calculated. Libraries that write workbooks do not
/// calculate them, and save no value or 0.
#[derive(Default)]
struct Formulas {
    total: u64,
    zeros: u64,
    without_value: u64,
    /// The sheet row, counted from 0, of the first formula that has no saved result.
    first_row: Option<u32>,
}

impl Formulas {
    fn add(&mut self, row: u32, value: &DataRef) {
        self.total += 1;
        self.zeros += u64::from(matches!(value, DataRef::Int(0) | DataRef::Float(0.0)));
        if *value == DataRef::Empty {
            self.without_value += 1;
            self.first_row.get_or_insert(row);
        }
    }

    fn problem(&self) -> Option<String> {
        let [total, without_value] = [self.total, self.without_value].map(grouped);
        match self.first_row {
            Some(row) => Some(format!(
                "{without_value} formula(s) have no saved value and are read as empty cells, the first in row {}",
                grouped(u64::from(row) + 1)
            )),
            None if self.total > 0 && self.zeros == self.total => {
                Some(format!("all {total} formula(s) have the saved value 0, so they may never have been calculated"))
            }
            None => None,
        }
    }
}

/// Writes an xlsx sheet as quoted, tab-separated text, and fails beyond the given limit in bytes. Rows and columns keep
/// their numbers, and a row ends with its last cell that has a value.
fn write_sheet(
    workbook: &mut Workbook,
    name: &str,
    max_bytes: u64,
    formulas: &mut Formulas,
    out: &mut dyn Write,
) -> Result<()> {
    let mut cells = workbook.worksheet_cells_reader(name).map_err(damaged)?;
    let mut last: Option<(u32, u32)> = None;
    let mut written = 0;
    while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
        let (row, column) = cell.pos;
        if cell.formula.is_some() {
            formulas.add(row, &cell.value);
        }
        let Some(text) = cell_text(&cell.value) else { continue };
        if last >= Some((row, column)) || row >= MAX_ROWS || column >= MAX_COLUMNS {
            return Err(damaged("its cells are out of order"));
        }
        let (last_row, last_column) = last.unwrap_or_default();
        let line_breaks = "\n".repeat((row - last_row) as usize);
        let tabs = "\t".repeat(if row == last_row { column - last_column } else { column } as usize);
        // Quoted text cannot be taken for the signature of another format.
        let text = format!("{line_breaks}{tabs}\"{}\"", text.replace('"', "\"\""));
        written += text.len() as u64;
        if written > max_bytes {
            let cause = format!("its cells expand to more than {MAX_EXPANSION} times the size of the workbook");
            return Err(Error::limit(cause).help("if they really repeat that much text, save them as CSV"));
        }
        out.write_all(text.as_bytes())?;
        last = Some((row, column));
    }
    Ok(())
}

/// Formats a date as `2024-05-31`, a time or a duration as `10:30` or `10:30:15`, and a date with a time as both.
fn date_time_text(value: &ExcelDateTime) -> String {
    const SECONDS_PER_DAY: u64 = 24 * 60 * 60;
    let clock = |seconds: u64| match [seconds / 3600, seconds / 60 % 60, seconds % 60] {
        [hours, minutes, 0] => format!("{hours:02}:{minutes:02}"),
        [hours, minutes, seconds] => format!("{hours:02}:{minutes:02}:{seconds:02}"),
    };
    let days = value.as_f64();
    let seconds = (days.abs() * SECONDS_PER_DAY as f64).round() as u64;
    if value.is_duration() || days < 1.0 {
        return format!("{}{}", if days < 0.0 { "-" } else { "" }, clock(seconds));
    }
    let (year, month, day, hours, minutes, seconds, _) = value.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    match u64::from(hours) * 3600 + u64::from(minutes) * 60 + u64::from(seconds) {
        0 => date,
        seconds => format!("{date} {}", clock(seconds)),
    }
}

fn cell_text(value: &DataRef) -> Option<String> {
    let text = match value {
        DataRef::Empty => return None,
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => float_text(*number),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::Bool(true) => "TRUE".to_owned(),
        DataRef::Bool(false) => "FALSE".to_owned(),
        DataRef::DateTime(value) => date_time_text(value),
        DataRef::Error(error) => error.to_string(),
    };
    Some(text).filter(|text| !text.is_empty())
}
