//! Language models that are stored as a single file: KenLM binaries and gramstore model files.
//!
//! A gramstore model file is a segment of kind 4. It has the sections of a model segment, plus `settings`: one
//! `name=value` line for each option that a published version of a store would record, including the
//! tokenization rules.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use super::kenlm::{self, Header};
use crate::error::FormatError;
use crate::file::{Kind, Loading, MAGIC, Sections, SegmentFile};

const SETTINGS: &str = "settings";

/// An open KenLM binary or gramstore model file.
#[derive(Clone)]
pub struct ModelFile {
    /// The memory-mapped contents of the model file, which can be opened as a [`super::LanguageModel`].
    pub segment: SegmentFile,
    /// The options that the model was built with, by name.
    pub settings: BTreeMap<String, String>,
}

impl ModelFile {
    /// Returns whether `head`, the first bytes of a file, starts with the signature of either kind of model file.
    pub fn has_signature(head: &[u8]) -> bool {
        head.starts_with(MAGIC) || head.starts_with(kenlm::SIGNATURE)
    }

    /// Memory-maps a language model file. Returns `None` if it is neither a KenLM binary nor in gramstore's format.
    pub fn open(file: &File, loading: Loading) -> Result<Option<Self>, FormatError> {
        let mut head = [0; kenlm::SIGNATURE.len()];
        let len = file.metadata()?.len().min(head.len() as u64);
        let head = &mut head[..len as usize];
        file.read_exact_at(head, 0)?;
        if head.starts_with(MAGIC) {
            Self::open_native(file, loading).map(Some)
        } else if !head.is_empty() && kenlm::SIGNATURE.starts_with(head) {
            Self::open_kenlm(file, loading).map(Some)
        } else {
            Ok(None)
        }
    }

    fn open_native(file: &File, loading: Loading) -> Result<Self, FormatError> {
        let segment = SegmentFile::from_file(file, Kind::ModelFile, loading)?;
        // Verify the checksum now: the section is small, and a flipped bit could change how every query is tokenized.
        segment.verify_section(SETTINGS)?;
        let section = segment.root().section(SETTINGS)?;
        let text = String::from_utf8_lossy(section.bytes());
        let pairs = text.lines().filter_map(|line| line.split_once('='));
        let settings = pairs.map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
        Ok(Self { segment, settings })
    }

    fn open_kenlm(file: &File, loading: Loading) -> Result<Self, FormatError> {
        let segment = SegmentFile::from_foreign_file(file, kenlm::SECTION, loading)?;
        let header = Header::read(&segment.root().section(kenlm::SECTION)?)?;
        let settings = header.settings().into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
        Ok(Self { segment, settings })
    }

    /// Returns the model file's sections (named byte ranges) that hold the model itself: all except the `settings`
    /// section, which records its options.
    pub fn sections(&self) -> Sections {
        self.segment.sections_except(SETTINGS)
    }

    /// Writes a gramstore model file to the open file `file`, which must be empty.
    pub fn write(sections: Sections, settings: &BTreeMap<String, String>, file: &File) -> io::Result<()> {
        let lines: String = settings.iter().map(|(name, value)| format!("{name}={value}\n")).collect();
        sections.bytes(SETTINGS, lines.into_bytes()).write(Kind::ModelFile, file).map(drop)
    }
}
