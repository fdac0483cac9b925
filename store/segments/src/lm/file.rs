//! A model that is one file: a KenLM binary, or our model file.
//!
//! Our model file is a segment of kind 4. It has the sections of a model's segment, and `settings`: a line `name=value` for
//! each option that a version would record, which includes the rule for tokens.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use super::kenlm::{self, Header};
use crate::error::FormatError;
use crate::file::{Kind, Loading, MAGIC, Sections, SegmentFile};

const SETTINGS: &str = "settings";

#[derive(Clone)]
pub struct ModelFile {
    /// It opens as a [`super::LanguageModel`].
    pub segment: SegmentFile,
    pub settings: BTreeMap<String, String>,
}

impl ModelFile {
    /// Whether a file that starts so is one, if it is whole.
    pub fn starts_as_one(head: &[u8]) -> bool {
        head.starts_with(MAGIC) || head.starts_with(kenlm::SIGNATURE)
    }

    /// `None` for a file of another kind.
    pub fn open(file: &File, loading: Loading) -> Result<Option<Self>, FormatError> {
        let mut head = [0; kenlm::SIGNATURE.len()];
        let len = file.metadata()?.len().min(head.len() as u64);
        let head = &mut head[..len as usize];
        file.read_exact_at(head, 0)?;
        if head.starts_with(MAGIC) {
            Self::open_own(file, loading).map(Some)
        } else if !head.is_empty() && kenlm::SIGNATURE.starts_with(head) {
            Self::open_kenlm(file, loading).map(Some)
        } else {
            Ok(None)
        }
    }

    fn open_own(file: &File, loading: Loading) -> Result<Self, FormatError> {
        let segment = SegmentFile::from_file(file, Kind::ModelFile, loading)?;
        // A flipped bit here could change how every query is split, and the section is small.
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

    /// The sections of the model's segment.
    pub fn sections(&self) -> Sections {
        self.segment.sections_except(SETTINGS)
    }

    /// Writes our model file to an empty file.
    pub fn write(sections: Sections, settings: &BTreeMap<String, String>, file: &File) -> io::Result<()> {
        let lines: String = settings.iter().map(|(name, value)| format!("{name}={value}\n")).collect();
        sections.bytes(SETTINGS, lines.into_bytes()).write(Kind::ModelFile, file).map(drop)
    }
}
