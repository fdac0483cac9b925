use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use clap::Args;
use gramstore_compiler::kenlm::filter;

use gramstore_frontend::work_folder::WorkSettings;

/// The modes and options of KenLM's `filter` that gramstore rejects, because it would not give KenLM's result for them.
const UNSUPPORTED: [&str; 6] = ["copy", "multiple", "union", "phrase", "context", "raw"];

/// Keep the n-grams of an ARPA model whose words are in a list, with the arguments of KenLM's filter
#[derive(Args)]
#[command(override_usage = "gramstore filter single model:<ARPA> <OUTPUT> < WORDS\n       \
                            gramstore filter single vocab:<WORDS> <OUTPUT> < ARPA")]
pub struct Filter {
    /// The mode single, then one input with its prefix, then the file to write. The other input is standard input
    #[arg(required = true, num_args = 3.., allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

fn check_settings(settings: &[OsString]) -> Result<()> {
    for setting in settings.iter().map(|setting| setting.to_string_lossy()) {
        ensure!(
            !UNSUPPORTED.contains(&&*setting),
            "{setting} is not supported: filter has only the mode single, on an ARPA model"
        );
        let is_ignored = ["threads:", "batch_size:"].iter().any(|prefix| setting.starts_with(prefix));
        ensure!(is_ignored || setting == "single" || setting == "arpa", "expected the mode single, found {setting}");
    }
    ensure!(settings.iter().any(|setting| setting == "single"), "the mode single must be given");
    Ok(())
}

impl Filter {
    pub(super) fn run(self) -> Result<()> {
        let [settings @ .., input, output] = &self.arguments[..] else { bail!("expected an input and an output") };
        check_settings(settings)?;
        let after =
            |prefix: &[u8]| input.as_bytes().strip_prefix(prefix).map(|path| Path::new(OsStr::from_bytes(path)));
        let standard_input = Path::new("-");
        let (model, words) = match after(b"vocab:") {
            Some(words) => (standard_input, words),
            None => (after(b"model:").unwrap_or(Path::new(input)), standard_input),
        };
        ensure!(model != words, "only one of the model and the words can be standard input");
        WorkSettings::default().run(|resources| filter(model, words, Path::new(output), resources))
    }
}
