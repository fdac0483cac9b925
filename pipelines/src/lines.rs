//! Answers query lines on all threads, in order.
//!
//! Whatever has arrived is answered at once. So a file goes through in large blocks, and a program that
//! writes one line and waits gets its answer.

use std::io::{self, Write};
use std::path::Path;
use std::sync::Once;

use anyhow::Result;

use gramstore_compiler::{Encoding, LineBlock, TextReader};
use gramstore_frontend::output::report;
use rayon::prelude::*;

/// The number of blocks of input lines for each thread in one parallel batch. Threads synchronize after each batch, and
/// this makes that rare enough to keep them busy.
const BLOCKS_PER_THREAD: usize = 16;

fn is_text(bytes: &[u8]) -> bool {
    str::from_utf8(bytes).is_ok() && memchr::memchr(0, bytes).is_none()
}

/// The bytes to print and the result from answering one block of query lines.
struct Answered<T> {
    /// The bytes to print for a block of query lines. If answering it failed, they are the output up to the failure.
    text: Vec<u8>,
    result: Result<T>,
}

/// Answers the query lines of an input file, or of standard input if it is `None`, by calling the closure `answer` in
/// parallel on blocks of lines. In input order, prints each call's output, even if the call failed, and passes its
/// result to the closure `fold`.
pub(crate) fn answer<T: Send>(
    file: Option<&Path>,
    encoding: Option<&'static Encoding>,
    answer: impl Fn(&LineBlock, &mut Vec<u8>) -> Result<T> + Sync,
    mut fold: impl FnMut(T),
) -> Result<()> {
    let blocks = TextReader::open(file.unwrap_or(Path::new("-")), encoding)?;
    let name = blocks.name().to_owned();
    let warned = Once::new();
    let warn = || {
        let help = "if it is in another encoding, pass --encoding";
        report(format!("warning: {name} is not all UTF-8 text, and the words that are not are unknown; {help}"))
    };
    let work = |block: Result<LineBlock, gramstore_compiler::Error>| {
        if block.as_ref().is_ok_and(|block| !is_text(&block.text)) {
            warned.call_once(warn);
        }
        let mut text = Vec::new();
        let result = block.map_err(Into::into).and_then(|block| answer(&block, &mut text));
        Answered { text, result }
    };
    let mut out = io::stdout().lock();
    map_in_order(blocks, work, |answered| {
        out.write_all(&answered.text)?;
        out.flush()?;
        fold(answered.result?);
        Ok(())
    })
}

/// Applies the function `work` in parallel to the items as they arrive, and passes the results to the callback `finish`
/// in input order.
fn map_in_order<I: Send + 'static, O: Send>(
    mut items: impl Iterator<Item = I> + Send + 'static,
    work: impl Fn(I) -> O + Sync,
    mut finish: impl FnMut(O) -> Result<()>,
) -> Result<()> {
    let threads = rayon::current_num_threads();
    if threads == 1 {
        return items.map(work).try_for_each(finish);
    }
    let max_waiting = BLOCKS_PER_THREAD * threads;
    let (sender, arrived) = crossbeam_channel::bounded(max_waiting);
    // The reader is never joined: it may be waiting for input when the output is closed.
    std::thread::spawn(move || items.try_for_each(|item| sender.send(item)));
    while let Ok(first) = arrived.recv() {
        let mut waiting = vec![first];
        waiting.extend(arrived.try_iter().take(max_waiting));
        let results: Vec<O> = waiting.into_par_iter().map(&work).collect();
        results.into_iter().try_for_each(&mut finish)?;
    }
    Ok(())
}
