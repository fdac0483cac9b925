//! Arguments that several commands share.

use std::io::{self, IsTerminal};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use clap::error::ErrorKind;
use gramstore_compiler::{Encoding, compile_model};
use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{Loading, Options, Snapshot};
use gramstore_segments::lm::kenlm::{Bins, Structure};

use crate::opening::{Compile, OpenError, Segments, open_compiled, open_mapped};
use crate::work_folder::WorkSettings;

/// Which version of which store to read.
#[derive(Args)]
pub struct Source {
    /// The folder of the store. Commands that need only a model also accept a model file, a KenLM binary or an ARPA
    /// file
    pub store: PathBuf,
    /// Read this version instead of the published one
    #[arg(long, value_name = "VERSION")]
    pub at: Option<u64>,
}

impl Source {
    pub fn open(&self) -> Result<Arc<Snapshot>> {
        self.open_with(Options::default())
    }

    pub fn open_with(&self, options: Options) -> Result<Arc<Snapshot>> {
        self.open_or_compile(options, compile_model)
    }

    /// Returns whether the command's store argument names a standalone model (anything that exists and is not a folder)
    /// rather than a store.
    pub fn is_standalone_model(&self) -> bool {
        self.store.exists() && !self.store.is_dir()
    }

    /// Opens the store version or model file that the command line names. A file that cannot be memory-mapped, such as
    /// an ARPA file, is first converted by the function `compile`.
    pub fn open_or_compile(&self, options: Options, compile: Compile) -> Result<Arc<Snapshot>> {
        match open_mapped(&self.store, self.at, Segments::All, options) {
            Ok(Some(snapshot)) => Ok(snapshot),
            Ok(None) => {
                let settings = WorkSettings { shows_progress: io::stderr().is_terminal(), ..WorkSettings::default() };
                settings.run(|resources| open_compiled(&self.store, compile, Loading::Copy, options, resources))
            }
            Err(OpenError::Reader(error)) => Err(error.into()),
            Err(error) => Err(error.into()),
        }
    }
}

/// A version to query with text, and whether to tokenize that text.
#[derive(Args)]
pub struct Queried {
    #[command(flatten)]
    pub source: Source,
    /// Use queries exactly as given, even if the store's text was tokenized, lower-cased or normalized
    #[arg(long)]
    raw: bool,
}

impl Queried {
    pub fn open(&self) -> Result<Arc<Snapshot>> {
        self.source.open().map(|snapshot| self.apply_raw_flag(snapshot))
    }

    /// Returns the opened store version, with the tokenization of queries turned off if `--raw` was given.
    pub fn apply_raw_flag(&self, snapshot: Arc<Snapshot>) -> Arc<Snapshot> {
        if self.raw { snapshot.into_raw() } else { snapshot }
    }
}

/// How a file of queries is read.
#[derive(Args)]
pub struct QueryInput {
    /// The encoding of input without a byte-order mark, such as windows-1252 [default: utf-8]
    #[arg(long, value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
}

/// The number of worker threads given with `--threads`, checked to be from 1 to 1024.
#[derive(Clone, Copy)]
pub struct ThreadCount(usize);

impl ThreadCount {
    /// The maximum number of threads. Each has a stack and buffers outside `--memory`, and few machines have more
    /// cores.
    pub const MAX: usize = 1024;
}

impl FromStr for ThreadCount {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let count = text.parse().ok().filter(|count| (1..=Self::MAX).contains(count));
        count
            .map(Self)
            .ok_or_else(|| format!("expected a number from 1 to {}; leave it out to use all cores", Self::MAX))
    }
}

#[derive(Args)]
pub struct Threads {
    /// The number of worker threads, from 1 to 1024 [default: all cores]
    #[arg(long, allow_negative_numbers = true)]
    threads: Option<ThreadCount>,
}

impl Threads {
    pub fn count(&self) -> usize {
        let all_cores = || std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        self.threads.map_or_else(all_cores, |count| count.0)
    }

    /// Starts the global rayon thread pool. Fails if it has already been started.
    pub fn start(&self) -> Result<()> {
        // With 0, rayon chooses.
        let threads = self.threads.map_or(0, |count| count.0);
        Ok(rayon::ThreadPoolBuilder::new().num_threads(threads).build_global()?)
    }
}

/// The flags that compress a KenLM trie. The short flags are those of KenLM's `build_binary`.
#[derive(Args)]
pub struct KenlmTrie {
    /// Bits for each probability of a trie, from 2 to 25 [default: exact weights]
    #[arg(short = 'q', long = "quantize", alias = "lm-bits", value_name = "BITS", value_parser = code_bits())]
    pub logprob_bits: Option<u8>,
    /// Bits for each backoff [default: as for a probability]
    #[arg(short = 'b', long, value_name = "BITS", requires = "logprob_bits", value_parser = code_bits())]
    pub backoff_bits: Option<u8>,
    /// The maximum number of high bits of a trie's pointers to move to an array; 255 gives the smallest file
    /// [default: none]
    #[arg(short = 'a', long, value_name = "BITS")]
    pub array_bits: Option<u8>,
}

fn code_bits() -> RangedU64ValueParser<u8> {
    (2..=u64::from(Bins::MAX_BITS)).into()
}

impl KenlmTrie {
    /// Returns whether any flag that compresses a KenLM trie (`-q`, `-b` or `-a`) was given.
    pub fn is_given(&self) -> bool {
        self.logprob_bits.is_some() || self.array_bits.is_some()
    }

    pub fn bins(&self) -> Option<Bins> {
        self.logprob_bits
            .map(|logprob_bits| Bins { logprob_bits, backoff_bits: self.backoff_bits.unwrap_or(logprob_bits) })
    }

    pub fn structure(&self) -> Structure {
        Structure::Trie { bins: self.bins(), array_bits: self.array_bits }
    }
}

/// Returns a parser for an integer between a given minimum and maximum, inclusive.
pub fn between(min: usize, max: usize) -> RangedU64ValueParser<usize> {
    (min as u64..=max as u64).into()
}

/// Returns a clap value parser that accepts the name of one of the given choices, and yields that choice.
pub fn one_of<T: Copy + Send + Sync + 'static>(
    choices: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    let find =
        move |given: String| choices.iter().copied().find(|&choice| name(choice) == given).ok_or("no such choice");
    PossibleValuesParser::new(choices.iter().map(|&choice| name(choice))).try_map(find)
}

/// Parses the name of a text encoding, such as `windows-1252`.
pub fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    let label = if label.eq_ignore_ascii_case("latin-1") { "latin1" } else { label };
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("expected a name such as utf-8, utf-16le, windows-1252, shift_jis or gbk")
}

/// Parses a duration in seconds, such as `10`, `0.5` or `10s`, from one millisecond to one year.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    /// The shortest duration that a flag accepts: one millisecond, which is the resolution of the timers.
    const MIN_SECONDS: f64 = 0.001;
    /// The longest duration that a flag accepts: one year, so that adding it to the present time cannot overflow.
    const MAX_SECONDS: f64 = 365.0 * 24.0 * 3600.0;
    let number = text.strip_suffix('s').unwrap_or(text);
    let seconds = number.parse().ok().filter(|seconds| (MIN_SECONDS..=MAX_SECONDS).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected seconds, such as 10 or 0.5")
}

/// Exits with a usage error. Use it for conflicts that depend on a flag's value, which clap does not check.
pub fn exit_for_conflict(message: &str) -> ! {
    clap::Error::raw(ErrorKind::ArgumentConflict, format!("{message}\n")).exit()
}
