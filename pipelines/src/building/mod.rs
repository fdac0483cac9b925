//! One build, from taking the store's lock to the record of how it ended.

mod earlier;
mod flags;
mod gates;

use anyhow::Result;
use earlier::InStore;
pub(crate) use flags::{BuildFlags, ReadingFlags};
pub(crate) use gates::Gates;
use gates::Refusal;
use gramstore_cluster::Connection;
use gramstore_compiler::{Compilation, Compiled, Folders, Progress, compile, grouped};
use gramstore_manifest::{NewVersion, Outcome, Writer};
use gramstore_reader::internal::{read_current, read_descriptor};
use gramstore_schemas::paths::StorePaths;
use gramstore_tables::Version;
use serde_json::{Map, json};

use crate::progress::Reporter;

/// What a job adds to a build.
#[derive(Default)]
pub(crate) struct Schedule {
    pub(crate) job: Option<String>,
    pub(crate) is_incremental: bool,
    pub(crate) gates: Option<Gates>,
    /// How many versions a publish leaves.
    pub(crate) keep: Option<usize>,
}

struct Build<'a> {
    flags: &'a BuildFlags,
    schedule: &'a Schedule,
    paths: StorePaths,
    writer: Writer,
    reporter: Reporter,
    /// The version that was current at the start.
    replaced: Option<u64>,
}

pub(crate) fn run(flags: &BuildFlags, schedule: &Schedule) -> Result<()> {
    gramstore_remote::check_is_local(&flags.store)?;
    flags.threads.start()?;
    let reporter = Reporter::new(flags.quiet, schedule.job.clone());
    // Here and below, the build's own error is the one to report, even if the manifest cannot be written either.
    let mut writer = Writer::create(&flags.store, "a build").inspect_err(|error| {
        if matches!(error, gramstore_manifest::Error::Busy { .. }) {
            let _ = Writer::record_turned_away(&flags.store, &reporter.record(Outcome::Failed(error.to_string())));
        }
    })?;
    writer.begin(&reporter.record(Outcome::Unfinished))?;
    let paths = StorePaths::new(&flags.store);
    let build = Build { flags, schedule, replaced: read_current(&paths).ok(), paths, writer, reporter };
    let (version, is_new) = build.compile_and_publish().inspect_err(|error| {
        let outcome = if error.is::<Refusal>() { Outcome::Rejected } else { Outcome::Failed };
        let _ = build.writer.record(&build.reporter.record(outcome(format!("{error:#}"))));
    })?;
    build.finish(version, is_new)
}

