//! Exports counts as one Parquet file.

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use arrow_array::builder::{ArrayBuilder, StringBuilder, UInt8Builder, UInt64Builder};
use arrow_array::{ArrayRef, RecordBatch};
use gramstore_schemas::tables;
use gramstore_segments::counts::{Counts, InspectCounts};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;

use super::files::{Exported, write_file};

const BATCH_ROWS: usize = 1 << 16;
/// The bytes of n-gram text at which a batch of rows is flushed to the Parquet file, far below the 2 GiB limit of an
/// Arrow string column.
const BATCH_BYTES: usize = 1 << 26;

#[derive(Default)]
struct Columns {
    orders: UInt8Builder,
    grams: StringBuilder,
    counts: UInt64Builder,
}

impl Columns {
    fn is_full(&self) -> bool {
        self.orders.len() >= BATCH_ROWS || self.grams.values_slice().len() >= BATCH_BYTES
    }

    fn take_batch(&mut self) -> io::Result<RecordBatch> {
        let arrays: Vec<ArrayRef> =
            vec![Arc::new(self.orders.finish()), Arc::new(self.grams.finish()), Arc::new(self.counts.finish())];
        RecordBatch::try_new(tables::exported_counts(), arrays).map_err(io::Error::other)
    }
}

/// Writes the counts as a Parquet file with the columns `n`, `gram` and `count`.
pub fn parquet(counts: &Counts, path: &Path) -> Exported {
    let words = counts.words()?;
    Ok(write_file(path, |out| write_counts(counts, &words, out)))
}

fn write_counts(counts: &Counts, words: &[&str], out: &mut (dyn Write + Send)) -> io::Result<()> {
    let properties = WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::default())).build();
    let mut writer = ArrowWriter::try_new(out, tables::exported_counts(), Some(properties))?;
    let mut columns = Columns::default();
    let mut gram = String::new();
    for order in 1..=counts.order() {
        let listed = counts.for_each_ngram(order, None, |ids, count| {
            gram.clear();
            gram.extend(ids.iter().flat_map(|&id| [" ", words[id as usize]]).skip(1));
            columns.orders.append_value(order as u8);
            columns.grams.append_value(&gram);
            columns.counts.append_value(count);
            if columns.is_full() {
                writer.write(&columns.take_batch()?)?;
            }
            Ok(())
        });
        listed.map_err(io::Error::other)??;
    }
    writer.write(&columns.take_batch()?)?;
    writer.close()?;
    Ok(())
}
