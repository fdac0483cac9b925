//! Loads or compiles a single model file, without a store.

use std::fs::File;
use std::path::{Path, PathBuf};

use gramstore_segments::file::Loading;
use gramstore_segments::lm::{self, EXACT_BITS, Model, ModelFile};
use gramstore_segments::options::{Fingerprint, LmLayout, LmOptions, OffsetForm};

use super::compile::report_input_warnings;
use super::finished;
use crate::error::{Error, ErrorKind, Result};
use crate::options::{Folders, Reading, Rules};
use crate::progress::steps;
use crate::read::{Content, Inputs, find_inputs};
use crate::stage::Stager;
use crate::trie::load_model;
use crate::workspace::{Resources, Workspace};

const LINE: LmOptions = LmOptions {
    layout: LmLayout::Line,
    offsets: OffsetForm::Quantized,
    bits: EXACT_BITS,
    remap: 0,
    fingerprint: Fingerprint::Long,
};

const IF_KENLM_READS_IT: &str =
    "if KenLM reads the file, so do gramstore query and build_binary, which follow its rules";

/// A model read from a single path, outside any store.
pub(crate) enum StandaloneFile {
    Arpa(Model),
    /// A KenLM binary or a gramstore model file, possibly read from an archive or a pipe.
    Finished(ModelFile),
}

fn not_a_model(name: &str, found: &str) -> Error {
    Error::usage(format!("it is not a store, an ARPA file, a KenLM binary or a model file{found}"))
        .at(name)
        .help("gramstore build makes a store of text or counts")
}

fn find(workspace: &Workspace, path: &Path, reading: &Reading) -> Result<Inputs> {
    let name = path.display().to_string();
    let inputs = find_inputs(workspace, &[PathBuf::from(path)], reading, &Folders::all_in(workspace.temp));
    // The flags that would settle a doubt are those of a build.
    let inputs = inputs.map_err(|error| if error.offers_flags() { error.without_flags() } else { error })?;
    match inputs.shards.iter().find(|shard| shard.content() != Content::Weights) {
        Some(shard) => Err(not_a_model(&name, &format!(": it reads as {}", shard.parser().name()))),
        None => Ok(inputs),
    }
}

/// Reads the ARPA file or binary model at `path`. Fails if it holds text or counts.
pub(crate) fn read_standalone(workspace: &Workspace, path: &Path, reading: &Reading) -> Result<StandaloneFile> {
    let Inputs { shards, finished } = find(workspace, path, reading)?;
    if let Some(source) = &finished {
        return Ok(StandaloneFile::Finished(finished::open(workspace, source)?.file));
    }
    let none_recalled = shards.iter().map(|_| None).collect();
    let staged = Stager::new(workspace, reading, workspace.temp, None).stage_all(&shards, none_recalled);
    let add_hint = |error: Error| match error.kind() {
        ErrorKind::Input if reading.rules == Rules::Ours => error.without_flags().help(IF_KENLM_READS_IT),
        _ => error.without_flags(),
    };
    let staged = staged.map_err(add_hint)?;
    report_input_warnings(&shards, &staged, workspace.progress);
    if staged.iter().all(|shard| shard.parts.is_empty()) {
        return Err(Error::input("the model has no n-grams").at(path.display()));
    }
    workspace.progress.step(steps::SORTING_MODEL, None);
    let rules = reading.rules;
    load_model(workspace, &Vec::from_iter(&staged), None, rules).map(StandaloneFile::Arpa).map_err(
        |error| match rules {
            Rules::Ours => error.at(path.display()).or_else(IF_KENLM_READS_IT),
            Rules::Kenlm => error,
        },
    )
}

/// Memory-maps a model that has just been written to an unnamed temporary file.
pub(crate) fn reopen(file: &File, loading: Loading) -> Result<ModelFile> {
    ModelFile::open(file, loading).map_err(Error::io)?.ok_or_else(|| Error::io("the model's working file is empty"))
}

/// Loads a model from a file that cannot be memory-mapped directly. An ARPA file is compiled into the `line` layout.
pub fn compile_model(path: &Path, loading: Loading, resources: &Resources) -> Result<ModelFile> {
    let workspace = &Workspace::from_resources(resources)?;
    let model = match read_standalone(workspace, path, &Reading::default())? {
        StandaloneFile::Finished(file) => return Ok(file),
        StandaloneFile::Arpa(model) => model,
    };
    workspace.progress.step(steps::LAYOUT, None);
    let sections = lm::build(&workspace.scratch, model, LINE)?;
    let settings =
        [("source", "arpa".to_owned()), ("lm-layout", LINE.layout.to_string()), ("lm-bits", LINE.bits.to_string())];
    let file = workspace.scratch.file()?;
    ModelFile::write(sections, &settings.map(|(name, value)| (name.to_owned(), value)).into(), &file)?;
    reopen(&file, loading)
}
