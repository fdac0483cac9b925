//! The input formats. Each file recognises one and parses it.

mod arpa;
mod books;
mod counts;
mod foreign;
mod parquet;
mod table;
mod text;

use super::parser::{Parser, Recognised};
use super::sample::Sample;
use super::sources::{COMPRESSED_ENDINGS, HEAD, Source};
use crate::error::{Error, Result};
use crate::options::Reading;

/// Each is asked in turn, those with the surest signs first.
const FORMATS: &[fn(&Sample) -> Recognised] = &[
    parquet::recognise,
    foreign::refuse,
    counts::recognise_web1t,
    arpa::recognise,
    table::recognise,
    books::recognise,
    counts::recognise,
    text::recognise,
];

/// `None` for a source that is empty.
pub(super) fn recognise(source: &Source, reading: &Reading, is_web1t_shard: bool) -> Result<Option<Box<dyn Parser>>> {
    if source.bytes == 0 && COMPRESSED_ENDINGS.iter().any(|ending| source.name.ends_with(ending)) {
        return Err(Error::input("the file is empty, which no compressed file is: it is truncated").at(&source.name));
    }
    let head = source.head()?;
    let Some(sample) = Sample::new(source, reading, is_web1t_shard, &head) else {
        return Ok((head.len() == HEAD).then(|| Box::new(text::Text) as _));
    };
    let found = FORMATS.iter().find_map(|format| format(&sample).transpose());
    found.transpose().map_err(|error| error.at(&source.name))
}
