//! Looks up the sections of a store's memory-mapped segment file by name.

use std::collections::BTreeMap;
use std::fmt::Display;

use super::section::Section;
use crate::error::FormatError;

/// A view of the sections of a segment file whose names share a prefix, from which one data structure is opened. This
/// is the reading counterpart of [`super::Sections::nest`].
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

    /// Returns a damaged-file error ([`Self::invalid`]) if `condition` is false. Use it to check a stored structure's
    /// parameters against each other and against its sections.
    pub(crate) fn ensure(&self, condition: bool) -> Result<(), FormatError> {
        if condition { Ok(()) } else { Err(self.invalid()) }
    }

    /// Returns the error that reports a stored structure's parameters, its `params` section, as damaged.
    pub(crate) fn invalid(&self) -> FormatError {
        FormatError::Damaged(format!("section {}params has invalid values", self.prefix))
    }
}
