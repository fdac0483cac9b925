//! The bytes of a section under construction, kept on disk once they outgrow their share of memory.

use std::fs::File;
use std::io::{self, BufReader, Seek, Write};

use crate::scratch::{Charge, Scratch};

/// Fewer bytes than this are not worth a file.
const SMALL: usize = 1 << 12;

pub(crate) struct Spool {
    scratch: Scratch,
    /// The first bytes, or the error that lost them. It is reported when the spool is drained,
    /// which keeps error handling out of the encoders.
    spilled: io::Result<Option<File>>,
    spilled_len: u64,
    buffer: Vec<u8>,
    limit: usize,
    _charge: Option<Charge>,
}

impl Spool {
    pub(crate) fn new(scratch: &Scratch) -> Self {
        let limit = (scratch.budget() / 128).max(SMALL);
        Self { scratch: scratch.clone(), spilled: Ok(None), spilled_len: 0, buffer: Vec::new(), limit, _charge: None }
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

    #[cold]
    fn spill(&mut self) {
        self.spilled = std::mem::replace(&mut self.spilled, Ok(None)).and_then(|file| {
            let mut file = file.map_or_else(|| self.scratch.file(), Ok)?;
            file.write_all(&self.buffer)?;
            Ok(Some(file))
        });
        self.spilled_len += self.buffer.len() as u64;
        self.buffer.clear();
    }

    /// A finished spool may wait long for its file. It stays in memory only if the budget has room.
    pub(super) fn settled(mut self) -> Self {
        self._charge = self.scratch.charge(self.buffer.len());
        if self._charge.is_none() && self.buffer.len() > SMALL {
            self.spill();
        }
        self.buffer.shrink_to_fit();
        self
    }

    pub(super) fn drain(self, out: &mut impl Write) -> io::Result<()> {
        if let Some(mut file) = self.spilled? {
            file.rewind()?;
            io::copy(&mut BufReader::with_capacity(1 << 20, file), out)?;
        }
        out.write_all(&self.buffer)
    }
}
