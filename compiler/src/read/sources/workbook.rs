//! Excel workbooks (xlsx). Each sheet is written out as cells between tabs, and is then read as any other table.

use std::io::{BufReader, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::extent::{Extent, ExtentReader, Spool};
use super::source::{Form, Source};
use super::stored::Stored;
use crate::error::{Error, Result, printable};
use crate::progress::Progress;
use crate::read::numbers::float_text;

/// The member that makes a zip archive a workbook.
pub(super) const INDEX: &str = "xl/workbook.xml";
/// Those of Excel.
const MOST_ROWS: u32 = 1 << 20;
const MOST_COLUMNS: u32 = 1 << 14;

type Workbook = Xlsx<BufReader<ExtentReader>>;

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::input(format!("the xlsx workbook is damaged ({})", printable(&error.to_string())))
}

/// A source for each sheet that is visible and has cells.
pub(super) fn sheets(source: &Source, extent: &Extent, spool: &Spool, progress: &dyn Progress) -> Result<Vec<Source>> {
    let mut workbook = guarded(|| Workbook::new(BufReader::new(extent.reader())).map_err(damaged))?;
    let mut sheets = Vec::new();
    for sheet in workbook.sheets_metadata().to_vec().into_iter().filter(|sheet| sheet.typ == SheetType::WorkSheet) {
        if sheet.visible != SheetVisible::Visible {
            progress.warn(&format!("skipped {}/{}: the sheet is hidden", source.name, printable(&sheet.name)));
            continue;
        }
        let cells = spool.append(|out| guarded(|| write_sheet(&mut workbook, &sheet.name, out)))?;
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

/// A panic of the library on a damaged file is bad input like any other.
fn guarded<T>(read: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| Err(damaged("its cells cannot be read")))
}

/// Rows and columns keep their numbers. A row ends with its last cell that has a value.
fn write_sheet(workbook: &mut Workbook, name: &str, out: &mut dyn Write) -> Result<()> {
    let mut cells = workbook.worksheet_cells_reader(name).map_err(damaged)?;
    let mut last: Option<(u32, u32)> = None;
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        let Some(text) = cell_text(cell.get_value()) else { continue };
        let (row, column) = cell.get_position();
        if last >= Some((row, column)) || row >= MOST_ROWS || column >= MOST_COLUMNS {
            return Err(damaged("its cells are out of order"));
        }
        let (last_row, last_column) = last.unwrap_or_default();
        let tabs = if row == last_row { column - last_column } else { column };
        write!(out, "{}{}", "\n".repeat((row - last_row) as usize), "\t".repeat(tabs as usize))?;
        // Quoted text cannot be taken for the signature of another format.
        write!(out, "\"{}\"", text.replace('"', "\"\""))?;
        last = Some((row, column));
    }
    Ok(())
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
        DataRef::DateTime(time) => {
            let (year, month, day, ..) = time.to_ymd_hms_milli();
            format!("{year:04}-{month:02}-{day:02}")
        }
        DataRef::Error(error) => error.to_string(),
    };
    Some(text).filter(|text| !text.is_empty())
}
