//! The input formats. Each file recognises one and parses it.
//!
//! A source is read as a format only on evidence for that format. Where the evidence fits two readings, the format
//! refuses the source, and says which flags choose each.

mod annotated;
pub(crate) mod arpa;
mod books;
mod counts;
mod foreign;
mod json;
mod parquet;
mod table;
mod text;
mod wet;

use super::lines::end_lines_in_lf;
use super::parser::{Parser, Recognised};
use super::sample::{HEAD, Sample};
use super::sources::Source;
use crate::error::{Error, Result};
use crate::options::Reading;
use crate::progress::Progress;

/// Each is asked in turn: first those with a signature, then those with a header, and last those told by their rows.
const FORMATS: &[fn(&Sample) -> Recognised] = &[
    parquet::recognise,
    foreign::refuse_by_signature,
    counts::recognise_web1t,
    wet::recognise,
    json::recognise,
    arpa::recognise,
    foreign::refuse_by_name,
    annotated::refuse,
    text::recognise_by_neighbours,
    books::recognise_by_header,
    table::recognise,
    books::recognise,
    counts::recognise,
    table::refuse_unnamed,
    text::recognise,
];

/// `None` for a source that is empty.
pub(super) fn recognise(
    source: &Source,
    reading: &Reading,
    progress: &dyn Progress,
) -> Result<Option<Box<dyn Parser>>> {
    if source.is_empty_download() {
        return Err(Error::input("the file is empty, which no compressed file is: it is truncated").at(&source.name));
    }
    // Parquet is no text, and is told by what unpacking has found.
    let mut head = if source.seekable().is_some() { b"PAR1".to_vec() } else { source.head(HEAD)? };
    end_lines_in_lf(&mut head);
    let Some(sample) = Sample::new(source, reading, progress, &head) else {
        return Ok((head.len() == HEAD).then(|| Box::new(text::Text) as _));
    };
    let found = FORMATS.iter().find_map(|format| format(&sample).transpose());
    found.transpose().map_err(|error| error.at(&source.name))
}
