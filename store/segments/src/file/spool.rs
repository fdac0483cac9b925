//! Buffers the bytes of a section under construction, and spills them to disk if they outgrow their share of memory.

use std::io::{self, BufReader, Write};

use crate::scratch::{Array, ArrayFile, Charge, Scratch};

/// The size in bytes below which a buffer is not worth spilling to a file.
const MIN_SPILL_BYTES: usize = 1 << 12;
/// Limits a file section under construction: it may buffer the memory budget divided by this number before it spills to
/// disk. Each thread fills several sections at a time.
const BUDGET_DIVISOR: usize = 128;

pub(crate) struct Spool {
    scratch: Scratch,
    /// The temporary file with the bytes that have overflowed the memory buffer, or the error from writing it. The
    /// error is reported when the bytes are read back, which keeps error handling out of the encoders.
    spilled: io::Result<Option<ArrayFile>>,
    spilled_len: u64,
    buffer: Vec<u8>,
    limit: usize,
    charge: Option<Charge>,
}

impl Spool {
    pub(crate) fn new(scratch: &Scratch) -> Self {
        let limit = (scratch.budget() / BUDGET_DIVISOR).max(MIN_SPILL_BYTES);
        Self { scratch: scratch.clone(), spilled: Ok(None), spilled_len: 0, buffer: Vec::new(), limit, charge: None }
    }

    pub(crate) fn len(&self) -> u64 {
        self.spilled_len + self.buffer.len() as u64
    }

    #[inline]
    pub(crate) fn write(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() >= self.limit {
            self.spill();
        }
    }

    /// Appends `bytes` to the section being built, in chunks, so that the memory buffer never holds all of a large
    /// slice.
    pub(crate) fn write_all(&mut self, bytes: &[u8]) {
        bytes.chunks(self.limit / 4).for_each(|bytes| self.write(bytes));
    }

    #[cold]
    fn spill(&mut self) {
        let spilled = std::mem::replace(&mut self.spilled, Ok(None));
        self.spilled = spilled.and_then(|file| self.append_buffer(file).map(Some));
        self.spilled_len += self.buffer.len() as u64;
        self.buffer.clear();
    }

    /// Appends the bytes buffered in memory to the given temporary file, or to a new one if none is given, and returns
    /// the file.
    fn append_buffer(&self, file: Option<ArrayFile>) -> io::Result<ArrayFile> {
        let mut file = match file {
            Some(file) => file,
            None => self.scratch.array_file()?,
        };
        file.write_all(&self.buffer)?;
        Ok(file)
    }

    /// Prepares a completed section's bytes for a possibly long wait until the segment file is written. Those still in
    /// memory are moved to a temporary file, unless they are few or the memory budget has room for them.
    pub(super) fn finish(mut self) -> Self {
        self.charge = self.scratch.charge(self.buffer.len());
        if self.charge.is_none() && self.buffer.len() > MIN_SPILL_BYTES {
            self.spill();
        }
        self.buffer.shrink_to_fit();
        self
    }

    pub(crate) fn into_array(mut self) -> io::Result<Array<u8>> {
        let Some(file) = std::mem::replace(&mut self.spilled, Ok(None))? else {
            return self.scratch.par_collect(self.buffer.len(), |at| self.buffer[at]);
        };
        Array::from_file(self.append_buffer(Some(file))?, self.len() as usize)
    }

    pub(crate) fn drain(self, out: &mut impl Write) -> io::Result<()> {
        if let Some(file) = self.spilled? {
            io::copy(&mut BufReader::with_capacity(1 << 20, file.into_reader()?), out)?;
        }
        out.write_all(&self.buffer)
    }
}
