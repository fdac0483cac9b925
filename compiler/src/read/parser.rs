//! The interface that an input format implements to parse a source that it has recognised.

use std::borrow::Cow;
use std::fmt::Debug;

pub(crate) use super::chunks::Record;
use super::cutting::{Cutter, LineCutter};
use super::rows::Rows;
use super::sentences::push_document;
use crate::error::Result;
use crate::options::Reading;

/// What a source contains: a model's weights, n-gram counts, or text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Content {
    Weights,
    Counts,
    Text,
}

/// The result of testing a sample for one format: a parser, `None` for a different format, or an error that rejects the
/// source.
pub(crate) type Recognised = Result<Option<Box<dyn Parser>>>;

/// Parses the records of one input file in a detected format. Its `Debug` output must include everything that format
/// detection decided, because that output is part of the key under which the parsed data is cached.
pub(crate) trait Parser: Debug + Send + Sync {
    /// Returns the name of the input format, such as "ARPA model", as shown to the user and recorded in a published
    /// version of the store.
    fn name(&self) -> &'static str;

    fn content(&self) -> Content;

    /// Parses one input record, which is valid UTF-8, and adds its words or n-grams to the output buffer `rows`. An
    /// error marks the record as a bad line. A format that contains only documents keeps this default and implements
    /// `document`.
    fn parse(&self, record: Record, reading: &Reading, rows: &mut Rows) -> Result<()> {
        self.document(record)?.map_or(Ok(()), |text| push_document(&text, reading, rows))
    }

    /// Extracts the document text from an input record. Returns `None` if it holds no document, as a blank line does.
    fn document<'a>(&self, _: Record<'a>) -> Result<Option<Cow<'a, [u8]>>> {
        Ok(None)
    }

    /// Returns the cutter that splits the source into records. By default each line is a record.
    fn cutter(&self) -> Box<dyn Cutter + '_> {
        Box::new(LineCutter::after(0))
    }

    /// Describes the columns that are read, for messages. Returns `None` if the format has no columns to choose from.
    fn columns(&self) -> Option<&str> {
        None
    }

    /// Returns whether this input file continues the previous one, as the later parts of a split ARPA file do. Such
    /// files are split into records as one stream.
    fn is_continuation(&self) -> bool {
        false
    }

    /// Returns the number of n-gram rows that the input file declares on its first line, if it does.
    fn declared_rows(&self) -> Option<u64> {
        None
    }

    /// Whether a file detected as this format could instead be statistics about a data set, as a JSON object of numbers
    /// can.
    fn may_be_metadata(&self) -> bool {
        false
    }

    /// Whether this input format has counts by year, as Google Books does, so that `--years` can filter them.
    fn has_years(&self) -> bool {
        false
    }
}
