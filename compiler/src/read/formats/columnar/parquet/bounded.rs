//! Checks the sizes that a Parquet file declares against its real size.
//!
//! With a plain `File` the Parquet library allocates whatever length a header names, and skips the billions of
//! items that a damaged list claims without noticing that the file has ended.

use std::io::{self, BufReader, ErrorKind, Read};

use bytes::Bytes;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{ChunkReader, Length};

use crate::read::sources::{Extent, ExtentReader};

pub(super) struct BoundedFile(pub(super) Extent);

/// A reader for Parquet page headers that fails at the end of the file. No valid header reaches the end, since the
/// footer follows it.
pub(super) struct HeaderReader(BufReader<ExtentReader>);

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
        Ok(HeaderReader(BufReader::new(self.0.part(start, self.len().saturating_sub(start))?.reader())))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        let part = self.0.part(start, length as u64)?;
        let mut bytes = vec![0; length];
        part.reader().read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}

/// A Parquet page reader that refuses a dictionary page with more declared values than it has bits, since the library
/// would allocate them.
pub(super) struct BoundedPages(pub(super) Box<dyn PageReader>);

impl PageReader for BoundedPages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        match self.0.get_next_page()? {
            Some(Page::DictionaryPage { buf, num_values, .. }) if num_values as usize > 8 * buf.len() => {
                Err(ParquetError::General(format!("a dictionary of {} bytes claims {num_values} values", buf.len())))
            }
            page => Ok(page),
        }
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.0.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.0.skip_next_page()
    }

    fn at_record_boundary(&mut self) -> Result<bool> {
        self.0.at_record_boundary()
    }
}

impl Iterator for BoundedPages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        self.get_next_page().transpose()
    }
}
