//! Named sections, as a reader finds them.

use std::collections::BTreeMap;
use std::fmt::Display;

use super::section::Section;
use crate::error::FormatError;

/// The sections under one prefix: the reading side of [`super::Sections::nest`].
pub(crate) struct Scope<'a> {
    sections: &'a BTreeMap<String, Section>,
    prefix: String,
}

impl<'a> Scope<'a> {
    pub(super) fn new(sections: &'a BTreeMap<String, Section>) -> Self {
        Self { sections, prefix: String::new() }
    }

    pub(crate) fn nested(&self, prefix: impl Display) -> Self {
        Self { sections: self.sections, prefix: format!("{}{prefix}.", self.prefix) }
    }

    pub(crate) fn section(&self, name: impl Display) -> Result<Section, FormatError> {
        let name = format!("{}{name}", self.prefix);
        self.sections.get(&name).cloned().ok_or_else(|| FormatError::Damaged(format!("section {name} is missing")))
    }

    pub(crate) fn params<const N: usize>(&self) -> Result<[u64; N], FormatError> {
        let section = self.section("params")?;
        self.ensure(section.len() == 8 * N as u64)?;
        Ok(std::array::from_fn(|index| section.u64(index as u64)))
    }

    /// Fails unless the structure's parameters fit each other and its sections.
    pub(crate) fn ensure(&self, holds: bool) -> Result<(), FormatError> {
        if holds { Ok(()) } else { Err(self.invalid()) }
    }

    pub(crate) fn invalid(&self) -> FormatError {
        FormatError::Damaged(format!("section {}params does not fit its structure", self.prefix))
    }
}
