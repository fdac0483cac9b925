use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use clap::builder::BoolishValueParser;
use clap::{ArgAction, Args};
use gramstore_compiler::Prune;
use gramstore_compiler::kenlm::{Estimate, FALLBACK_DISCOUNTS, lmplz};
use gramstore_segments::plain::grams::MAX_ORDER;

use super::room::{folder_of, size};
use gramstore_frontend::arguments::between;
use gramstore_frontend::output::report;
use gramstore_frontend::work_folder::WorkSettings;

const IGNORED: &str = "Accepted and ignored";

/// Estimate a model from text and print it as ARPA, with the arguments of KenLM's lmplz
#[derive(Args)]
#[command(rename_all = "snake_case", infer_long_args = true)]
pub struct Lmplz {
    /// The maximum n-gram order
    #[arg(short, long, allow_hyphen_values = true, value_parser = between(1, MAX_ORDER))]
    order: usize,
    /// The training text, one sentence per line, which may be compressed
    #[arg(long, value_name = "FILE", allow_hyphen_values = true, default_value = "-")]
    text: PathBuf,
    /// The file to write
    #[arg(long, value_name = "FILE", allow_hyphen_values = true, default_value = "-")]
    arpa: PathBuf,
    /// Drop n-grams whose count is at or below a threshold. Give one for each order; the last applies to all higher
    /// orders
    #[arg(long, value_name = "COUNT", num_args = 1..)]
    prune: Vec<u64>,
    /// Drop n-grams with a word that is not in this file
    #[arg(long, value_name = "FILE", allow_hyphen_values = true)]
    limit_vocab_file: Option<OsString>,
    /// The discounts for counts of 1, 2, and 3 or more, where they cannot be estimated [without values: 0.5 1 1.5]
    #[arg(long, value_name = "DISCOUNT", num_args = 0..=3)]
    discount_fallback: Option<Vec<f64>>,
    /// Treat <s>, </s> and <unk> in the text as white space instead of failing
    #[arg(long)]
    skip_symbols: bool,
    /// With 0, <unk> gets all the probability that the unigrams give up, as in SRILM
    #[arg(long, value_name = "0|1", action = ArgAction::Set, num_args = 0..=1, default_value = "1", default_missing_value = "1")]
    #[arg(value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    interpolate_unigrams: bool,
    /// Give <unk> the probability that it would have among at least this many words
    #[arg(long, value_name = "WORDS", allow_hyphen_values = true, default_value_t = 0)]
    vocab_pad: u64,
    /// Begin with comments that name the text and count its tokens
    #[arg(long)]
    verbose_header: bool,
    /// The memory limit, such as 4G or 80%; a bare number is KiB [default: half of what the process may use]
    #[arg(short = 'S', long, value_name = "SIZE", allow_hyphen_values = true, value_parser = size)]
    memory: Option<usize>,
    /// The folder for data that does not fit in memory [default: the system's temporary folder]
    #[arg(short = 'T', long, value_name = "PREFIX", allow_hyphen_values = true)]
    temp_prefix: Option<OsString>,

    #[arg(long, help_heading = IGNORED, value_name = "SIZE", allow_hyphen_values = true)]
    minimum_block: Option<String>,
    #[arg(long, help_heading = IGNORED, value_name = "SIZE", allow_hyphen_values = true)]
    sort_block: Option<String>,
    #[arg(long, help_heading = IGNORED, value_name = "N", allow_hyphen_values = true)]
    block_count: Option<String>,
    #[arg(long, help_heading = IGNORED, value_name = "N", allow_hyphen_values = true)]
    vocab_estimate: Option<String>,
    #[arg(long, help_heading = IGNORED)]
    renumber: bool,

    #[arg(long, hide = true, allow_hyphen_values = true)]
    intermediate: Option<PathBuf>,
    #[arg(long, hide = true)]
    collapse_values: bool,
    /// KenLM passes over them, and scripts give an empty one in place of a flag that they do not want.
    #[arg(hide = true)]
    strays: Vec<OsString>,
}

/// Splits an `lmplz` argument such as `--prune=0` into the flag and its first value. KenLM reads `--prune=0 1 1` as a
/// list of three, but clap would end the list after the first.
pub(super) fn split_list(argument: OsString) -> Vec<OsString> {
    let is_list =
        |name: &str| name.len() > 2 && ["--prune", "--discount_fallback"].iter().any(|list| list.starts_with(name));
    match argument.to_str().and_then(|text| text.split_once('=')) {
        Some((name, first)) if is_list(name) => vec![name.into(), first.into()],
        _ => vec![argument],
    }
}

/// Returns the Kneser-Ney discounts for counts of 1, 2, and 3 or more from the values of `--discount_fallback`. The
/// last value given repeats, and without any the defaults apply. Fails if one is out of range.
fn discounts(given: &[f64]) -> Result<[f64; 3]> {
    let Some(last) = given.last() else { return Ok(FALLBACK_DISCOUNTS) };
    let discounts = [0, 1, 2].map(|index| *given.get(index).unwrap_or(last));
    for (discount, count) in discounts.into_iter().zip(1..) {
        let is_valid = (0.0..=count.into()).contains(&discount);
        ensure!(
            is_valid,
            "--discount_fallback: the discount for a count of {count} is {discount}, and must be from 0 to {count}"
        );
    }
    Ok(discounts)
}

impl Lmplz {
    fn check(&self) -> Result<()> {
        if self.intermediate.is_some() {
            bail!("--intermediate is not supported: its files serve only KenLM's interpolate");
        }
        ensure!(!self.collapse_values, "--collapse_values is not supported");
        ensure!(
            self.prune.len() <= self.order,
            "--prune has {} counts, but the order is {}",
            self.prune.len(),
            self.order
        );
        ensure!(self.prune.is_sorted(), "the counts of --prune must not fall with the order");
        ensure!(self.vocab_pad == 0 || self.interpolate_unigrams, "--vocab_pad needs --interpolate_unigrams 1");
        Ok(())
    }

    pub(super) fn run(self) -> Result<()> {
        self.check()?;
        for stray in self.strays.iter().filter(|&stray| !stray.is_empty() && stray != "-") {
            report(format!(
                "warning: the argument {stray:?} is ignored; the text is standard input, or the file after --text"
            ));
        }
        let options = Estimate {
            text: self.text,
            arpa: self.arpa,
            order: self.order,
            prune: Prune(self.prune),
            discount_fallback: self.discount_fallback.as_deref().map(discounts).transpose()?,
            skip_symbols: self.skip_symbols,
            interpolate_unigrams: self.interpolate_unigrams,
            limit_vocab_file: self.limit_vocab_file.filter(|path| !path.is_empty()).map(PathBuf::from),
            vocab_pad: self.vocab_pad,
            verbose_header: self.verbose_header,
        };
        let settings = WorkSettings {
            parent: self.temp_prefix.map(|prefix| folder_of(Path::new(&prefix))),
            memory: self.memory,
            shows_progress: true,
        };
        settings.run(|resources| lmplz(&options, resources))
    }
}
