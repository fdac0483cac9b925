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

/// Parses the records of one source. Its `Debug` output must include everything that was decided from the sample,
/// because that output is part of the cache key of the staged shard.
pub(crate) trait Parser: Debug + Send + Sync {
    /// Returns the name of the format, as recorded in a version.
    fn name(&self) -> &'static str;

    fn content(&self) -> Content;

    /// Adds the rows of one record, which is valid UTF-8. An error marks the record as a bad line.
    ///
    /// A format that contains only documents keeps this default and implements [`Self::document`].
    fn parse(&self, record: Record, reading: &Reading, rows: &mut Rows) -> Result<()> {
        self.document(record)?.map_or(Ok(()), |text| push_document(&text, reading, rows))
    }

    /// Returns the text of a record, or `None` if it is not a real record, such as a blank line.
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

    /// Returns whether the source continues the previous one, and so shares its cutter.
    fn is_continuation(&self) -> bool {
        false
    }

    /// Returns the number of rows that the source declares, if it does.
    fn declared_rows(&self) -> Option<u64> {
        None
    }

    /// Whether a file that describes a data set would read as this format too.
    fn may_be_metadata(&self) -> bool {
        false
    }

    /// Whether `--years` applies.
    fn has_years(&self) -> bool {
        false
    }
}
