//! The reader for all text: a build's inputs, queries, word lists and the inputs of KenLM's programs.
//!
//! It returns whole lines, words or records, and buffers at most one unfinished item. So the limits on their lengths
//! are enforced here, before the memory is spent.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use encoding_rs::Encoding;

use super::chunks::CHUNK;
use super::lines::{check_encoding, count_lines, end_lines_in_lf, lines, replace_crs};
use super::rows::check_token;
use super::sources::{open_bytes, open_text};
use crate::error::{Error, Result, printable};

/// The maximum length in bytes of one line or record of input text.
pub(crate) const MAX_RECORD_BYTES: usize = 256 << 20;
/// The size of one read from an input that is processed as it arrives. A pipe buffers no more than this.
const PIPE_BYTES: usize = 1 << 16;

/// Whether a text's lines end in LF or in CR alone. Its first `CHUNK` bytes decide, and a single LF in them means LF.
#[derive(Clone, Copy, PartialEq)]
enum LineEnding {
    Undecided,
    Lf,
    Cr,
}

/// Consecutive whole lines of a text.
pub struct LineBlock {
    /// The bytes of a block of whole lines, each ending in LF. Only the last line of the input may lack it.
    pub text: Vec<u8>,
    /// The line number in the input, counted from 1, of this block's first line.
    pub first_line: u64,
}

impl LineBlock {
    /// Returns the lines without their line endings, and without the byte-order marks of concatenated files.
    pub fn lines(&self) -> impl Iterator<Item = &[u8]> {
        lines(&self.text).map(|line| line.text().strip_suffix(b"\r").unwrap_or(line.text()))
    }

    /// Fails at the first line of this block that is not valid UTF-8. The error gives the file's `name` and the line
    /// number.
    pub(super) fn check_encoding(&self, name: &str) -> Result<()> {
        let mut numbered = lines(&self.text).zip(self.first_line..);
        numbered.try_for_each(|(line, number)| check_encoding(line).map_err(|error| error.at_line(name, number)))
    }
}

/// Reads a stream of text in bounded memory. As an iterator, it yields the whole lines that have arrived, so a program
/// that writes one line and waits for the answer is not kept waiting.
pub struct TextReader<R = Box<dyn Read + Send>> {
    name: String,
    stream: R,
    /// Text that has been read from the stream but not yet handed to the caller. Lines that ended in CR end in LF here.
    pending: Vec<u8>,
    /// The input's line number at the start of `pending`, the buffered text that the caller has not yet taken.
    line: u64,
    line_ending: LineEnding,
    is_at_end: bool,
}

impl TextReader {
    /// Opens a file, or standard input for `-`. Decompresses it and converts it to UTF-8.
    pub fn open(path: &Path, encoding: Option<&'static Encoding>) -> Result<Self> {
        Self::open_with(path, |bytes| open_text(bytes, encoding))
    }

    /// Opens a file, or standard input for `-`, as KenLM does: it is decompressed, its bytes stay as they are, and only
    /// LF ends a line.
    pub fn open_raw(path: &Path) -> Result<Self> {
        Ok(Self { line_ending: LineEnding::Lf, ..Self::open_with(path, open_bytes)? })
    }

    fn open_with(
        path: &Path,
        decode: impl FnOnce(Box<dyn Read + Send>) -> io::Result<Box<dyn Read + Send>>,
    ) -> Result<Self> {
        let (name, stream) = if path == Path::new("-") {
            ("standard input".to_owned(), decode(Box::new(io::stdin())))
        } else {
            (printable(&path.to_string_lossy()), File::open(path).and_then(|file| decode(Box::new(file))))
        };
        let stream = stream.map_err(|error| Error::reading(error).at(&name))?;
        Ok(Self::new(name, stream))
    }
}

impl<R: Read> TextReader<R> {
    pub(super) fn new(name: String, stream: R) -> Self {
        Self { name, stream, pending: Vec::new(), line: 1, line_ending: LineEnding::Undecided, is_at_end: false }
    }

    /// Returns the name of the file being read, or "standard input", for messages.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Reads a small file whole, such as a job or an SQL script.
    pub fn into_string(mut self) -> Result<String> {
        while !self.is_at_end {
            if self.pending.len() > MAX_RECORD_BYTES {
                return Err(Error::limit(format!("it is longer than {} MiB", MAX_RECORD_BYTES >> 20)).at(&self.name));
            }
            self.read_block()?;
        }
        let whole = LineBlock { text: self.pending, first_line: 1 };
        whole.check_encoding(&self.name).map_err(Error::without_flags)?;
        String::from_utf8(whole.text).map_err(Error::input)
    }

