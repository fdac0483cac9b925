//! Exports vectors in the text format of word2vec.

use std::io::{self, Write};
use std::path::Path;

use gramstore_segments::vectors::{InspectVectors, Vectors};

use super::files::write_text;
use super::numbers::push_plain;

/// Exported vector components are rounded to this many steps per unit. They are stored in steps of about a thousandth,
/// so more digits would add nothing.
const STEPS_PER_UNIT: f32 = 1e5;

/// Writes word vectors in word2vec's text format, each stem's under its most frequent spelling. The file's extension
/// selects the compression.
pub fn word2vec(vectors: &Vectors, path: &Path) -> io::Result<()> {
    write_text(path, |out| write_vectors(vectors, out))
}

fn write_vectors(vectors: &Vectors, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "{} {}", vectors.entries().len(), vectors.dimensions())?;
    let mut line = Vec::new();
    for entry in vectors.entries() {
        line.clear();
        line.extend_from_slice(entry.word().as_bytes());
        for value in entry.values() {
            line.push(b' ');
            push_plain(&mut line, (value * STEPS_PER_UNIT).round() / STEPS_PER_UNIT);
        }
        line.push(b'\n');
        out.write_all(&line)?;
    }
    Ok(())
}
