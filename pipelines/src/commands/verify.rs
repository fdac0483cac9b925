use std::collections::BTreeSet;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use gramstore_compiler::worst_sum;
use gramstore_frontend::arguments::Source;
use gramstore_frontend::memory;
use gramstore_frontend::output::{Output, report};
use gramstore_frontend::work_folder::WorkSettings;
use gramstore_manifest::{History, has_manifest};
use gramstore_reader::internal::{SnapshotInternals, is_damage};
use gramstore_reader::{Error, Options, Snapshot};
use gramstore_schemas::paths::StorePaths;
use gramstore_segments::file::SegmentFile;
use gramstore_segments::lm::InspectModel;
use serde_json::{Value, json};

/// Check the checksums and structure of all kept versions, or only of the version given by --at
#[derive(Args)]
pub(crate) struct Verify {
    #[command(flatten)]
    source: Source,
    /// Also print how far the sum of a history's probabilities is from 1 at worst, in the published version or the one
    /// given by --at
    #[arg(long)]
    sums: bool,
    /// The memory limit for --sums, such as 512M [default: half of what the process may use]
    #[arg(long, value_name = "SIZE", requires = "sums", value_parser = memory::parse)]
    memory: Option<usize>,
    /// The folder for data that does not fit in memory [default: the system's temporary folder]
    #[arg(long, value_name = "FOLDER", requires = "sums")]
    temp_dir: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
}

/// The result of verifying one store version: its number, and the error found, if any.
struct Verdict {
    version: u64,
    error: Option<Error>,
}

impl Verdict {
    fn row(&self) -> (String, Value) {
        let Self { version, error } = self;
        let word = match error {
            None => "ok",
            Some(error) if is_damage(error) => "damaged",
            Some(_) => "unreadable",
        };
        let text = format!("version {version}\t{word}");
        (text, json!({"version": version, "ok": error.is_none(), "error": error.as_ref().map(ToString::to_string)}))
    }
}

impl Verify {
    /// Returns the numbers of all the store's kept versions, for `gramstore verify` to check. A missing manifest, as in
    /// a copied store, is accepted; a damaged one is not.
    fn versions(&self) -> Result<BTreeSet<u64>> {
        let store = &self.source.store;
        let history =
            if has_manifest(store)? { History::from_manifest(store)? } else { History::from_descriptors(store)? };
        let listed = history.versions.iter().map(|descriptor| descriptor.version);
        Ok(listed.chain([history.current]).collect())
    }

    fn check(&self, version: u64) -> Verdict {
        Verdict { version, error: Options::default().verify(true).open_version(&self.source.store, version).err() }
    }

    fn check_all(&self) -> Result<Vec<Verdict>> {
        let mut verdicts: Vec<_> = self.versions()?.into_iter().map(|version| self.check(version)).collect();
        // A version that `gc` took away meanwhile is not damaged.
        if verdicts.iter().any(|verdict| verdict.error.is_some()) {
            let kept = self.versions()?;
            verdicts.retain(|verdict| kept.contains(&verdict.version));
        }
        Ok(verdicts)
    }

    fn check_lone_model(&self) -> Result<()> {
        let snapshot = self.source.open_with(Options::default().verify(true))?;
        if !snapshot.files().values().all(SegmentFile::has_checksums) {
            let model = snapshot.lm()?;
            let can_be_listed = model.check_listable().is_ok();
            for order in (1..=model.order()).filter(|_| can_be_listed) {
                model.list(&vec![None; order], |_, _| Ok(()))??;
            }
            let checked = if can_be_listed { "the shape of its trie" } else { "its header" };
            report(format!("warning: a KenLM binary has no checksums, so only its length and {checked} were checked"));
        }
        self.output.print([Verdict { version: snapshot.version(), error: None }.row()])?;
        if self.sums { self.print_sums(&snapshot) } else { Ok(()) }
    }

    fn print_sums(&self, snapshot: &Snapshot) -> Result<()> {
        let model = snapshot.lm()?;
        let settings = WorkSettings {
            parent: self.temp_dir.clone(),
            memory: self.memory,
            shows_progress: io::stderr().is_terminal(),
        };
        let worst = settings.run(|resources| worst_sum(model, resources))?;
        let after =
            if worst.history.is_empty() { "the empty history".to_owned() } else { format!("{:?}", worst.history) };
        let text = format!("sums\t{:.2e}\tafter {after} the probabilities sum to {:.7}", worst.miss(), worst.sum);
        let json =
            json!({"version": snapshot.version(), "miss": worst.miss(), "sum": worst.sum, "history": worst.history});
        self.output.print([(text, json)])
    }

    pub(crate) fn run(self) -> Result<()> {
        if self.source.is_standalone_model() {
            return self.check_lone_model();
        }
        let verdicts = match self.source.at {
            Some(version) => vec![self.check(version)],
            None => self.check_all()?,
        };
        for Verdict { version, error } in &verdicts {
            match error {
                None => {}
                Some(Error::NoSuchVersion { .. }) => {
                    let descriptor = StorePaths::new(&self.source.store).descriptor(*version);
                    report(format!("version {version}: {} is missing", descriptor.display()));
                }
                Some(error) => report(format!("version {version}: {error}")),
            }
        }
        // The exit status is the result, so a closed pipe must not turn it into success.
        let printed = self.output.print(verdicts.iter().map(Verdict::row));
        let failed = verdicts.iter().filter(|verdict| verdict.error.is_some()).count();
        let help = match verdicts.iter().filter_map(|verdict| verdict.error.as_ref()).any(is_damage) {
            true => "build again from the same input, or let gramstore repair drop the damaged versions",
            false => "no damage was found; remove the cause above, and verify again",
        };
        ensure!(failed == 0, "{failed} of {} versions failed\n  help: {help}", verdicts.len());
        printed?;
        if self.sums { self.print_sums(&*self.source.open()?) } else { Ok(()) }
    }
}
