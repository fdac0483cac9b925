//! The flags of `build` that configure a model. They are also job keys, and the keywords of Python's `train`.

use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use clap::Args;
use gramstore_compiler::{
    Column, Columns, ContextsOptions, Encoding, Format, Mix, Options, Prune, Reading, Rules, Shrink, VectorsOptions,
    VocabularyOptions,
};
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::lm::EXACT_BITS;
use gramstore_segments::options::{
    Codec, CountsLayout, CountsOptions, Fingerprint, LmLayout, LmOptions, MAX_REMAP, OffsetForm,
};
use gramstore_segments::plain::grams::MAX_ORDER;
use gramstore_segments::text::{NormalForm, Split, Tokenizer};

use crate::arguments::{Threads, between, encoding, one_of};
use crate::memory;

const INPUT: &str = "Input";
const TOKENS: &str = "How text becomes tokens";
const ADAPTING: &str = "Adapting and shrinking";
pub const LAYOUT: &str = "Layout";

#[derive(Args)]
pub struct WorkFlags {
    /// The maximum n-gram order [default: the order of the input; 5 for text]
    #[arg(long, value_parser = between(1, MAX_ORDER))]
    order: Option<usize>,
    /// Drop n-grams whose count is at or below a threshold. Give one for each order; the last applies to all higher
    /// orders
    #[arg(long, value_delimiter = ',', value_name = "COUNTS")]
    prune: Vec<u64>,
    /// The memory limit, such as 512M [default: half of what the process may use]
    #[arg(long, value_name = "SIZE", value_parser = memory::parse)]
    memory: Option<usize>,
    /// The folder for data that does not fit in memory [default: inside the store]
    #[arg(long, value_name = "FOLDER")]
    pub temp_dir: Option<PathBuf>,
    #[command(flatten)]
    pub threads: Threads,
}

#[derive(Args)]
pub struct ReadingFlags {
    /// The format of all inputs; auto detects each file's format from its content
    #[arg(long, help_heading = INPUT, default_value = "auto", value_parser = one_of(Format::ALL, Format::name))]
    format: Format,
    /// The JSON key (a dotted path), or the column of a table, that holds documents [default: text]
    #[arg(long, help_heading = INPUT, value_name = "NAME|N", conflicts_with_all = ["gram_column", "count_column"])]
    text_column: Option<Column>,
    /// In a table of counts, the column that holds the n-gram, or the columns that hold its words; numbered from 1
    #[arg(long, help_heading = INPUT, value_name = "NAME|N", value_delimiter = ',')]
    gram_column: Vec<Column>,
    /// The column that holds the counts. Without --gram-column, the rest of the line is the n-gram
    #[arg(long, help_heading = INPUT, value_name = "NAME|N")]
    count_column: Option<Column>,
    /// The encoding of files without a byte-order mark, such as windows-1252 [default: utf-8]
    #[arg(long, help_heading = INPUT, value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// Set aside up to this many malformed lines instead of failing
    #[arg(long, help_heading = INPUT, value_name = "N", default_value_t = 0)]
    max_bad_lines: u64,
    /// The years of Google Books to sum, such as 1950-2000, 1990- or 2008 [default: all]
    #[arg(long, help_heading = INPUT, value_name = "FIRST-LAST", allow_hyphen_values = true, value_parser = years)]
    years: Option<RangeInclusive<u64>>,
    /// Keep the rows of Google Books that have part-of-speech tags
    #[arg(long, help_heading = INPUT)]
    keep_tags: bool,

    /// Split punctuation off words, in the text and in queries
    #[arg(long, help_heading = TOKENS)]
    tokenize: bool,
    /// Convert the text and queries to lower case
    #[arg(long, help_heading = TOKENS)]
    lowercase: bool,
    /// Convert the text and queries to a Unicode normalization form
    #[arg(long, help_heading = TOKENS, value_name = "FORM", value_parser = one_of(NormalForm::ALL, NormalForm::name))]
    normalize: Option<NormalForm>,
    /// Make each character that is not white space a token, in the text and in queries
    #[arg(long, help_heading = TOKENS)]
    characters: bool,
    /// Split lines of prose into sentences. Applies to the build only, not to queries
    #[arg(long, help_heading = TOKENS)]
    split_sentences: bool,
}

impl ReadingFlags {
    /// Converts the command-line flags on input format and tokenization to the compiler's options for reading input.
    pub fn reading(&self) -> Reading {
        let split = match (self.characters, self.tokenize) {
            (true, _) => Split::Characters,
            (false, true) => Split::Prose,
            (false, false) => Split::Spaces,
        };
        Reading {
            format: self.format,
            encoding: self.encoding,
            columns: Columns {
                text: self.text_column.clone(),
                gram: self.gram_column.clone(),
                count: self.count_column.clone(),
            },
            tokenizer: Tokenizer {
                split,
                lowercase: self.lowercase,
                normalize: self.normalize,
                ..Tokenizer::default()
            },
            split_sentences: self.split_sentences,
            years: self.years.clone(),
            keep_tags: self.keep_tags,
            max_bad_lines: self.max_bad_lines,
            rules: Rules::Ours,
            is_one_of_several: false,
        }
    }
}

