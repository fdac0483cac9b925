//! Reads one document from each record of a file, for scoring.

use std::path::Path;

use encoding_rs::Encoding;
use gramstore_segments::scratch::Scratch;

use super::chunks::Chunk;
use super::parser::Content;
use super::shard::{Member, Shard};
use super::sources::{Source, Spool, unpack};
use crate::error::{Error, Result};
use crate::options::{Column, Columns, Reading};
use crate::progress::Progress;

/// Calls the callback `visit` with the text in the chosen column of each record of a file, in batches and in order,
/// until it returns `false`.
///
/// A record whose text is null or empty gives an empty document. `-` is standard input.
pub fn read_documents(
    path: &Path,
    column: &Column,
    encoding: Option<&'static Encoding>,
    progress: &dyn Progress,
    visit: &mut dyn FnMut(Vec<Vec<u8>>) -> bool,
) -> Result<()> {
    let columns = Columns { text: Some(column.clone()), ..Columns::default() };
    let reading = Reading { columns, encoding, ..Reading::default() };
    let scratch = Scratch::new(&std::env::temp_dir(), 0);
    let file = Source::open(path, path.display().to_string(), encoding)?;
    for source in unpack(file, 0, &Spool::new(&scratch), progress)? {
        let Some(member) = Member::recognise(source, &reading, progress)? else { continue };
        let Member { source, parser } = &member;
        if parser.content() != Content::Text || parser.columns().is_none() {
            let cause = format!("it reads as {}, which has no column {column}", parser.name());
            return Err(Error::usage(cause).at(&source.name));
        }
        let shard = Shard { members: vec![member] };
        let mut fault = Ok(());
        let mut send = |chunk: Chunk| {
            let mut documents = Vec::new();
            fault = add_documents(&shard, &chunk, &mut documents);
            let wants_more = visit(documents);
            wants_more && fault.is_ok()
        };
        let summary = shard.read(&reading, &|_| (), &mut send);
        fault?;
        if summary?.is_none() {
            break;
        }
    }
    Ok(())
}

fn add_documents(shard: &Shard, chunk: &Chunk, documents: &mut Vec<Vec<u8>>) -> Result<()> {
    for (position, record) in chunk.records() {
        let document = chunk.check_encoding(record).and_then(|()| shard.parser().document(record));
        let document = document.map_err(|error| error.at_line(shard.source_name(0), position.line))?;
        documents.extend(document.map(|text| text.into_owned()));
    }
    Ok(())
}