impl Build<'_> {
    fn compile(&self) -> Result<Compilation> {
        let Self { flags, schedule, paths, writer, reporter, .. } = self;
        let shared = || flags.cluster_dir.clone().unwrap_or(writer.workspace().display().to_string());
        let connection = flags
            .cluster
            .as_ref()
            .map(|address| Connection::open(address, &shared(), flags.cluster_tasks, flags.cluster_timeout))
            .transpose()?;

        let mut options = flags.options();
        if options.inputs.iter().any(|input| gramstore_remote::is_url(input)) {
            reporter.step("fetching the inputs", None);
        }
        // A job keeps its copies, so that its next run fetches only what has changed.
        let downloads = if schedule.is_incremental { paths.downloads() } else { writer.workspace().join("downloads") };
        let (inputs, mirror) = gramstore_remote::mirror(&options.inputs, &downloads, &|note| reporter.note(note))?;
        options.inputs = inputs;
        let folders = Folders {
            store: flags.store.clone(),
            output: writer.workspace(),
            temp: flags.temp_dir.clone().unwrap_or(writer.workspace()),
            staged: flags.staged.clone(),
            mirror: Some(mirror),
        };
        let in_store = schedule.is_incremental.then(|| InStore::open(paths)).transpose()?;
        let (earlier, engine) =
            (in_store.as_ref().map(|in_store| in_store as _), connection.as_ref().map(|connection| connection as _));
        Ok(compile(&options, &folders, earlier, engine, reporter)?)
    }

    /// The version that has the result, and whether it is a new one.
    fn compile_and_publish(&self) -> Result<(u64, bool)> {
        let Self { flags, schedule, writer, reporter, .. } = self;
        schedule.gates.iter().try_for_each(Gates::check_files)?;
        let Compiled { segments, shards, rejected, recipe } = match self.compile()? {
            Compilation::New(compiled) => compiled,
            Compilation::Unchanged(version) => {
                writer.record(&reporter.record(Outcome::Unchanged(version)))?;
                return Ok((version, false));
            }
        };
        reporter.segments_reused(segments.iter().filter(|built| built.is_reused).count());
        let segments = segments.into_iter().map(|built| (built.kind, built.segment, built.path)).collect();
        let new = NewVersion { segments, shards, rejected, recipe: Some(recipe) };
        if let Some(gates) = schedule.gates.as_ref().filter(|gates| !gates.is_empty()) {
            reporter.step("checking the gates", None);
            // So that a gate finds this run's rows and warnings in `runs`.
            writer.record(&reporter.record(Outcome::Unfinished))?;
            let staged = new.shards.iter().map(|(_, folder)| folder.clone()).collect();
            gates.check(
                flags,
                Version {
                    store: flags.store.clone(),
                    snapshot: writer.preview(&new)?.into(),
                    staged,
                    lists_all: false,
                },
                reporter,
            )?;
        }
        reporter.step("publishing", None);
        Ok((writer.publish(new, |outcome| reporter.record(outcome))?, true))
    }

    /// Nothing here undoes the publish, so a failure is only a warning.
    fn after_publishing(&self, version: u64) {
        let Self { writer, reporter, .. } = self;
        let bad_lines = reporter.record(Outcome::Unfinished).bad_lines;
        if bad_lines > 0 {
            let file = self.paths.rejected_by(version);
            reporter.warn(&format!("{} bad line(s) were set aside in {}", grouped(bad_lines), file.display()));
        }
        if let Some(keep) = self.schedule.keep {
            reporter.step("removing old versions", None);
            // After a rollback, the last good version is not among the latest.
            match writer.remove_unkept(keep, self.replaced.filter(|_| keep > 1)) {
                Ok(collected) => {
                    collected.versions.iter().for_each(|old| reporter.note(&format!("removed version {old}")))
                }
                Err(error) => reporter.warn(&format!("old versions were not removed: {error}")),
            }
        }
        if bad_lines > 0 || self.schedule.keep.is_some() {
            let _ = writer.record(&reporter.record(Outcome::Published(version)));
        }
    }

    fn finish(self, version: u64, is_new: bool) -> Result<()> {
        if is_new {
            self.after_publishing(version);
        }
        let run = self.reporter.record(Outcome::Unfinished);
        drop(self.reporter);
        let (segments, current) = (read_descriptor(&self.paths, version)?.segments, read_current(&self.paths)?);
        // In the order in which they are built.
        let mut segments = Vec::from_iter(segments);
        segments.sort_by_key(|(_, segment)| segment.options.get("source").is_some_and(|source| source != "arpa"));
        let listed: Vec<_> =
            segments.iter().map(|(kind, segment)| format!("{kind} {} bytes", grouped(segment.bytes))).collect();
        let text = match is_new {
            true => format!("published version {version}: {}", listed.join(", ")),
            false if current == version => format!("nothing is new since version {version}"),
            false => {
                format!("nothing is new since version {version}; the store stays rolled back to version {current}")
            }
        };
        let sizes: Map<_, _> =
            segments.iter().map(|(kind, segment)| (kind.to_string(), json!({"bytes": segment.bytes}))).collect();
        let mut json = json!({"version": version, "segments": sizes, "rows": run.rows, "bad_lines": run.bad_lines});
        if run.job.is_some() {
            json["published"] = is_new.into();
            json["parsed_shards"] = run.parsed_shards.into();
            json["reused_shards"] = run.reused_shards.into();
            json["reused_segments"] = run.reused_segments.into();
        }
        self.flags.output.print([(text, json)])
    }
}
