use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::{Args, ValueEnum};
use gramstore_compiler::{Stop, export, grouped};
use gramstore_frontend::arguments::{KenlmTrie, Source, exit_for_conflict};
use gramstore_frontend::memory;
use gramstore_frontend::output::{Output, tell};
use gramstore_frontend::saving;
use gramstore_frontend::work_folder::Room;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{Options, Snapshot};
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_segments::lm::kenlm::Structure;
use serde_json::json;

const KENLM: &str = "KenLM binaries";

/// Write the model, the counts or the vectors back out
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
    /// The vectors, as text that gensim loads, with gzip if the name ends in .gz
    Word2vec,
}

impl Target {
    fn segment(self) -> SegmentKind {
        match self {
            Self::Web1t | Self::Parquet => SegmentKind::Counts,
            Self::Arpa | Self::Model | Self::KenlmProbing | Self::KenlmTrie => SegmentKind::Lm,
            Self::Word2vec => SegmentKind::Vectors,
        }
    }
}

fn warn(message: &str) {
    tell(format!("warning: {message}"));
}

impl Export {
    fn write_kenlm(&self, snapshot: &Snapshot, structure: Structure) -> Result<()> {
        snapshot.lm()?;
        let room = Room { parent: self.temp_dir.clone(), memory: self.memory, shows_steps: false };
        room.run(|resources| saving::as_kenlm(snapshot, &self.path, structure, resources))
    }

    fn write(&self, snapshot: &Snapshot) -> Result<()> {
        let written = match self.to {
            Target::Web1t => export::web1t(snapshot.counts()?, &self.path)?,
            Target::Parquet => export::parquet(snapshot.counts()?, &self.path)?,
            Target::Word2vec => export::word2vec(snapshot.vectors()?, &self.path),
            Target::Arpa => return saving::as_arpa(snapshot, &self.path, &Stop::default(), warn),
            Target::Model => return saving::as_model(snapshot, &self.path),
            Target::KenlmProbing => return self.write_kenlm(snapshot, Structure::PROBING),
            Target::KenlmTrie => return self.write_kenlm(snapshot, self.trie.structure()),
        };
        written.with_context(|| format!("cannot write {}", self.path.display()))?;
        saving::warn_of_lost_rule(snapshot, self.to.segment(), warn);
        Ok(())
    }

    pub(crate) fn run(self) -> Result<()> {
        if self.trie.is_given() && self.to != Target::KenlmTrie {
            exit_for_conflict("--quantize, --backoff-bits and --array-bits need --to kenlm-trie");
        }
        let is_stdout = self.path.as_os_str() == "-";
        if is_stdout && self.to == Target::Web1t {
            bail!("web1t is a folder, so it cannot go to standard output");
        }
        if !is_stdout {
            saving::check_spares(&self.source.store, &self.path)?;
        }
        // Damage must not pass into a file that has no checksums.
        let snapshot = self.source.open_with(Options::default().verify(true))?;
        self.write(&snapshot)?;
        if is_stdout {
            return Ok(());
        }
        let path = self.path.display().to_string();
        let number = snapshot.ngram_counts(self.to.segment()).iter().sum();
        let (things, key) = if self.to == Target::Word2vec { ("vectors", "vectors") } else { ("n-grams", "ngrams") };
        let text = format!("wrote {} {things} to {path}", grouped(number));
        self.output.print([(text, json!({"path": path, key: number}))])
    }
}
