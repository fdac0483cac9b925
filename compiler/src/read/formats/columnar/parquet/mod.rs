//! Decodes the rows of a Parquet file.

mod bounded;
mod cells;

use parquet::basic::Type;
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use self::bounded::BoundedFile;
use self::cells::Cells;
use super::file::{self, ColumnInfo, ColumnarFile, Row, RowVisitor, catching_panics};
use crate::error::{Error, Result};
use crate::read::lists::CellWriter;
use crate::read::sources::Extent;

const FORMAT: &str = "Parquet";
/// The names that Parquet writers give to the schema levels that wrap a list's items. Column names omit them.
const LIST_LEVELS: [&str; 6] = ["list", "element", "item", "bag", "array", "array_element"];

pub(super) struct ParquetFile {
    reader: SerializedFileReader<BoundedFile>,
    columns: Vec<ColumnInfo>,
}

fn damaged(error: ParquetError) -> Error {
    file::damaged(FORMAT, error)
}

fn column_info(column: &ColumnDescriptor) -> ColumnInfo {
    let is_list = column.max_rep_level() > 0;
    let is_list_level = |level: usize, part: &str| level > 0 && is_list && LIST_LEVELS.contains(&part);
    let parts = column.path().parts().iter().enumerate().filter(|(level, part)| !is_list_level(*level, part));
    ColumnInfo {
        name: parts.map(|(_, part)| part.as_str()).collect::<Vec<_>>().join("."),
        is_readable: cells::is_readable(column),
        is_string: column.physical_type() == Type::BYTE_ARRAY,
        is_list,
    }
}

impl ParquetFile {
    pub(super) fn open(extent: &Extent) -> Result<Self> {
        let reader =
            catching_panics(FORMAT, || SerializedFileReader::new(BoundedFile(extent.clone())).map_err(damaged))?;
        let columns = reader.metadata().file_metadata().schema_descr().columns();
        Ok(Self { columns: columns.iter().map(|column| column_info(column)).collect(), reader })
    }
}

impl Row for Vec<Box<dyn Cells>> {
    fn write_cell(&mut self, index: usize, out: &mut CellWriter) -> Result<()> {
        self[index].write_next(out).map_err(damaged)
    }
}

impl ColumnarFile for ParquetFile {
    fn columns(&self) -> &[ColumnInfo] {
        &self.columns
    }

    fn for_each_row(&self, columns: &[usize], rows_at_once: usize, visit: &mut RowVisitor) -> Result<()> {
        catching_panics(FORMAT, || {
            for index in 0..self.reader.num_row_groups() {
                let group = self.reader.get_row_group(index).map_err(damaged)?;
                let open = |&column: &usize| cells::open(&*group, column, rows_at_once).map_err(damaged);
                let mut row = columns.iter().map(open).collect::<Result<Vec<_>>>()?;
                for _ in 0..group.metadata().num_rows() {
                    let wants_more = visit(&mut row)?;
                    if !wants_more {
                        return Ok(());
                    }
                }
            }
            Ok(())
        })
    }
}
