//! A section as rows of one size, for loops in which a branch that is always taken costs less than a clamp.

use super::section::Section;
use crate::cpu::prefetch_item;

/// Rows that start every `STRIDE` bytes. Each is read with the bytes after it, `REACH` in all.
#[derive(Clone)]
pub(crate) struct Rows<const STRIDE: usize, const REACH: usize = STRIDE> {
    section: Section,
    /// The rows whose whole reach is within the section.
    len: usize,
}

impl<const STRIDE: usize, const REACH: usize> Rows<STRIDE, REACH> {
    pub(crate) fn new(section: Section) -> Self {
        let len = section.bytes().len().checked_sub(REACH).map_or(0, |last_start| last_start / STRIDE + 1);
        Self { section, len }
    }

    /// The same without any rows.
    pub(crate) fn emptied(self) -> Self {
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

/// [`Rows`] in two words, which a loop keeps in registers.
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
