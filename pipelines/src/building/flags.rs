//! The flags of `build`, which are also the keys of a job.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use clap::builder::PossibleValuesParser;
use gramstore_cluster::Address;
use gramstore_compiler::{ContextsOptions, Options, VectorsOptions};
use gramstore_frontend::arguments::{between, one_of, seconds};
use gramstore_frontend::flags::{AdaptingFlags, LAYOUT, LmFlags, ReadingFlags, WorkFlags, model_options};
use gramstore_frontend::output::Output;
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::MAX_WORDS;
use gramstore_segments::options::{Codec, CountsLayout, CountsOptions, MAX_REMAP};
use gramstore_segments::relatedness::Normalizer;
use gramstore_segments::vectors::MAX_DIMENSIONS;

const CLUSTER: &str = "Several machines";
const RELATEDNESS: &str = "Relatedness";

/// The upper limit of `--cluster-tasks`. It far exceeds any cluster's core count, so a larger value is a typo.
const MAX_CLUSTER_TASKS: usize = 1 << 16;

#[derive(Args)]
pub(crate) struct BuildFlags {
    /// The folder of the store, which is created if it does not exist
    pub(crate) store: PathBuf,
    /// Files, folders, globs or s3:// URLs; - is standard input
    #[arg(required = true)]
    inputs: Vec<PathBuf>,
    /// The segments to build [default: lm from ARPA; counts and contexts from counts; lm, counts and contexts from
    /// text; vectors only on request]
    #[arg(long, value_delimiter = ',', value_parser = one_of(SegmentKind::ALL, SegmentKind::name))]
    segments: Vec<SegmentKind>,
    #[command(flatten)]
    pub(crate) work: WorkFlags,
    #[command(flatten)]
    pub(crate) output: Output,
    /// Show no progress, only warnings
    #[arg(long, short)]
    pub(crate) quiet: bool,

    #[command(flatten)]
    reading: ReadingFlags,
    #[command(flatten)]
    adapting: AdaptingFlags,

    #[command(flatten)]
    lm: LmFlags,
    /// The layout of the counts. pef is the smallest; hash is the fastest, but its n-grams cannot be listed
    #[arg(long, help_heading = LAYOUT, default_value = "pef", value_parser = one_of(CountsLayout::ALL, CountsLayout::name))]
    counts_layout: CountsLayout,
    /// The context length by which a count trie remaps word ids: 0, 1 or 2. Longer is smaller and slower
    #[arg(long, help_heading = LAYOUT, value_name = "K", default_value_t = 0, value_parser = between(0, MAX_REMAP))]
    counts_remap: usize,
    /// How context arrays are compressed
    #[arg(long, help_heading = LAYOUT, default_value = "hybrid", value_parser = one_of(Codec::ALL, Codec::name))]
    contexts_codec: Codec,

    /// The Snowball stemmer for contexts and vectors
    #[arg(long, help_heading = RELATEDNESS, default_value = "english", value_parser = PossibleValuesParser::new(Normalizer::names()))]
    stemmer: String,
    /// A file of stop words [default: a built-in English list]
    #[arg(long, help_heading = RELATEDNESS, value_name = "FILE")]
    stop_words: Option<PathBuf>,
    /// N in the TrWP score [default: the sum of the unigram counts]
    #[arg(long, help_heading = RELATEDNESS, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    corpus_size: Option<u64>,
    /// The maximum number of dimensions of a word vector
    #[arg(long, help_heading = RELATEDNESS, value_name = "N", default_value_t = VectorsOptions::DEFAULT.dimensions, value_parser = between(2, MAX_DIMENSIONS))]
    vectors_dimensions: usize,
    /// The maximum number of stems that get vectors; the most frequent are chosen
    #[arg(long, help_heading = RELATEDNESS, value_name = "N", default_value_t = VectorsOptions::DEFAULT.max_words, value_parser = between(2, MAX_WORDS))]
    vectors_words: usize,
    /// The minimum count that a stem needs to get a vector
    #[arg(long, help_heading = RELATEDNESS, value_name = "N", default_value_t = VectorsOptions::DEFAULT.min_count, value_parser = clap::value_parser!(u64).range(1..))]
    vectors_min_count: u64,

    /// Sort, sum and extract on the Ballista scheduler at df://HOST:PORT
    #[arg(long, help_heading = CLUSTER, value_name = "URL")]
    pub(super) cluster: Option<Address>,
    /// A folder or s3:// URL that all machines of the cluster can access under the same name [default: inside the
    /// store]
    #[arg(long, help_heading = CLUSTER, value_name = "FOLDER", requires = "cluster")]
    pub(super) cluster_dir: Option<String>,
    /// The number of tasks for each step; use about the cluster's number of cores
    #[arg(long, help_heading = CLUSTER, value_name = "N", default_value_t = 16, value_parser = between(1, MAX_CLUSTER_TASKS))]
    pub(super) cluster_tasks: usize,
    /// The time limit for one query on the cluster
    #[arg(long, help_heading = CLUSTER, value_name = "SECONDS", default_value = "21600", value_parser = seconds)]
    pub(super) cluster_timeout: Duration,
    /// A folder of shards that gramstore stage has parsed
    #[arg(long, help_heading = CLUSTER, value_name = "FOLDER")]
    pub(super) staged: Option<PathBuf>,
}

impl BuildFlags {
    /// Converts the command-line flags of `gramstore build` to the compiler's options.
    pub(super) fn options(&self) -> Options {
        let model = model_options(self.inputs.clone(), &self.work, &self.reading, &self.adapting, &self.lm);
        let fingerprint = model.lm.fingerprint;
        Options {
            segments: self.segments.clone(),
            counts: CountsOptions { layout: self.counts_layout, remap: self.counts_remap, fingerprint },
            contexts: ContextsOptions {
                codec: self.contexts_codec,
                stemmer: self.stemmer.clone(),
                stop_words: self.stop_words.clone(),
                corpus_size: self.corpus_size,
            },
            vectors: VectorsOptions {
                dimensions: self.vectors_dimensions,
                max_words: self.vectors_words,
                min_count: self.vectors_min_count,
            },
            ..model
        }
    }
}
