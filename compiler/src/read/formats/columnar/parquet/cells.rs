//! The cells of one Parquet column as text, a row at a time.
//!
//! The library's column reader lends strings from the page that they are in. So memory holds one page and the
//! dictionary, however long the documents are, where a batch of Arrow would hold copies of a thousand.

use parquet::basic::ConvertedType;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::DataType;
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::RowGroupReader;
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor};

use super::bounded::BoundedPages;
use crate::read::lists::CellWriter;
use crate::read::numbers::{float_text, write_decimal};

/// How to interpret a Parquet column's stored values: as they are, as unsigned integers, or as decimals.
#[derive(Clone, Copy)]
enum ValueKind {
    Plain,
    Unsigned,
    /// A fixed-point number, stored as an integer, with this many digits after the point.
    Decimal(u32),
}

pub(super) trait Cells {
    /// Writes a Parquet column's value in the next row as text, or the items of its lists. A null writes nothing.
    fn write_next(&mut self, out: &mut CellWriter) -> Result<()>;
}

/// Whether a column holds what can be a word or a count. Times and binary floats of 16 bits are neither.
pub(super) fn is_readable(column: &ColumnDescriptor) -> bool {
    use parquet::basic::{LogicalType, Type};
    let is_time = matches!(column.logical_type_ref(), Some(LogicalType::Timestamp { .. } | LogicalType::Time { .. }))
        || matches!(
            column.converted_type(),
            ConvertedType::DATE | ConvertedType::TIMESTAMP_MILLIS | ConvertedType::TIMESTAMP_MICROS
        );
    let is_opaque = matches!(column.logical_type_ref(), Some(LogicalType::Float16 | LogicalType::Uuid));
    !is_time && !is_opaque && column.physical_type() != Type::INT96
}

/// Opens a reader that writes the cells of one leaf column of a Parquet row group as text. It decodes the given number
/// of rows ahead, which keep their pages in memory.
pub(super) fn open(group: &dyn RowGroupReader, leaf: usize, rows_at_once: usize) -> Result<Box<dyn Cells>> {
    let column = group.metadata().column(leaf).column_descr_ptr();
    let pages = Box::new(BoundedPages(group.get_column_page_reader(leaf)?));
    let meaning = match column.converted_type() {
        ConvertedType::DECIMAL => ValueKind::Decimal(column.type_scale().unsigned_abs()),
        ConvertedType::UINT_8 | ConvertedType::UINT_16 | ConvertedType::UINT_32 | ConvertedType::UINT_64 => {
            ValueKind::Unsigned
        }
        _ => ValueKind::Plain,
    };
    let levels = Levels::new(column.clone(), rows_at_once);
    Ok(match get_column_reader(column, pages) {
        ColumnReader::ByteArrayColumnReader(reader) => {
            levels.with(reader, move |value, out| bytes(value.data(), meaning, out))
        }
        ColumnReader::FixedLenByteArrayColumnReader(reader) => {
            levels.with(reader, move |value, out| bytes(value.data(), meaning, out))
        }
        ColumnReader::Int32ColumnReader(reader) => levels.with(reader, move |&value, out| match meaning {
            ValueKind::Unsigned => integer(value.cast_unsigned().into(), meaning, out),
            _ => integer(value.into(), meaning, out),
        }),
        ColumnReader::Int64ColumnReader(reader) => levels.with(reader, move |&value, out| match meaning {
            ValueKind::Unsigned => integer(value.cast_unsigned().into(), meaning, out),
            _ => integer(value.into(), meaning, out),
        }),
        ColumnReader::FloatColumnReader(reader) => {
            levels.with(reader, |&value, out| out.extend(float_text(value.into()).bytes()))
        }
        ColumnReader::DoubleColumnReader(reader) => {
            levels.with(reader, |&value, out| out.extend(float_text(value).bytes()))
        }
        ColumnReader::BoolColumnReader(reader) => {
            levels.with(reader, |value, out| out.extend(value.to_string().bytes()))
        }
        ColumnReader::Int96ColumnReader(_) => return Err(ParquetError::General("a column of times is no text".into())),
    })
}

