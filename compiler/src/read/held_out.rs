//! Reads held-out text, which tunes the weights of a mixture or feeds the perplexity gate.

use std::path::Path;

use gramstore_segments::scratch::Scratch;

use super::chunks::Chunk;
use super::parser::Content;
use super::prose::sentences_of;
use super::shard::{Member, Shard};
use super::sources::{Source, Spool, unpack};
use crate::error::{Error, Result};
use crate::message::{message, option_with};
use crate::options::{Format, Reading};
use crate::progress::Progress;

/// Reads a file of plain text, and returns its sentences as UTF-8, each ending in LF.
///
/// The file passes the same format checks as an input of a build with the given flags. Of those flags, `--format text`,
/// `--encoding` and `--split-sentences` apply to it.
pub fn read_held_out(path: &Path, build: &Reading, progress: &dyn Progress) -> Result<Vec<u8>> {
    let format = if build.format == Format::Text { Format::Text } else { Format::Auto };
    let reading =
        Reading { format, encoding: build.encoding, split_sentences: build.split_sentences, ..Reading::default() };
    let scratch = Scratch::new(&std::env::temp_dir(), 0);
    let file = Source::open(path, path.display().to_string(), reading.encoding)?;
    let mut sentences = Vec::new();
    for source in unpack(file, 0, &Spool::new(&scratch), progress)? {
        let Some(member) = recognise_plain_text(source, &reading, progress)? else { continue };
        let shard = Shard { members: vec![member] };
        let mut appended = Ok(());
        let summary = shard.read(&reading, &|_| (), &mut |chunk| {
            appended = append_sentences(&chunk, shard.source_name(0), &reading, &mut sentences);
            appended.is_ok()
        });
        appended?;
        summary?;
    }
    Ok(sentences)
}

/// Detects the format of an input file, and fails unless it is plain text. Returns `None` for an empty source.
fn recognise_plain_text(source: Source, reading: &Reading, progress: &dyn Progress) -> Result<Option<Member>> {
    // The column flags describe the inputs of the build, so no hint may name them.
    let with_help = |error: Error| {
        error
            .without_flags()
            .or_else("held-out text must be plain text, with one sentence on each line and nothing else")
            .or_else(message![
                "if it is, and all inputs of the build are text too, pass ",
                option_with("format", "text")
            ])
    };
    let Some(member) = Member::recognise(source, reading, progress).map_err(with_help)? else { return Ok(None) };
    let Member { source, parser } = &member;
    match (parser.content(), parser.columns()) {
        (Content::Text, None) => Ok(Some(member)),
        (_, columns) => {
            let columns = columns.map_or(String::new(), |columns| format!(", from {columns}"));
            Err(with_help(Error::input(format!("it reads as {}{columns}", parser.name())).at(&source.name)))
        }
    }
}

fn append_sentences(chunk: &Chunk, name: &str, reading: &Reading, sentences: &mut Vec<u8>) -> Result<()> {
    for (position, record) in chunk.records() {
        chunk.check_encoding(record).map_err(|error| error.at_line(name, position.line))?;
        let line = String::from_utf8_lossy(record.line.text());
        let mut append = |sentence: &str| -> Result<()> {
            let too_large =
                |_| Error::limit("the held-out text does not fit in memory").at(name).help("give a sample of it");
            sentences.try_reserve(sentence.len() + 1).map_err(too_large)?;
            sentences.extend_from_slice(sentence.as_bytes());
            sentences.push(b'\n');
            Ok(())
        };
        if reading.split_sentences { sentences_of(&line).try_for_each(append) } else { append(&line) }?;
    }
    Ok(())
}
