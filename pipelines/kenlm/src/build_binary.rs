use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use clap::Args;
use gramstore_compiler::export::KenlmOptions;
use gramstore_compiler::grouped;
use gramstore_compiler::kenlm::{Binarize, binarize, declared_counts};
use gramstore_segments::lm::UNLISTED_UNKNOWN;
use gramstore_segments::lm::kenlm::{Bins, Header, Structure};

use super::bit_counts::BitCounts;
use super::room::{folder_of, size};
use gramstore_frontend::arguments::KenlmTrie;
use gramstore_frontend::output::report;
use gramstore_frontend::work_folder::WorkSettings;

/// Write an ARPA model as a KenLM binary, with the arguments of KenLM's build_binary
#[derive(Args)]
#[command(
    args_override_self = true,
    override_usage = "gramstore build_binary [OPTIONS] [probing|trie] <ARPA> [BINARY]"
)]
pub struct BuildBinary {
    /// The structure (probing by default), the ARPA file, and the file to write. The ARPA file alone prints their sizes
    #[arg(required = true, num_args = 1, value_name = "ARGUMENTS")]
    arguments: Vec<PathBuf>,
    #[command(flatten)]
    bit_counts: BitCounts,
    /// The number of buckets for each entry of a probing table
    #[arg(short = 'p', value_name = "FACTOR", allow_hyphen_values = true, default_value_t = Structure::DEFAULT_MULTIPLIER)]
    multiplier: f32,
    /// The log10 probability of <unk> in a model that does not list it
    #[arg(short = 'u', value_name = "LOGPROB", allow_hyphen_values = true, default_value_t = UNLISTED_UNKNOWN.logprob)]
    unknown_logprob: f32,
    /// Accept a model without <s> or </s>
    #[arg(short = 's')]
    may_lack_markers: bool,
    /// Replace a positive log10 probability with 0 instead of failing
    #[arg(short = 'i')]
    caps_probabilities: bool,
    /// Leave out the text of the words
    #[arg(short = 'v')]
    omits_words: bool,
    /// The memory limit, such as 4G or 80%; a bare number is KiB [default: half of what the process may use]
    #[arg(short = 'S', value_name = "SIZE", allow_hyphen_values = true, value_parser = size)]
    memory: Option<usize>,
    /// The folder for temporary files [default: beside the binary]
    #[arg(short = 'T', short_alias = 't', value_name = "PREFIX", allow_hyphen_values = true)]
    temp_prefix: Option<OsString>,
    /// Accepted and ignored
    #[arg(short = 'w', value_name = "METHOD", allow_hyphen_values = true, value_parser = ["mmap", "after"])]
    write_method: Option<String>,

    #[arg(short = 'm', hide = true, allow_hyphen_values = true)]
    sorting_megabytes: Option<i64>,
    #[arg(short = 'r', hide = true, allow_hyphen_values = true)]
    rest_costs: Option<String>,
}

impl BuildBinary {
    fn probing(&self) -> Result<Structure> {
        /// The upper limit of `-p`, the number of buckets for each entry of a probing hash table. Lookups are as fast
        /// with far fewer, so a larger value is a typo.
        const LARGEST: f32 = 100.0;
        ensure!(self.multiplier > 1.0 && self.multiplier <= LARGEST, "-p must be above 1, and at most {LARGEST}");
        Ok(Structure::Probing { multiplier: self.multiplier, has_rest_costs: false })
    }

    fn structure(&self, name: &Path, trie: &KenlmTrie) -> Result<Structure> {
        match name.to_str() {
            Some("trie") => Ok(trie.structure()),
            Some("probing") if trie.bins().is_some() => {
                bail!("only a trie can be quantized; add the argument trie")
            }
            Some("probing") => self.probing(),
            _ => bail!("expected the structure probing or trie, found {}", name.display()),
        }
    }

    fn print_sizes(&self, arpa: &Path, given: &KenlmTrie) -> Result<()> {
        let counts = declared_counts(arpa)?;
        Header::check_counts(&counts).map_err(anyhow::Error::msg)?;
        let bins = given.bins().unwrap_or(Bins { logprob_bits: 8, backoff_bits: 8 });
        let array_bits = given.array_bits.unwrap_or(22);
        let quantized = format!("-q {} -b {}", bins.logprob_bits, bins.backoff_bits);
        let trie = |bins, array_bits| Structure::Trie { bins, array_bits };
        report("Sizes of the binary, without the text of its words:");
        for (arguments, structure) in [
            (format!("-p {} probing", self.multiplier), self.probing()?),
            ("trie".to_owned(), trie(None, None)),
            (format!("{quantized} trie"), trie(Some(bins), None)),
            (format!("-a {array_bits} trie"), trie(None, Some(array_bits))),
            (format!("{quantized} -a {array_bits} trie"), trie(Some(bins), Some(array_bits))),
        ] {
            let bytes = Header { structure, has_words: false, counts: counts.clone() }.bytes_before_words();
            report(format!("{arguments:<24} {:>17} bytes", grouped(bytes)));
        }
        Ok(())
    }

    pub(super) fn run(self) -> Result<()> {
        ensure!(self.rest_costs.is_none(), "-r is not supported: binaries with rest costs are read, but not written");
        ensure!(!self.unknown_logprob.is_nan(), "-u must be a number");
        let trie = &self.bit_counts.to_trie();
        let (structure, arpa, binary) = match &self.arguments[..] {
            [arpa] => return self.print_sizes(arpa, trie),
            [arpa, binary] => (self.structure(Path::new("probing"), trie)?, arpa, binary),
            [name, arpa, binary] => (self.structure(name, trie)?, arpa, binary),
            _ => bail!("expected a structure, an ARPA file and a binary, and nothing more"),
        };
        let options =
            KenlmOptions { structure, has_words: !self.omits_words, caps_probabilities: self.caps_probabilities };
        let arguments =
            Binarize { options, unknown_logprob: self.unknown_logprob, may_lack_markers: self.may_lack_markers };
        let is_stream = binary.starts_with("/dev") && !binary.starts_with("/dev/shm");
        let beside_binary = binary.parent().filter(|_| !is_stream).map(|folder| Path::new(".").join(folder));
        let prefix = self.temp_prefix.as_deref().filter(|prefix| !prefix.is_empty());
        let parent = prefix.map(Path::new).map(folder_of).or(beside_binary);
        WorkSettings { parent, memory: self.memory, shows_progress: true }
            .run(|resources| binarize(arpa, binary, &arguments, resources))?;
        report("SUCCESS");
        Ok(())
    }
}