/// Writes a Parquet byte array as text. Unless it is a decimal it is copied unchanged, so that the parser can report
/// invalid UTF-8.
fn bytes(value: &[u8], meaning: ValueKind, out: &mut Vec<u8>) {
    if !matches!(meaning, ValueKind::Decimal(_)) {
        return out.extend_from_slice(value);
    }
    // Big-endian, in two's complement.
    let sign = if value.first().is_some_and(|first| first >> 7 == 1) { -1 } else { 0 };
    let number = value.iter().try_fold(sign, |number: i128, &byte| Some(number.checked_mul(256)? | i128::from(byte)));
    match number {
        Some(number) => integer(number, meaning, out),
        None => out.extend_from_slice(b"(a decimal beyond 128 bits)"),
    }
}

fn integer(value: i128, meaning: ValueKind, out: &mut Vec<u8>) {
    let scale = if let ValueKind::Decimal(scale) = meaning { scale } else { 0 };
    write_decimal(value, scale, out);
}

/// Parquet's definition and repetition levels for a batch, which assign its values to rows.
struct Levels {
    column: ColumnDescPtr,
    rows_at_once: usize,
    /// The Parquet definition level of each value or null in the batch: how much of its path is not null. Empty if no
    /// part can be null.
    definitions: Vec<i16>,
    /// The Parquet repetition level of each value or null in the batch, which is 0 where a row starts. Empty for a
    /// column that is not in a list.
    repetitions: Vec<i16>,
    slots: usize,
    next_slot: usize,
}

impl Levels {
    fn new(column: ColumnDescPtr, rows_at_once: usize) -> Self {
        Self { column, rows_at_once, definitions: Vec::new(), repetitions: Vec::new(), slots: 0, next_slot: 0 }
    }

    fn with<T: DataType>(
        self,
        reader: ColumnReaderImpl<T>,
        render: impl Fn(&T::T, &mut Vec<u8>) + 'static,
    ) -> Box<dyn Cells> {
        Box::new(Column { levels: self, reader, render, values: Vec::new(), next_value: 0 })
    }
}

struct Column<T: DataType, F> {
    levels: Levels,
    reader: ColumnReaderImpl<T>,
    render: F,
    values: Vec<T::T>,
    next_value: usize,
}

impl<T: DataType, F> Column<T, F> {
    fn read_batch(&mut self) -> Result<()> {
        let Levels { rows_at_once, definitions, repetitions, slots, next_slot, .. } = &mut self.levels;
        definitions.clear();
        repetitions.clear();
        self.values.clear();
        (_, _, *slots) =
            self.reader.read_records(*rows_at_once, Some(definitions), Some(repetitions), &mut self.values)?;
        *next_slot = 0;
        self.next_value = 0;
        if *slots == 0 { Err(ParquetError::EOF("a column has fewer rows than its group".into())) } else { Ok(()) }
    }
}

impl<T: DataType, F: Fn(&T::T, &mut Vec<u8>)> Cells for Column<T, F> {
    fn write_next(&mut self, out: &mut CellWriter) -> Result<()> {
        if self.levels.next_slot == self.levels.slots {
            self.read_batch()?;
        }
        let levels = &mut self.levels;
        loop {
            let has_value =
                levels.definitions.get(levels.next_slot).is_none_or(|&level| level == levels.column.max_def_level());
            if has_value {
                (self.render)(&self.values[self.next_value], out.next_value());
                self.next_value += 1;
            }
            levels.next_slot += 1;
            match levels.repetitions.get(levels.next_slot) {
                None | Some(0) => return Ok(()),
                Some(&level) if level < levels.column.max_rep_level() => out.begin_list(),
                Some(_) => {}
            }
        }
    }
}
