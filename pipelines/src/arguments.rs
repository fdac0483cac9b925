//! Arguments that several commands share.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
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

    pub(crate) fn start(&self) -> Result<()> {
        Ok(rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, NonZeroUsize::get)).build_global()?)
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

/// A time above zero, such as `10` or `0.5`.
pub(crate) fn seconds(text: &str) -> Result<Duration, &'static str> {
    const YEAR: f64 = 365.0 * 24.0 * 3600.0;
    let seconds =
        text.strip_suffix('s').unwrap_or(text).parse().ok().filter(|seconds| (0.001..=YEAR).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected seconds, such as 10 or 0.5")
}
