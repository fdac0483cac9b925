//! Answers query lines on all threads, in order.
//!
//! Whatever has arrived is answered at once. So a file goes through in large pieces, and a program that
//! writes one line and waits gets its answer.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Once;

use anyhow::{Context, Result};
use gramstore_compiler::{Encoding, open_text};
use gramstore_programs::output::tell;
use rayon::prelude::*;

/// One read takes this much, which is all that a pipe holds.
const PIECE_BYTES: usize = 1 << 16;
/// The threads wait for each other after this many pieces each, which is seldom enough to keep them busy.
const PIECES_PER_THREAD: usize = 16;

/// Input that has a CR but no LF in this many bytes has CR at the ends of its lines.
const LONGEST_FIRST_LINE: usize = 1 << 19;

/// Whole lines.
pub(crate) struct Piece {
    text: Vec<u8>,
    pub(crate) first_line: u64,
}

impl Piece {
    /// The lines without their line breaks, and without the byte-order marks of files that were joined.
    pub(crate) fn lines(&self) -> impl Iterator<Item = &[u8]> {
        let mut start = 0;
        memchr::memchr_iter(b'\n', &self.text).map(move |end| {
            let line = &self.text[start..end];
            start = end + 1;
            let line = line.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(line);
            line.strip_suffix(b"\r").unwrap_or(line)
        })
    }

    fn is_text(&self) -> bool {
        str::from_utf8(&self.text).is_ok() && memchr::memchr(0, &self.text).is_none()
    }
}

/// What ends the lines of an input. A single LF decides, so a stray CR never adds a line.
#[derive(Clone, Copy, PartialEq)]
enum LineEnd {
    Unknown,
    Lf,
    Cr,
}

/// Cuts input into pieces as it arrives.
struct Pieces<R> {
    input: R,
    buffer: Vec<u8>,
    /// The start of a line whose end is yet to come.
    unfinished: Vec<u8>,
    next_line: u64,
    has_ended: bool,
    line_end: LineEnd,
}

impl<R: Read> Pieces<R> {
    fn new(input: R) -> Self {
        Self {
            input,
            buffer: vec![0; PIECE_BYTES],
            unfinished: Vec::new(),
            next_line: 1,
            has_ended: false,
            line_end: LineEnd::Unknown,
        }
    }

    /// Makes the lines in `unfinished` end in LF, if they are known to end in CR. It has been searched up to `start`.
    /// Returns from where on it may now have an LF.
    fn mend_line_ends(&mut self, mut start: usize) -> usize {
        let text = &mut self.unfinished;
        if self.line_end == LineEnd::Unknown {
            if text[start..].contains(&b'\n') {
                self.line_end = LineEnd::Lf;
            } else if self.has_ended || text.len() >= LONGEST_FIRST_LINE {
                let has_lines = memchr::memchr_iter(b'\r', text).count() > 1;
                self.line_end = if has_lines { LineEnd::Cr } else { LineEnd::Lf };
                start = 0;
            }
        }
        if self.line_end == LineEnd::Cr {
            for byte in text[start..].iter_mut().filter(|byte| **byte == b'\r') {
                *byte = b'\n';
            }
        }
        start
    }
}

impl<R: Read> Iterator for Pieces<R> {
    type Item = io::Result<Piece>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.has_ended {
            let arrived = match self.input.read(&mut self.buffer) {
                Ok(read) => &self.buffer[..read],
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Some(Err(error)),
            };
            self.has_ended = arrived.is_empty();
            let searched = self.unfinished.len();
            self.unfinished.extend_from_slice(arrived);
            let start = self.mend_line_ends(searched);
            // The last line may lack its line break.
            if self.has_ended && self.unfinished.last().is_some_and(|&last| last != b'\n') {
                self.unfinished.push(b'\n');
            }
            let Some(last_break) = memchr::memrchr(b'\n', &self.unfinished[start..]) else { continue };
            let rest = self.unfinished.split_off(start + last_break + 1);
            let text = std::mem::replace(&mut self.unfinished, rest);
            let first_line = self.next_line;
            self.next_line += memchr::memchr_iter(b'\n', &text).count() as u64;
            return Some(Ok(Piece { text, first_line }));
        }
        None
    }
}

/// The lines of a file, as [`answer`] has them.
pub(crate) fn of_file(path: &Path) -> io::Result<impl Iterator<Item = io::Result<Vec<u8>>>> {
    let pieces = Pieces::new(open_text(File::open(path)?, None)?);
    Ok(pieces.flat_map(|piece| match piece {
        Ok(piece) => piece.lines().map(|line| Ok(line.to_vec())).collect(),
        Err(error) => vec![Err(error)],
    }))
}

/// What came of one piece.
struct Answered<T> {
    /// What was written, also if it then failed.
    text: Vec<u8>,
    result: Result<T>,
}

/// Calls `answer` for each piece of a file or of standard input. In order, it prints what each call wrote,
/// even one that failed, and hands what it returned to `fold`.
pub(crate) fn answer<T: Send>(
    file: Option<&Path>,
    encoding: Option<&'static Encoding>,
    answer: impl Fn(&Piece, &mut Vec<u8>) -> Result<T> + Sync,
    mut fold: impl FnMut(T),
) -> Result<()> {
    let file = file.filter(|&path| path != Path::new("-"));
    let name = || file.map_or("standard input".to_owned(), |path| path.display().to_string());
    let input = match file {
        Some(path) => File::open(path).and_then(|file| open_text(file, encoding)),
        None => open_text(io::stdin(), encoding),
    };
    let pieces = Pieces::new(input.with_context(name)?);
    let warned = Once::new();
    let warn = || {
        let help = "if it is in another encoding, pass --encoding";
        tell(format!("warning: {} is not all UTF-8 text, and the words that are not are unknown; {help}", name()))
    };
    let work = |piece: io::Result<Piece>| {
        if piece.as_ref().is_ok_and(|piece| !piece.is_text()) {
            warned.call_once(warn);
        }
        let mut text = Vec::new();
        let result = piece.with_context(name).and_then(|piece| answer(&piece, &mut text));
        Answered { text, result }
    };
    let mut out = io::stdout().lock();
    map_in_order(pieces, work, |answered| {
        out.write_all(&answered.text)?;
        out.flush()?;
        fold(answered.result?);
        Ok(())
    })
}

/// Does `work` on all threads for the items that have arrived, and hands the results to `finish` in order.
fn map_in_order<I: Send + 'static, O: Send>(
    mut items: impl Iterator<Item = I> + Send + 'static,
    work: impl Fn(I) -> O + Sync,
    mut finish: impl FnMut(O) -> Result<()>,
) -> Result<()> {
    let threads = rayon::current_num_threads();
    if threads == 1 {
        return items.map(work).try_for_each(finish);
    }
    let most_waiting = PIECES_PER_THREAD * threads;
    let (sender, arrived) = crossbeam_channel::bounded(most_waiting);
    // The reader is never joined: it may be waiting for input when the output is closed.
    std::thread::spawn(move || items.try_for_each(|item| sender.send(item)));
    while let Ok(first) = arrived.recv() {
        let mut waiting = vec![first];
        waiting.extend(arrived.try_iter().take(most_waiting));
        let results: Vec<O> = waiting.into_par_iter().map(&work).collect();
        results.into_iter().try_for_each(&mut finish)?;
    }
    Ok(())
}
