//! Writes a plain trie as a KenLM binary.

mod numbering;
mod probing;
mod trie;

use std::io::{self, Read, Write};

pub use numbering::Numbering;
pub use probing::write_probing;
pub use trie::write_trie;

use super::NO_EXTENSION_BACKOFF;
use crate::plain::grams::{Grams, Value, Weights};
use crate::plain::indexes::Indexes;

/// Converts a model's weights to KenLM's form, without changing any score. An n-gram without a probability (a blank)
/// gets the one that backing off gives it, and a zero backoff gets the sign that says whether the n-gram is the prefix
/// of a longer one.
///
/// No unigram may be blank, and the slice `suffixes` must hold the [suffix links](crate::plain::links::suffixes) of all
/// levels.
pub fn convert_weights(grams: &mut Grams<Weights>, suffixes: &[Indexes]) {
    for level in 1..grams.order() {
        let (lower, upper) = grams.values.split_at_mut(level);
        let (shorter, longer) = (&mut lower[level - 1][..], &mut upper[0][..]);
        let links = suffixes[level].view();
        for (history, children) in grams.levels[level - 1].ranges().enumerate() {
            let backoff = shorter[history].backoff;
            if backoff == 0.0 {
                shorter[history].backoff = if children.is_empty() { NO_EXTENSION_BACKOFF } else { 0.0 };
            }
            for child in children {
                if longer[child].is_blank() {
                    longer[child].logprob = shorter[links.get(child)].logprob + backoff;
                }
            }
        }
    }
}

/// A sequential writer that tracks its byte position.
struct Output<'a> {
    out: &'a mut dyn Write,
    position: u64,
}

impl Output<'_> {
    /// Pads the output with zeros up to the file position `offset`, and then writes the given bytes.
    fn put(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let gap = offset.checked_sub(self.position).expect("the parts are written in order, and do not overlap");
        io::copy(&mut io::repeat(0).take(gap), self)?;
        self.write_all(bytes)
    }
}

impl Write for Output<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.out.write(bytes)?;
        self.position += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
