//! Detects and parses the input formats. Each submodule recognises a format and parses it, or refuses an unsupported
//! one.
//!
//! A source is read as a format only on evidence for that format. If the evidence fits two interpretations, the source
//! is refused, and the error gives the flags that select each.

mod annotated;
pub(crate) mod arpa;
mod binary;
mod books;
mod columnar;
mod counts;
mod foreign;
mod json;
mod server_errors;
mod table;
mod text;
mod wet;
mod wiki_extractor;

use super::parser::{Parser, Recognised};
use super::sample::{Head, Sample};
use super::sources::Source;
use crate::error::{Error, Result};
use crate::options::{Format, Reading};
use crate::progress::Progress;

/// The format detectors, in the order in which they are tried: by signature, then by header, and last by the shape of
/// the rows.
const FORMATS: &[fn(&Sample) -> Recognised] = &[
    columnar::recognise,
    foreign::refuse_by_signature,
    counts::recognise_web1t,
    wet::recognise,
    wiki_extractor::recognise,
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

/// Detects the format of an input file and returns its parser. `None` if the source is empty.
pub(super) fn recognise(
    source: &Source,
    reading: &Reading,
    progress: &dyn Progress,
) -> Result<Option<Box<dyn Parser>>> {
    if source.is_empty_download() {
        return Err(Error::input("the file is empty, which no compressed file is: it is truncated").at(&source.name));
    }
    let head = Head::read(source, reading)?;
    let Some(sample) = Sample::new(source, reading, progress, &head) else {
        return Ok((!head.is_whole).then(|| Box::new(text::Text) as _));
    };
    let found = FORMATS.iter().find_map(|format| format(&sample).transpose());
    found.transpose().map_err(|error| error.at(&source.name))
}

/// Fails if a vocabulary or stop list is recognisably another kind of file, such as HTML or binary data. The build's
/// flag `--format text` overrides the check except for binary data.
pub(super) fn check_signature(source: &Source, reading: &Reading, progress: &dyn Progress) -> Result<()> {
    let format = if reading.format == Format::Text { Format::Text } else { Format::Auto };
    let reading = Reading { format, encoding: reading.encoding, ..Reading::default() };
    let head = Head::read(source, &reading)?;
    let Some(sample) = Sample::new(source, &reading, progress, &head) else { return Ok(()) };
    foreign::refuse_by_signature(&sample).map(drop).map_err(|error| error.at(&source.name))
}