#[derive(Args)]
pub struct AdaptingFlags {
    /// Treat each input as one model, and mix the models with these weights, which must sum to 1
    #[arg(long, help_heading = ADAPTING, value_name = "WEIGHTS", value_delimiter = ',', allow_hyphen_values = true)]
    mix: Vec<f64>,
    /// Treat each input as one model, and mix the models with weights tuned on this text
    #[arg(long, help_heading = ADAPTING, value_name = "FILE")]
    mix_tune: Option<PathBuf>,
    /// Drop each n-gram whose removal raises the model's perplexity by less than this fraction, such as 1e-8
    #[arg(long, help_heading = ADAPTING, value_name = "THRESHOLD", allow_hyphen_values = true, value_parser = threshold)]
    prune_entropy: Option<f64>,
    /// Drop the least important n-grams until the model has at most N, including unigrams
    #[arg(long, help_heading = ADAPTING, value_name = "N")]
    max_ngrams: Option<u64>,
    /// List every suffix of each n-gram that the model keeps, as NeMo's ARPA loader requires
    #[arg(long, help_heading = ADAPTING)]
    keep_suffixes: bool,
    /// Drop n-grams with a word that is not in this word list or pronunciation lexicon
    #[arg(long, help_heading = ADAPTING, value_name = "FILE")]
    vocabulary: Option<PathBuf>,
    /// Drop n-grams with a word that is not among the N most frequent words, not counting markers such as <s>
    #[arg(long, help_heading = ADAPTING, value_name = "N")]
    max_vocabulary: Option<NonZeroUsize>,
    /// Count the words that --vocabulary or --max-vocabulary excludes as <unk>, instead of dropping their n-grams
    #[arg(long, help_heading = ADAPTING)]
    map_unknown: bool,
}

#[derive(Args)]
pub struct LmFlags {
    /// The layout of the model. line is the fastest, and trie the smallest. Release 0.1.0 cannot read line [default:
    /// dash; a binary model keeps its own]
    #[arg(long, help_heading = LAYOUT, value_parser = one_of(LmLayout::ALL, LmLayout::name))]
    lm_layout: Option<LmLayout>,
    /// How the dash layout stores its offsets
    #[arg(long, help_heading = LAYOUT, default_value = "quantized", value_parser = one_of(OffsetForm::ALL, OffsetForm::name))]
    lm_offsets: OffsetForm,
    /// Bits for each weight: 32 is exact, and 2 to 24 are quantized
    #[arg(long, help_heading = LAYOUT, value_name = "BITS", default_value_t = EXACT_BITS, value_parser = weight_bits)]
    lm_bits: u32,
    /// The context length by which the trie layout remaps word ids: 0, 1 or 2
    #[arg(long, help_heading = LAYOUT, value_name = "K", default_value_t = MAX_REMAP, value_parser = between(0, MAX_REMAP))]
    lm_remap: usize,
    /// The size of a fingerprint in the hash layouts
    #[arg(long, help_heading = LAYOUT, value_name = "BYTES", default_value = "8", value_parser = one_of(Fingerprint::ALL, Fingerprint::name))]
    fingerprint_bytes: Fingerprint,
}

fn threshold(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|share| (0.0..=1.0).contains(share)).ok_or("expected a share from 0 to 1, such as 1e-8")
}

fn weight_bits(text: &str) -> Result<u32, &'static str> {
    text.parse().ok().filter(|bits| matches!(*bits, 2..=24 | EXACT_BITS)).ok_or("expected 32, or 2 to 24")
}

/// Parses the value of `--years`: a single year, or a range in which either end may be omitted.
fn years(text: &str) -> Result<RangeInclusive<u64>, &'static str> {
    let (first, last) = text.split_once("..").or(text.split_once(['-', ':'])).unwrap_or((text, text));
    let year = |text: &str, if_open: u64| if text.is_empty() { Some(if_open) } else { text.parse().ok() };
    match (year(first, 0), year(last, u64::MAX)) {
        (Some(first), Some(last)) if first <= last => Ok(first..=last),
        _ => Err("expected years such as 1950-2000, 1990- or 2008"),
    }
}

/// Returns the compiler's options for a build that makes only a language model.
pub fn model_options(
    inputs: Vec<PathBuf>,
    work: &WorkFlags,
    reading: &ReadingFlags,
    adapting: &AdaptingFlags,
    lm: &LmFlags,
) -> Options {
    let fingerprint = lm.fingerprint_bytes;
    Options {
        inputs,
        reading: reading.reading(),
        segments: vec![SegmentKind::Lm],
        order: work.order,
        prune: Prune(work.prune.clone()),
        mix: Mix { weights: adapting.mix.clone(), tuning_text: adapting.mix_tune.clone() },
        shrink: Shrink {
            entropy: adapting.prune_entropy,
            max_ngrams: adapting.max_ngrams,
            keeps_suffixes: adapting.keep_suffixes,
        },
        vocabulary: VocabularyOptions {
            file: adapting.vocabulary.clone(),
            most: adapting.max_vocabulary.map(NonZeroUsize::get),
            maps_unknown: adapting.map_unknown,
        },
        lm: LmOptions {
            layout: lm.lm_layout.unwrap_or(LmLayout::Dash),
            offsets: lm.lm_offsets,
            bits: lm.lm_bits,
            remap: lm.lm_remap,
            fingerprint,
        },
        is_lm_chosen: lm.lm_layout.is_some() || lm.lm_bits != EXACT_BITS,
        // A model depends on none of these.
        counts: CountsOptions { layout: CountsLayout::Partitioned, remap: 0, fingerprint },
        contexts: ContextsOptions { codec: Codec::Hybrid, stemmer: String::new(), stop_words: None, corpus_size: None },
        vectors: VectorsOptions::DEFAULT,
        memory: memory::or_default(work.memory),
    }
}
