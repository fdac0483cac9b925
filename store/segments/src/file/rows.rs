//! Views a section as fixed-size rows, for loops in which a predictable bounds check costs less than clamping.

use super::section::Section;
use crate::cpu::prefetch_item;

/// A section of a segment file, viewed as rows that start every `STRIDE` bytes. Reading a row returns `REACH` bytes
/// from its start, which may extend into the following rows.
#[derive(Clone)]
pub(crate) struct Rows<const STRIDE: usize, const REACH: usize = STRIDE> {
    section: Section,
    /// The number of readable rows: those for which a read of `REACH` bytes stays within the file section.
    len: usize,
}

impl<const STRIDE: usize, const REACH: usize> Rows<STRIDE, REACH> {
    pub(crate) fn new(section: Section) -> Self {
        let len = section.bytes().len().checked_sub(REACH).map_or(0, |last_start| last_start / STRIDE + 1);
        Self { section, len }
    }

    /// Returns this table with its length set to 0, so that every lookup returns `None`.
    pub(crate) fn without_rows(self) -> Self {
        Self { len: 0, ..self }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub(crate) fn view(&self) -> RowsView<'_, STRIDE, REACH> {
        RowsView { bytes: self.section.bytes(), len: self.len }
    }
}

/// A borrowed table of fixed-size byte rows ([`Rows`]), small enough for a loop to keep in registers.
#[derive(Clone, Copy)]
pub(crate) struct RowsView<'a, const STRIDE: usize, const REACH: usize = STRIDE> {
    bytes: &'a [u8],
    len: usize,
}

impl<'a, const STRIDE: usize, const REACH: usize> RowsView<'a, STRIDE, REACH> {
    #[inline(always)]
    pub(crate) fn get(self, row: u32) -> Option<&'a [u8; REACH]> {
        if row as usize >= self.len {
            return None;
        }
        // SAFETY: `Rows::new` counted the rows whose reach ends within the section, and this is one of them.
        Some(unsafe { &*self.bytes.as_ptr().add(row as usize * STRIDE).cast() })
    }

    #[inline(always)]
    pub(crate) fn prefetch(self, row: u32) {
        prefetch_item(self.bytes, row as usize * STRIDE);
    }
}
