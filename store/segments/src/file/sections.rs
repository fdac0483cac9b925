//! Collects the named sections that a builder produces.

use std::fmt::Display;

use super::section::Section;
use super::spool::Spool;

pub(super) enum Content {
    Small(Vec<u8>),
    Spooled(Spool),
    /// Content that is copied from a section of an existing, memory-mapped segment file.
    Mapped(Section),
}

/// Named byte sections that are ready to be written as a segment file. Each data structure names its own sections, and
/// its owner nests them under a prefix.
#[derive(Default)]
pub struct Sections(pub(super) Vec<(String, Content)>);

impl Sections {
    pub(crate) fn with_params(params: &[u64]) -> Self {
        Self::default().bytes("params", params.iter().flat_map(|param| param.to_le_bytes()).collect())
    }

    pub(crate) fn bytes(mut self, name: impl Display, bytes: Vec<u8>) -> Self {
        self.0.push((name.to_string(), Content::Small(bytes)));
        self
    }

    pub(crate) fn spool(mut self, name: impl Display, spool: Spool) -> Self {
        self.0.push((name.to_string(), Content::Spooled(spool.finish())));
        self
    }

    pub(crate) fn nest(mut self, prefix: impl Display, inner: Self) -> Self {
        self.0.extend(inner.0.into_iter().map(|(name, content)| (format!("{prefix}.{name}"), content)));
        self
    }

    pub(crate) fn join(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }

    /// Returns the total size of the sections in bytes, without padding.
    pub(crate) fn len(&self) -> u64 {
        let len = |content: &Content| match content {
            Content::Small(bytes) => bytes.len() as u64,
            Content::Spooled(spool) => spool.len(),
            Content::Mapped(section) => section.len(),
        };
        self.0.iter().map(|(_, content)| len(content)).sum()
    }
}
