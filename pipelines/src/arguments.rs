//! Arguments that several commands share.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::error::ErrorKind;
use gramstore_compiler::Encoding;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{Options, Snapshot};

/// Which version of which store to read.
#[derive(Args)]
pub(crate) struct Source {
    /// The folder of the store
    pub(crate) store: PathBuf,
    /// Read this version instead of the published one
    #[arg(long, value_name = "VERSION")]
    pub(crate) at: Option<u64>,
}

impl Source {
    pub(crate) fn open(&self) -> Result<Arc<Snapshot>> {
        self.open_with(Options::default())
    }

    pub(crate) fn open_with(&self, options: Options) -> Result<Arc<Snapshot>> {
        Ok(match self.at {
            Some(version) => Arc::new(options.open_version(&self.store, version)?),
            None => options.open(&self.store)?.snapshot(),
        })
    }
}

/// A version whose queries are text.
#[derive(Args)]
pub(crate) struct Queried {
    #[command(flatten)]
    pub(crate) source: Source,
    /// Take queries as they are, even if the store's text was tokenized, lower-cased or normalized
    #[arg(long)]
    raw: bool,
}

impl Queried {
    pub(crate) fn open(&self) -> Result<Arc<Snapshot>> {
        self.source.open().map(|snapshot| self.as_asked(snapshot))
    }

    pub(crate) fn as_asked(&self, snapshot: Arc<Snapshot>) -> Arc<Snapshot> {
        if self.raw { snapshot.into_raw() } else { snapshot }
    }
}

/// How a file of queries is read.
#[derive(Args)]
pub(crate) struct QueryInput {
    /// The encoding of input without a byte-order mark, such as windows-1252 [default: utf-8]
    #[arg(long, value_parser = encoding)]
    pub(crate) encoding: Option<&'static Encoding>,
}

#[derive(Args)]
pub(crate) struct Threads {
    /// How many threads work [default: all cores]
    #[arg(long)]
    threads: Option<NonZeroUsize>,
}

impl Threads {
    pub(crate) fn count(&self) -> usize {
        self.threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get)
    }

    /// Starts the threads of the process, which can be done once.
    pub(crate) fn start(&self) -> Result<()> {
        // With 0, rayon chooses.
        let threads = self.threads.map_or(0, NonZeroUsize::get);
        Ok(rayon::ThreadPoolBuilder::new().num_threads(threads).build_global()?)
    }
}

/// A parser that takes the name of one of `choices`.
pub(crate) fn one_of<T: Copy + Send + Sync + 'static>(
    choices: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    let find =
        move |given: String| choices.iter().copied().find(|&choice| name(choice) == given).ok_or("no such choice");
    PossibleValuesParser::new(choices.iter().map(|&choice| name(choice))).try_map(find)
}

pub(crate) fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    let label = if label.eq_ignore_ascii_case("latin-1") { "latin1" } else { label };
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("expected a name such as utf-8, utf-16le, windows-1252, shift_jis or gbk")
}

/// A time above zero, such as `10` or `0.5`.
pub(crate) fn seconds(text: &str) -> Result<Duration, &'static str> {
    /// The resolution of the timers.
    const SHORTEST: f64 = 0.001;
    /// A year, so that adding it to the present time cannot overflow.
    const LONGEST: f64 = 365.0 * 24.0 * 3600.0;
    let number = text.strip_suffix('s').unwrap_or(text);
    let seconds = number.parse().ok().filter(|seconds| (SHORTEST..=LONGEST).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected seconds, such as 10 or 0.5")
}

/// Ends the process as for any other misuse of flags, for a conflict that depends on a flag's value.
pub(crate) fn exit_for_conflict(message: &str) -> ! {
    clap::Error::raw(ErrorKind::ArgumentConflict, format!("{message}\n")).exit()
}
