//! Inputs that are already compiled models: a KenLM binary, a gramstore model file, or a store. Such a model is
//! published unchanged unless the options ask for another layout.

use std::io;
use std::path::{Path, PathBuf};

use gramstore_reader::Store;
use gramstore_reader::internal::SnapshotInternals;
use gramstore_schemas::descriptor::{Input, SegmentKind};
use gramstore_schemas::paths::StorePaths;
use gramstore_segments::CancellationToken;
use gramstore_segments::file::{Kind, Loading, OpenSegment, SegmentFile};
use gramstore_segments::lm::{LanguageModel, ModelFile};

use crate::error::{Error, Result};
use crate::options::Reading;
use crate::progress::Progress;
use crate::read::{Source, check_flags_for_model};
use crate::stage::hash_of;
use crate::workspace::Workspace;

enum Origin {
    File(Source),
    Store(ModelFile),
}

pub(super) struct Finished {
    name: String,
    origin: Origin,
    /// A hash of the content of a binary model given as input, by which a later build recognizes it.
    pub(super) digest: String,
}

pub(super) struct Opened {
    pub(super) file: ModelFile,
    pub(super) model: LanguageModel,
}

impl Finished {
    pub(super) fn identify(source: Source) -> Result<Self> {
        let digest = hash_of(source.digest(&CancellationToken::default())?);
        Ok(Self { name: source.name.clone(), origin: Origin::File(source), digest })
    }

    /// Opens the model of the published version of the store at `path`. Returns `None` if `path` is not a store.
    pub(super) fn from_store(path: &Path, reading: &Reading, progress: &dyn Progress) -> Result<Option<Self>> {
        if !path.is_dir() || !StorePaths::new(path).current().is_file() {
            return Ok(None);
        }
        let name = path.display().to_string();
        let failed = |error| Error::input(error).at(&name);
        let snapshot = Store::open(path).map_err(failed)?.snapshot();
        snapshot.lm().map_err(failed)?;
        check_flags_for_model(&name, reading, progress)?;
        progress.note(&format!("{name}: the model of version {}", snapshot.version()));
        let segment = &snapshot.descriptor().segments[&SegmentKind::Lm];
        let digest = hash_of((&segment.checksum, &segment.options));
        let file = ModelFile { segment: snapshot.files()[&SegmentKind::Lm].clone(), settings: segment.options.clone() };
        Ok(Some(Self { name, origin: Origin::Store(file), digest }))
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn open(&self, workspace: &Workspace) -> Result<Opened> {
        match &self.origin {
            Origin::File(source) => open(workspace, source),
            Origin::Store(file) => checked(file.clone(), &self.name),
        }
    }

    /// Describes a binary input model for the input list of a published store version, and creates its staging folder,
    /// which stays empty because nothing was parsed. The path `segment` is the file that the model was written to.
    pub(super) fn record(&self, output: &Path, segment: &Path) -> Result<(Input, PathBuf)> {
        let model = SegmentFile::open(segment, Kind::Lm, Loading::Lazy).and_then(|file| LanguageModel::open(&file));
        let rows = model.map_err(Error::io)?.ngram_counts().iter().sum();
        let folder = output.join("finished-model");
        std::fs::create_dir(&folder)?;
        let input = Input {
            name: self.name().to_owned(),
            format: "binary model".to_owned(),
            staged: self.digest.clone(),
            rows,
        };
        Ok((input, folder))
    }
}

/// Copies a binary model to a private file, which nothing else can modify or truncate, then maps and verifies the copy.
pub(super) fn open(workspace: &Workspace, source: &Source) -> Result<Opened> {
    workspace.progress.step("copying the model", None);
    let mut copy = workspace.scratch.file()?;
    let bytes = source.finished_model().expect("only finished models come here");
    source.unless_changed(
        io::copy(&mut io::BufReader::with_capacity(1 << 20, bytes.reader()), &mut copy).map_err(Error::from),
    )?;
    let failed = |error| Error::input(error).at(&source.name);
    let file = ModelFile::open(&copy, Loading::Lazy).map_err(failed)?;
    let file = file.ok_or_else(|| Error::input("the file changed while it was read").at(&source.name))?;
    checked(file, &source.name)
}

fn checked(file: ModelFile, name: &str) -> Result<Opened> {
    let failed = |error| Error::input(error).at(name);
    file.segment.verify().map_err(failed)?;
    let model = LanguageModel::open(&file.segment).map_err(failed)?;
    Ok(Opened { file, model })
}
