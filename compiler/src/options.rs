//! What to build, and where.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::options::{Codec, CountsOptions, LmOptions};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Auto,
    Arpa,
    Counts,
    Web1t,
    Books,
    Text,
    Parquet,
}

impl Format {
    pub const ALL: &[Self] =
        &[Self::Auto, Self::Arpa, Self::Counts, Self::Web1t, Self::Books, Self::Text, Self::Parquet];

    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Arpa => "arpa",
            Self::Counts => "counts",
            Self::Web1t => "web1t",
            Self::Books => "books",
            Self::Text => "text",
            Self::Parquet => "parquet",
        }
    }
}

/// How to read the inputs.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    pub format: Format,
    /// For files without a byte-order mark. `None` is UTF-8.
    pub encoding: Option<&'static encoding_rs::Encoding>,
    /// Split punctuation off the words of text.
    pub tokenize: bool,
    /// The years of Google Books to sum.
    pub years: Option<RangeInclusive<u64>>,
    /// Keep the rows of Google Books that have part-of-speech tags.
    pub keep_tags: bool,
    pub max_bad_lines: u64,
}

/// For each order, the count at or below which an n-gram is dropped. The last one repeats.
#[derive(Clone, Debug, Default)]
pub struct Prune(pub Vec<u64>);

impl Prune {
    pub(crate) fn threshold(&self, level: usize) -> u64 {
        self.0.get(level).or(self.0.last()).copied().unwrap_or(0)
    }

    pub(crate) fn is_active(&self) -> bool {
        self.0.iter().any(|&threshold| threshold > 0)
    }
}

#[derive(Clone, Debug)]
pub struct ContextsOptions {
    pub codec: Codec,
    pub stemmer: String,
    /// `None` is the built-in English list.
    pub stop_words: Option<PathBuf>,
    /// N of TrWP, where it is not to be the sum of the unigram counts.
    pub corpus_size: Option<u64>,
}

#[derive(Clone, Debug)]
pub struct Options {
    /// Files, folders and globs; `-` is standard input.
    pub inputs: Vec<PathBuf>,
    pub reading: Reading,
    /// Empty for whatever the input supports.
    pub segments: Vec<SegmentKind>,
    pub order: Option<usize>,
    pub prune: Prune,
    pub lm: LmOptions,
    pub counts: CountsOptions,
    pub contexts: ContextsOptions,
    /// In bytes.
    pub memory: usize,
}

/// Where a build puts its files.
pub struct Folders {
    /// The store, which is never taken for an input.
    pub store: PathBuf,
    /// Gets the segments, the staged shards and the bad lines. The caller moves or removes them.
    pub output: PathBuf,
    /// For nameless temporary files.
    pub temp: PathBuf,
    /// Has shards that [`crate::stage()`] has parsed.
    pub staged: Option<PathBuf>,
    /// Has a copy of each remote input `s3://BUCKET/KEY` as `BUCKET/KEY`.
    pub mirror: Option<PathBuf>,
}

impl Folders {
    /// What the user calls a file.
    pub(crate) fn given_name(&self, name: &str) -> String {
        let key = self.mirror.as_ref().and_then(|mirror| Path::new(name).strip_prefix(mirror).ok());
        key.map_or_else(|| name.to_owned(), |key| format!("s3://{}", key.display()))
    }
}
