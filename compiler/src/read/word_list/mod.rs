//! Reads the word lists that a build can be given: a vocabulary, and a stop list.

mod json;
mod layout;

use std::collections::BTreeSet;
use std::path::Path;

use gramstore_segments::scratch::Scratch;
use gramstore_segments::text::{Fields, tokens};
use xxhash_rust::xxh3::xxh3_128;

use self::layout::Layout;
use super::formats::check_signature;
use super::rows::check_token;
use super::sources::{Extent, Source, Spool};
use super::text_reader::{LineBlock, TextReader};
use crate::error::{Error, Result};
use crate::options::Reading;
use crate::progress::Progress;

/// The most lines sampled to detect a vocabulary file's layout. Each is cut to `MAX_SAMPLE_LINE_BYTES`.
const MAX_SAMPLE_LINES: usize = 8192;
const MAX_SAMPLE_LINE_BYTES: usize = 1024;
/// The number of lines at the top of a vocabulary file that are always sampled, since they may be comments or a header.
const FIRST_LINES: usize = 512;

/// The words of a vocabulary file. They are kept in a temporary file, so a list of any size takes no memory.
pub(crate) struct WordList {
    /// The name of the vocabulary file, for messages.
    pub(crate) name: String,
    /// A description of the vocabulary file's detected form, such as "a lexicon", for messages.
    pub(crate) kind: &'static str,
    /// The number of words in the vocabulary file. Consecutive repeats, such as the pronunciations of one word, count
    /// once.
    pub(crate) len: u64,
    /// A hash of the vocabulary file's words that does not depend on their order.
    pub(crate) digest: u128,
    /// The range of a temporary file that holds the vocabulary's words, one per line.
    words: Extent,
}

impl WordList {
    pub(crate) fn read(path: &Path, reading: &Reading, scratch: &Scratch, progress: &dyn Progress) -> Result<Self> {
        let source = Source::open(path, path.display().to_string(), reading.encoding)?;
        Self::from_source(&source, reading, scratch, progress)
    }

    fn from_source(source: &Source, reading: &Reading, scratch: &Scratch, progress: &dyn Progress) -> Result<Self> {
        // The start of a sorted list is not typical of it, so the whole text is sampled before it is parsed.
        let spool = Spool::new(scratch);
        let mut sample = LineSample::default();
        let text = spool.append(|out| {
            for_each_block(source, reading, progress, |block| {
                non_blank_lines(block).for_each(|line| sample.add(line));
                Ok(out.write_all(&block.text)?)
            })
        })?;
        let list = Self::parse(&source.name, &text, &sample.lines(), &spool).map_err(|error| error.at(&source.name))?;
        if list.len == 0 { Err(Error::input("it has no words").at(&source.name)) } else { Ok(list) }
    }

    fn parse(name: &str, text: &Extent, sample: &[&str], spool: &Spool) -> Result<Self> {
        let mut kind = "";
        let mut len = 0;
        let mut digest = 0u128;
        let mut previous = Vec::new();
        let words = spool.append(|out| {
            kind = for_each_cell(text, sample, &mut |cell| {
                for word in Fields::new(cell.as_bytes()) {
                    check_token(word)?;
                    if word != previous {
                        word.clone_into(&mut previous);
                        len += 1;
                        digest = digest.wrapping_add(xxh3_128(word));
                        out.write_all(word)?;
                        out.write_all(b"\n")?;
                    }
                }
                Ok(())
            })?;
            Ok(())
        })?;
        Ok(Self { name: name.to_owned(), kind, len, digest, words })
    }

    /// Calls `visit` with each word of the vocabulary, in the order of its file.
    pub(crate) fn for_each(&self, mut visit: impl FnMut(&str)) -> Result<()> {
        for block in TextReader::new(self.name.clone(), self.words.reader()) {
            String::from_utf8_lossy(&block?.text).split_terminator('\n').for_each(&mut visit);
        }
        Ok(())
    }
}

/// Reads a file of stop words, and returns them in lower case.
pub(crate) fn read_stop_list(path: &Path, reading: &Reading, progress: &dyn Progress) -> Result<BTreeSet<String>> {
    let source = Source::open(path, path.display().to_string(), reading.encoding)?;
    let mut words = BTreeSet::new();
    for_each_block(&source, reading, progress, |block| {
        words.extend(block.lines().flat_map(tokens).map(|word| String::from_utf8_lossy(word).to_lowercase()));
        Ok(())
    })?;
    Ok(words)
}

/// Calls `visit` with each block of lines of a vocabulary or stop list. Fails if the file is not UTF-8, or is
/// recognisably something else, such as HTML.
fn for_each_block(
    source: &Source,
    reading: &Reading,
    progress: &dyn Progress,
    mut visit: impl FnMut(&LineBlock) -> Result<()>,
) -> Result<()> {
    check_signature(source, reading, progress)?;
    source.read(&|_| (), |stream| {
        TextReader::new(source.name.clone(), stream).try_for_each(|block| {
            let block = block?;
            block.check_encoding(&source.name)?;
            visit(&block)
        })
    })
}

/// The trimmed lines of a block that are not blank. Any CR ends a line.
fn non_blank_lines(block: &LineBlock) -> impl Iterator<Item = &str> {
    let lines = block.lines().filter_map(|line| str::from_utf8(line).ok()).flat_map(|line| line.split('\r'));
    lines.map(str::trim_ascii).filter(|line| !line.is_empty())
}

/// Detects the layout of a vocabulary file, and calls `visit` with each cell that holds words. Returns a description of
/// the layout, for messages.
fn for_each_cell(text: &Extent, sample: &[&str], visit: &mut dyn FnMut(&str) -> Result<()>) -> Result<&'static str> {
    if json::is_json(text, sample.first().unwrap_or(&""))? {
        return json::for_each_entry(text, visit);
    }
    let layout = Layout::detect(sample)?;
    let mut header_lines = layout.header_lines;
    for block in TextReader::new("its copy".to_owned(), text.reader()) {
        for line in non_blank_lines(&block?) {
            match header_lines {
                0 => layout.for_each_cell(line, &mut *visit)?,
                _ => header_lines -= 1,
            }
        }
    }
    Ok(layout.kind)
}

/// A bounded sample of a text's lines: the first ones, and then lines at even intervals.
#[derive(Default)]
struct LineSample {
    /// The lines sampled so far, each with its index among all lines seen.
    kept: Vec<(usize, String)>,
    seen: usize,
    /// The base-2 logarithm of the interval between sampled lines. It grows by one whenever the sample gets too large.
    interval_bits: u32,
}

impl LineSample {
    fn add(&mut self, line: &str) {
        let is_kept = |index: usize, bits: u32| index < FIRST_LINES || index.trailing_zeros() >= bits;
        if is_kept(self.seen, self.interval_bits) {
            self.kept.push((self.seen, line[..line.floor_char_boundary(MAX_SAMPLE_LINE_BYTES)].to_owned()));
        }
        self.seen += 1;
        if self.kept.len() > MAX_SAMPLE_LINES {
            self.interval_bits += 1;
            self.kept.retain(|&(index, _)| is_kept(index, self.interval_bits));
        }
    }

    fn lines(&self) -> Vec<&str> {
        self.kept.iter().map(|(_, line)| line.as_str()).collect()
    }
}

#[cfg(test)]
mod tests;