    /// Returns the next block of whole words, or `None` at the end of the text. Lines may be of any length.
    pub(crate) fn next_words(&mut self, is_separator: impl Fn(u8) -> bool) -> Result<Option<Vec<u8>>> {
        while !self.is_at_end {
            self.read_exactly(CHUNK)?;
            // Only the first word can be longer than one read.
            let first_word = self.pending.split(|&byte| is_separator(byte)).next().unwrap_or_default();
            check_token(first_word).map_err(|error| self.at_current_line(error))?;
            let whole_words = self.pending.iter().rposition(|&byte| is_separator(byte)).map(|last| last + 1);
            if let Some(len) = if self.is_at_end { Some(self.pending.len()) } else { whole_words } {
                return Ok(Some(self.take_lines(len).text));
            }
        }
        Ok(None)
    }

    fn next_lines(&mut self) -> Result<Option<LineBlock>> {
        while !self.is_at_end {
            let searched = self.read_available()?;
            if let Some(last) = memchr::memrchr(b'\n', &self.pending[searched..]) {
                return Ok(Some(self.take_lines(searched + last + 1)));
            }
        }
        Ok((!self.pending.is_empty()).then(|| self.take_lines(self.pending.len())))
    }

    /// Returns the buffered text that has been read from the stream but not yet taken by the caller.
    pub(super) fn pending(&self) -> &[u8] {
        &self.pending
    }

    /// Returns the input's line number at the start of the buffered text that the caller has not yet taken.
    pub(super) fn line(&self) -> u64 {
        self.line
    }

    /// Whether the input stream is exhausted. Some of its text may still be buffered.
    pub(super) fn is_at_end(&self) -> bool {
        self.is_at_end
    }

    /// Removes and returns the first `len` bytes of the buffered text. The argument `next_line` is the line number
    /// where the rest starts.
    pub(super) fn take_pending(&mut self, len: usize, next_line: u64) -> Vec<u8> {
        self.line = next_line;
        let rest = self.pending.split_off(len);
        std::mem::replace(&mut self.pending, rest)
    }

    fn take_lines(&mut self, len: usize) -> LineBlock {
        let first_line = self.line;
        LineBlock { text: self.take_pending(len, first_line + count_lines(&self.pending[..len])), first_line }
    }

    /// Appends another block of the stream to the text buffer, which must hold no more than the start of one record.
    pub(super) fn read_block(&mut self) -> Result<()> {
        // A long record is searched again with each block, so the blocks grow with it.
        let len = self.pending.len();
        self.read_exactly(CHUNK.max((len / 2).min(MAX_RECORD_BYTES.saturating_sub(len))))
    }

    /// Appends `len` bytes of the stream to the text buffer, or fewer at its end, and converts CR line endings to LF.
    fn read_exactly(&mut self, len: usize) -> Result<()> {
        let start = self.pending.len();
        self.reserve(len)?;
        let read = self.stream.by_ref().take(len as u64).read_to_end(&mut self.pending);
        self.is_at_end = read.map_err(|error| self.at_current_line(Error::reading(error)))? < len;
        match self.line_ending {
            LineEnding::Undecided => {
                let had_crs = end_lines_in_lf(&mut self.pending);
                self.line_ending = if had_crs { LineEnding::Cr } else { LineEnding::Lf };
            }
            LineEnding::Cr => replace_crs(&mut self.pending[start..]),
            LineEnding::Lf => {}
        }
        Ok(())
    }

    /// Appends what one read of the stream returns to the text buffer, without waiting for a full block. Returns the
    /// offset from which the buffer has changed.
    fn read_available(&mut self) -> Result<usize> {
        let mut start = self.pending.len();
        if self.pending.capacity() - start < PIPE_BYTES {
            self.reserve(PIPE_BYTES.max(start / 4))?;
        }
        self.check_length()?;
        self.pending.resize(start + PIPE_BYTES, 0);
        let read = loop {
            match self.stream.read(&mut self.pending[start..]) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => break result.map_err(|error| self.at_current_line(Error::reading(error)))?,
            }
        };
        self.pending.truncate(start + read);
        self.is_at_end = read == 0;

