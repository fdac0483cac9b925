//! The options of a build, and the folders that it uses.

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

/// The input format, as chosen with `--format`. `Auto` detects the format of each file.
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

/// Identifies a column of an input table, or a key of a JSON record, by position or by name.
#[derive(Clone, Debug, PartialEq)]
pub enum Column {
    /// A column's position, counted from 1.
    Number(usize),
    /// A column's name in a table's header, or a dotted path of keys into a nested record.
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

/// The columns that the user selected: `text` for documents, or `gram` and `count` for n-gram counts.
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

/// The conventions for interpreting the words and orders of an input language model: gramstore's or KenLM's.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Rules {
    /// gramstore's conventions: words are UTF-8, `<S>` stands for `<s>`, and an empty top order lowers the model's
    /// order.
    #[default]
    Ours,
    /// KenLM's conventions: words are arbitrary bytes, and the only alias is `<UNK>`. An empty top order is kept, so
    /// the backoffs of the order below it apply.
    Kenlm,
}

/// The options that control how inputs are read.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    pub format: Format,
    /// The encoding of files that have no byte-order mark. `None` means UTF-8.
    pub encoding: Option<&'static encoding_rs::Encoding>,
    pub columns: Columns,
    /// The rules that split text into tokens.
    pub tokenizer: Tokenizer,
    /// Whether to split lines of running prose into sentences.
    pub split_sentences: bool,
    /// The range of years whose counts are summed when reading Google Books n-grams.
    pub years: Option<RangeInclusive<u64>>,
    /// Whether to keep the rows of Google Books that have part-of-speech tags.
    pub keep_tags: bool,
    pub max_bad_lines: u64,
    pub rules: Rules,
    /// Whether the inputs are one component of a mixture of language models. If so, a flag that applies to none of
    /// these inputs is not an error, since it may be meant for another component.
    pub is_one_of_several: bool,
}

/// Count-pruning thresholds: for each order, the count at or below which an n-gram is dropped. The last threshold also
/// applies to all higher orders.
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

/// The interpolation weights for a mixture of language models, or the text to tune them on. With neither, all inputs
/// make one model.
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

/// The options of entropy pruning.
#[derive(Clone, Copy, Debug, Default)]
pub struct Shrink {
    /// The threshold of entropy pruning: an n-gram is removed if that raises the perplexity by less than this fraction.
    pub entropy: Option<f64>,
    pub max_ngrams: Option<u64>,
    /// Whether the language model must contain every suffix of each of its n-grams. This applies even if the build does
    /// not prune the model.
    pub keeps_suffixes: bool,
}

impl Shrink {
    pub(crate) fn is_active(self) -> bool {
        self.entropy.is_some() || self.max_ngrams.is_some()
    }
}

/// The options that limit the vocabulary. The markers, such as `<s>`, are always kept.
#[derive(Clone, Debug, Default)]
pub struct VocabularyOptions {
    pub file: Option<PathBuf>,
    /// The maximum number of words to keep in the vocabulary.
    pub most: Option<usize>,
    /// Whether words excluded from the vocabulary become `<unk>`. Otherwise the n-grams that contain them are dropped.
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
    /// The file of stop words. `None` selects the built-in English list.
    pub stop_words: Option<PathBuf>,
    /// The corpus size N in the formulas of TrWP, a measure of how related two phrases are by the neighbour words they
    /// share. `None` uses the sum of the unigram counts.
    pub corpus_size: Option<u64>,
}

/// The options for building a segment of word vectors. Its stemmer and stop words come from [`ContextsOptions`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct VectorsOptions {
    pub dimensions: usize,
    /// The maximum number of stems that get a vector. The most frequent stems are chosen.
    pub max_words: usize,
    /// The minimum number of occurrences for a stem to get a vector. It is at least 1.
    pub min_count: u64,
}

impl VectorsOptions {
    pub const DEFAULT: Self = Self { dimensions: 256, max_words: 200_000, min_count: 3 };
}

/// All options of a build.
#[derive(Clone, Debug)]
pub struct Options {
    /// The files, folders and globs that the build reads; `-` is standard input.
    pub inputs: Vec<PathBuf>,
    pub reading: Reading,
    /// The kinds of segment to build. If empty, they are chosen by what the input supports.
    pub segments: Vec<SegmentKind>,
    pub order: Option<usize>,
    pub prune: Prune,
    pub mix: Mix,
    pub shrink: Shrink,
    pub vocabulary: VocabularyOptions,
    pub lm: LmOptions,
    /// Whether the user explicitly chose the language model's layout or bit widths. If so, a binary model given as
    /// input is rebuilt.
    pub is_lm_chosen: bool,
    pub counts: CountsOptions,
    pub contexts: ContextsOptions,
    pub vectors: VectorsOptions,
    /// The build's memory budget, in bytes.
    pub memory: usize,
}

/// Where a build puts its files.
#[derive(Clone)]
pub struct Folders {
    /// The store's folder, which is skipped when searching for inputs.
    pub store: PathBuf,
    /// The folder where the build writes its segments, its parsed inputs and its file of malformed lines. The caller
    /// moves or removes them.
    pub output: PathBuf,
    /// The folder for unnamed temporary files.
    pub temp: PathBuf,
    /// A folder of input shards that [`crate::stage()`] has already parsed into Parquet, for the build to reuse.
    pub staged: Option<PathBuf>,
    pub mirror: Option<Mirror>,
}

/// A folder of local copies of remote inputs. Messages name each copy as the field `prefix` followed by its path within
/// the folder.
#[derive(Clone)]
pub struct Mirror {
    pub folder: PathBuf,
    pub prefix: &'static str,
    pub originals: Option<Arc<dyn Originals>>,
}

/// The remote objects behind a [`Mirror`], whose local copies are downloaded on demand.
pub trait Originals: Send + Sync {
    /// Returns a tag that identifies, on any machine, the content of the remote object that the local file `copy`
    /// mirrors. `None` means that `copy` is treated as an ordinary file.
    fn tag(&self, copy: &Path) -> Option<String>;
    /// Ensures that the range `bytes` of a remote object has been downloaded into its local file `copy`.
    fn fill(&self, copy: &Path, bytes: Range<u64>) -> io::Result<()>;
}

impl Folders {
    /// Returns a set of build folders in which the store, the output and the temporary files all use one given folder,
    /// for work that has no store.
    pub(crate) fn all_in(folder: &Path) -> Self {
        let folder = folder.to_owned();
        Self { store: folder.clone(), output: folder.clone(), temp: folder, staged: None, mirror: None }
    }

    /// Returns an input file's name for messages: the remote name if it is a local copy of a remote object, and with
    /// control characters escaped.
    pub(crate) fn given_name(&self, name: &str) -> String {
        let in_mirror = |Mirror { folder, prefix, .. }: &Mirror| {
            Some(format!("{prefix}{}", Path::new(name).strip_prefix(folder).ok()?.display()))
        };
        printable(self.mirror.as_ref().and_then(in_mirror).as_deref().unwrap_or(name))
    }
}
