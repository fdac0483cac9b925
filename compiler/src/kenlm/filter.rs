//! Filters an ARPA file to the n-grams whose words are all in a list. Kept rows are copied unchanged, weights included.

use std::collections::HashSet;
use std::io::{self, BufWriter, Seek, Write};
use std::path::Path;

use gramstore_segments::text::Fields;

use super::outline::ArpaLines;
use crate::error::Result;
use crate::export::{cannot_write, check_writable, write_file};
use crate::read::TextReader;
use crate::trie::{check_rows, miscounted};
use crate::workspace::{Resources, Workspace};

const BUFFER: usize = 1 << 18;

fn read_words(path: &Path) -> Result<HashSet<Vec<u8>>> {
    let is_space = |byte: u8| matches!(byte, b' ' | b'\t'..=b'\r');
    let mut text = TextReader::open_raw(path)?;
    let mut words = HashSet::new();
    while let Some(block) = text.next_words(is_space)? {
        words.extend(block.split(|&byte| is_space(byte)).filter(|word| !word.is_empty()).map(<[u8]>::to_vec));
    }
    Ok(words)
}

/// Whether `word` is in angle brackets, like `<s>`. The ARPA vocabulary filter keeps such words even if its word list
/// lacks them.
fn is_tag(word: &[u8]) -> bool {
    word.starts_with(b"<") && word.ends_with(b">")
}

fn header(counts: &[u64]) -> String {
    let lines: String = counts.iter().zip(1..).map(|(count, order)| format!("ngram {order}={count}\n")).collect();
    format!("\n\\data\\\n{lines}\n")
}

/// Copies the ARPA section of one order, which starts at the current line, keeping only the n-grams whose words are all
/// in the given word list or in angle brackets. Returns the numbers of n-grams found and kept.
fn filter_section(
    lines: &mut ArpaLines,
    order: usize,
    list: &HashSet<Vec<u8>>,
    out: &mut impl Write,
) -> Result<[u64; 2]> {
    lines.check_starts_section(order)?;
    writeln!(out, "\\{order}-grams:")?;
    let [mut found, mut kept] = [0, 0];
    lines.advance()?;
    while !lines.line().trim_ascii_start().starts_with(b"\\") {
        let mut words = Fields::new(lines.line()).skip(1).take(order);
        if words.clone().count() < order {
            return Err(lines.expected(&format!("a log10 probability and {order} word(s)")));
        }
        found += 1;
        if words.all(|word| is_tag(word) || list.contains(word)) {
            kept += 1;
            out.write_all(lines.line())?;
            out.write_all(b"\n")?;
        }
        lines.advance()?;
    }
    writeln!(out)?;
    Ok([found, kept])
}

/// Copies an ARPA file to an output file, keeping the n-grams whose words are in a vocabulary file. The path `-` means
/// standard input or output.
pub fn filter(model: &Path, words: &Path, output: &Path, resources: &Resources) -> Result<()> {
    let workspace = &Workspace::from_resources(resources)?;
    check_writable(output)?;
    let mut lines = ArpaLines::open(model)?;
    let list = read_words(words)?;
    if list.is_empty() {
        workspace.progress.warn("the list has no words, so only markers stay");
    }

    // The header comes first and is known last, so the rows wait in a file.
    let mut body = workspace.scratch.file()?;
    let mut rows = BufWriter::with_capacity(BUFFER, &body);
    let declared = lines.read_header()?;
    let mut counts = Vec::new();
    for (&declared, order) in declared.iter().zip(1..) {
        let [found, kept] = filter_section(&mut lines, order, &list, &mut rows)?;
        check_rows(order, declared, found)?;
        if found > declared {
            workspace.progress.warn(&miscounted(order, declared, found));
        }
        counts.push(kept);
    }
    lines.check_ends_model()?;
    writeln!(rows, "\\end\\")?;
    rows.flush()?;
    drop(rows);
    body.rewind()?;

    let written = write_file(output, |out| {
        // KenLM fills the room of the input's header with blank lines.
        write!(out, "{:\n<1$}", header(&counts), header(&declared).len())?;
        io::copy(&mut body, out).map(drop)
    });
    written.map_err(|error| cannot_write(output, error))
}