        if self.line_ending == LineEnding::Undecided {
            if self.pending[start..].contains(&b'\n') {
                self.line_ending = LineEnding::Lf;
            } else if self.is_at_end || self.pending.len() >= CHUNK {
                // Each line gets an answer, so one stray CR must not add a line.
                let has_cr_lines = memchr::memchr_iter(b'\r', &self.pending).count() > 1;
                self.line_ending = if has_cr_lines { LineEnding::Cr } else { LineEnding::Lf };
                start = 0;
            }
        }
        if self.line_ending == LineEnding::Cr {
            replace_crs(&mut self.pending[start..]);
        }
        Ok(start)
    }

    fn reserve(&mut self, additional: usize) -> Result<()> {
        self.check_length()?;
        self.pending.try_reserve_exact(additional).map_err(|_| self.too_long())
    }

    fn check_length(&self) -> Result<()> {
        if self.pending.len() <= MAX_RECORD_BYTES { Ok(()) } else { Err(self.too_long()) }
    }

    fn too_long(&self) -> Error {
        let mebibytes = self.pending.len().min(MAX_RECORD_BYTES) >> 20;
        let error = Error::limit(format!("the line or record is longer than {mebibytes} MiB"))
            .help("if it is plain text, break it into shorter lines")
            .or_else("if it is CSV or JSON, look for a quote or a bracket that never closes");
        self.at_current_line(error)
    }

    fn at_current_line(&self, error: Error) -> Error {
        error.at_line(&self.name, self.line)
    }
}

impl<R: Read> Iterator for TextReader<R> {
    type Item = Result<LineBlock>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.next_lines();
        if next.is_err() {
            self.pending = Vec::new();
            self.is_at_end = true;
        }
        next.transpose()
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};

    use super::*;

    /// A reader that returns a few bytes at a time, as a pipe may.
    struct Trickle<'a>(&'a [u8], SmallRng);

    impl Read for Trickle<'_> {
        fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
            let len = self.1.random_range(1..5).min(out.len());
            self.0.read(&mut out[..len])
        }
    }

    #[test]
    fn lines_and_their_numbers_match_a_plain_split_however_the_text_arrives() {
        for seed in 0..500 {
            let mut rng = SmallRng::seed_from_u64(seed);
            let expected: Vec<_> =
                (0..6).map(|_| *["", "a", "b c", "é"].choose(&mut rng).unwrap()).chain(["z"]).collect();
            let ending = *["\n", "\r\n", "\r"].choose(&mut rng).unwrap();
            let text = expected.join(ending) + if rng.random() { ending } else { "" };
            let mut found = Vec::new();
            for block in TextReader::new(String::new(), Trickle(text.as_bytes(), rng)) {
                let block = block.unwrap();
                assert_eq!(block.first_line, found.len() as u64 + 1);
                found.extend(block.lines().map(|line| String::from_utf8(line.to_vec()).unwrap()));
            }
            assert_eq!(found, expected, "{text:?}");
        }
    }

    #[test]
    fn words_are_whole_in_a_line_of_several_blocks() {
        let text = "ferry river ".repeat(CHUNK / 4) + "end";
        let mut reader = TextReader::new(String::new(), text.as_bytes());
        let blocks: Vec<_> = std::iter::from_fn(|| reader.next_words(|byte| byte == b' ').unwrap()).collect();
        assert!(blocks.len() > 2 && blocks.iter().rev().skip(1).all(|block| block.ends_with(b" ")));
        assert_eq!(blocks.concat(), text.as_bytes());
    }

    #[test]
    fn an_endless_line_or_word_is_an_error() {
        let endless = || TextReader::new("text".to_owned(), b"first\n".chain(io::repeat(b'a')));
        let error = endless().find_map(Result::err).unwrap().to_string();
        assert!(error.starts_with("text, line 2: the line or record is longer than 256 MiB"), "{error}");
        assert!(endless().into_string().unwrap_err().to_string().contains("longer than 256 MiB"));
        let mut reader = endless();
        assert_eq!(reader.next_words(|byte| byte == b'\n').unwrap().unwrap(), b"first\n");
        assert!(reader.next_words(|byte| byte == b'\n').unwrap_err().to_string().contains("longer than 1 MiB"));
    }
}
