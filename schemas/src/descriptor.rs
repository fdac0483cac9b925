//! `versions/N.json`: all that a reader needs to know of a version.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

/// The latest descriptor format that this release reads. A version is written in the [oldest](format_for) that will do.
pub const FORMAT: u32 = 2;
/// A reader of format 1 would not do these to its queries, and so would find few of their words.
const SETTINGS_OF_FORMAT_2: [&str; 3] = ["characters", "lowercase", "normalize"];
const LAYOUTS_OF_FORMAT_2: [&str; 3] = ["line", "kenlm-probing", "kenlm-trie"];
/// A descriptor starts with this, then the XXH3-128 of all that follows that checksum.
const OPENING: &str = "{\n  \"checksum\": \"";
/// The length of a checksum as [`hex`] writes it.
const CHECKSUM_DIGITS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SegmentKind {
    Lm,
    Counts,
    Contexts,
    Vectors,
}

impl SegmentKind {
    pub const ALL: &[Self] = &[Self::Lm, Self::Counts, Self::Contexts, Self::Vectors];

    pub fn name(self) -> &'static str {
        match self {
            Self::Lm => "lm",
            Self::Counts => "counts",
            Self::Contexts => "contexts",
            Self::Vectors => "vectors",
        }
    }
}

impl fmt::Display for SegmentKind {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.name())
    }
}

/// Build flags without their dashes, and their values.
pub type Settings = BTreeMap<String, String>;

/// The setting of a segment whose text was split into sentences. It changes no query, so a reader may ignore it.
pub const SPLIT_SENTENCES: &str = "split-sentences";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Descriptor {
    pub format: u32,
    pub version: u64,
    /// RFC 3339, in UTC.
    pub created: String,
    /// The release that wrote it.
    pub written_by: String,
    pub segments: BTreeMap<SegmentKind, Segment>,
    pub inputs: Vec<Input>,
    /// A hash of all that the version was made from, by which a run knows that nothing is new.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recipe: Option<String>,
    /// The [lineage](Self::lineage) of the version before it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub descends_from: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    /// The checksum in the segment's header, as 32 hexadecimal digits.
    pub checksum: String,
    pub bytes: u64,
    pub options: Settings,
    /// A hash of all that the segment was made from, by which a run reuses it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recipe: Option<String>,
}

impl Segment {
    /// Its name in `segments/`.
    pub fn file_name(&self, kind: SegmentKind) -> String {
        format!("{}.{kind}", self.checksum)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Input {
    pub name: String,
    pub format: String,
    /// Its folder in `staging/`: a hash of its content and of how that was read.
    pub staged: String,
    /// N-grams, or tokens of text.
    pub rows: u64,
}

/// The oldest format whose readers answer rightly from these segments.
pub fn format_for<'a>(mut segments: impl Iterator<Item = (SegmentKind, &'a Segment)>) -> u32 {
    let needs_2 = |(kind, segment): (SegmentKind, &Segment)| {
        let layout = segment.options.get("lm-layout").map_or("", String::as_str);
        kind == SegmentKind::Vectors
            || LAYOUTS_OF_FORMAT_2.contains(&layout)
            || SETTINGS_OF_FORMAT_2.iter().any(|&name| segment.options.contains_key(name))
    };
    if segments.any(needs_2) { 2 } else { 1 }
}

pub fn hex(checksum: u128) -> String {
    format!("{checksum:0CHECKSUM_DIGITS$x}")
}

#[derive(Debug)]
pub enum Unreadable {
    Newer { found: u32 },
    Damaged(String),
}

impl Descriptor {
    /// What tells the versions of one store, and of its copies, from those of another: a hash of the first one.
    pub fn lineage(&self) -> String {
        if let Some(lineage) = &self.descends_from {
            return lineage.clone();
        }
        let checksums: Vec<_> = self.segments.values().map(|segment| &segment.checksum).collect();
        let identity = serde_json::to_vec(&(self.version, &self.created, checksums)).expect("it has no maps");
        hex(xxh3_128(&identity))
    }

    pub fn to_json(&self) -> String {
        let fields = serde_json::to_string_pretty(self).expect("all keys are strings");
        let rest = format!("\",{}\n", &fields[1..]);
        format!("{OPENING}{}{rest}", hex(xxh3_128(rest.as_bytes())))
    }

    pub fn from_json(json: &[u8]) -> Result<Self, Unreadable> {
        #[derive(Deserialize)]
        struct Format {
            format: u32,
        }
        let damaged = |error: serde_json::Error| Unreadable::Damaged(error.to_string());
        if !passes_checksum(json) {
            return Err(Unreadable::Damaged("the descriptor fails its checksum".to_owned()));
        }
        let Format { format } = serde_json::from_slice(json).map_err(damaged)?;
        if format > FORMAT {
            return Err(Unreadable::Newer { found: format });
        }
        let descriptor: Self = serde_json::from_slice(json).map_err(damaged)?;
        if !descriptor.has_hexadecimal_names() {
            return Err(Unreadable::Damaged("a checksum is not hexadecimal".to_owned()));
        }
        Ok(descriptor)
    }

    /// Checksums become file names, which must stay inside the store.
    fn has_hexadecimal_names(&self) -> bool {
        let segments = self.segments.values().map(|segment| &segment.checksum);
        let shards = self.inputs.iter().map(|input| &input.staged);
        segments.chain(shards).all(|name| name.bytes().all(|digit| digit.is_ascii_hexdigit()))
    }
}

fn passes_checksum(json: &[u8]) -> bool {
    let parts = json.strip_prefix(OPENING.as_bytes()).and_then(|rest| rest.split_at_checked(CHECKSUM_DIGITS));
    parts.is_some_and(|(checksum, rest)| checksum == hex(xxh3_128(rest)).as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn descriptor(format: u32, checksum: &str) -> Descriptor {
        let segment = Segment { checksum: checksum.to_owned(), bytes: 64, options: Settings::new(), recipe: None };
        let segments = [(SegmentKind::Lm, segment)].into();
        Descriptor {
            format,
            version: 3,
            created: "2026-01-02T03:04:05Z".into(),
            written_by: "test".into(),
            segments,
            inputs: vec![],
            recipe: None,
            descends_from: None,
        }
    }

    #[test]
    fn every_flipped_bit_is_found() {
        let json = descriptor(FORMAT, "ab").to_json().into_bytes();
        assert_eq!(Descriptor::from_json(&json).unwrap(), descriptor(FORMAT, "ab"));
        for bit in 0..json.len() * 8 {
            let mut damaged = json.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(matches!(Descriptor::from_json(&damaged), Err(Unreadable::Damaged(_))));
        }
    }

    #[test]
    fn newer_formats_and_stray_paths_are_refused() {
        let read = |descriptor: Descriptor| Descriptor::from_json(descriptor.to_json().as_bytes());
        assert!(matches!(read(descriptor(FORMAT + 1, "ab")), Err(Unreadable::Newer { found }) if found == FORMAT + 1));
        assert!(matches!(read(descriptor(FORMAT, "../x")), Err(Unreadable::Damaged(_))));
    }
}
