//! Answers query lines on all threads, in order.
//!
//! Whatever has arrived is answered at once. So a file goes through in large pieces, and a program that
//! writes one line and waits gets its answer.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use anyhow::{Context, Result};
use gramstore_compiler::open_text;
use rayon::prelude::*;

use crate::output::tell;

const PIECE: usize = 1 << 16;
const PIECES_PER_THREAD: usize = 16;

/// Whole lines.
pub(crate) struct Piece {
    text: Vec<u8>,
    pub(crate) first_line: u64,
}

impl Piece {
    /// The lines without their line breaks.
    pub(crate) fn lines(&self) -> impl Iterator<Item = &[u8]> {
        let mut start = 0;
        memchr::memchr_iter(b'\n', &self.text).map(move |end| {
            let line = &self.text[std::mem::replace(&mut start, end + 1)..end];
            line.strip_suffix(b"\r").unwrap_or(line)
        })
    }
}

fn pieces(mut input: impl Read) -> impl Iterator<Item = io::Result<Piece>> {
    let (mut carried, mut line, mut buffer, mut ended) = (Vec::new(), 1, vec![0; PIECE], false);
    std::iter::from_fn(move || {
        while !ended {
            let new = match input.read(&mut buffer) {
                Ok(read) => &buffer[..read],
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Some(Err(error)),
            };
            ended = new.is_empty();
            let new = if ended && !carried.is_empty() { b"\n" } else { new };
            let (whole, rest) = new.split_at(memchr::memrchr(b'\n', new).map_or(0, |last| last + 1));
            if whole.is_empty() {
                carried.extend_from_slice(rest);
                continue;
            }
            let text = [&std::mem::replace(&mut carried, rest.to_vec()), whole].concat();
            let lines = memchr::memchr_iter(b'\n', whole).count() as u64;
            line += lines;
            return Some(Ok(Piece { text, first_line: line - lines }));
        }
        None
    })
}

/// Calls `answer` for each piece of a file or of standard input. In order, it prints what each call wrote,
/// even one that failed, and hands what it returned to `fold`.
pub(crate) fn answer<T: Send>(
    file: Option<&Path>,
    answer: impl Fn(&Piece, &mut Vec<u8>) -> Result<T> + Sync,
    mut fold: impl FnMut(T),
) -> Result<()> {
    let file = file.filter(|&path| path != Path::new("-"));
    let name = || file.map_or("standard input".to_owned(), |path| path.display().to_string());
    let input = match file {
        Some(path) => File::open(path).and_then(|file| open_text(file, None)),
        None => open_text(io::stdin(), None),
    };
    let mut pieces = pieces(input.with_context(name)?);
    let warned = std::sync::Once::new();
    let run = |piece: io::Result<Piece>| {
        if piece
            .as_ref()
            .is_ok_and(|piece| str::from_utf8(&piece.text).is_err() || memchr::memchr(0, &piece.text).is_some())
        {
            warned.call_once(|| {
                tell(format!("warning: {} is not all UTF-8 text, and the words that are not are unknown", name()))
            });
        }
        let mut text = Vec::new();
        (piece.with_context(name).and_then(|piece| answer(&piece, &mut text)), text)
    };
    let mut out = io::stdout().lock();
    let mut print = |(result, text): (Result<T>, Vec<u8>)| {
        out.write_all(&text).and_then(|()| out.flush())?;
        result.map(&mut fold)
    };

    let threads = rayon::current_num_threads();
    if threads == 1 {
        return pieces.map(run).try_for_each(print);
    }
    // The reader is never joined: it may be waiting for input when the output is closed.
    let (sender, arrived) = crossbeam_channel::bounded(PIECES_PER_THREAD * threads);
    std::thread::spawn(move || pieces.try_for_each(|piece| sender.send(piece)));
    while let Ok(first) = arrived.recv() {
        let waiting: Vec<_> =
            std::iter::once(first).chain(arrived.try_iter().take(PIECES_PER_THREAD * threads)).collect();
        waiting.into_par_iter().map(run).collect::<Vec<_>>().into_iter().try_for_each(&mut print)?;
    }
    Ok(())
}
