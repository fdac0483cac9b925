//! What to build, and where.

use std::fmt;
use std::io;
use std::ops::Range;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::options::{Codec, CountsOptions, LmOptions};
use gramstore_segments::text::Tokenizer;

use crate::error::printable;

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

    pub(crate) fn is_counts(self) -> bool {
        matches!(self, Self::Counts | Self::Web1t)
    }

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

/// A column of a table, or a key of a record.
#[derive(Clone, Debug, PartialEq)]
pub enum Column {
    /// From 1.
    Number(usize),
    /// A name in a header, or a dotted path of keys.
    Name(String),
}

impl Column {
    pub(crate) fn name(&self) -> Option<&String> {
        if let Self::Name(name) = self { Some(name) } else { None }
    }
}

impl FromStr for Column {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim().parse() {
            Ok(0) => Err("columns are numbered from 1"),
            Ok(number) => Ok(Self::Number(number)),
            Err(_) if text.trim().is_empty() => Err("expected the name or the number of a column"),
            Err(_) => Ok(Self::Name(text.trim().to_owned())),
        }
    }
}

impl fmt::Display for Column {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Number(number) => write!(out, "{number}"),
            Self::Name(name) => write!(out, "{name:?}"),
        }
    }
}

/// The columns that the user has chosen: that of documents, or those of counts.
#[derive(Clone, Debug, Default)]
pub struct Columns {
    pub text: Option<Column>,
    pub gram: Vec<Column>,
    pub count: Option<Column>,
}

impl Columns {
    pub(crate) fn all(&self) -> impl Iterator<Item = &Column> {
        self.text.iter().chain(&self.gram).chain(&self.count)
    }

    pub(crate) fn is_given(&self) -> bool {
        self.all().next().is_some()
    }
}

/// Whose rules a model is read by.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Rules {
    /// Words are UTF-8, `<S>` stands for `<s>`, and an empty top order lowers the order.
    #[default]
    Ours,
    /// Words are any bytes, and only `<UNK>` stands for another. An empty top order stays, and so the backoffs below it count.
    Kenlm,
}

/// How to read the inputs.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    pub format: Format,
    /// For files without a byte-order mark. `None` is UTF-8.
    pub encoding: Option<&'static encoding_rs::Encoding>,
    pub columns: Columns,
    /// How text becomes tokens.
    pub tokenizer: Tokenizer,
    /// Cut lines of running prose into sentences.
    pub split_sentences: bool,
    /// The years of Google Books to sum.
    pub years: Option<RangeInclusive<u64>>,
    /// Keep the rows of Google Books that have part-of-speech tags.
    pub keep_tags: bool,
    pub max_bad_lines: u64,
    pub rules: Rules,
    /// The inputs are one model of a mixture, so a flag that they do not heed may be meant for another.
    pub is_one_of_several: bool,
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

/// The weights of a mixture, or the text that they are tuned on. With neither, all inputs make one model.
#[derive(Clone, Debug, Default)]
pub struct Mix {
    pub weights: Vec<f64>,
    pub tuning_text: Option<PathBuf>,
}

impl Mix {
    pub(crate) fn is_active(&self) -> bool {
        !self.weights.is_empty() || self.tuning_text.is_some()
    }
}

/// How far a model is pruned by entropy.
#[derive(Clone, Copy, Debug, Default)]
pub struct Shrink {
    /// An n-gram goes if that raises the perplexity by less than this share.
    pub entropy: Option<f64>,
    pub max_ngrams: Option<u64>,
    /// Whether the model lists every suffix of its n-grams. This also applies to a model that is not pruned here.
    pub keeps_suffixes: bool,
}

impl Shrink {
    pub(crate) fn is_active(self) -> bool {
        self.entropy.is_some() || self.max_ngrams.is_some()
    }
}

/// Which words stay, beside the markers.
#[derive(Clone, Debug, Default)]
pub struct VocabularyOptions {
    pub file: Option<PathBuf>,
    pub most: Option<usize>,
    /// The others become `<unk>`, and their n-grams are not dropped.
    pub maps_unknown: bool,
}

impl VocabularyOptions {
    pub(crate) fn is_limited(&self) -> bool {
        self.file.is_some() || self.most.is_some()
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

/// The stemmer and the stop words are those of [`ContextsOptions`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct VectorsOptions {
    pub dimensions: usize,
    /// Only this many stems get vectors, the most frequent ones,
    pub max_words: usize,
    /// and none that has occurred less often than this, which is at least 1.
    pub min_count: u64,
}

impl VectorsOptions {
    pub const DEFAULT: Self = Self { dimensions: 256, max_words: 200_000, min_count: 3 };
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
    pub mix: Mix,
    pub shrink: Shrink,
    pub vocabulary: VocabularyOptions,
    pub lm: LmOptions,
    /// Whether the user has chosen the layout or the bits in `lm`, so that a finished model is laid out anew.
    pub is_lm_chosen: bool,
    pub counts: CountsOptions,
    pub contexts: ContextsOptions,
    pub vectors: VectorsOptions,
    /// In bytes.
    pub memory: usize,
}

/// Where a build puts its files.
#[derive(Clone)]
pub struct Folders {
    /// The store, which is never taken for an input.
    pub store: PathBuf,
    /// Gets the segments, the staged shards and the bad lines. The caller moves or removes them.
    pub output: PathBuf,
    /// For nameless temporary files.
    pub temp: PathBuf,
    /// Has shards that [`crate::stage()`] has parsed.
    pub staged: Option<PathBuf>,
    pub mirror: Option<Mirror>,
}

/// A folder with copies of inputs that the user knows by other names: `prefix`, and then their paths within it.
#[derive(Clone)]
pub struct Mirror {
    pub folder: PathBuf,
    pub prefix: &'static str,
    pub originals: Option<Arc<dyn Originals>>,
}

/// The remote objects of a mirror, whose copies may lack bytes until they are read.
pub trait Originals: Send + Sync {
    /// What stands for the content of a copy's object, on any machine. Without it, the copy is a file like any other.
    fn tag(&self, copy: &Path) -> Option<String>;
    /// Makes sure that a copy has some bytes.
    fn fill(&self, copy: &Path, bytes: Range<u64>) -> io::Result<()>;
}

impl Folders {
    /// For work without a store.
    pub(crate) fn all_in(folder: &Path) -> Self {
        let folder = folder.to_owned();
        Self { store: folder.clone(), output: folder.clone(), temp: folder, staged: None, mirror: None }
    }

    /// The name by which the user knows a file, with its control characters escaped.
    pub(crate) fn given_name(&self, name: &str) -> String {
        let in_mirror = |Mirror { folder, prefix, .. }: &Mirror| {
            Some(format!("{prefix}{}", Path::new(name).strip_prefix(folder).ok()?.display()))
        };
        printable(self.mirror.as_ref().and_then(in_mirror).as_deref().unwrap_or(name))
    }
}
