//! A run: rows in order, no two with the same ids. It is plain in memory, or packed on disk.

use std::io::{self, Write};
use std::ops::Range;

use gramstore_segments::scratch::{Array, ArrayFile, Scratch};

use super::blocks::{self, BLOCK_ROWS};

/// The number of rows compressed for each write to the file of a sorted run.
const WRITE_ROWS: usize = BLOCK_ROWS << 8;

/// The position at which a compressed block starts in a sorted run, as an offset in `u64` and as a row number.
#[derive(Clone, Copy, Default)]
struct Start {
    word: usize,
    row: usize,
}

/// Sorted rows that have been compressed into blocks in memory, ready to be appended to a run on disk.
#[derive(Clone, Default)]
pub(super) struct Encoded {
    words: Vec<u64>,
    /// The position, as an offset and a row number, at which each compressed block ends.
    ends: Vec<Start>,
}

impl Encoded {
    pub(super) fn set(&mut self, limbs: &[u64], width: usize) {
        self.words.clear();
        self.ends.clear();
        let mut row = 0;
        for block in limbs.chunks(BLOCK_ROWS * width) {
            blocks::encode(block, width, &mut self.words);
            row += block.len() / width;
            self.ends.push(Start { word: self.words.len(), row });
        }
    }
}

pub(super) struct PackedWriter {
    width: usize,
    file: ArrayFile,
    starts: Vec<Start>,
    buffer: Encoded,
}

impl PackedWriter {
    pub(super) fn new(scratch: &Scratch, width: usize) -> io::Result<Self> {
        Ok(Self { width, file: scratch.array_file()?, starts: vec![Start::default()], buffer: Encoded::default() })
    }

    pub(super) fn append(&mut self, encoded: &Encoded) -> io::Result<()> {
        let Start { word, row } = self.starts[self.starts.len() - 1];
        self.starts.extend(encoded.ends.iter().map(|end| Start { word: word + end.word, row: row + end.row }));
        self.file.write_all(bytemuck::cast_slice(&encoded.words))
    }

    pub(super) fn push(&mut self, limbs: &[u64]) -> io::Result<()> {
        let mut buffer = std::mem::take(&mut self.buffer);
        for limbs in limbs.chunks(WRITE_ROWS * self.width) {
            buffer.set(limbs, self.width);
            self.append(&buffer)?;
        }
        self.buffer = buffer;
        Ok(())
    }

    pub(super) fn finish(mut self) -> io::Result<Packed> {
        let words = Array::from_file(self.file, self.starts[self.starts.len() - 1].word)?;
        self.starts.shrink_to_fit();
        Ok(Packed { width: self.width, words, starts: self.starts })
    }
}

pub(super) struct Packed {
    width: usize,
    words: Array<u64>,
    /// The start position of each compressed block in the sorted run, followed by the end of the last.
    starts: Vec<Start>,
}

impl Packed {
    pub(super) fn from_rows(scratch: &Scratch, limbs: &[u64], width: usize) -> io::Result<Self> {
        let mut writer = PackedWriter::new(scratch, width)?;
        writer.push(limbs)?;
        writer.finish()
    }

    pub(super) fn blocks(&self) -> usize {
        self.starts.len() - 1
    }

    /// Returns the first row of a compressed block of the sorted run, which can be read without decoding the block.
    pub(super) fn head(&self, block: usize) -> &[u64] {
        &self.words[self.starts[block].word..][..self.width]
    }

    /// Decompresses block number `block` of the sorted run, and appends its rows to a flat array of rows.
    pub(super) fn decode(&self, block: usize, limbs: &mut Vec<u64>) {
        let (start, end) = (self.starts[block], self.starts[block + 1]);
        let filled = limbs.len();
        limbs.resize(filled + (end.row - start.row) * self.width, 0);
        blocks::decode(&self.words[start.word..end.word], self.width, &mut limbs[filled..]);
    }

    /// Frees the storage of the sorted run's blocks before the given one, which a merge no longer needs.
    pub(super) fn discard(&mut self, block: usize) {
        self.words.discard(self.starts[block].word);
    }

