//! Exports a model as an ARPA file.

use std::io::{self, Write};
use std::path::Path;
use std::sync::mpsc::{self, SyncSender};
use std::thread;

use gramstore_segments::CancellationToken;
use gramstore_segments::lm::{InspectModel, LanguageModel};
use gramstore_segments::plain::grams::Weights;

use super::files::{Exported, write_text};
use super::numbers::push_plain;
use crate::workspace::join;

/// The number of n-grams per batch sent to the thread that prints the ARPA text. The constant `QUEUED` limits how many
/// batches wait.
const ROWS: usize = 1 << 12;
const QUEUED: usize = 8;

/// Writes a model as an ARPA file, compressed as the file's extension says. Each weight has the fewest digits that
/// parse back to the same value.
pub fn arpa(model: &LanguageModel, path: &Path, stop: &CancellationToken) -> Exported {
    model.check_listable()?;
    Ok(write_text(path, |out| write_model(model, out, stop)))
}

/// A batch of n-grams of one order, as word ids and weights, waiting to be printed as ARPA lines.
#[derive(Default)]
struct Rows {
    ids: Vec<u32>,
    weights: Vec<Weights>,
}

fn print_rows(model: &LanguageModel, order: usize, rows: &Rows, text: &mut Vec<u8>) {
    let lexicon = model.lexicon();
    // In a loop of their own, the loads of the words overlap.
    let words: Vec<&[u8]> = rows.ids.iter().map(|&id| lexicon.bytes(id)).collect();
    for (gram, weights) in words.chunks(order).zip(&rows.weights) {
        push_plain(text, weights.logprob);
        for (place, word) in gram.iter().enumerate() {
            text.push(if place == 0 { b'\t' } else { b' ' });
            text.extend_from_slice(word);
        }
        if order < model.order() {
            text.push(b'\t');
            push_plain(text, weights.backoff);
        }
        text.push(b'\n');
    }
}

fn list_rows(
    model: &LanguageModel,
    order: usize,
    printer: SyncSender<Rows>,
    stop: &CancellationToken,
) -> io::Result<()> {
    let send = |rows: Rows| printer.send(rows).map_err(|_| io::Error::other("the printing has failed"));
    let mut rows = Rows::default();
    let listed = model.list(&vec![None; order], |ids, weights| {
        rows.ids.extend_from_slice(ids);
        rows.weights.push(weights);
        if rows.weights.len() < ROWS {
            return Ok(());
        }
        stop.check()?;
        send(std::mem::take(&mut rows))
    });
    listed.map_err(io::Error::other)??;
    send(rows)
}

/// Writes the ARPA lines of one order. A second thread enumerates the n-grams while the calling thread prints them.
fn write_order(model: &LanguageModel, order: usize, out: &mut dyn Write, stop: &CancellationToken) -> io::Result<()> {
    thread::scope(|scope| {
        let (printer, listed) = mpsc::sync_channel(QUEUED);
        let lister = scope.spawn(move || list_rows(model, order, printer, stop));
        let mut text = Vec::new();
        for rows in listed {
            text.clear();
            print_rows(model, order, &rows, &mut text);
            out.write_all(&text)?;
        }
        join(lister)
    })
}

fn write_model(model: &LanguageModel, out: &mut dyn Write, stop: &CancellationToken) -> io::Result<()> {
    writeln!(out, "\\data\\")?;
    for (count, order) in model.ngram_counts().iter().zip(1..) {
        writeln!(out, "ngram {order}={count}")?;
    }
    for order in 1..=model.order() {
        writeln!(out, "\n\\{order}-grams:")?;
        write_order(model, order, out, stop)?;
    }
    writeln!(out, "\n\\end\\")
}
