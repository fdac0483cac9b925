//! Writing the model of a version as one file.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use gramstore_compiler::export::{self, KenlmOptions};
use gramstore_compiler::{Resources, Stop, warn_of_other_rules};
use gramstore_query::Queries;
use gramstore_reader::Snapshot;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_schemas::paths::StorePaths;
use gramstore_segments::lm::kenlm::Structure;
use gramstore_segments::lm::{InspectModel, ModelFile};

pub fn model_file(snapshot: &Snapshot) -> Result<ModelFile> {
    snapshot.lm()?;
    let settings = snapshot.descriptor().segments[&SegmentKind::Lm].options.clone();
    Ok(ModelFile { segment: snapshot.files()[&SegmentKind::Lm].clone(), settings })
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

pub fn as_model(snapshot: &Snapshot, path: &Path) -> Result<()> {
    export::model(&model_file(snapshot)?, path).with_context(|| cannot_write(path))
}

pub fn as_arpa(snapshot: &Snapshot, path: &Path, stop: &Stop, warn: impl Fn(&str)) -> Result<()> {
    let model = snapshot.lm()?;
    export::arpa(model, path, stop)?.with_context(|| cannot_write(path))?;
    warn_of_lost_rule(snapshot, SegmentKind::Lm, &warn);
    if model.kenlm().is_some() {
        warn_of_other_rules(model, |message| warn(&format!("outside KenLM, {message}")));
    }
    Ok(())
}

pub fn as_kenlm(snapshot: &Snapshot, path: &Path, structure: Structure, resources: &Resources) -> Result<()> {
    let options = KenlmOptions { structure, has_words: true, caps_probabilities: false };
    export::kenlm(snapshot.lm()?, path, options, resources)?;
    warn_of_lost_rule(snapshot, SegmentKind::Lm, |message| resources.progress.warn(message));
    Ok(())
}

/// For a format that cannot carry the rule for tokens.
pub fn warn_of_lost_rule(snapshot: &Snapshot, segment: SegmentKind, warn: impl Fn(&str)) {
    let flags = Queries::of(snapshot).text_rule(segment).flags().join(" ");
    if !flags.is_empty() {
        warn(&format!("the export does not say that its text was built with {flags}; do that to its queries"));
    }
}

/// Fails if writing to `path` would harm the store or the file that the model is read from.
pub fn check_spares(source: &Path, path: &Path) -> Result<()> {
    let name = path.display();
    ensure!(!StorePaths::new(source).owns(path), "{name} is or would be a file of the store; write outside it");
    let is_source = path.canonicalize().is_ok_and(|path| source.canonicalize().is_ok_and(|source| source == path));
    ensure!(!is_source, "{name} is the model that is read; write to another file");
    Ok(())
}
