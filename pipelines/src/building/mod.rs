//! Runs one build: locks the store, compiles, checks the gates, publishes and records the outcome.

mod earlier;
mod flags;
mod gates;
mod record;

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use earlier::StoreCache;
pub(crate) use flags::BuildFlags;
pub(crate) use gates::Gates;
use gates::Refusal;
use gramstore_cluster::Connection;
use gramstore_compiler::cleanup::{self, Registration};
use gramstore_compiler::{BuildCache, Compilation, Compiled, Engine, Folders, Progress, compile, grouped};
use gramstore_manifest::{NewVersion, Outcome, Run, Writer};
use gramstore_reader::internal::{none_if_damaged, read_current, read_descriptor};
use gramstore_remote::DownloadMode;
use gramstore_schemas::descriptor::{Segment, SegmentKind};
use gramstore_schemas::paths::StorePaths;
use gramstore_tables::Version;
use record::Recorder;
use serde_json::{Map, Value, json};

use crate::mirrored::mirror;
use crate::writing::AbortableWriter;

/// The settings that a job file (`gramstore run`) adds to a build. The default is a plain `gramstore build`.
#[derive(Default)]
pub(crate) struct JobSettings {
    /// The absolute path of the TOML job file that describes this build, or `None` for a plain `gramstore build`.
    pub(crate) job: Option<String>,
    /// Whether the build reuses the parsed input shards and the segments of earlier runs where they are unchanged.
    pub(crate) is_incremental: bool,
    pub(crate) gates: Option<Gates>,
    /// How many of the store's latest versions to keep after the build publishes, or `None` to remove nothing.
    pub(crate) keep: Option<usize>,
}

struct Build<'a> {
    flags: &'a BuildFlags,
    settings: &'a JobSettings,
    paths: StorePaths,
    writer: AbortableWriter,
    reporter: Arc<Recorder>,
    /// The store version that was current when the build started, or `None` if there was none or `CURRENT` was damaged.
    replaced: Option<u64>,
}

/// The outcome of a successful build: the number of the version that it published, or of an existing version that
/// already holds the same result.
#[derive(Clone, Copy)]
enum Ending {
    Published(u64),
    Unchanged(u64),
}

pub(crate) fn run(flags: &BuildFlags, settings: &JobSettings) -> Result<()> {
    gramstore_remote::check_is_local(&flags.store)?;
    flags.work.threads.start()?;
    let reporter = Arc::new(Recorder::new(flags.quiet, settings.job.clone()));
    let watched = reporter.clone();
    let record_of_stop = move || {
        watched.clear();
        Some(watched.run_so_far(Outcome::Unfinished))
    };
    let writer = AbortableWriter::new(|| begin(&flags.store, &reporter), record_of_stop)?;
    let paths = StorePaths::new(&flags.store);
    let replaced = none_if_damaged(read_current(&paths))?;
    let build = Build { flags, settings, paths, writer, reporter, replaced };
    match build.compile_and_publish() {
        Ok(ending) => build.finish(ending),
        Err(error) => {
            build.record_failure(&error);
            Err(error)
        }
    }
}

/// Locks the store for a build, and records the start of the run in the manifest. If another writer has the lock,
/// records a failed run instead and fails.
fn begin(store: &Path, reporter: &Recorder) -> Result<Writer> {
    let writer = Writer::create(store, "a build");
    if let Err(busy @ gramstore_manifest::Error::Busy { .. }) = &writer {
        // That the store is held is the error to report, even if the manifest cannot be written either.
        let _ = Writer::record_store_busy(store, &reporter.run_so_far(Outcome::Failed(busy.to_string())));
    }
    let mut writer = writer?;
    writer.begin(&reporter.run_so_far(Outcome::Unfinished))?;
    Ok(writer)
}

