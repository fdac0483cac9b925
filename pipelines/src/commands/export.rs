use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use gramstore_compiler::{CancellationToken, FlagSyntax, Message, grouped};
use gramstore_frontend::arguments::{KenlmTrie, Source, exit_for_conflict};
use gramstore_frontend::memory;
use gramstore_frontend::output::{Output, report};
use gramstore_frontend::saving::{self, Format};
use gramstore_frontend::work_folder::WorkSettings;
use gramstore_reader::Options;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_segments::lm::kenlm::Structure;
use serde_json::json;

const KENLM: &str = "KenLM binaries";

/// Export the model, the counts or the vectors to another format
#[derive(Args)]
pub(crate) struct Export {
    #[command(flatten)]
    source: Source,
    /// The file to write, or a new folder for web1t; - is standard output
    path: PathBuf,
    /// The format to write
    #[arg(long, value_name = "FORMAT")]
    to: Target,
    #[command(flatten)]
    output: Output,

    #[command(flatten, next_help_heading = KENLM)]
    trie: KenlmTrie,
    /// The memory limit, such as 512M [default: half of what the process may use]
    #[arg(long, help_heading = KENLM, value_name = "SIZE", value_parser = memory::parse)]
    memory: Option<usize>,
    /// The folder for data that does not fit in memory [default: the system's temporary folder]
    #[arg(long, help_heading = KENLM, value_name = "FOLDER")]
    temp_dir: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Target {
    /// The model as ARPA text, compressed if the name ends in .gz, .zst, .xz, .bz2 or .lz4
    Arpa,
    /// The counts, in the folder layout of Web 1T
    Web1t,
    /// The counts, as the columns n, gram and count
    Parquet,
    /// The model in its current layout, as a single file that can be opened in place of a store
    Model,
    /// The model, as a KenLM binary with probing hash tables
    KenlmProbing,
    /// The model, as a KenLM binary with a trie
    KenlmTrie,
    /// The vectors, as text that gensim loads, compressed if the name ends in .gz, .zst, .xz, .bz2 or .lz4
    Word2vec,
}

fn warn(message: &Message) {
    report(format!("warning: {}", message.render(&FlagSyntax)));
}

impl Export {
    fn format(&self) -> Format {
        match self.to {
            Target::Arpa => Format::Arpa,
            Target::Web1t => Format::Web1t,
            Target::Parquet => Format::Parquet,
            Target::Model => Format::Model,
            Target::KenlmProbing => Format::Kenlm(Structure::PROBING),
            Target::KenlmTrie => Format::Kenlm(self.trie.structure()),
            Target::Word2vec => Format::Word2vec,
        }
    }

    pub(crate) fn run(self) -> Result<()> {
        if self.trie.is_given() && self.to != Target::KenlmTrie {
            exit_for_conflict("--quantize, --backoff-bits and --array-bits need --to kenlm-trie");
        }
        let export = saving::Export::new(self.path.clone(), self.format(), Some(&self.source.store))?;
        // Damage must not pass into a file that has no checksums.
        let snapshot = self.source.open_with(Options::default().verify(true))?;
        let settings = WorkSettings { parent: self.temp_dir.clone(), memory: self.memory, shows_progress: false };
        export.write(&snapshot, &CancellationToken::default(), warn, |work| settings.run(work))?;
        if self.path.as_os_str() == "-" {
            return Ok(());
        }
        let path = self.path.display().to_string();
        let number = snapshot.ngram_counts(self.format().segment()).iter().sum();
        let (things, key) = if self.to == Target::Word2vec { ("vectors", "vectors") } else { ("n-grams", "ngrams") };
        let text = format!("wrote {} {things} to {path}", grouped(number));
        self.output.print([(text, json!({"path": path, key: number}))])
    }
}
