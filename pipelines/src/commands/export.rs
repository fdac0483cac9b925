use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::{Args, ValueEnum};
use gramstore_compiler::export::{self, KenlmOptions};
use gramstore_compiler::{grouped, warn_of_other_rules};
use gramstore_query::Queries;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{Options, Snapshot};
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_schemas::paths::StorePaths;
use gramstore_segments::lm::kenlm::Structure;
use gramstore_segments::lm::{InspectModel, ModelFile};
use serde_json::json;

use crate::arguments::{KenlmTrie, Source, exit_for_conflict};
use crate::memory;
use crate::output::{Output, tell};
use crate::work_folder::Room;

const KENLM: &str = "KenLM binaries";

/// Write the model or the counts back out
#[derive(Args)]
pub(crate) struct Export {
    #[command(flatten)]
    source: Source,
    /// The file, or for web1t a new folder; - is standard output
    path: PathBuf,
    /// The format to write
    #[arg(long, value_name = "FORMAT")]
    to: Target,
    #[command(flatten)]
    output: Output,

    #[command(flatten, next_help_heading = KENLM)]
    trie: KenlmTrie,
    /// The most memory to use, such as 512M [default: half of what the process may use]
    #[arg(long, help_heading = KENLM, value_name = "SIZE", value_parser = memory::parse)]
    memory: Option<usize>,
    /// Where data goes that does not fit in memory [default: the system's folder for temporary files]
    #[arg(long, help_heading = KENLM, value_name = "FOLDER")]
    temp_dir: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Target {
    /// The lm, with gzip if the name ends in .gz
    Arpa,
    /// The counts, in the folder layout of Web 1T
    Web1t,
    /// The counts, as the columns n, gram and count
    Parquet,
    /// The lm in its layout, as one file that is read as a store is
    Model,
    /// The lm, as KenLM's probing tables
    KenlmProbing,
    /// The lm, as KenLM's trie
    KenlmTrie,
}

impl Target {
    fn segment(self) -> SegmentKind {
        match self {
            Self::Web1t | Self::Parquet => SegmentKind::Counts,
            Self::Arpa | Self::Model | Self::KenlmProbing | Self::KenlmTrie => SegmentKind::Lm,
        }
    }
}

fn model_file(snapshot: &Snapshot) -> Result<ModelFile> {
    snapshot.lm()?;
    let settings = snapshot.descriptor().segments[&SegmentKind::Lm].options.clone();
    Ok(ModelFile { segment: snapshot.files()[&SegmentKind::Lm].clone(), settings })
}

impl Export {
    fn write_kenlm(&self, snapshot: &Snapshot, structure: Structure) -> Result<()> {
        let model = snapshot.lm()?;
        let options = KenlmOptions { structure, has_words: true, caps_probabilities: false };
        let room = Room { parent: self.temp_dir.clone(), memory: self.memory, shows_steps: false };
        room.run(|resources| export::kenlm(model, &self.path, options, resources))
    }

    fn write(&self, snapshot: &Snapshot) -> Result<()> {
        let written = match self.to {
            Target::Arpa => export::arpa(snapshot.lm()?, &self.path)?,
            Target::Web1t => export::web1t(snapshot.counts()?, &self.path)?,
            Target::Parquet => export::parquet(snapshot.counts()?, &self.path)?,
            Target::Model => export::model(&model_file(snapshot)?, &self.path),
            Target::KenlmProbing => return self.write_kenlm(snapshot, Structure::PROBING),
            Target::KenlmTrie => return self.write_kenlm(snapshot, self.trie.structure()),
        };
        written.with_context(|| format!("cannot write {}", self.path.display()))
    }

    fn warn_of_losses(&self, snapshot: &Snapshot) {
        let flags = Queries::of(snapshot).text_rule(self.to.segment()).flags().join(" ");
        if !flags.is_empty() && self.to != Target::Model {
            tell(format!(
                "warning: the export does not say that its text was built with {flags}; do that to its queries"
            ));
        }
        if let Some(model) = snapshot.lm().ok().filter(|model| model.kenlm().is_some() && self.to == Target::Arpa) {
            warn_of_other_rules(model, |message| tell(format!("warning: outside KenLM, {message}")));
        }
    }

    pub(crate) fn run(self) -> Result<()> {
        if self.trie.is_given() && self.to != Target::KenlmTrie {
            exit_for_conflict("--quantize, --backoff-bits and --array-bits need --to kenlm-trie");
        }
        let is_stdout = self.path.as_os_str() == "-";
        if is_stdout && self.to == Target::Web1t {
            bail!("web1t is a folder, so it cannot go to standard output");
        }
        if !is_stdout && StorePaths::new(&self.source.store).owns(&self.path) {
            bail!("{} is or would be a file of the store; write outside it", self.path.display());
        }
        if self
            .path
            .canonicalize()
            .is_ok_and(|path| self.source.store.canonicalize().is_ok_and(|source| source == path))
        {
            bail!("{} is the model that is read; write to another file", self.path.display());
        }
        // Damage must not pass into a file that has no checksums.
        let snapshot = self.source.open_with(Options::default().verify(true))?;
        self.write(&snapshot)?;
        self.warn_of_losses(&snapshot);
        if is_stdout {
            return Ok(());
        }
        let path = self.path.display().to_string();
        let ngrams = snapshot.ngram_counts(self.to.segment()).iter().sum();
        let text = format!("wrote {} n-grams to {path}", grouped(ngrams));
        self.output.print([(text, json!({"path": path, "ngrams": ngrams}))])
    }
}