impl Build<'_> {
    fn record(&self, outcome: Outcome) -> Result<()> {
        Ok(self.writer.record(&self.reporter.run_so_far(outcome))?)
    }

    fn record_failure(&self, error: &anyhow::Error) {
        // A stop takes files away under the build, and that is no failure of its own.
        cleanup::block_if_exiting();
        let cause = format!("{error:#}");
        let outcome = if error.is::<Refusal>() { Outcome::Rejected(cause) } else { Outcome::Failed(cause) };
        // The build's own error is the one to report, even if the manifest cannot be written either.
        let _ = self.record(outcome);
    }

    fn connect_to_cluster(&self) -> Result<Option<(Registration, Arc<Connection>)>> {
        let Self { flags, writer, .. } = self;
        let Some(address) = &flags.cluster else { return Ok(None) };
        let shared = flags.cluster_dir.clone().unwrap_or(writer.workspace().display().to_string());
        let connection = Arc::new(Connection::open(address, &shared, flags.cluster_tasks, flags.cluster_timeout)?);
        let watched = connection.clone();
        Ok(Some((cleanup::lock().register(move |_| watched.close()), connection)))
    }

    fn compile(&self) -> Result<Compilation> {
        let Self { flags, settings, paths, writer, reporter, .. } = self;
        let connection = self.connect_to_cluster()?;

        let mut options = flags.options();
        if options.inputs.iter().any(|input| gramstore_remote::is_url(input)) {
            reporter.step("fetching the inputs", None);
        }
        // A job keeps its copies, so that its next run downloads only the inputs that have changed.
        let downloads = if settings.is_incremental { paths.downloads() } else { writer.workspace().join("downloads") };
        let fetching = if flags.staged.is_some() { DownloadMode::Lazy } else { DownloadMode::Eager };
        let (inputs, mirror) = mirror(&options.inputs, &downloads, fetching, &***reporter)?;
        options.inputs = inputs;
        let folders = Folders {
            store: flags.store.clone(),
            output: writer.workspace(),
            temp: flags.work.temp_dir.clone().unwrap_or(writer.workspace()),
            staged: flags.staged.clone(),
            mirror: Some(mirror),
        };
        let cache = if settings.is_incremental { Some(StoreCache::open(paths)?) } else { None };
        let earlier = cache.as_ref().map(|cache| cache as &dyn BuildCache);
        let engine = connection.as_ref().map(|(_, connection)| &**connection as &dyn Engine);
        Ok(compile(&options, &folders, earlier, engine, &***reporter)?)
    }

    fn compile_and_publish(&self) -> Result<Ending> {
        let Self { settings, writer, reporter, .. } = self;
        let held_out = match &settings.gates {
            Some(gates) => gates.prepare(&self.flags.options().reading, &***reporter)?,
            None => None,
        };
        let Compiled { segments, shards, rejected, recipe, reused_components, .. } = match self.compile()? {
            Compilation::New(compiled) => compiled,
            Compilation::Unchanged(version) => {
                self.record(Outcome::Unchanged(version))?;
                return Ok(Ending::Unchanged(version));
            }
        };
        reporter.segments_reused(segments.iter().filter(|built| built.is_reused).count() + reused_components);
        let segments = segments.into_iter().map(|built| (built.kind, built.segment, built.path)).collect();
        let new = NewVersion { segments, shards, rejected, recipe: Some(recipe) };
        self.check_gates(&new, held_out.as_deref())?;
        reporter.step("publishing", None);
        let version = writer.publish(new, |outcome| reporter.run_so_far(outcome))?;
        Ok(Ending::Published(version))
    }

    fn check_gates(&self, new: &NewVersion, held_out: Option<&[u8]>) -> Result<()> {
        let Self { flags, settings, writer, reporter, .. } = self;
        let Some(gates) = settings.gates.as_ref().filter(|gates| !gates.is_empty()) else { return Ok(()) };
        reporter.step("checking the gates", None);
        // So that a gate finds this run's rows and warnings in `runs`.
        self.record(Outcome::Unfinished)?;
        let staged = new.shards.iter().map(|(_, folder)| folder.clone()).collect();
        let snapshot = writer.preview(new)?.into();
        gates.check(
            flags,
            held_out,
            Version { store: flags.store.clone(), snapshot, staged, lists_all_versions: false },
            &***reporter,
        )
    }

    /// Finishes a build that has published a store version: warns about malformed input lines and removes old versions.
    /// A failure here is only a warning.
    fn after_publishing(&self, version: u64) {
        let bad_lines = self.reporter.run_so_far(Outcome::Unfinished).bad_lines;
        if bad_lines > 0 {
            let file = self.paths.rejected_by(version);
            self.reporter.warn(&format!("{} bad line(s) were set aside in {}", grouped(bad_lines), file.display()));
        }
        if let Some(keep) = self.settings.keep {
            self.remove_old_versions(keep);
        }
        if bad_lines > 0 || self.settings.keep.is_some() {
            let _ = self.record(Outcome::Published(version));
        }
    }

    fn remove_old_versions(&self, keep: usize) {
        self.reporter.step("removing old versions", None);
        // After a rollback, the last good version is not among the latest.
        let spared = if keep > 1 { self.replaced } else { None };
        match self.writer.remove_unkept(keep, spared) {
            Ok(collected) => {
                for old in collected.versions {
                    self.reporter.note(&format!("removed version {old}"));
                }
            }
            Err(error) => self.reporter.warn(&format!("old versions were not removed: {error}")),
        }
    }

    fn finish(self, ending: Ending) -> Result<()> {
        if let Ending::Published(version) = ending {
            self.after_publishing(version);
        }
        let run = self.reporter.run_so_far(Outcome::Unfinished);
        // The bar must leave the terminal before the result is printed.
        self.reporter.clear();
        let mut segments = Vec::from_iter(read_descriptor(&self.paths, ending.version())?.segments);
        // In the order in which they are built: a model from ARPA comes first, and an estimated one last.
        segments.sort_by_key(|(_, segment)| is_estimated(segment));
        let current = read_current(&self.paths)?;
        self.flags.output.print([(ending.text(&segments, current), ending.json(&segments, &run))])
    }
}

