//! The version descriptor, `versions/N.json`, which lists the segments and the inputs of one published version of a
//! store.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

/// The newest descriptor format that this release reads. Each store version is written in the oldest format that
/// supports it; see [`format_for`].
pub const FORMAT: u32 = 2;
/// The tokenization settings that need format 2 of a store version's descriptor file. A format 1 reader would not apply
/// them to queries, and would miss words.
const FORMAT_2_SETTINGS: [&str; 3] = ["characters", "lowercase", "normalize"];
/// The names of the language model layouts that need format 2 of a store version's descriptor file.
const FORMAT_2_LAYOUTS: [&str; 3] = ["line", "kenlm-probing", "kenlm-trie"];
/// The first bytes of the JSON file that describes each store version. They are followed by the file's checksum: the
/// XXH3-128 of all bytes after it.
const CHECKSUM_PREFIX: &str = "{\n  \"checksum\": \"";
/// The number of hexadecimal digits in a checksum.
const CHECKSUM_DIGITS: usize = 32;

/// The kind of data in a segment. A store version has at most one segment of each kind.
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

/// The options that a segment was built with: flag names without their leading dashes, and their values.
pub type Settings = BTreeMap<String, String>;

/// The key in [`Settings`] which records that the text was split into sentences. It does not affect queries, so a
/// reader may ignore it.
pub const SPLIT_SENTENCES: &str = "split-sentences";

/// The contents of `versions/N.json`: everything that a reader needs to open a published version of a store.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Descriptor {
    /// The version number of this descriptor's JSON format, which is at most [`FORMAT`].
    pub format: u32,
    pub version: u64,
    /// When the store version was created, in RFC 3339 format and UTC.
    pub created: String,
    /// The gramstore release that wrote the version.
    pub written_by: String,
    pub segments: BTreeMap<SegmentKind, Segment>,
    pub inputs: Vec<Input>,
    /// A hash of everything that this store version was built from. A later build compares it with its own hash to
    /// detect that nothing has changed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recipe: Option<String>,
    /// The [lineage](Self::lineage) of the previous store version, if one was recorded: an id that all versions of one
    /// store share.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub descends_from: Option<String>,
}

/// A descriptor's entry for one segment file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    /// The checksum in the segment's header, as 32 hexadecimal digits.
    pub checksum: String,
    /// The size of the segment file.
    pub bytes: u64,
    pub options: Settings,
    /// A hash of everything that the segment was built from. A later build with the same hash reuses the segment file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recipe: Option<String>,
}

impl Segment {
    /// Returns the name of the segment's file in `segments/`.
    pub fn file_name(&self, kind: SegmentKind) -> String {
        format!("{}.{kind}", self.checksum)
    }
}

/// A descriptor's entry for one input shard that the store version was built from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Input {
    pub name: String,
    pub format: String,
    /// The name of the input's folder in `staging/`: a hash of its content and of the options that it was read with.
    pub staged: String,
    /// The number of n-grams in the input, or of tokens if it is text.
    pub rows: u64,
}

/// Returns the oldest format of a store version's descriptor file that can describe these segments, such that every
/// release that reads the format answers queries on them correctly.
pub fn format_for<'a>(mut segments: impl Iterator<Item = (SegmentKind, &'a Segment)>) -> u32 {
    let needs_2 = |(kind, segment): (SegmentKind, &Segment)| {
        let layout = segment.options.get("lm-layout").map_or("", String::as_str);
        kind == SegmentKind::Vectors
            || FORMAT_2_LAYOUTS.contains(&layout)
            || FORMAT_2_SETTINGS.iter().any(|&name| segment.options.contains_key(name))
    };
    if segments.any(needs_2) { 2 } else { 1 }
}

/// Formats a checksum as 32 lower-case hexadecimal digits.
pub fn hex(checksum: u128) -> String {
    format!("{checksum:0CHECKSUM_DIGITS$x}")
}

/// Why a descriptor could not be parsed.
#[derive(Debug)]
pub enum DescriptorError {
    /// The descriptor's format is newer than [`FORMAT`].
    Newer { found: u32 },
    /// The descriptor fails its checksum or is malformed. The string gives the cause.
    Damaged(String),
}

impl Descriptor {
    /// Returns an id that all versions of a store and of its copies share, and that differs between unrelated stores.
    /// It is a hash of the first version.
    pub fn lineage(&self) -> String {
        if let Some(lineage) = &self.descends_from {
            return lineage.clone();
        }
        let checksums: Vec<_> = self.segments.values().map(|segment| &segment.checksum).collect();
        let identity = serde_json::to_vec(&(self.version, &self.created, checksums)).expect("it has no maps");
        hex(xxh3_128(&identity))
    }

    /// Serializes the descriptor, with a checksum as its first field.
    pub fn to_json(&self) -> String {
        let fields = serde_json::to_string_pretty(self).expect("all keys are strings");
        let rest = format!("\",{}\n", &fields[1..]);
        format!("{CHECKSUM_PREFIX}{}{rest}", hex(xxh3_128(rest.as_bytes())))
    }

    /// Parses a descriptor, and verifies its checksum and its format.
    pub fn from_json(json: &[u8]) -> Result<Self, DescriptorError> {
        #[derive(Deserialize)]
        struct Format {
            format: u32,
        }
        let damaged = |error: serde_json::Error| DescriptorError::Damaged(error.to_string());
        if !passes_checksum(json) {
            return Err(DescriptorError::Damaged("the descriptor fails its checksum".to_owned()));
        }
        let Format { format } = serde_json::from_slice(json).map_err(damaged)?;
        if format > FORMAT {
            return Err(DescriptorError::Newer { found: format });
        }
        let descriptor: Self = serde_json::from_slice(json).map_err(damaged)?;
        if !descriptor.has_hexadecimal_names() {
            return Err(DescriptorError::Damaged("a checksum is not hexadecimal".to_owned()));
        }
        Ok(descriptor)
    }

    /// Returns whether all checksums and staging folder names are hexadecimal. They become paths, which must not escape
    /// the store.
    fn has_hexadecimal_names(&self) -> bool {
        let segments = self.segments.values().map(|segment| &segment.checksum);
        let shards = self.inputs.iter().map(|input| &input.staged);
        segments.chain(shards).all(|name| name.bytes().all(|digit| digit.is_ascii_hexdigit()))
    }
}

fn passes_checksum(json: &[u8]) -> bool {
    let parts = json.strip_prefix(CHECKSUM_PREFIX.as_bytes()).and_then(|rest| rest.split_at_checked(CHECKSUM_DIGITS));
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
    fn every_flipped_bit_is_detected() {
        let json = descriptor(FORMAT, "ab").to_json().into_bytes();
        assert_eq!(Descriptor::from_json(&json).unwrap(), descriptor(FORMAT, "ab"));
        for bit in 0..json.len() * 8 {
            let mut damaged = json.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(matches!(Descriptor::from_json(&damaged), Err(DescriptorError::Damaged(_))));
        }
    }

    #[test]
    fn newer_formats_and_path_traversal_are_rejected() {
        let read = |descriptor: Descriptor| Descriptor::from_json(descriptor.to_json().as_bytes());
        assert!(
            matches!(read(descriptor(FORMAT + 1, "ab")), Err(DescriptorError::Newer { found }) if found == FORMAT + 1)
        );
        assert!(matches!(read(descriptor(FORMAT, "../x")), Err(DescriptorError::Damaged(_))));
    }
}
