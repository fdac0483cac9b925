//! Converts an ARPA file to a KenLM binary, as `build_binary` does.

use std::io::{BufWriter, Write};
use std::path::Path;

use gramstore_segments::file::{Loading, OpenSegment};
use gramstore_segments::lm::kenlm::Structure;
use gramstore_segments::lm::{LanguageModel, Model, ModelFile, UNLISTED_UNKNOWN};
use gramstore_segments::text::{BEGIN, END, UNKNOWN};

use crate::build::{StandaloneFile, read_standalone, reopen};
use crate::error::{Error, Result};
use crate::export::{KenlmOptions, Prepared, check_writable};
use crate::options::{Reading, Rules};
use crate::trie::unpack;
use crate::workspace::{Resources, Workspace};

/// The options for converting an ARPA file to a KenLM binary, which mirror those of KenLM's `build_binary`.
pub struct Binarize {
    pub options: KenlmOptions,
    /// The log10 probability of `<unk>` in a model that does not list it.
    pub unknown_logprob: f32,
    /// Whether a model may lack `<s>` or `</s>`.
    pub may_lack_markers: bool,
}

fn read(workspace: &Workspace, path: &Path) -> Result<StandaloneFile> {
    read_standalone(workspace, path, &Reading { rules: Rules::Kenlm, ..Reading::default() })
}

fn missing_marker(model: &Model) -> Option<&'static str> {
    [BEGIN, END].into_iter().find(|marker| model.words.position(marker).is_none())
}

fn prepare(workspace: &Workspace, mut model: Model, arguments: &Binarize) -> Result<Prepared> {
    if let Some(marker) = missing_marker(&model).filter(|_| !arguments.may_lack_markers) {
        return Err(Error::input(format!("the model lacks {marker}")).help("with -s it is taken, and <unk> stands in"));
    }
    if let Some(unknown) = model.words.position(UNKNOWN).filter(|_| model.unknown_added) {
        let logprob = arguments.unknown_logprob;
        workspace.progress.warn(&format!("the model lacks <unk>, which gets the log10 probability {logprob}"));
        model.grams.values[0][unknown as usize].logprob = logprob;
    }
    Prepared::new(workspace, model, arguments.options)
}

/// Converts an ARPA file to a KenLM binary file. The input may also be a binary model whose n-grams can be enumerated.
pub fn binarize(arpa: &Path, binary: &Path, arguments: &Binarize, resources: &Resources) -> Result<()> {
    let workspace = &Workspace::from_resources(resources)?;
    check_writable(binary)?;
    let model = match read(workspace, arpa)? {
        StandaloneFile::Arpa(model) => Ok(model),
        StandaloneFile::Finished(file) => {
            let model = LanguageModel::open(&file.segment).map_err(Error::input);
            model.and_then(|model| unpack(workspace, &model, None, Rules::Kenlm))
        }
    };
    let prepared = model.and_then(|model| prepare(workspace, model, arguments));
    prepared.map_err(|error| error.at(arpa.display()))?.save(workspace, binary)
}

/// Loads a model for querying from a file that cannot be memory-mapped directly. An ARPA file is compiled to KenLM's
/// probing hash tables, so it is scored by KenLM's rules.
pub fn binarize_for_queries(path: &Path, loading: Loading, resources: &Resources) -> Result<ModelFile> {
    binarize_to_working_file(path, loading, false, resources)
}

/// Loads a model, compiling an ARPA file to KenLM's probing hash tables as `binarize_for_queries` does, but keeps the
/// text of its words so that they can be listed.
pub fn binarize_with_words(path: &Path, loading: Loading, resources: &Resources) -> Result<ModelFile> {
    binarize_to_working_file(path, loading, true, resources)
}

fn binarize_to_working_file(
    path: &Path,
    loading: Loading,
    has_words: bool,
    resources: &Resources,
) -> Result<ModelFile> {
    let workspace = &Workspace::from_resources(resources)?;
    let model = match read(workspace, path)? {
        StandaloneFile::Finished(file) => return Ok(file),
        StandaloneFile::Arpa(model) => model,
    };
    if let Some(marker) = missing_marker(&model) {
        workspace.progress.warn(&format!("the model lacks {marker}, and <unk> stands in"));
    }
    let options = KenlmOptions { structure: Structure::PROBING, has_words, caps_probabilities: false };
    let arguments = Binarize { options, unknown_logprob: UNLISTED_UNKNOWN.logprob, may_lack_markers: true };
    let prepared = prepare(workspace, model, &arguments).map_err(|error| error.at(path.display()))?;
    let file = workspace.scratch.file()?;
    let mut out = BufWriter::new(&file);
    prepared.write(workspace, &mut out)?;
    out.flush()?;
    reopen(&file, loading)
}
