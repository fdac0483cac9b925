//! A Parquet file whose claimed sizes are held against its real one.
//!
//! With a plain `File` the Parquet library allocates whatever length a header names, and skips the billions of
//! items that a damaged list claims without noticing that the file has ended.

use std::fs::File;
use std::io::{self, BufReader, ErrorKind, Read};
use std::sync::Arc;

use bytes::Bytes;
use parquet::column::page::{Page, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;

pub(super) struct BoundedFile(pub(super) File);

/// Fails at the end of the file. No header reaches that, since the footer follows.
pub(super) struct HeaderReader(BufReader<File>);

impl Read for HeaderReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        match self.0.read(out)? {
            0 if !out.is_empty() => Err(ErrorKind::UnexpectedEof.into()),
            read => Ok(read),
        }
    }
}

impl Length for BoundedFile {
    fn len(&self) -> u64 {
        self.0.len()
    }
}

impl ChunkReader for BoundedFile {
    type T = HeaderReader;

    fn get_read(&self, start: u64) -> Result<HeaderReader> {
        self.0.get_read(start).map(HeaderReader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        if start.saturating_add(length as u64) > self.len() {
            return Err(ParquetError::EOF(format!("{length} bytes at {start} lie beyond the end of the file")));
        }
        self.0.get_bytes(start, length)
    }
}

/// Refuses a dictionary that claims more values than its page has bits, for which the library would make room.
pub(super) fn check_dictionary(file: &Arc<BoundedFile>, column: &ColumnChunkMetaData) -> Result<()> {
    match SerializedPageReader::new(Arc::clone(file), column, 0, None)?.get_next_page()? {
        Some(Page::DictionaryPage { buf, num_values, .. }) if num_values as usize > 8 * buf.len() => {
            Err(ParquetError::General(format!("a dictionary of {} bytes claims {num_values} values", buf.len())))
        }
        _ => Ok(()),
    }
}