    fn append_rows(&self, rows: Range<usize>, limbs: &mut Vec<u64>) {
        let filled = limbs.len();
        let first = self.starts.partition_point(|start| start.row <= rows.start) - 1;
        self.decode(first, limbs);
        limbs.drain(filled..filled + (rows.start - self.starts[first].row) * self.width);
        for block in (first + 1..self.blocks()).take_while(|&block| self.starts[block].row < rows.end) {
            self.decode(block, limbs);
        }
        limbs.truncate(filled + rows.len() * self.width);
    }

    fn partition_point(&self, is_before: impl Fn(&[u64]) -> bool) -> usize {
        let blocks = &self.starts[..self.blocks()];
        let before = blocks.partition_point(|start| is_before(&self.words[start.word..][..self.width]));
        let Some(block) = before.checked_sub(1) else { return 0 };
        let mut limbs = Vec::new();
        self.decode(block, &mut limbs);
        self.starts[block].row + rows_before(&limbs, self.width, is_before)
    }
}

/// Returns the number of leading rows of a flat sorted array for which the given predicate is true, by binary search.
pub(super) fn rows_before(limbs: &[u64], width: usize, is_before: impl Fn(&[u64]) -> bool) -> usize {
    let mut low = 0;
    let mut high = limbs.len() / width;
    while low < high {
        let middle = low.midpoint(high);
        if is_before(&limbs[middle * width..][..width]) { low = middle + 1 } else { high = middle }
    }
    low
}

pub(super) enum Run {
    Plain(Array<u64>),
    Packed(Packed),
}

impl Run {
    pub(super) fn len(&self, width: usize) -> usize {
        match self {
            Self::Plain(limbs) => limbs.len() / width,
            Self::Packed(packed) => packed.starts[packed.blocks()].row,
        }
    }

    /// Returns the first row of the sorted run, which must not be empty.
    pub(super) fn head(&self, width: usize) -> &[u64] {
        match self {
            Self::Plain(limbs) => &limbs[..width],
            Self::Packed(packed) => packed.head(0),
        }
    }

    /// Copies the sorted run's rows in the non-empty range `rows` to the end of a flat array of rows, decompressing
    /// them if needed.
    pub(super) fn append_rows(&self, rows: Range<usize>, width: usize, limbs: &mut Vec<u64>) {
        match self {
            Self::Plain(all) => limbs.extend_from_slice(&all[rows.start * width..rows.end * width]),
            Self::Packed(packed) => packed.append_rows(rows, limbs),
        }
    }

    pub(super) fn partition_point(&self, width: usize, is_before: impl Fn(&[u64]) -> bool) -> usize {
        match self {
            Self::Plain(limbs) => rows_before(limbs, width, is_before),
            Self::Packed(packed) => packed.partition_point(is_before),
        }
    }
}

/// Collects already sorted rows into a run: uncompressed in memory if they fit, and otherwise compressed on disk.
pub(super) enum RunWriter {
    Plain { limbs: Array<u64>, filled: usize },
    Packed(PackedWriter),
}

impl RunWriter {
    pub(super) fn new(scratch: &Scratch, max_rows: usize, width: usize) -> io::Result<Self> {
        match scratch.array_in_memory(max_rows * width)? {
            Some(limbs) => Ok(Self::Plain { limbs, filled: 0 }),
            None => PackedWriter::new(scratch, width).map(Self::Packed),
        }
    }

    pub(super) fn push(&mut self, rows: &[u64]) -> io::Result<()> {
        match self {
            Self::Plain { limbs, filled } => {
                limbs[*filled..][..rows.len()].copy_from_slice(rows);
                *filled += rows.len();
                Ok(())
            }
            Self::Packed(writer) => writer.push(rows),
        }
    }

    pub(super) fn finish(self) -> io::Result<Run> {
        match self {
            Self::Plain { mut limbs, filled } => {
                limbs.truncate(filled);
                Ok(Run::Plain(limbs))
            }
            Self::Packed(writer) => writer.finish().map(Run::Packed),
        }
    }
}