fn is_estimated(segment: &Segment) -> bool {
    segment.options.get("source").is_some_and(|source| source == "kneser-ney")
}

fn mix_of(segments: &[(SegmentKind, Segment)]) -> Option<&String> {
    segments.iter().find_map(|(_, segment)| segment.options.get("mix"))
}

impl Ending {
    fn version(self) -> u64 {
        match self {
            Self::Published(version) | Self::Unchanged(version) => version,
        }
    }

    fn text(self, segments: &[(SegmentKind, Segment)], current: u64) -> String {
        match self {
            Self::Published(version) => {
                let sizes: Vec<_> =
                    segments.iter().map(|(kind, segment)| format!("{kind} {} bytes", grouped(segment.bytes))).collect();
                let weights =
                    mix_of(segments).map_or(String::new(), |weights| format!(", mixed with the weights {weights}"));
                format!("published version {version}: {}{weights}", sizes.join(", "))
            }
            Self::Unchanged(version) if version == current => format!("nothing is new since version {version}"),
            Self::Unchanged(version) => {
                format!("nothing is new since version {version}; the store stays rolled back to version {current}")
            }
        }
    }

    fn json(self, segments: &[(SegmentKind, Segment)], run: &Run) -> Value {
        let sizes: Map<_, _> =
            segments.iter().map(|(kind, segment)| (kind.to_string(), json!({"bytes": segment.bytes}))).collect();
        let mut json =
            json!({"version": self.version(), "segments": sizes, "rows": run.rows, "bad_lines": run.bad_lines});
        if let Some(weights) = mix_of(segments) {
            json["mix"] = weights.split(',').filter_map(|weight| weight.parse::<f64>().ok()).collect();
        }
        if run.job.is_some() {
            json["published"] = matches!(self, Self::Published(_)).into();
            json["parsed_shards"] = run.parsed_shards.into();
            json["reused_shards"] = run.reused_shards.into();
            json["reused_segments"] = run.reused_segments.into();
        }
        json
    }
}
