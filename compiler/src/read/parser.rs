//! What a format provides once it has recognised a source.

use std::borrow::Cow;
use std::fmt::Debug;

pub(crate) use super::chunks::Record;
use super::cutting::{Cutter, LineCutter};
use super::rows::Rows;
use super::sentences::push_document;
use crate::error::Result;
use crate::options::Reading;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Content {
    Weights,
    Counts,
    Text,
}

/// A format's answer to a sample: its parser, `None` for another format's source, or the reason to refuse it.
pub(crate) type Recognised = Result<Option<Box<dyn Parser>>>;

/// Its `Debug` form has all that was decided from the sample, and is part of the key by which a shard is reused.
pub(crate) trait Parser: Debug + Send + Sync {
    /// The format, as a version records it.
    fn name(&self) -> &'static str;

    fn content(&self) -> Content;

    /// Adds the rows of one record, which is valid UTF-8. An error makes it a bad line.
    ///
    /// A format that has only documents leaves this as it is, and gives [`Self::document`].
    fn parse(&self, record: Record, reading: &Reading, rows: &mut Rows) -> Result<()> {
        self.document(record)?.map_or(Ok(()), |text| push_document(&text, reading, rows))
    }

    /// The text that a record holds. `None` for what is no record after all, such as a blank line.
    fn document<'a>(&self, _: Record<'a>) -> Result<Option<Cow<'a, [u8]>>> {
        Ok(None)
    }

    /// Finds the records in a source. By default each line is one.
    fn cutter(&self) -> Box<dyn Cutter + '_> {
        Box::new(LineCutter::after(0))
    }

    /// Which columns are read, for the user. `None` for a format that has none to choose from.
    fn columns(&self) -> Option<&str> {
        None
    }

    /// Whether the source goes on from the one before it, and so through that one's cutter.
    fn is_continuation(&self) -> bool {
        false
    }

    /// The number of rows that the source says it has.
    fn promised_rows(&self) -> Option<u64> {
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
