//! Exporting a segment of a store version, for the `export` command and Python's `Model.save`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use gramstore_compiler::export::{self, Compression, KenlmOptions};
use gramstore_compiler::{CancellationToken, Message, Resources, tokenizer_options, warn_of_other_rules};
use gramstore_query::Queries;
use gramstore_reader::Snapshot;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_schemas::descriptor::SegmentKind;
use gramstore_schemas::paths::StorePaths;
use gramstore_segments::lm::kenlm::Structure;
use gramstore_segments::lm::{InspectModel, ModelFile};

/// The file extensions of archive and compression formats that an export cannot write, and so rejects.
const UNSUPPORTED_ENDINGS: [&str; 7] = ["zip", "7z", "rar", "tgz", "lzma", "zstd", "bzip2"];

/// The file format that a store's language model, counts or word vectors are exported to.
#[derive(Clone, Copy)]
pub enum Format {
    Arpa,
    Model,
    Kenlm(Structure),
    Web1t,
    Parquet,
    Word2vec,
}

impl Format {
    /// Returns the kind of store segment (language model, counts or vectors) that this export format is written from.
    pub fn segment(self) -> SegmentKind {
        match self {
            Self::Arpa | Self::Model | Self::Kenlm(_) => SegmentKind::Lm,
            Self::Web1t | Self::Parquet => SegmentKind::Counts,
            Self::Word2vec => SegmentKind::Vectors,
        }
    }

    /// Returns why a file in this export format cannot be compressed, or `None` for a text format, which can.
    fn why_uncompressed(self) -> Option<&'static str> {
        match self {
            Self::Arpa | Self::Word2vec => None,
            Self::Model | Self::Kenlm(_) => Some("a binary model is mapped into memory, so it is not compressed"),
            Self::Web1t => Some("web1t is a folder, whose files are compressed already"),
            Self::Parquet => Some("a Parquet file compresses its own columns"),
        }
    }
}

/// Fails if the extension of an export's destination names a compression that the written file would not have.
fn check_ending(path: &Path, format: Format) -> Result<()> {
    let ending = path.extension().unwrap_or_default().to_string_lossy();
    let is_unsupported = UNSUPPORTED_ENDINGS.contains(&ending.to_ascii_lowercase().as_str());
    let name = path.display();
    match format.why_uncompressed() {
        Some(reason) if is_unsupported || Compression::from_path(path).is_some() => {
            bail!("{name}: the name ends in .{ending}, but {reason}\n  help: leave that ending out")
        }
        None if is_unsupported => bail!(
            "{name}: the name ends in .{ending}, which is not written\n  help: end it in .gz, .zst, .xz, .bz2 or .lz4"
        ),
        _ => Ok(()),
    }
}

/// A pending export of a model, counts or vectors: an output format, and a destination that has been checked against
/// it.
pub struct Export {
    path: PathBuf,
    format: Format,
}

impl Export {
    /// Prepares an export to `path`, where `-` is standard output. `source` is the store or file that is read, if any.
    ///
    /// Fails if the name or the kind of the destination does not fit `format`, or if writing would damage `source`.
    pub fn new(path: PathBuf, format: Format, source: Option<&Path>) -> Result<Self> {
        if path.as_os_str() == "-" {
            ensure!(!matches!(format, Format::Web1t), "web1t is a folder, so it cannot go to standard output");
        } else {
            source.map_or(Ok(()), |source| check_spares(source, &path))?;
            check_ending(&path, format)?;
        }
        Ok(Self { path, format })
    }

    /// Exports the model, counts or vectors of an open store version to the destination. The caller must have verified
    /// the segment, so that no damage passes into a file that has new checksums, or none.
    ///
    /// The callback `with_resources` runs work that needs memory and a working folder. Only a KenLM binary has such
    /// work.
    pub fn write(
        &self,
        snapshot: &Snapshot,
        stop: &CancellationToken,
        warn: impl Fn(&Message),
        with_resources: impl FnOnce(&dyn Fn(&Resources) -> Result<()>) -> Result<()>,
    ) -> Result<()> {
        let path = &self.path;
        let context = || cannot_write(path);
        match self.format {
            // A model file records its tokenization, so there is nothing to warn of.
            Format::Model => return as_model(snapshot, path),
            Format::Arpa => export::arpa(snapshot.lm()?, path, stop)?.with_context(context)?,
            Format::Web1t => export::web1t(snapshot.counts()?, path)?.with_context(context)?,
            Format::Parquet => export::parquet(snapshot.counts()?, path)?.with_context(context)?,
            Format::Word2vec => export::word2vec(snapshot.vectors()?, path).with_context(context)?,
            Format::Kenlm(structure) => {
                let model = snapshot.lm()?;
                let options = KenlmOptions { structure, has_words: true, caps_probabilities: false };
                with_resources(&|resources| Ok(export::kenlm(model, path, options, resources)?))?;
            }
        }
        warn_of_lost_rule(snapshot, self.format.segment(), &warn);
        if matches!(self.format, Format::Arpa) && snapshot.lm()?.kenlm().is_some() {
            warn_of_other_rules(snapshot.lm()?, |message| warn(&format!("outside KenLM, {message}").into()));
        }
        Ok(())
    }
}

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

/// Warns if the segment's text was tokenized by a rule that the exported format cannot record.
fn warn_of_lost_rule(snapshot: &Snapshot, segment: SegmentKind, warn: impl Fn(&Message)) {
    let options = tokenizer_options(Queries::new(snapshot).text_rule(segment).tokenizer());
    if !options.is_empty() {
        warn(&Message::concat([
            "the export does not say that its text was built with ".into(),
            Message::from_iter(options),
            "; do that to its queries".into(),
        ]));
    }
}

/// Fails if exporting to a given path would overwrite the model file being read, or write a file that belongs to its
/// store.
fn check_spares(source: &Path, path: &Path) -> Result<()> {
    let name = path.display();
    ensure!(!StorePaths::new(source).owns(path), "{name} is or would be a file of the store; write outside it");
    let is_source = path.canonicalize().is_ok_and(|path| source.canonicalize().is_ok_and(|source| source == path));
    ensure!(!is_source, "{name} is the model that is read; write to another file");
    Ok(())
}
